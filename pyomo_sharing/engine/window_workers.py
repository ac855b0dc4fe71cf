"""Solves windows side by side: on threads, one for each core, or on the caller's executor."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.engine.batches import MOST_TASKS
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.engine.scheme import Job, Progress
from pyomo_sharing.engine.verification import answer_by
from pyomo_sharing.threads import free_cores, workers

_VALUES_PER_STACK = 400_000  # periods times users and devices: more would save no overhead, and cost memory
_SECONDS_BETWEEN_REPORTS = 0.2
_SHARE_OF_FIRST_PASS = 0.9  # of the progress; the rest is kept for mending seams


class WindowWorkers:
    def __init__(self, job: Job, executor: Executor | None, progress: Progress | None) -> None:
        self._job, self._case, self._scheme = job, job.case, job.scheme
        self._executor, self._progress = executor, progress
        self._threads = free_cores()
        self._is_stopped, self._reported = threading.Event(), 0
        self._ticks: list[int] = []

    def solve(self, windows: list[slice], levels: Mapping[str, Floats]) -> list[Outcome]:
        """Each window's outcome. `levels` are those at which the stores enter and leave them."""
        stacks, self._ticks = list(self._stacks(windows)), []

        def stacked(stack: list[int]) -> Job:
            return replace(self._job, case=self._case.in_windows([windows[n] for n in stack], levels))

        def on_a_thread(stack: list[int]) -> list[Outcome]:
            """A stack takes much memory, so it is made only when its turn comes."""
            return _solve(replace(stacked(stack), tick=self._tick))

        with ExitStack() as context:
            executor = self._executor or context.enter_context(workers(self._threads))
            futures: list[Future[list[Outcome]]] = []
            context.callback(self._stop, futures)
            self._is_stopped.clear()
            for stack in stacks:
                if self._executor:
                    futures.append(executor.submit(_solve, stacked(stack)))
                else:
                    futures.append(executor.submit(on_a_thread, stack))
            total = sum(window.stop - window.start for window in windows)
            outcomes: dict[int, Outcome] = {}
            for stack, future in zip(stacks, futures, strict=True):
                while not self._executor and wait([future], _SECONDS_BETWEEN_REPORTS).not_done:
                    self._report(sum(self._ticks) / (total * (1 + self._scheme.is_even)))
                outcomes |= dict(zip(stack, future.result(), strict=True))
                self._report(len(outcomes) / len(windows))
        return [outcomes[number] for number in range(len(windows))]

    def finish(self) -> None:
        if self._progress:
            self._progress(len(self._case.times), len(self._case.times))

    def _stacks(self, windows: list[slice]) -> Iterator[list[int]]:
        """The numbers of equally long windows. Each stack draws on the whole series, to even out the work."""
        by_length = defaultdict(list)
        for number, window in enumerate(windows):
            by_length[window.stop - window.start].append(number)
        width = max(
            len(self._case.user_bus) + sum(map(len, self._case.fleets)), len(self._case.topology.buses)
        )
        for length, numbers in by_length.items():
            count, hands = len(numbers), MOST_TASKS if self._executor else self._threads
            if self._scheme.solves_windows_together:
                count = min(count, hands * int(np.ceil(count * length * width / (_VALUES_PER_STACK * hands))))
            yield from (numbers[first::count] for first in range(count))

    def _tick(self, periods: int) -> None:
        if self._is_stopped.is_set():
            raise CancelledError
        if periods:
            self._ticks.append(periods)

    def _stop(self, futures: list[Future[list[Outcome]]]) -> None:
        """After an interrupt or an error, the threads end at their next tick."""
        self._is_stopped.set()
        for future in futures:
            future.cancel()

    def _report(self, share: float) -> None:
        done = int(_SHARE_OF_FIRST_PASS * min(share, 1) * len(self._case.times))
        if self._progress and done > self._reported:
            self._reported = done
            self._progress(done, len(self._case.times))


def _solve(stack: Job) -> list[Outcome]:
    """A window is no case of its own, so only the whole series can say why one fails."""
    case, scheme = stack.case, stack.scheme
    outcome = answer_by(scheme.methods(stack)[0], stack, slice(0, len(case.times)), scheme.is_even)
    trace = outcome.trace
    return [replace(outcome[window], trace=trace and trace.during(window)) for window in case.horizons()]
