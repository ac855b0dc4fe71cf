"""A program as arrays, which is all that a back end sees."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import NotAbsorbableError, SolverError
from pyomo_sharing.solvers.nonlinear import NonlinearRows

Smooth = Callable[[Floats], tuple[float, Floats, Floats]]  # x -> value, gradient, diagonal of the Hessian
_WIDE = 1e3  # of a scaled program
_CANCELLATION = 1e-3  # of a sum's terms that counts towards its size, since they round before they cancel


class InfeasibleError(NotAbsorbableError):
    """The constraints admit no point."""


class UnboundedError(SolverError):
    """The objective falls without end."""


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize x'Hx/2 + cost'x + smooth(x) with row_lower <= matrix x <= row_upper and lower <= x <= upper.

    It is convex unless it has `nonlinear` terms, which add to the rows.
    Back ends keep their work for as long as they are handed the same `matrix` object.
    """

    matrix: sparse.csc_matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    cost: Floats
    hessian: sparse.csc_matrix | None = None  # symmetric, both triangles
    smooth: Smooth | None = None  # a sum of convex functions of one variable each
    nonlinear: NonlinearRows | None = None
    guess: Floats | None = None  # where a search starts; NaN for no preference

    @property
    def is_linear(self) -> bool:
        return self.hessian is None and self.smooth is None and self.nonlinear is None

    def hessian_or_zeros(self) -> sparse.csc_matrix:
        return sparse.csc_matrix((len(self.cost),) * 2) if self.hessian is None else self.hessian

    def activity(self, x: Floats) -> Floats:
        linear = self.matrix @ x
        return linear if self.nonlinear is None else linear + self.nonlinear.values(x, len(linear))

    def row_violations(self, x: Floats) -> Floats:
        activity = self.activity(x)
        return np.abs(activity - np.clip(activity, self.row_lower, self.row_upper))

    def jacobian(self, x: Floats) -> sparse.csc_matrix:
        if self.nonlinear is None:
            return self.matrix
        return self.nonlinear.jacobian_with(self.matrix, x)

    def linearised(self, x: Floats, curvature: sparse.spmatrix | None = None) -> "Program":
        """With the rows' tangents at x, and with `curvature` round x added to the objective."""
        if self.nonlinear is None:
            return self
        matrix, cost, hessian = self.jacobian(x), self.cost, self.hessian
        rest = self.activity(x) - matrix @ x
        if curvature is not None and curvature.count_nonzero():
            cost = cost - curvature @ x
            hessian = (curvature if hessian is None else hessian + curvature).tocsc()
        bounds = self.row_lower - rest, self.row_upper - rest, self.lower, self.upper
        return Program(matrix, *bounds, cost, hessian, self.smooth)

    def without_nonlinear_rows(self) -> "Program":
        if self.nonlinear is None:
            return self
        lower, upper = self.row_lower.copy(), self.row_upper.copy()
        lower[self.nonlinear.rows], upper[self.nonlinear.rows] = -np.inf, np.inf
        return replace(self, row_lower=lower, row_upper=upper, nonlinear=None)

    def gradient(self, x: Floats) -> Floats:
        gradient = self.cost if self.hessian is None else self.cost + self.hessian @ x
        return gradient if self.smooth is None else gradient + self.smooth(x)[1]

    def objective(self, x: Floats) -> float:
        quadratic = 0.0 if self.hessian is None else x @ (self.hessian @ x) / 2
        return float(self.cost @ x + quadratic + (0.0 if self.smooth is None else self.smooth(x)[0]))

    def constraints_only(self) -> "Program":
        return replace(self, cost=np.zeros_like(self.cost), hessian=None, smooth=None)

    def with_columns(
        self, columns: sparse.spmatrix, cost: float = 0.0, lower: float = 0.0, upper: Floats | float = np.inf
    ) -> "Program":
        """A program with a linear objective, with more variables, which come last."""
        ones = np.ones(columns.shape[1])
        return replace(
            self,
            matrix=sparse.hstack([self.matrix, columns], format="csc"),
            lower=np.concatenate([self.lower, lower * ones]),
            upper=np.concatenate([self.upper, upper * ones]),
            cost=np.concatenate([self.cost, cost * ones]),
            guess=None if self.guess is None else np.concatenate([self.guess, 0 * ones]),
        )

    def with_rows(self, rows: sparse.spmatrix, lower: Floats | float, upper: Floats | float) -> "Program":
        """The program with more constraints, which come last."""
        ones = np.ones(rows.shape[0])
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, rows], format="csc"),
            row_lower=np.concatenate([self.row_lower, lower * ones]),
            row_upper=np.concatenate([self.row_upper, upper * ones]),
        )

    def start(self) -> Floats:
        """A point within the bounds: the guess, else the middle of a range, or near 0 in an open one."""
        closed = np.isfinite(self.lower) & np.isfinite(self.upper)
        if self.nonlinear is not None:  # the middle of a range that stands for "no limit" is out of all reach
            closed &= self.upper - self.lower < _WIDE
        middle = np.add(self.lower, self.upper, out=np.zeros(len(closed)), where=closed) / 2
        if self.guess is not None:
            middle = np.where(np.isnan(self.guess), middle, self.guess)
        return np.clip(middle, self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class Solution:
    """Every dual is the rise of the objective per unit rise of the bound that holds.

    So it is positive at a lower bound and negative at an upper one, as in Pyomo's `dual` suffix.
    """

    x: Floats
    row_duals: Floats
    bound_duals: Floats

    @classmethod
    def of(cls, program: Program, x: Floats, row_duals: Floats) -> "Solution":
        return cls(x, row_duals, program.gradient(x) - program.jacobian(x).T @ row_duals)


Solve = Callable[[Program], Solution]


class Backend(Protocol):
    def __call__(self, program: Program) -> tuple[Floats, Floats]:
        """The point and the row duals. Raises SolverError where it has none; the caller checks the rest."""
        ...


def optimality_error(program: Program, solution: Solution) -> float:
    """The largest violation of the optimality conditions.

    Each is measured against its own numbers, so that a huge value or dual elsewhere cannot hide it.
    """
    x, activity = solution.x, program.activity(solution.x)
    if not all(np.isfinite(values).all() for values in (x, activity, solution.bound_duals)):
        return np.inf
    magnitudes, row_duals = abs(program.jacobian(x)), np.abs(solution.row_duals)
    of_columns = _violation(
        x,
        program.lower,
        program.upper,
        solution.bound_duals,
        np.abs(x),
        magnitudes.T @ row_duals,
    )
    of_rows = _violation(
        activity,
        program.row_lower,
        program.row_upper,
        solution.row_duals,
        np.abs(activity) + _CANCELLATION * (magnitudes @ np.abs(x)),
        _CANCELLATION * row_duals.max(initial=0),
    )
    return max(of_columns, of_rows)


def _violation(
    level: Floats, lower: Floats, upper: Floats, dual: Floats, size: Floats, dual_size: Floats | float
) -> float:
    size = np.maximum(size, 1.0)
    above, below = (level - lower) / size, (upper - level) / size
    # A dual may differ from 0 only at the bound that its sign points to.
    slackness = np.minimum(np.abs(dual) / np.maximum(dual_size, 1.0), np.where(dual > 0, above, below))
    return float(max(-above.min(initial=0), -below.min(initial=0), slackness.max(initial=0)))
