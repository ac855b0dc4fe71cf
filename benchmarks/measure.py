"""Measures time and memory, and checks that answers agree."""

import gc
import json
import pickle
import subprocess
import sys
import threading
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import psutil

T = TypeVar("T")
_CHILD = "from benchmarks.measure import _as_child; _as_child()"


class Row(NamedTuple):
    task: str
    result: str
    target: str = ""
    is_met: bool = True


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The answer, and the least time in seconds."""
    times = []
    for _ in range(repeats):
        gc.collect()
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return answer, min(times)


def allocated_megabytes(work: Callable[[], Any]) -> float:
    """The most that the work itself holds at once."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def process_megabytes(work: Callable[[], Any]) -> float:
    """The peak memory of a new process that does the work, with its inputs and helpers. Linux only."""
    return in_new_process(work)[2]


def in_new_process(
    work: Callable[[], Any], figure: str | None = None, patience: float | None = None
) -> tuple[Any, float, float]:
    """This attribute of the answer, the seconds and the peak megabytes, for work too long to do twice.

    Raises subprocess.TimeoutExpired after `patience` seconds.
    """
    command, given = [sys.executable, "-c", _CHILD], pickle.dumps((work, figure))
    child = subprocess.run(command, input=given, capture_output=True, check=True, timeout=patience)
    return tuple(json.loads(child.stdout.splitlines()[-1]))


def _as_child() -> None:
    work, figure = pickle.load(sys.stdin.buffer)
    helpers, has_ended = [0], threading.Event()

    def watch() -> None:
        while not has_ended.wait(0.5):
            with suppress(psutil.Error):  # one that has just ended
                helpers.append(sum(child.memory_info().rss for child in psutil.Process().children()))

    threading.Thread(target=watch, daemon=True).start()
    answer, seconds = timed(work)
    has_ended.set()
    of_helpers = max(helpers) / 1024
    # The kernel's own high-water mark: ru_maxrss would start from the parent's.
    peak = next(
        line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM")
    )
    print(
        json.dumps(
            [figure and getattr(answer, figure), seconds, (int(peak.split()[1]) + of_helpers) * 1024 / 1e6]
        )
    )


def require_agreement(what: str, ours: Any, theirs: Any, tolerance: float) -> None:
    if not (gap := np.abs(np.asarray(ours) - np.asarray(theirs)).max()) <= tolerance:
        raise AssertionError(f"{what} differ by {gap:.2g}, more than {tolerance:g}")
