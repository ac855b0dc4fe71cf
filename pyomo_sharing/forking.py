"""Lets a process fork while other threads are at work in the package.

Only the thread that forks lives on in the child, so whatever lock another holds would stay held for good.
A fork therefore waits until no other thread holds a lock or is importing for the package.
"""

# Its own hooks must be older than ours, so that they run once we have stopped waiting.
import concurrent.futures.thread  # noqa: F401
import os
import sys
import threading
import time
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from traceback import walk_stack
from types import FrameType
from typing import Any

from pyomo_sharing.locks import IPOPT_LOCK, PYOMO_LOCK

# Re-entrant locks, in the order in which they nest. What they guard is unfit for use while they are held.
AWAITED: list[AbstractContextManager[Any]] = [PYOMO_LOCK, IPOPT_LOCK]
_forker = threading.local()


def _imports_for_us(innermost: FrameType) -> bool:
    """Other imports are not awaited, since one may last as long as the program."""
    is_importing = False
    for frame, _ in walk_stack(innermost):
        is_importing |= frame.f_code.co_filename.startswith("<frozen importlib")
        if is_importing and str(frame.f_globals.get("__name__")).startswith(("pyomo_sharing", "lazy_loader")):
            return True
    return False


def _wait_for_other_threads() -> None:
    _forker.held = held = ExitStack()
    while threading.active_count() > 1:
        for lock in AWAITED:
            held.enter_context(lock)
        frames = sys._current_frames()
        del frames[threading.get_ident()]
        if not any(map(_imports_for_us, frames.values())):
            return
        held.close()  # the import may need a lock
        time.sleep(0.01)


def _release() -> None:
    _forker.held.close()


def _unlock_cached_properties() -> None:
    """Python 3.11 computes each under a lock that all instances share."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("pyomo_sharing.")]
    classes = [
        each for module in filter(None, modules) for each in vars(module).values() if isinstance(each, type)
    ]
    for member in (member for each in classes for member in vars(each).values()):
        if isinstance(member, cached_property):
            vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_wait_for_other_threads, after_in_parent=_release, after_in_child=_release)
    if sys.version_info < (3, 12):
        os.register_at_fork(after_in_child=_unlock_cached_properties)
