"""A convex program with linear equations, in which every variable and equation belongs to a period."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from soak.sketch import HUGE


class UnsolvedError(Exception):
    """The reference has no answer that it trusts."""


@dataclass(frozen=True)
class Curve:
    """The disutility of one family, on some variables."""

    family: str
    columns: np.ndarray
    alpha1: np.ndarray
    alpha2: np.ndarray

    def value_and_slope(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        d, alpha1, alpha2 = point[self.columns], self.alpha1, self.alpha2
        if self.family == "exponential":
            return alpha1 * np.exp(alpha2 * d), alpha1 * alpha2 * np.exp(alpha2 * d)
        if self.family == "logarithmic":
            return -alpha1 * np.log(alpha2 + d), -alpha1 / (alpha2 + d)
        return alpha1 * d**2 + alpha2 * d, 2 * alpha1 * d + alpha2


@dataclass(frozen=True)
class Program:
    """Minimize `linear_cost @ x` and the curves, with `matrix @ x = target` and `lower <= x <= upper`."""

    variables: dict[str, np.ndarray]  # columns, by id and period
    equations: dict[str, np.ndarray]  # rows, by id and period
    matrix: sparse.csr_array
    target: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    linear_cost: np.ndarray
    curves: list[Curve]
    horizon_of_column: np.ndarray
    horizon_of_row: np.ndarray

    def costs_and_slopes(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        costs, slopes = self.linear_cost * point, self.linear_cost.copy()
        for curve in self.curves:
            value, slope = curve.value_and_slope(point)
            costs[curve.columns] += value
            slopes[curve.columns] += slope
        return costs, slopes

    def by_horizon(self, per_column: np.ndarray) -> np.ndarray:
        return np.bincount(self.horizon_of_column, per_column)


class Builder:
    """Collects blocks of variables and equations. Every array is by id and period."""

    def __init__(self, horizon_of_period: np.ndarray) -> None:
        self.variables, self.equations, self.curves = {}, {}, []
        self._horizon_of_period = horizon_of_period
        self._columns, self._targets, self._terms = [], [], []

    def variable(self, name: str, lower, upper, cost=0.0) -> np.ndarray:
        lower, upper, cost = np.broadcast_arrays(lower, upper, cost)
        self.variables[name] = _next_indices(self.variables, lower.shape)
        self._columns.append((lower, upper, cost))
        return self.variables[name]

    def equation(self, name: str, target: np.ndarray) -> np.ndarray:
        self.equations[name] = _next_indices(self.equations, target.shape)
        self._targets.append(target.ravel())
        return self.equations[name]

    def add(self, rows: np.ndarray, factor, columns: np.ndarray) -> None:
        self._terms.append(np.broadcast_arrays(rows, factor, columns))

    def finish(self) -> Program:
        lower, upper, cost = _joined(self._columns)
        rows, factors, columns = _joined(self._terms)
        target, horizons = np.concatenate(self._targets), self._horizon_of_period
        return Program(
            variables=self.variables,
            equations=self.equations,
            matrix=sparse.csr_array((factors, (rows, columns)), shape=(len(target), len(lower))),
            target=target,
            lower=np.where(lower <= -HUGE, -np.inf, lower),
            upper=np.where(upper >= HUGE, np.inf, upper),
            linear_cost=cost,
            curves=self.curves,
            horizon_of_column=np.tile(horizons, len(lower) // len(horizons)),
            horizon_of_row=np.tile(horizons, len(target) // len(horizons)),
        )


def _next_indices(blocks: dict[str, np.ndarray], shape: tuple[int, int]) -> np.ndarray:
    return sum(block.size for block in blocks.values()) + np.arange(shape[0] * shape[1]).reshape(shape)


def _joined(triples: list) -> list[np.ndarray]:
    return [np.concatenate([array.ravel() for array in arrays]) for arrays in zip(*triples, strict=True)]


def linear_minimum(cost, lower, upper, matrix: sparse.csr_array, row_lower, row_upper) -> np.ndarray:
    """A vertex by the simplex method, which is exact to rounding where an interior point is not."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    highs.addRows(
        len(row_lower), row_lower, row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    )
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise UnsolvedError(f"an LP ended as {highs.getModelStatus().name}")
    return np.clip(highs.getSolution().col_value, lower, upper)
