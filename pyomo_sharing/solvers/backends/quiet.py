"""Keeps what solvers print off the terminal, and leaves what other threads print on it."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ContextDecorator, ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

from pyomo.common.tee import redirect_fd


class _File(ctypes.Structure):
    """The start of glibc's FILE, as in its header struct_FILE.h."""

    _fields_ = (("flags", ctypes.c_int), ("pointers", ctypes.c_void_p * 13), ("descriptor", ctypes.c_int))


def _glibc() -> Any:
    try:
        # As a PyDLL, since a call is too short to be worth handing over the interpreter's lock.
        return ctypes.PyDLL(None) if os.confstr("CS_GNU_LIBC_VERSION") else None
    except (AttributeError, ValueError, OSError):
        return None


class _MutedC(ContextDecorator):
    """Sends what C and C++ print to the null device while any thread is inside. Needs glibc.

    It changes the descriptor inside C's `stdout` and `stderr`, which Python does not print through.
    Redirecting descriptors 1 and 2 would swallow the output of other threads. Assigning to `stdout`
    would crash Ipopt, which closes a stream that it no longer recognises.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._libc = _glibc()
        self._streams: list[tuple[Any, _File, int]] = []  # each one's address, fields and usual descriptor
        if self._libc is None:
            return
        self._null = os.open(os.devnull, os.O_WRONLY)
        for name, usual in (("stdout", 1), ("stderr", 2)):
            address = ctypes.POINTER(_File).in_dll(self._libc, name)
            if address.contents.descriptor == self._libc.fileno(address) == usual:
                self._streams.append((address, address.contents, usual))
        os.register_at_fork(after_in_child=self._forget_threads)

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            if self._inside == 1:
                self._switch(muted=True)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._switch(muted=False)

    def _switch(self, muted: bool) -> None:
        for address, fields, usual in self._streams:
            self._libc.fflush(address)
            fields.descriptor = self._null if muted else usual

    def _forget_threads(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        for _, fields, usual in self._streams:
            fields.descriptor = usual


muted_c = _MutedC()


class _ForOtherThreads:
    """A stream that drops what the thread that made it writes."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._muted = stream, threading.get_ident()

    def write(self, text: str) -> int:
        if self._stream is None or threading.get_ident() == self._muted:
            return len(text)
        return self._stream.write(text)

    def flush(self) -> None:
        if self._stream is not None:
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def muted() -> Iterator[None]:
    """For solvers that also print through Python, or in unknown ways. For one thread at a time."""
    out, err = _ForOtherThreads(sys.stdout), _ForOtherThreads(sys.stderr)
    with ExitStack() as stack:
        if threading.active_count() == 1:  # the descriptors belong to all threads
            with suppress(OSError, ValueError):  # a closed stream shows nothing anyway
                out.flush()
                err.flush()
                stack.enter_context(redirect_fd(1, synchronize=False))
                stack.enter_context(redirect_fd(2, synchronize=False))
        with muted_c, redirect_stdout(out), redirect_stderr(err):
            yield
