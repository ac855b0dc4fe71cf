"""A program with a convex cost, in which every variable and equation belongs to a period."""

from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from soak.sketch import without_huge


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

    def curvature(self, point: np.ndarray) -> np.ndarray:
        d, alpha1, alpha2 = point[self.columns], self.alpha1, self.alpha2
        if self.family == "exponential":
            return alpha1 * alpha2**2 * np.exp(alpha2 * d)
        return alpha1 / (alpha2 + d) ** 2 if self.family == "logarithmic" else 2 * alpha1


class Products(NamedTuple):
    """Terms `factor * x[left] * x[right]` of some equations. Only the AC network has any."""

    rows: np.ndarray
    factors: np.ndarray
    left: np.ndarray
    right: np.ndarray

    @property
    def slope_cells(self) -> tuple[np.ndarray, np.ndarray]:
        return np.tile(self.rows, 2), np.append(self.left, self.right)

    def slopes(self, point: np.ndarray) -> np.ndarray:
        return np.append(self.factors * point[self.right], self.factors * point[self.left])


@dataclass(frozen=True)
class Program:
    """Minimize `linear_cost @ x` and the curves, within the bounds, with `matrix @ x + products = target`."""

    variables: dict[str, np.ndarray]  # columns, by id and period
    equations: dict[str, np.ndarray]  # rows, by id and period
    matrix: sparse.csr_array
    products: Products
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

    def residual(self, point: np.ndarray) -> np.ndarray:
        rows, factors, left, right = self.products
        products = np.bincount(rows, factors * point[left] * point[right], len(self.target))
        return self.matrix @ point + products - self.target

    def violation(self, point: np.ndarray) -> np.ndarray:
        return np.bincount(self.horizon_of_row, np.abs(self.residual(point)))

    def jacobian(self, point: np.ndarray) -> sparse.csr_array:
        cells = self.products.slope_cells
        return self.matrix + sparse.csr_array((self.products.slopes(point), cells), shape=self.matrix.shape)

    def by_horizon(self, per_column: np.ndarray) -> np.ndarray:
        return np.bincount(self.horizon_of_column, per_column)


class Builder:
    """Collects blocks of variables and equations. Every array is by id and period."""

    def __init__(self, horizon_of_period: np.ndarray) -> None:
        self.variables, self.equations, self.curves = {}, {}, []
        self._horizon_of_period = horizon_of_period
        self._columns, self._targets, self._terms = [], [], []
        self._products = [(np.zeros(0, int),) * len(Products._fields)]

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

    def add_product(self, rows: np.ndarray, factor, left: np.ndarray, right: np.ndarray) -> None:
        self._products.append(np.broadcast_arrays(rows, factor, left, right))

    def finish(self) -> Program:
        lower, upper, cost = _joined(self._columns)
        rows, factors, columns = _joined(self._terms)
        target, horizons = np.concatenate(self._targets), self._horizon_of_period
        return Program(
            variables=self.variables,
            equations=self.equations,
            matrix=sparse.csr_array((factors, (rows, columns)), shape=(len(target), len(lower))),
            products=Products(*_joined(self._products)),
            target=target,
            lower=without_huge(lower),
            upper=without_huge(upper),
            linear_cost=cost,
            curves=self.curves,
            horizon_of_column=np.tile(horizons, len(lower) // len(horizons)),
            horizon_of_row=np.tile(horizons, len(target) // len(horizons)),
        )


def _next_indices(blocks: dict[str, np.ndarray], shape: tuple[int, int]) -> np.ndarray:
    return sum(block.size for block in blocks.values()) + np.arange(shape[0] * shape[1]).reshape(shape)


def _joined(blocks: list) -> list[np.ndarray]:
    return [np.concatenate([array.ravel() for array in arrays]) for arrays in zip(*blocks, strict=True)]


def linear_minimum(cost, lower, upper, matrix: sparse.csr_array, row_lower, row_upper) -> np.ndarray:
    """A vertex by the simplex method, which is exact to rounding where an interior point is not."""
    return np.clip(_simplex(cost, lower, upper, matrix, row_lower, row_upper).col_value, lower, upper)


def reduced_costs(cost, lower, upper, matrix: sparse.csr_array, target) -> np.ndarray:
    """A step that keeps the equations changes the cost by these, too. No optimum moves where one is not 0."""
    return np.array(_simplex(cost, lower, upper, matrix, target, target).col_dual)


def _simplex(cost, lower, upper, matrix: sparse.csr_array, row_lower, row_upper) -> highspy.HighsSolution:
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
    return highs.getSolution()


def closest_fit(matrix: sparse.csr_array, target, lower, upper) -> np.ndarray:
    """The point within the bounds that misses `matrix @ x = target` by the least sum."""
    rows, columns = matrix.shape
    slack = sparse.eye_array(rows, format="csr")
    return linear_minimum(
        np.append(np.zeros(columns), np.ones(2 * rows)),
        np.append(lower, np.zeros(2 * rows)),
        np.append(upper, np.full(2 * rows, np.inf)),
        sparse.hstack([matrix, slack, -slack], format="csr"),
        target,
        target,
    )[:columns]
