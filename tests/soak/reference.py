"""For each horizon: whether it is feasible, by an elastic LP, and its least cost, by CVXPY.

With the AC network both come from local searches, and are upper bounds.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from soak import local
from soak.model import build, sharing_islands
from soak.program import Program, UnsolvedError, closest_fit
from soak.sketch import Sketch

# Both are shares of the market's size. Between them, either verdict stands.
FEASIBLE_UP_TO = 1e-12
INFEASIBLE_FROM = 1e-5

ACCURACY = 1e-7  # What an optimum may miss its equations by, as a share of the market's size.
LOCAL_ACCURACY = 0.01  # Of that. Near the top of a curved limit, a small miss can save much.
TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
# Clarabel can stall where no point is strictly inside the limits. Shorter steps or no scaling get it through.
ATTEMPTS = [TIGHT, {}, {"max_step_fraction": 0.8}, {"equilibrate_enable": False, "max_step_fraction": 0.9}]


@dataclass(frozen=True)
class Reference:
    """Arrays are by horizon, in the sketch's units."""

    sketch: Sketch
    program: Program
    size: np.ndarray  # the most that fixed demands and outputs add up to in a period, and at least 1
    violation: np.ndarray  # the least sum by which a point within the bounds misses the equations, over size
    cost: np.ndarray  # per hour, summed over the periods; NaN unless feasible

    @property
    def feasible(self) -> np.ndarray:
        return self.violation <= FEASIBLE_UP_TO

    @property
    def infeasible(self) -> np.ndarray:
        return self.violation >= INFEASIBLE_FROM

    def with_hint(self, point: np.ndarray) -> "Reference":
        """Takes back "infeasible", which a local search cannot prove, where a point nearby refutes it."""
        near = local.violation_near(self.program, np.nan_to_num(point)) / self.size
        is_refuted = self.infeasible & (near < INFEASIBLE_FROM)
        return replace(self, violation=np.where(is_refuted, near, self.violation))

    def passes_through(self, horizon: int) -> bool:
        """Whether at the optimum an island with a fee exports, and imports at least what members buy."""
        if not self.sketch.has_fee:
            return False
        only, size = np.arange(len(self.size)) == horizon, self.size[horizon]
        point, variables = _optimum(self.program, only, ACCURACY * size), self.program.variables
        for island in sharing_islands(self.sketch) if point is not None else ():
            bought = np.maximum(point[variables["purchase"]][island.users], 0).sum(axis=0)
            if self.sketch.network == "ac":
                bought += point[variables["losses"]][island.lines].sum(axis=0)
            imports, exports = (point[variables[v]][island.connections] for v in ("imported", "exported"))
            imports, exports = (np.maximum(s * (imports - exports), 0).sum(axis=0) for s in (1, -1))
            is_transit = (imports >= bought - INFEASIBLE_FROM * size) & (exports > 0) & (island.fee > 0)
            if (len(island.connections) > 1) and is_transit[self.sketch.horizon_of_period == horizon].any():
                return True
        return False


def solve(sketch: Sketch) -> Reference:
    program = build(sketch)
    powers = sketch.series("users", "fixed_demand") + sketch.series("users", "renewable", blank=0)
    size = np.ones(sketch.horizon_of_period[-1] + 1)
    np.maximum.at(size, sketch.horizon_of_period, powers.sum(axis=0))
    violation = _least_violation(program) / size
    return Reference(
        sketch, program, size, violation, _least_cost(program, violation <= FEASIBLE_UP_TO, size)
    )


def _least_violation(program: Program) -> np.ndarray:
    if program.products.rows.size:
        return local.least_violation(program)
    # Measured anew, so that the solver's own tolerance hides nothing.
    return program.violation(closest_fit(program.matrix, program.target, program.lower, program.upper))


def _least_cost(program: Program, horizons: np.ndarray, size: np.ndarray) -> np.ndarray:
    if not horizons.any():
        return np.full(len(horizons), np.nan)
    point = _optimum(program, horizons, ACCURACY * size[horizons].min())
    if point is not None:
        return np.where(horizons, program.by_horizon(program.costs_and_slopes(point)[0]), np.nan)
    if horizons.sum() == 1:
        raise UnsolvedError(f"found no optimum of horizon {horizons.argmax()}")
    one_by_one = [_least_cost(program, alone, size) for alone in np.diag(horizons)]
    return np.diag(one_by_one)


def _optimum(program: Program, horizons: np.ndarray, accuracy: float) -> np.ndarray | None:
    if program.products.rows.size:
        return local.optimum(program, horizons, LOCAL_ACCURACY * accuracy)
    import cvxpy as cp  # Only the peers' environment has it, and pytest imports this file in both.

    point = np.clip(0, program.lower, program.upper)
    free = horizons[program.horizon_of_column] & (program.lower < program.upper)
    rows = horizons[program.horizon_of_row]
    matrix = program.matrix[rows]
    target = program.target[rows] - matrix @ np.where(free, 0, point)
    x = cp.Variable(free.sum(), bounds=[program.lower[free], program.upper[free]])

    cost = program.linear_cost[free] @ x
    for curve in program.curves:
        chosen = free[curve.columns]
        if not chosen.any():
            continue
        d = x[np.cumsum(free)[curve.columns[chosen]] - 1]
        alpha1, alpha2 = curve.alpha1[chosen], curve.alpha2[chosen]
        if curve.family == "exponential":
            cost += alpha1 @ cp.exp(cp.multiply(alpha2, d))
        elif curve.family == "logarithmic":
            cost -= alpha1 @ cp.log(alpha2 + d)
        else:
            cost += alpha1 @ cp.square(d) + alpha2 @ d
    problem = cp.Problem(cp.Minimize(cost), [matrix[:, free] @ x == target])

    for options in ATTEMPTS:
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(cp.CLARABEL, warm_start=False, **options)
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL:
            point[free] = np.clip(x.value, program.lower[free], program.upper[free])
            if np.abs(matrix @ point - program.target[rows]).max() <= accuracy:
                return point
    return None
