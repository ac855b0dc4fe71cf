"""Hosting capacity (headroom) by LP: how far an output can rise or fall and stay absorbable.

Under the AC network model the program is nonlinear, and the search is local.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.errors import SolverError
from pyomo_sharing.formulation.flexibility import BusTotals
from pyomo_sharing.region.horizon import Horizon
from pyomo_sharing.region.limits import Limit, binding_limits
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import InfeasibleError, Program, Solution, UnboundedError


class Headroom:
    """In one direction. Extra output that may be curtailed needs no room."""

    def __init__(self, totals: BusTotals, solver: str, is_up: bool) -> None:
        self._totals, self._solver, self._is_up = totals, Solver(solver), is_up
        self._change = "raised" if is_up else "lowered"
        self._last: Solution | None = None

    def together(self, horizon: Horizon, periods: slice) -> Floats:
        """kW in all, in each of these periods of the horizon, when every output changes by one factor."""
        output = self._totals.output[horizon.periods][periods]
        moving = self._totals.series["firm_output"][horizon.periods][periods] if self._is_up else output
        self._last, total = None, output.sum(axis=1)
        if self._is_up and not self._totals.has_firm.any():
            return np.full(len(total), np.inf)
        if self._is_up and not moving.any():  # no factor moves 0, so the buses take equal parts
            moving = np.broadcast_to(self._totals.has_firm.astype(float), moving.shape)
            total = moving.sum(axis=1)
        peak = moving.sum(axis=1).max()
        if not peak:
            return np.zeros(len(total))

        direction = np.zeros(len(horizon.program.cost))
        direction[horizon.columns[self._change][periods]] = moving / peak
        column = sparse.csc_matrix((horizon.program.matrix @ direction)[:, None])
        program = horizon.program.with_columns(column, cost=-1, upper=np.inf if self._is_up else peak)
        room, self._last = self._farthest(program, horizon, -1)
        return room / peak * total if self._last else np.full(len(total), room)

    def _farthest(self, program: Program, horizon: Horizon, column: int) -> tuple[float, Solution | None]:
        """NaN where a local search fails, which must not take the verdict with it."""
        try:
            solution = self._solver.solve(program, horizon.size)
        except UnboundedError:
            return np.inf, None
        except (SolverError, InfeasibleError):
            if program.nonlinear is None:
                raise
            return np.nan, None
        return solution.x[column], solution

    def limits(self, horizon: Horizon) -> list[Limit]:
        """What ended the room in the last call of `together`."""
        return [] if self._last is None else binding_limits(horizon, self._last, self._totals.case.user_bus)

    def alone(self, horizon: Horizon, period: int, sites: Ints) -> Floats:
        """kW at each of these sites, while all other output stays as it is."""
        if self._is_up:
            most = np.where(self._totals.has_firm[sites], np.inf, np.nan)
        else:
            most = self._totals.output[horizon.periods][period, sites]
        room = np.where(most == 0, 0, np.inf)
        for position in np.flatnonzero(most > 0):
            column = horizon.columns[self._change][period, sites[position]]
            cost, upper = horizon.program.cost.copy(), horizon.program.upper.copy()
            cost[column], upper[column] = -1, most[position]
            room[position], _ = self._farthest(
                replace(horizon.program, cost=cost, upper=upper), horizon, column
            )
        return room
