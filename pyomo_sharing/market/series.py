"""Solves the batches of a long series, one after another or on an executor."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from contextlib import closing

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.market.outcome import Outcome

Progress = Callable[[int, int], None]  # (periods done, periods in all)
Worker = Callable[[Case], Callable[[slice], Outcome]]  # compiles models for a case, and then solves batches

_MOST_TASKS = 24  # each task compiles its own models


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
