"""The linear algebra between multipliers, prices and quantities: dense where that is small, else sparse."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.formulation.power_flow import Equations
from pyomo_sharing.market.operator.newton import PeriodNewton, SparseNewton, batched_newton_step

_DENSE_ENTRIES = 100_000  # up to which a product with the factors beats a sparse solve
_KEPT_ENTRIES = 20_000_000  # of the factors, so that a long series on a large grid does not keep them all
_FEW = 48  # moving multipliers, up to which all periods' small dense systems are the fastest
_SOME = 1000  # the same for one period's dense system on a mesh, where sparse factors fill in


class LinearGrid:
    """A square system `matrix @ state = taken`, with 0 in the rows after those of the buses.

    Some of the state's entries are the *quantities*. Each has a multiplier, and the transposed system
    turns those into prices.
    """

    def __init__(self, matrix: sparse.csc_matrix, buses: int, quantities: Ints, is_radial: bool) -> None:
        self.buses, self.is_radial, self.count = buses, is_radial, len(quantities)
        self._matrix, self._quantities, self._equations = matrix, quantities, Equations(matrix)
        self._rows: dict[int, Floats] = {}
        self._period_newton = PeriodNewton(self.rows, np.zeros(0))

    def period_newton(self, slope: Floats) -> PeriodNewton:
        if not np.array_equal(slope, self._period_newton.slope):
            self._period_newton = PeriodNewton(self.rows, slope)
        return self._period_newton

    @cached_property
    def sparse_newton(self) -> SparseNewton:
        return SparseNewton(self._matrix, self._quantities)

    def is_small_for(self, quantities: int) -> bool:
        return quantities * self.buses <= _DENSE_ENTRIES

    def prices(self, multipliers: Floats, which: Ints) -> Floats:
        given = np.zeros((len(multipliers), self._matrix.shape[0]))
        given[:, self._quantities[which]] = multipliers
        return self._equations.solve_transposed(given)[:, : self.buses]

    def quantities(self, taken: Floats, which: Ints) -> Floats:
        given = np.zeros((len(taken), self._matrix.shape[0]))
        given[:, : self.buses] = taken
        return self._equations.solve(given)[:, self._quantities[which]]

    def rows(self, which: Ints) -> Floats:
        """The rise of these quantities per kW taken at each bus: the paper's factors pi."""
        if len(self._rows) * self.buses > _KEPT_ENTRIES:
            self._rows.clear()
        if new := [index for index in which.tolist() if index not in self._rows]:
            rows = np.ascontiguousarray(self.prices(np.eye(len(new)), np.array(new)))
            rows[np.abs(rows) < 1e-14] = 0  # traces of rounding
            self._rows.update(zip(new, rows, strict=True))
        return np.array([self._rows[index] for index in which.tolist()]).reshape(len(which), self.buses)


class Factors:
    """The grid as seen through some of its quantities. Arrays are periods x those, or periods x buses."""

    def __init__(self, grid: LinearGrid, which: Ints) -> None:
        self._grid, self._which = grid, which
        self._dense = grid.rows(which) if grid.is_small_for(len(which)) else None

    def prices(self, multipliers: Floats) -> Floats:
        if self._dense is None:
            return self._grid.prices(multipliers, self._which)
        return multipliers @ self._dense

    def quantities(self, taken: Floats) -> Floats:
        if self._dense is None:
            return self._grid.quantities(taken, self._which)
        return taken @ self._dense.T

    def newton_step(self, slope: Floats, moving: Mask, excess: Floats) -> Floats:
        """The change of the moving multipliers that lowers their quantities by `excess`."""
        grid, width = self._grid, moving.sum(axis=1).max()
        if width <= _FEW and self._dense is not None:
            return batched_newton_step(self._dense, slope, moving, excess)
        step = np.zeros(moving.shape)
        if width <= (_FEW if grid.is_radial else _SOME):
            for row, among in enumerate(moving):
                step[row, among] = grid.period_newton(slope[row])(self._which[among], excess[row, among])
            if np.isfinite(step).all():  # rounding can outweigh the damping
                return step
        return grid.sparse_newton(slope, self._which, moving, excess)
