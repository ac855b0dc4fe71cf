"""Reverses a grid connection's import or export direction, by elastic LP, where it leaves no dispatch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Ints, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.case.directions import with_directions
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.region.horizon import Flexibility
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import InfeasibleError
from pyomo_sharing.tolerances import INFEASIBLE

_BUSES_PER_PROGRAM = 2000  # times periods


def with_feasible_directions(case: Case, model: NetworkModel) -> Case:
    """A linear program finds the dispatch with the least power against the directions. Those give way."""
    directed = with_directions(case)
    has_limits = (
        model.quantities or len(case.tariff.bus) > 1 or np.isfinite(case.table("lines")["limit"]).any()
    )
    if directed.direction is None or not (case.fleets or has_limits):
        return directed
    direction, flexibility = directed.direction.copy(), Flexibility(case, model, devices=True)
    for run in _runs(case, np.asarray(direction.any(axis=1))):
        if not _turn_round(flexibility, slice(run[0].start, run[-1].stop), direction) and len(run) > 1:
            for horizon in run:  # one that cannot be absorbed spoilt it for the others
                _turn_round(flexibility, horizon, direction)
    return case.directed(direction)


def _runs(case: Case, is_directed: Mask) -> Iterator[list[slice]]:
    run: list[slice] = []
    most = _BUSES_PER_PROGRAM // len(case.topology.buses)
    for horizon in (horizon for horizon in case.horizons() if is_directed[horizon].any()):
        if run and (horizon.start != run[-1].stop or horizon.stop - run[0].start > most):
            yield run
            run = []
        run.append(horizon)
    yield run


def _turn_round(flexibility: Flexibility, periods: slice, direction: Ints) -> bool:
    """Change `direction` in place, and say whether the periods can be absorbed at all."""
    horizon, given = flexibility.horizon(periods), direction[periods]
    against = np.where(given > 0, horizon.tile.columns("exported").T, horizon.tile.columns("imported").T)
    cost = np.zeros(len(horizon.program.cost))
    cost[against] = given != 0
    try:
        solution = Solver().solve(replace(horizon.program, cost=cost), horizon.size)
    except InfeasibleError:
        return False
    given[solution.x[against] > INFEASIBLE * horizon.size] *= -1
    return True
