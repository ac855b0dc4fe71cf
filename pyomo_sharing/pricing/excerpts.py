"""Solves the periods round a price once more, exactly, so that its sensitivities can be read.

A result's own powers are only as exact as its scheme's tolerance, and it keeps no duals of the stores.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.case.demand import Demand
from pyomo_sharing.central import Dispatch
from pyomo_sharing.central.program import CentralProgram
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.engine.ties import may_tie, tie_break_for
from pyomo_sharing.engine.windows import margin_of
from pyomo_sharing.errors import NotAbsorbableError, SolverError
from pyomo_sharing.pricing.zones import Limits
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Solution
from pyomo_sharing.solvers.refinement import refined
from pyomo_sharing.solvers.sensitivity import Optimum
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.tolerances import OF_A_POWER

# In margins: the periods that one window explains, and the longest horizon without windows.
_CORE, _LONGEST_WHOLE = 2, 5
_PENALTY = 1e3  # times a typical price: a cost above it


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A horizon, or a window of a long one. Its own arrays count periods from its first."""

    limits: Limits  # of the whole result
    periods: slice
    case: Case
    central: CentralProgram
    optimum: Optimum
    tie_dual: Floats | None  # by entry, in units of the tie-break's costs

    def entries(self, constraint: str, period: int) -> Ints:
        """Of the optimum, for a period of the whole case."""
        return self.optimum.columns + self.central.rows(constraint)[period - self.periods.start]

    def representatives(self, period: int) -> Ints:
        """For each bus, the first one that answers to more demand just as it does."""
        accounts, every = self.limits.accounts, np.arange(len(self.case.topology.buses))
        is_lossless = "losses" not in accounts.model.quantities and accounts.tolls is None
        zone = self.limits.zones(self.limits.is_reached[period]) if is_lossless else None
        return every if zone is None else np.unique(zone, return_index=True)[1][zone]

    def price_range(self, period: int, buses: Ints) -> tuple[Floats, Floats]:
        """The slopes of the cost for less and for more demand. Infinite where that is infeasible."""
        rows, same = self.entries("bus_balance", period), self.representatives(period)[buses]
        ends = np.tile(self.optimum.dual[rows], (2, 1))
        for bus in np.unique(same[self.optimum.has_open_dual[rows[same]]]).tolist():
            ends[:, bus] = self.optimum.slopes(rows[[bus]], np.ones(1))
        return ends[0, same], ends[1, same]

    def own_price_ranges(self) -> Iterator[tuple[int, int, float, float]]:
        """The period, user and range of each price that has a toll and may not be unique."""
        tolls, optimum = self.limits.accounts.tolls, self.optimum
        if tolls is None or (terms := tolls.extension.terms.get("purchase")) is None:
            return
        entries = len(optimum.level) - len(tolls.duals) + terms.row
        is_open = optimum.has_open_dual[entries]
        for period, user in dict.fromkeys(zip(terms.period[is_open], terms.item[is_open], strict=True)):
            holds = (terms.period == period) & (terms.item == user)
            bus = self.entries("bus_balance", period)[self.case.user_bus[user]]
            ends = optimum.slopes(np.append(entries[holds], bus), np.append(-terms.coefficient[holds], 1))
            yield period, user, *ends


def spans(accounts: Accounts, wanted: Mask) -> Iterator[tuple[slice, Ints]]:
    """The periods to solve together, each with the wanted periods that they explain."""
    case, margin = accounts.case, margin_of(accounts.case)
    has_windows = accounts.tolls is None and all(fleet.store for fleet in case.fleets)
    for horizon in case.horizons("series" if accounts.tolls else "period"):
        periods = horizon.start + np.flatnonzero(wanted[horizon])
        if len(periods) and (horizon.stop - horizon.start <= _LONGEST_WHOLE * margin or not has_windows):
            yield horizon, periods
            continue
        while len(periods):
            core, periods = np.split(periods, [np.searchsorted(periods, periods[0] + _CORE * margin)])
            yield _window(accounts, core, horizon, margin), core


def _window(accounts: Accounts, core: Ints, horizon: slice, margin: int) -> slice:
    """Wide enough for each store that is in use to be full or empty once on either side of the core."""
    first, last = int(core[0]), int(core[-1]) + 1
    start, stop = max(first - margin, horizon.start), min(last + margin, horizon.stop)
    floor, near = accounts.case.scale.tolerances.floor(), slice(start, stop)
    for owned in accounts.households.equipment:
        store, schedule = owned.store, accounts.choices.schedules[owned.name]
        assert store is not None
        level = schedule[store.names[2]]
        room = np.minimum(level - store.lower, store.upper - level)
        is_cut = (room <= 10 * floor * store.charge_gain + OF_A_POWER * np.abs(level)) | (
            store.retention == 0
        )
        for unit in np.flatnonzero((np.abs(store.net_demand(schedule)[near]) > floor).any(axis=0)):
            cuts = horizon.start + np.flatnonzero(is_cut[horizon, unit])
            start = min(start, cuts[cuts < first].max(initial=horizon.start))
            stop = max(stop, cuts[cuts >= last].min(initial=horizon.stop - 1) + 1)
    return slice(int(start), int(stop))


def excerpt(limits: Limits, periods: slice, templates: Templates) -> Excerpt:
    accounts = limits.accounts
    case, scale = accounts.case, accounts.case.scale
    if case.fleets and not accounts.tolls and periods not in case.horizons():
        schedules = accounts.choices.schedules
        levels = {f.device.name: schedules[f.device.name][f.store.names[2]] for f in case.fleets if f.store}
        part = case.in_windows([periods], levels)
    else:
        part = case.during(periods)
    extension = accounts.tolls.extension if accounts.tolls else None
    central = CentralProgram(part, accounts.model, templates, True, extension)
    solution, tie_dual = _cheapest(central, scale.price), None
    if may_tie(part):
        scheme = Dispatch(accounts.model, scale.tolerances, True, extension=extension)
        first = Outcome(central.choices(solution), state := central.state(solution))
        first.tolls = central.tolls(solution, state)
        ties = tie_break_for(part, Demand.of(part), first, scheme)
        with suppress(NotAbsorbableError, SolverError):  # then any cheapest plan is explained
            small_cost, curvature = ties.largest_shift.max(), ties.weight.max()
            even = refined(central.with_tie_break(ties, solution), solution, small_cost, curvature, Solver())
            shifts = even.bound_duals - solution.bound_duals, even.row_duals - solution.row_duals
            tie_dual = np.round(np.concatenate(shifts) / small_cost, 5)
            solution = Solution.of(central.program, even.x, solution.row_duals)
    optimum = Optimum.of(
        central.program, solution, central.columns("purchase").ravel(), scale.power, scale.price
    )
    return Excerpt(limits, periods, part, central, optimum, tie_dual)


def _cheapest(central: CentralProgram, price: float) -> Solution:
    """An interior-point method gives every bound a dual that can have one, which spares many LPs later."""
    if np.abs(central.program.cost).max(initial=0) <= _PENALTY * price:  # which would blur its other duals
        with suppress(NotAbsorbableError, SolverError):
            return Solver("piqp").solve(central.program)
    try:
        return Solver().solve(central.program)
    except NotAbsorbableError:
        raise SolverError(
            "The result meets its limits only within the tolerance, so its prices have no exact explanation."
        ) from None
