"""Ways to solve `F S F' step = excess`, for the PTDFs F of the moving multipliers and the slopes S.

Limits that depend on each other, such as lines in series, make the system singular. Each way damps it a
little. The step is then long, and ends at a breakpoint.
"""

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.market.operator.linear_grid import LinearGrid
from pyomo_sharing.networks.linear_flow import sparse_lu

_DAMPING = 1e-13  # of the diagonal: above the rounding in F S F', and below the flattest slope
# Of the steepest slope, so that rounding in a quantity that no user changes moves little.
_LEAST_DIAGONAL = 1e-16


def _scale(diagonal: Floats, slope: Floats) -> Floats:
    """What brings the system's diagonal to 1."""
    return 1 / np.sqrt(np.maximum(diagonal, _LEAST_DIAGONAL * slope.max(axis=-1, keepdims=True)))


def batched_newton_step(ptdfs: Floats, slope: Floats, moving: Mask, excess: Floats) -> Floats:
    """A small dense system for each period, all at once."""
    width = max(int(moving.sum(axis=1).max()), 1)
    scale = moving * _scale(slope @ (ptdfs**2).T, slope)
    if width == 1:
        return excess * scale**2
    chosen = np.arange(len(moving))[:, None], np.argsort(~moving, axis=1, kind="stable")[:, :width]
    rows, scale = ptdfs[chosen[1]], scale[chosen]
    system = (rows * slope[:, None, :]) @ rows.transpose(0, 2, 1)
    system *= scale[:, :, None] * scale[:, None, :]
    system[:, np.arange(width), np.arange(width)] = 1 + _DAMPING
    step = np.zeros(moving.shape)
    step[chosen] = scale * np.linalg.solve(system, (excess[chosen] * scale)[:, :, None])[:, :, 0]
    return step


def gram_newton_step(gram: Floats, slope: Floats, moving: Mask, excess: Floats) -> Floats:
    """The same, where each period has its system already."""
    every = np.arange(moving.shape[1])
    scale = moving * _scale(gram[:, every, every], slope)
    system = gram * scale[:, :, None] * scale[:, None, :]
    system[:, every, every] = 1 + _DAMPING
    return scale * np.linalg.solve(np.nan_to_num(system), (excess * scale)[:, :, None])[:, :, 0]


class PeriodNewton:
    """One period's dense system. Its entries cost most, so they serve for as long as the slopes stay.

    Most congested lines of a large mesh lead to a lone bus. Such a line sets that bus's price by itself,
    so it is left out of the system.
    """

    def __init__(self, grid: LinearGrid) -> None:
        self._grid = grid
        self._slope: Floats = np.zeros(0)
        self._known = np.zeros(0, int)  # sorted
        self._ptdfs: Floats = np.zeros((0, 0))
        self._products: Floats = np.zeros((0, 0))

    def __call__(self, slope: Floats, which: Ints, excess: Floats) -> Floats:
        bus, factor = self._grid.lone_buses(which)
        candidates = np.flatnonzero((bus >= 0) & (slope[bus] > 0))
        buses, first = np.unique(bus[candidates], return_index=True)
        lone = candidates[first]
        others = np.delete(np.arange(len(which)), lone)
        fall = excess[lone] / factor[lone]  # in what the lone buses take

        place = self._place(slope, which[others])
        products, at_lone = self._products[np.ix_(place, place)], self._ptdfs[:, buses][place]
        scale = _scale(products.diagonal(), slope)
        system = products * np.outer(scale, scale)
        np.fill_diagonal(system, 1 + _DAMPING)
        weighted = at_lone * np.outer(scale, np.sqrt(slope[buses]))
        system -= weighted @ weighted.T

        step = np.zeros(len(which))
        step[others] = scale * np.linalg.solve(system, scale * (excess[others] - at_lone @ fall))
        step[lone] = (fall / slope[buses] - step[others] @ at_lone) / factor[lone]
        return step

    def _place(self, slope: Floats, which: Ints) -> Ints:
        """Where these quantities are in F S F', which is made anew if it lacks one."""
        is_current = np.array_equal(slope, self._slope)
        if not (is_current and np.isin(which, self._known).all()):
            self._known = np.union1d(which, self._known) if is_current else np.sort(which)
            self._slope, self._ptdfs = slope.copy(), self._grid.rows(self._known)
            weighted = self._ptdfs * np.sqrt(slope)
            self._products = weighted @ weighted.T
        return np.searchsorted(self._known, which)


class SparseNewton:
    """The grid's equations and their transposes as one sparse system, with a block for each period.

    Its unknowns are the changes of the prices and of the state. A state's row says that its multiplier
    stays, or for a moving one that the state falls by the excess.
    """

    def __init__(self, grid: LinearGrid) -> None:
        self._matrix, self._quantities = grid.matrix, grid.positions
        matrix = grid.matrix
        identity = sparse.identity(matrix.shape[0])
        system = sparse.bmat([[identity, matrix], [matrix.T, -identity]], format="csc")
        self._place = sparse_lu(system).perm_c  # of each unknown, in an order that keeps LU factors sparse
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
