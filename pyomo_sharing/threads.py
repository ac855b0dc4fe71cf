"""Spreads work over the machine's cores, at one level only: a thread that was given a share starts none."""

import ctypes
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")
_own = threading.local()


def is_worker() -> bool:
    return getattr(_own, "is_worker", False)


def free_cores() -> int:
    if is_worker():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _become_worker() -> None:
    _own.is_worker = True


def workers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, initializer=_become_worker)


def return_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread alone, so it would add to the next peak."""
    with suppress(AttributeError, OSError, TypeError):  # any other C library
        ctypes.CDLL(None).malloc_trim(0)


def side_by_side(work: Callable[[T], None], tasks: Sequence[T]) -> None:
    """A free thread takes the next task. The caller's is one of them."""
    waiting, helpers = iter(tasks), min(free_cores(), len(tasks)) - 1

    def work_off() -> None:
        for task in waiting:
            work(task)

    if helpers < 1:
        return work_off()
    with workers(helpers) as pool:
        others = [pool.submit(work_off) for _ in range(helpers)]
        work_off()
        for thread in others:
            thread.result()
