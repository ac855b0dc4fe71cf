"""Products with the PTDFs: by a dense matrix where that is small, and by sparse solves otherwise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.market.operator.linear_grid import LinearGrid
from pyomo_sharing.market.operator.newton import PeriodNewton, SparseNewton, batched_newton_step

_DENSE_ENTRIES = 100_000  # up to which a product with the PTDFs beats a sparse solve
_FEW = 48  # moving multipliers, up to which a dense system is the fastest
_SOME = 1000  # the same on a mesh, where sparse LU factors fill in


class Algebra:
    """A grid with its large Newton systems, which keep their work from round to round."""

    def __init__(self, grid: LinearGrid) -> None:
        self.grid, self.period_newton = grid, PeriodNewton(grid)

    @cached_property
    def sparse_newton(self) -> SparseNewton:
        return SparseNewton(self.grid)

    def is_dense_for(self, quantities: int) -> bool:
        return quantities * self.grid.buses <= _DENSE_ENTRIES


class Ptdfs:
    """The grid as seen through some of its quantities. Arrays are periods x those, or periods x buses."""

    def __init__(self, algebra: Algebra, which: Ints) -> None:
        self._algebra, self._grid, self._which = algebra, algebra.grid, which
        self._dense = self._grid.rows(which) if algebra.is_dense_for(len(which)) else None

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
        width = moving.sum(axis=1).max()
        if width <= _FEW and self._dense is not None:
            return batched_newton_step(self._dense, slope, moving, excess)
        if width > (_FEW if self._grid.is_radial else _SOME):
            return self._algebra.sparse_newton(slope, self._which, moving, excess)
        step = np.zeros(moving.shape)
        for row, among in enumerate(moving):
            step[row, among] = self._algebra.period_newton(slope[row], self._which[among], excess[row, among])
        return step


@dataclass(frozen=True, eq=False)
class Bidders:
    """Buses that take `bid - slope * price`, as the active-set method sees them."""

    ptdfs: Ptdfs
    bid: Floats
    slope: Floats

    def __getitem__(self, periods: Ints | Mask) -> "Bidders":
        return Bidders(self.ptdfs, self.bid[periods], self.slope[periods])

    def quantities(self, at: Floats) -> Floats:
        return self.ptdfs.quantities(self.bid - self.slope * self.ptdfs.prices(at) if at.any() else self.bid)

    def fall(self, step: Floats) -> Floats:
        return self.ptdfs.quantities(self.slope * self.ptdfs.prices(step))

    def curvature(self, step: Floats) -> Floats:
        price = self.ptdfs.prices(step)
        return np.einsum("tb,tb,tb->t", self.slope, price, price)

    def newton_step(self, moving: Mask, excess: Floats) -> Floats:
        return self.ptdfs.newton_step(self.slope, moving, excess)
