"""`solve_case`: a long series of linked periods goes by windows, and any other batch by batch."""

from collections.abc import Generator, Sequence
from concurrent.futures import Executor
from contextlib import closing

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.engine.batches import MOST_TASKS
from pyomo_sharing.engine.outcome import Outcome, shifted
from pyomo_sharing.engine.scheme import Job, Progress, Scheme
from pyomo_sharing.engine.stitching import Stitcher
from pyomo_sharing.engine.verification import Verifier
from pyomo_sharing.engine.windows import first_windows


def solve_case(
    case: Case,
    scheme: Scheme,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Outcome:
    """Every period of the outcome has passed the certificate, or is among its failures."""
    # A participant is asked about each period once and in order, which overlapping windows would not do.
    # Added constraints make the series one horizon, since no window could judge them.
    if not (scheme.participants or scheme.extension) and (windows := first_windows(case)):
        return Stitcher(Job(case, scheme), executor, progress).solve(windows)
    return _by_batches(case, scheme, scheme.batches(case, executor), executor, progress)


def _by_batches(
    case: Case,
    scheme: Scheme,
    batches: Sequence[slice],
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Outcome:
    if len(batches) == 1:
        outcome = Verifier(Job(case, scheme))(batches[0])
        if progress and len(case.times) > 1:
            progress(len(case.times), len(case.times))
        return outcome
    outcome = Outcome.blank(case, scheme.model)
    if executor:
        parts = _on(executor, case, scheme, batches)
    else:
        verifier = Verifier(Job(case, scheme))
        parts = ((periods, verifier(periods)) for periods in batches)
    with closing(parts):
        for periods, part in parts:
            outcome.insert(periods, part)
            if progress:
                progress(periods.stop, len(case.times))
    return outcome


def _on(
    executor: Executor, case: Case, scheme: Scheme, batches: Sequence[slice]
) -> Generator[tuple[slice, Outcome], None, None]:
    tasks = []
    try:
        for numbers in np.array_split(np.arange(len(batches)), min(len(batches), MOST_TASKS)):
            span = slice(batches[numbers[0]].start, batches[numbers[-1]].stop)
            own = [shifted(batches[number], -span.start) for number in numbers]
            tasks.append((span, executor.submit(_by_batches, case.during(span), scheme, own)))
        while tasks:
            span, future = tasks[0]
            yield span, future.result()
            del tasks[0]
    finally:
        for _, future in tasks:
            future.cancel()
