"""For each horizon: whether it is feasible, by an elastic LP, and its least cost, by CVXPY."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from soak.model import build, sharing_islands
from soak.program import Program, UnsolvedError, linear_minimum
from soak.sketch import Sketch

# Both are shares of the market's size. Between them, either verdict stands.
FEASIBLE_UP_TO = 1e-12
INFEASIBLE_FROM = 1e-5

ACCURACY = 1e-7  # What an optimum may miss its equations by, as a share of the market's size.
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

    def passes_through(self, horizon: int) -> bool:
        """Whether at the optimum an island with a fee exports, and imports at least what members buy."""
        if not self.sketch.has_fee:
            return False
        only, size = np.arange(len(self.size)) == horizon, self.size[horizon]
        point, variables = _optimum(self.program, only, ACCURACY * size), self.program.variables
        for island in sharing_islands(self.sketch) if point is not None else ():
            bought = np.maximum(point[variables["purchase"]][island.users], 0).sum(axis=0)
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
    rows, columns = program.matrix.shape
    slack = sparse.eye_array(rows, format="csr")
    point = linear_minimum(
        np.append(np.zeros(columns), np.ones(2 * rows)),
        np.append(program.lower, np.zeros(2 * rows)),
        np.append(program.upper, np.full(2 * rows, np.inf)),
        sparse.hstack([program.matrix, slack, -slack], format="csr"),
        program.target,
        program.target,
    )
    # Measured anew, so that the solver's own tolerance hides nothing.
    return np.bincount(program.horizon_of_row, np.abs(program.matrix @ point[:columns] - program.target))


def _least_cost(program: Program, horizons: np.ndarray, size: np.ndarray) -> np.ndarray:
    if not horizons.any():
        return np.full(len(horizons), np.nan)
    point = _optimum(program, horizons, ACCURACY * size[horizons].min())
    if point is not None:
        return np.where(horizons, program.by_horizon(program.costs_and_slopes(point)[0]), np.nan)
    if horizons.sum() == 1:
        raise UnsolvedError(f"CVXPY found no optimum of horizon {horizons.argmax()}")
    one_by_one = [_least_cost(program, alone, size) for alone in np.diag(horizons)]
    return np.diag(one_by_one)


def _optimum(program: Program, horizons: np.ndarray, accuracy: float) -> np.ndarray | None:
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
