"""Shows on standard error that long work is going on."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 10  # between lines, where standard error is a log


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int | None], None]]:
    """Gives a function to call with the work done and, where it is known, the total."""
    if sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        columns = (
            bars.SpinnerColumn(),
            label,
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
        )
        with bars.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return

    latest, has_ended = [""], threading.Event()

    def hear(done: int, total: int | None) -> None:
        latest[0] = f" {done:,}" + (f" of {total:,}" if total else "") + ","

    def log() -> None:
        """Also while a step reports nothing, so that it shows a sign of life."""
        started = time.monotonic()
        while not has_ended.wait(_QUIET_SECONDS):
            print(f"{label}:{latest[0]} {time.monotonic() - started:.0f} s", file=sys.stderr, flush=True)

    threading.Thread(target=log, daemon=True).start()
    try:
        yield hear
    finally:
        has_ended.set()
