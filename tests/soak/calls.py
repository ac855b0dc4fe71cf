"""Calls the package, and notes all that a user would see of it: result, error, warnings and printed text."""

import contextlib
import ctypes
import io
import os
import signal
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

PATIENCE = 120  # Seconds after which a call counts as hung, so that one case cannot stop the run.


class Hung(BaseException):
    """Not an Exception, so that the package does not take it for a solver's failure."""


@dataclass(frozen=True)
class Call:
    result: Any
    error: BaseException | None = None
    noise: str = ""
    seconds: float = 0.0

    @property
    def crash(self) -> str:
        place = traceback.extract_tb(self.error.__traceback__)[-1]
        return (
            f"{type(self.error).__name__} at {os.path.basename(place.filename)}:{place.lineno}: {self.error}"
        )


def observe(function: Callable[[], Any]) -> Call:
    result = error = None
    start = time.process_time()
    with _printed_text() as printed, warnings.catch_warnings(record=True, action="always") as caught:
        try:
            with _patience():
                result = function()
        except (Exception, Hung) as raised:
            result, error = getattr(raised, "result", None), raised
    warned = "".join(f"{warning.category.__name__}: {warning.message}\n" for warning in caught)
    return Call(result, error, warned + printed.getvalue(), time.process_time() - start)


@contextlib.contextmanager
def _printed_text() -> Iterator[io.StringIO]:
    """Solvers write to the file descriptors, past `sys.stdout`."""
    text = io.StringIO()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with tempfile.TemporaryFile() as file:
        for descriptor in saved:
            os.dup2(file.fileno(), descriptor)
        try:
            with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text):
                yield text
        finally:
            ctypes.CDLL(None).fflush(None)
            for descriptor, copy in saved.items():
                os.dup2(copy, descriptor)
                os.close(copy)
            file.seek(0)
            text.write(file.read().decode(errors="replace"))


@contextlib.contextmanager
def _patience() -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise Hung(f"no answer in {PATIENCE} s")

    before = signal.signal(signal.SIGALRM, give_up)
    signal.alarm(PATIENCE)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)
