"""Solves the batches of a long series, one after another or on an executor."""

import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from contextlib import closing

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.results.outcome import Outcome
from pyomo_sharing.text import listed

Progress = Callable[[int, int], None]  # (periods done, periods in all)
Worker = Callable[[Case], Callable[[slice], Outcome]]  # compiles models for a case, and then solves batches

_MOST_TASKS = 24  # each task compiles its own models
_VALUES_PER_BATCH = 150_000  # enough to spread NumPy's overhead, and few enough to stay in the cache


def batches_of(
    case: Case, span: str = "period", singly: bool = False, values: int | None = None
) -> list[slice]:
    """Runs of equally long horizons that are solved together, or with `singly` each horizon alone."""
    width = max(len(case.user_bus), len(case.topology.buses))
    most = 1 if singly else max((values or _VALUES_PER_BATCH) // width, 1)
    if case.horizon_length(span) == 1 and not case.fleets:
        return [slice(start, min(start + most, len(case.times))) for start in range(0, len(case.times), most)]
    batches: list[slice] = []
    last_length = 0
    for horizon in case.horizons(span):
        length = horizon.stop - horizon.start
        if length == last_length and horizon.stop - batches[-1].start <= most:
            batches[-1] = slice(batches[-1].start, horizon.stop)
        else:
            batches.append(horizon)
        last_length = length
    return batches


def batches_for(
    executor: Executor | None, case: Case, span: str = "period", singly: bool = False, most: int | None = None
) -> list[slice]:
    """An executor gets smaller batches, so that all its workers have some."""
    if executor is None:
        return batches_of(case, span, singly, most)
    values = max(len(case.user_bus), len(case.topology.buses)) * -(-len(case.times) // _MOST_TASKS)
    batches = batches_of(case, span, singly, min(values, most or _VALUES_PER_BATCH))
    if len(batches) == 1 and len(case.times) > 1:
        linking = listed([fleet.device.noun(2) for fleet in case.fleets] or ["participants"])
        warnings.warn(
            f"The {linking} link all periods, so the series is solved whole, without the workers.",
            stacklevel=3,
        )
    return batches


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
        outcome = worker(case)(batches[0])
        if progress and len(case.times) > 1:
            progress(len(case.times), len(case.times))
        return outcome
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
