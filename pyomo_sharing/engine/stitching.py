"""Solves a series in windows and joins their answers, until the whole passes the certificate.

Each window's stores start and end at the levels of a plan for the whole series: a guess at first, and then
the joined answer. Wherever that answer has a fault, a window is laid around it, with a wider margin each
time. A window that has grown to a whole horizon is solved like any other horizon, so the search ends.
"""

from concurrent.futures import Executor
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.engine.batches import batches_of
from pyomo_sharing.engine.fallbacks import Fallback
from pyomo_sharing.engine.outcome import Failure, Outcome, TiePrices, shifted
from pyomo_sharing.engine.scheme import Job, Progress
from pyomo_sharing.engine.ties import uneven_periods
from pyomo_sharing.engine.verification import Verifier
from pyomo_sharing.engine.window_workers import WindowWorkers
from pyomo_sharing.engine.windows import Window, margin_of, windows_around
from pyomo_sharing.errors import NotAbsorbableError
from pyomo_sharing.responses.by_kernel import steadiest_schedule
from pyomo_sharing.responses.households import Households
from pyomo_sharing.threads import return_freed_memory

# How far a window reaches beyond a fault, in margins. Where two windows only took different ones of several
# cheapest plans, a short one mends that. Otherwise it must be long enough to give prices, and then doubles.
_SHORT_REACH, _FIRST_REACH = 0.2, 1.1
_SAME_LEVEL = 1e-7  # of the largest power, for one period


class Stitcher:
    def __init__(self, job: Job, executor: Executor | None, progress: Progress | None) -> None:
        case, scheme = job.case, job.scheme
        self._case, self._scheme, self._templates = case, scheme, job.templates
        self._workers = WindowWorkers(job, executor, progress)
        self._verifier = Verifier(job)
        self._households = Households(case, job.templates)
        self._stores = {fleet.device.name: fleet.store for fleet in case.fleets if fleet.store}
        self._outcome = Outcome.blank(case, scheme.model)
        if scheme.is_even:
            self._outcome.tie_prices = TiePrices(*np.zeros((2, len(case.times), len(case.user_bus))))
        self._unanswered: Mask = np.ones(len(case.times), bool)  # no window has given them prices
        self._is_final: Mask = np.zeros(len(case.times), bool)  # solved as a whole horizon

    def solve(self, windows: list[Window]) -> Outcome:
        horizons, margin = self._case.horizons(), margin_of(self._case)
        reach = (_FIRST_REACH if self._scheme.is_even else _SHORT_REACH) * margin
        self._guess_schedules()
        self._solve_windows(windows)
        while (faulty := self._faulty_periods()).any():
            windows = windows_around(faulty, round(reach), horizons, margin)
            cause = f"they fail the KKT check or are uneven. The reach is now {reach:.0f} periods"
            Fallback.WIDER_WINDOWS.log(self._case.times[faulty], cause)
            whole = [window.periods for window in windows if window.periods in horizons]
            self._solve_windows([window for window in windows if window.periods not in whole])
            for horizon in whole:
                self._outcome.amend(horizon, self._verifier(horizon))
                self._is_final[horizon] = True
            if reach > margin:
                self._give_up_on_unabsorbable(horizons)
            reach = max(2 * reach, _FIRST_REACH * margin)
        self._workers.finish()
        self._outcome.tie_prices = None
        return self._outcome

    def _guess_schedules(self) -> None:
        """The least squares of each store's power, which a network is the likeliest to carry."""
        for owned in self._households.equipment:
            self._outcome.choices.schedules[owned.name] = steadiest_schedule(owned)

    def _solve_windows(self, windows: list[Window]) -> None:
        if not windows:
            return
        parts = self._workers.solve([window.periods for window in windows], self._levels(self._outcome))
        plans = [[window.periods.start, window.periods.stop] for window in windows]
        for left, right in pairwise(range(len(windows))):
            if plans[right][0] < plans[left][1]:
                plans[left][1] = plans[right][0] = self._seam(
                    windows[left], parts[left], windows[right], parts[right]
                )
        for window, part, (start, stop) in zip(windows, parts, plans, strict=True):
            self._take(window, part, slice(start, stop))
        self._mend_schedules()

    def _levels(self, outcome: Outcome) -> dict[str, Floats]:
        return {name: outcome.choices.schedules[name][store.names[2]] for name, store in self._stores.items()}

    def _seam(self, left: Window, of_left: Outcome, right: Window, of_right: Outcome) -> int:
        """The first period of the right window's plan: where the levels agree, near the cores' border."""
        border, reach = right.core.start, (left.periods.stop - right.periods.start) // 4
        if of_left.failures or of_right.failures:
            return border
        last = np.array(sorted(range(border - reach - 1, border + reach), key=lambda t: abs(t + 1 - border)))
        gap, ours, theirs = np.zeros(len(last)), self._levels(of_left), self._levels(of_right)
        for name, store in self._stores.items():
            apart = ours[name][last - left.periods.start] - theirs[name][last - right.periods.start]
            gap += np.abs(apart * store.retention[last + 1] / store.charge_gain[last]).sum(axis=1)
        return int(last[np.maximum(gap, _SAME_LEVEL * self._case.scale.largest_power).argmin()]) + 1

    def _take(self, window: Window, part: Outcome, plan: slice) -> None:
        outcome, core = self._outcome, window.core
        own_plan, own_core = (shifted(periods, -window.periods.start) for periods in (plan, core))
        outcome.solvers |= part.solvers
        outcome.add_rounds(plan, part.trace and replace(part.trace, rounds=part.trace.rounds[own_plan]))
        if part.failures:
            return
        self._unanswered[core] = False
        outcome.choices[plan] = replace(part.choices[own_plan], meter_price=None)
        outcome.state[plan] = part.state[own_plan].at_prices_of(outcome.state[plan])
        outcome.uneven[plan] = part.uneven[own_plan]
        outcome.choices[core] = replace(outcome.choices[core], meter_price=part.choices[own_core].meter_price)
        outcome.state[core] = outcome.state[core].at_prices_of(part.state[own_core])
        if outcome.tie_prices is not None and part.tie_prices is not None:
            outcome.tie_prices[core] = part.tie_prices[own_core]

    def _mend_schedules(self) -> None:
        """Where joined levels do not fit, the powers give way. The certificate then shows the imbalance."""
        from pyomo_sharing.responses.mending import mended  # Numba is slow to load

        choices = self._outcome.choices
        for name, store in self._stores.items():
            choices.schedules[name] = mended(store, *store.flows(choices.schedules[name]))
        choices.net_demand[:] = self._households.net_demand(choices)

    def _faulty_periods(self) -> Mask:
        return_freed_memory()
        faulty = self._unanswered.copy()
        for periods in batches_of(self._case, any_length=True):
            if self._is_final[periods].all():
                continue
            part = self._outcome[periods]
            faulty[periods] |= self._verifier.kkt_check.faulty_periods(periods, part)
            if self._scheme.is_even:
                is_uneven = uneven_periods(self._case.during(periods), part, self._scheme, self._templates)
                faulty[periods] |= is_uneven & ~self._is_near_uneven_window(periods)
        return faulty & ~self._is_final

    def _is_near_uneven_window(self, periods: slice) -> Mask:
        """Near a window whose ties could not be broken, no wider one is asked to break them."""
        return maximum_filter1d(self._outcome.uneven[periods], 4 * margin_of(self._case) + 1)

    def _give_up_on_unabsorbable(self, horizons: list[slice]) -> None:
        """A window may fail for the levels at its ends. One that fails again puts its horizon in doubt."""
        for horizon in horizons:
            is_in_doubt = (self._unanswered & ~self._is_final)[horizon].any()
            if is_in_doubt and (cause := self._verifier.explain(horizon)):
                self._outcome.failures.append(Failure(horizon, NotAbsorbableError, cause))
                self._is_final[horizon] = True
        self._outcome.failures.sort(key=lambda failure: failure.periods.start)
