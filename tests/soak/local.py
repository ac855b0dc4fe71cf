"""Local searches on a program with products, by Ipopt.

A point that they find proves that a horizon is feasible, and that its least cost is no higher.
That they find none, or none cheaper, proves nothing.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from soak.program import Program, UnsolvedError, closest_fit

# The voltages stay within 0.3 p.u. of the reference's, in both parts, which keeps out low-voltage solutions.
VOLTAGE_REACH = 30.0
FAR = 300.0  # For one-sided variables: an import and an export would grow together, and cost digits.
NEARBY = 0.05
# On a missed equation, over the highest cost. The least that works is most exact.
PENALTIES = (1e2, 1e4, 1e6)
RADII = (1e-4, 1e-6, 1e-8)  # Of Newton's steps. Each can mend what the curvature left of the one before.
OPTIONS = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0.0, "max_iter": 300}
ATTEMPTS = [{"mu_strategy": "adaptive"}, {}, {"tol": 1e-8}]
CONVERGED = (0, 1)  # Ipopt's statuses for its tolerance, and for its looser one


def least_violation(program: Program) -> np.ndarray:
    """By horizon: the sum by which a point within the bounds misses the equations, at a local minimum."""
    costless = replace(program, linear_cost=np.zeros(len(program.lower)), curves=[])
    horizons = np.arange(program.horizon_of_row.max() + 1)
    point = _search(costless, horizons >= 0, 1.0)
    if point is not None:
        return violation_near(program, point)
    violation = np.empty(len(horizons))
    for horizon in horizons:
        point = _search(costless, horizons == horizon, 1.0)
        if point is None:
            raise UnsolvedError(f"Ipopt found no least violation of horizon {horizon}")
        violation[horizon] = violation_near(program, point)[horizon]
    return violation


def violation_near(program: Program, point: np.ndarray) -> np.ndarray:
    """By horizon, after Newton's steps by the simplex method, which take a small one down to rounding."""
    point = np.clip(point, program.lower, program.upper)
    least = program.violation(point)
    for radius in RADII:
        is_near = program.violation(point) < 100 * radius
        if not is_near.any():
            break
        missing = -program.residual(point) * is_near[program.horizon_of_row] / radius
        down, up = (np.clip((bound - point) / radius, -1, 1) for bound in (program.lower, program.upper))
        try:
            step = closest_fit(program.jacobian(point), missing, down, up)
        except UnsolvedError:  # The violation so far still stands as a bound.
            continue
        point = np.clip(point + radius * step, program.lower, program.upper)
        least = np.minimum(least, program.violation(point))
    return least


def optimum(program: Program, horizons: np.ndarray, accuracy: float) -> np.ndarray | None:
    highest_cost = max(1.0, np.abs(program.linear_cost).max())
    for penalty in PENALTIES:
        point = _search(program, horizons, penalty * highest_cost)
        if point is not None and program.violation(point)[horizons].max() <= accuracy:
            return point
    return None


def best_nearby(
    program: Program, point: np.ndarray, horizons: np.ndarray, accuracy: float
) -> np.ndarray | None:
    """The optimum within a short way of the point."""
    point = np.nan_to_num(point)
    lower, upper = (np.clip(point + step, program.lower, program.upper) for step in (-NEARBY, NEARBY))
    return optimum(replace(program, lower=lower, upper=upper), horizons, accuracy)


def is_at_search_bound(program: Program, point: np.ndarray) -> bool:
    return bool(np.abs(point[_voltage_columns(program)]).max() > 0.99 * VOLTAGE_REACH)


def _voltage_columns(program: Program) -> np.ndarray:
    return np.append(program.variables["voltage_real"], program.variables["voltage_imag"])


def _search(program: Program, horizons: np.ndarray, penalty: float) -> np.ndarray | None:
    import cyipopt  # An extra, and pytest imports this file without it too.

    start = np.clip(0, program.lower, program.upper)
    reach = np.where(np.isinf(program.lower) & np.isinf(program.upper), np.inf, FAR)
    reach[_voltage_columns(program)] = VOLTAGE_REACH
    reach[~horizons[program.horizon_of_column]] = 0
    lower = np.where(np.isinf(program.lower) | (reach == 0), start - reach, program.lower)
    upper = np.where(np.isinf(program.upper) | (reach == 0), start + reach, program.upper)

    rows, is_open = len(program.target), ~horizons[program.horizon_of_row]
    for options in ATTEMPTS:
        problem = cyipopt.Problem(
            n=len(start) + 2 * rows,
            m=rows,
            problem_obj=_Elastic(program, penalty),
            lb=np.append(lower, np.zeros(2 * rows)),
            ub=np.append(upper, np.tile(np.where(is_open, 0, np.inf), 2)),
            cl=np.where(is_open, -np.inf, 0),
            cu=np.where(is_open, np.inf, 0),
        )
        for name, value in (OPTIONS | options).items():
            problem.add_option(name, value)
        point, outcome = problem.solve(np.append(start, np.zeros(2 * rows)))
        if outcome["status"] in CONVERGED:
            return np.clip(point[: len(start)], lower, upper)
    return None


class _Elastic:
    """Ipopt's callbacks. Two slacks for each equation leave room inside the limits, even if they just fit."""

    def __init__(self, program: Program, penalty: float) -> None:
        self._program, self._penalty, self._count = program, penalty, len(program.lower)
        slack = sparse.eye_array(len(program.target))
        self._linear = sparse.hstack([program.matrix, slack, -slack], format="coo")

    def objective(self, x: np.ndarray) -> float:
        costs = self._program.costs_and_slopes(x[: self._count])[0]
        return costs.sum() + self._penalty * x[self._count :].sum()

    def gradient(self, x: np.ndarray) -> np.ndarray:
        slopes = self._program.costs_and_slopes(x[: self._count])[1]
        return np.append(slopes, np.full(len(x) - self._count, self._penalty))

    def constraints(self, x: np.ndarray) -> np.ndarray:
        added, taken = x[self._count :].reshape(2, -1)
        return self._program.residual(x[: self._count]) + added - taken

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self._program.products.slope_cells
        return np.append(self._linear.row, rows), np.append(self._linear.col, columns)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return np.append(self._linear.data, self._program.products.slopes(x))

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        _, _, left, right = self._program.products
        curved = [curve.columns for curve in self._program.curves]
        rows, columns = np.maximum(left, right), np.minimum(left, right)
        return np.concatenate([rows, *curved]), np.concatenate([columns, *curved])

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        rows, factors, left, right = self._program.products
        curvatures = [weight * curve.curvature(x) for curve in self._program.curves]
        return np.concatenate([multipliers[rows] * factors * (1 + (left == right)), *curvatures])
