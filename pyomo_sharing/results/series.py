"""Solves the batches of a long series, one after another or on an executor."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from contextlib import closing

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.case.timeline import horizons
from pyomo_sharing.results.outcome import Outcome

Progress = Callable[[int, int], None]  # (periods done, periods in all)
Worker = Callable[[Case], Callable[[slice], Outcome]]  # compiles models for a case, and then solves batches

_MOST_TASKS = 24  # each task compiles its own models
_VALUES_PER_BATCH = 150_000  # enough to spread NumPy's overhead, and few enough to stay in the cache


def batches_of(case: Case, coupled: bool) -> list[slice]:
    """Runs of periods that are solved together. If users link periods, each is one horizon."""
    if coupled:
        return horizons(case.times, case.period_hours, case.settings.horizon)
    width = max(len(case.user_bus), len(case.topology.buses) ** 2 // 30)
    size, periods = max(_VALUES_PER_BATCH // width, 1), len(case.times)
    return [slice(start, min(start + size, periods)) for start in range(0, periods, size)]


def solve_series(
    worker: Worker,
    case: Case,
    network: str,
    batches: Sequence[slice],
    executor: Executor | None,
    progress: Progress | None,
) -> Outcome:
    """The outcome of all batches, which must cover the case's periods in order."""
    if len(batches) == 1:
        return worker(case)(batches[0])
    outcome = Outcome.blank(case, network)
    parts = (
        _in_turn(worker, case, batches) if executor is None else _on(executor, worker, case, network, batches)
    )
    with closing(parts):
        for periods, part in parts:
            outcome.insert(periods, part)
            if progress:
                progress(periods.stop, len(case.times))
    return outcome


def _in_turn(
    worker: Worker, case: Case, batches: Sequence[slice]
) -> Generator[tuple[slice, Outcome], None, None]:
    solve = worker(case)
    for periods in batches:
        yield periods, solve(periods)


def _on(
    executor: Executor, worker: Worker, case: Case, network: str, batches: Sequence[slice]
) -> Generator[tuple[slice, Outcome], None, None]:
    tasks = []
    try:
        for numbers in np.array_split(np.arange(len(batches)), min(len(batches), _MOST_TASKS)):
            span = slice(batches[numbers[0]].start, batches[numbers[-1]].stop)
            own = [slice(batches[n].start - span.start, batches[n].stop - span.start) for n in numbers]
            tasks.append(
                (span, executor.submit(solve_series, worker, case.during(span), network, own, None, None))
            )
        while tasks:
            span, future = tasks[0]
            yield span, future.result()
            del tasks[0]
    finally:
        for _, future in tasks:
            future.cancel()
