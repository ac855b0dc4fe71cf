"""Three ways to solve `F S F' step = excess`, for the factors F of the moving multipliers and the slopes S.

Limits that depend on each other, such as lines in series, make the system singular. Each way damps it a
little. The step is then long, and ends at a riser.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.formulation.power_flow import sparse_lu

_DAMPING = 1e-13  # of the diagonal: above the rounding in F S F', and below the flattest slope
_LEAST_DIAGONAL = (
    1e-16  # of the steepest slope, so that rounding in a quantity that no user changes moves little
)


def _scale(diagonal: Floats, slope: Floats) -> Floats:
    """What brings the system's diagonal to 1."""
    return 1 / np.sqrt(np.maximum(diagonal, _LEAST_DIAGONAL * slope.max(axis=-1, keepdims=True)))


def batched_newton_step(factors: Floats, slope: Floats, moving: Mask, excess: Floats) -> Floats:
    """A small dense system for each period, all at once."""
    width = max(int(moving.sum(axis=1).max()), 1)
    scale = moving * _scale(slope @ (factors**2).T, slope)
    if width == 1:
        return excess * scale**2
    chosen = np.arange(len(moving))[:, None], np.argsort(~moving, axis=1, kind="stable")[:, :width]
    rows, scale = factors[chosen[1]], scale[chosen]
    system = (rows * slope[:, None, :]) @ rows.transpose(0, 2, 1)
    system *= scale[:, :, None] * scale[:, None, :]
    system[:, np.arange(width), np.arange(width)] = 1 + _DAMPING
    step = np.zeros(moving.shape)
    step[chosen] = scale * np.linalg.solve(system, (excess[chosen] * scale)[:, :, None])[:, :, 0]
    return step


class PeriodNewton:
    """One period's dense system, for given slopes. Its entries cost most, so later steps reuse them."""

    def __init__(self, rows_of: Callable[[Ints], Floats], slope: Floats) -> None:
        self._rows_of, self.slope = rows_of, slope.copy()
        self._known = np.zeros(0, int)
        self._blocks: list[Floats] = []  # the known quantities' rows, weighted and scaled to length 1
        self._scale, self._system = np.zeros(0), np.zeros((0, 0))
        self._factored, self._cholesky = self._known, self._system

    def __call__(self, which: Ints, excess: Floats) -> Floats:
        if not len(which):
            return excess
        if len(new := np.setdiff1d(which, self._known, assume_unique=True)):
            self._learn(new)
        order = np.argsort(self._known)
        place = order[np.searchsorted(self._known, which, sorter=order)]
        if not np.array_equal(place, self._factored):
            system = self._system.take(place, axis=0).take(place, axis=1)
            np.fill_diagonal(system, 1 + _DAMPING)
            cholesky, failure = lapack.dpotrf(system.T, lower=True, overwrite_a=True, clean=False)
            if failure:
                return np.full(len(which), np.nan)
            self._factored, self._cholesky = place, cholesky
        scale = self._scale[place]
        return scale * lapack.dpotrs(self._cholesky, excess * scale, lower=True)[0]

    def _learn(self, new: Ints) -> None:
        rows = self._rows_of(new)
        rows *= np.sqrt(self.slope)
        scale = _scale(np.einsum("ij,ij->i", rows, rows), self.slope)
        rows *= scale[:, None]
        self._blocks.append(rows)
        border = np.vstack([block @ rows.T for block in self._blocks])
        self._system = np.block([[self._system, border[: len(self._known)]], [border.T]])
        self._known, self._scale = np.append(self._known, new), np.append(self._scale, scale)


class SparseNewton:
    """The grid's equations and their transposes as one sparse system, with a block for each period.

    Its unknowns are the changes of the prices and of the state. A state's row says that its multiplier
    stays, or for a moving one that the state falls by the excess.
    """

    def __init__(self, matrix: sparse.csc_matrix, quantities: Ints) -> None:
        self._matrix, self._quantities = matrix, quantities
        identity = sparse.identity(matrix.shape[0])
        system = sparse.bmat([[identity, matrix], [matrix.T, -identity]], format="csc")
        self._place = sparse_lu(system).perm_c  # of each unknown, in an order that keeps the factors sparse
        self._pattern = system[:, np.argsort(self._place)]
        column = np.argsort(self._place).repeat(np.diff(self._pattern.indptr))
        self._on_diagonal = column == self._pattern.indices

    def __call__(self, slope: Floats, which: Ints, moving: Mask, excess: Floats) -> Floats:
        (periods, buses), size, states = slope.shape, self._matrix.shape[0], self._quantities[which]
        steepest = slope.max(axis=1, keepdims=True)
        diagonal, weight = np.zeros((periods, 2 * size)), np.ones((periods, 2 * size))
        diagonal[:, :buses], diagonal[:, size + states] = slope / steepest, -1.0 * moving
        weight[:, size + states] = np.where(moving, _DAMPING, 1.0)
        given = np.zeros((periods, 2 * size))
        given[:, size + states] = excess * moving / steepest

        rows = self._pattern.indices
        entries = np.where(self._on_diagonal, diagonal[:, rows], weight[:, rows] * self._pattern.data)
        try:
            solution = sparse_lu(self._side_by_side(entries), "NATURAL").solve(given.ravel())
        except RuntimeError:  # singular, as with slopes that have overflowed
            return np.full(moving.shape, np.nan)
        duals = solution.reshape(periods, -1)[:, self._place[:size]]
        return (self._matrix.T @ duals.T)[states].T * moving

    def _side_by_side(self, entries: Floats) -> sparse.csc_matrix:
        pattern, block = self._pattern, np.arange(len(entries))[:, None]
        rows = pattern.indices + block * pattern.shape[0]
        starts = np.append(pattern.indptr[:-1] + block * pattern.nnz, entries.size)
        system = sparse.csc_matrix((entries.ravel(), rows.ravel(), starts), (len(starts) - 1,) * 2)
        system.eliminate_zeros()
        return system
