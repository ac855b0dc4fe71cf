"""The nonlinear terms of a program's rows, with their first and second derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case.curves import Shape, evaluate
from pyomo_sharing.errors import SolverError


class NoPointFoundError(SolverError):
    """A local search has ended without a feasible point, which does not prove that there is none."""


class _Expansion(NamedTuple):
    value: Floats  # by term
    gradient: Floats  # inputs x terms
    hessian: Floats  # inputs x inputs x terms


@dataclass(frozen=True, eq=False)
class TermGroup:
    """Terms of one shape. The last axis of each array counts them."""

    shape: Shape
    constants: Floats
    rows: Ints
    columns: Ints  # by input
    is_quadratic: bool

    @np.errstate(all="ignore")  # the caller judges a point outside a function's domain
    def expanded(self, x: Floats, size: float) -> _Expansion:
        """Of `term(size * x) / size`. The curvature along the sum of two inputs gives their cross term."""
        inputs, terms = self.columns.shape
        first, second, directions = _directions(inputs)
        jets = [
            (size * x[own], along[:, None], 0.0) for own, along in zip(self.columns, directions, strict=True)
        ]
        value, slope, curvature = (
            np.broadcast_to(part, (directions.shape[1], terms))
            for part in evaluate(self.shape, self.constants, jets)
        )
        hessian = np.empty((inputs, inputs, terms))
        hessian[np.diag_indices(inputs)] = curvature[:inputs]
        cross = (curvature[inputs:] - curvature[first] - curvature[second]) / 2
        hessian[first, second] = hessian[second, first] = cross
        return _Expansion(value[0] / size, slope[:inputs], hessian * size)


@cache
def _directions(inputs: int) -> tuple[Ints, Ints, Floats]:
    """The pairs of inputs, and as columns each input alone and then each pair."""
    (first, second), unit = np.triu_indices(inputs, 1), np.eye(inputs)
    return first, second, np.hstack([unit, unit[:, first] + unit[:, second]])


class NonlinearRows:
    """Its matrices have the same cells at every point, and some cells more than once."""

    def __init__(self, groups: Sequence[TermGroup], size: float = 1.0) -> None:
        self._groups, self._size = groups, size
        self._last: tuple[Floats, list[_Expansion]] | None = None
        self._whole: tuple[sparse.csc_matrix, sparse.csc_matrix] | None = None  # at the last point

    @cached_property
    def rows(self) -> Ints:
        return np.unique(np.concatenate([group.rows for group in self._groups]))

    @cached_property
    def columns(self) -> Ints:
        return np.unique(np.concatenate([group.columns.ravel() for group in self._groups]))

    @property
    def is_quadratic(self) -> bool:
        return all(group.is_quadratic for group in self._groups)

    def scaled_by(self, size: float) -> "NonlinearRows":
        return NonlinearRows(self._groups, self._size * size)

    def values(self, x: Floats, rows: int) -> Floats:
        return np.sum([np.bincount(group.rows, at.value, rows) for group, at in self._at(x)], axis=0)

    def jacobian(self, x: Floats, shape: tuple[int, int]) -> sparse.coo_matrix:
        return _assembled([(at.gradient, group.rows, group.columns) for group, at in self._at(x)], shape)

    def jacobian_with(self, linear: sparse.csc_matrix, x: Floats) -> sparse.csc_matrix:
        """Of the whole rows."""
        self._at(x)
        if self._whole is None or self._whole[0] is not linear:
            self._whole = linear, linear + self.jacobian(x, linear.shape).tocsc()
        return self._whole[1]

    def hessian(self, x: Floats, weights: Floats, convex: bool = False) -> sparse.coo_matrix:
        """Of the rows' weighted sum. With `convex`, each term loses its negative curvature."""
        parts = []
        for group, at in self._at(x):
            blocks = at.hessian * weights[group.rows]
            if convex and (used := weights[group.rows] != 0).any():
                values, vectors = np.linalg.eigh(blocks[:, :, used].T)
                blocks[:, :, used] = (
                    (vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)
                ).T
            parts.append((blocks, group.columns[:, None], group.columns))
        return _assembled(parts, (len(x), len(x)))

    def _at(self, x: Floats) -> list[tuple[TermGroup, _Expansion]]:
        """A solver asks several questions at each point."""
        if self._last is None or not np.array_equal(x, self._last[0]):
            self._whole = None
            self._last = x.copy(), [group.expanded(x, self._size) for group in self._groups]
        return list(zip(self._groups, self._last[1], strict=True))


def _assembled(parts: Sequence[tuple[Floats, Ints, Ints]], shape: tuple[int, int]) -> sparse.coo_matrix:
    spread = [np.broadcast_arrays(*part) for part in parts]
    values, rows, columns = (np.concatenate([part[k].ravel() for part in spread]) for k in range(3))
    return sparse.coo_matrix((values, (rows, columns)), shape)
