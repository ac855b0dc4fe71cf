"""The max-min fair operating envelope, by a sequence of LPs (lexicographic max-min).

The narrowest range is made as wide as it can be, then the next narrowest.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import SolverError
from pyomo_sharing.region.limits import significant
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import InfeasibleError, Program, Solution, UnboundedError

_FEWEST_LEVELS = 10
_CENTRING = 1e-3  # the cost of a kW off centre, where a kW outside the range costs 1


@dataclass(frozen=True, eq=False)
class Widths:
    kw: Floats  # inf where a range needs no upper end
    prices: Floats  # of the program's rows, added up over the levels
    is_complete: bool  # False if the widest ranges were not evened out


class Boxes:
    """The points of `program` are safe boxes. Its first columns are their lower ends, then their widths."""

    def __init__(self, program: Program, count: int, size: float, solver: str) -> None:
        self._program, self._size, self._solver = program, size, Solver(solver)
        self._lower, self._width = np.arange(count), np.arange(count, 2 * count)
        self._pick = sparse.identity(len(program.cost), format="csr")

    def fairest(self, work: int, give: float = 0.0) -> Widths:
        """Raise one level under all widths. Those that its duals blame stay there, and the rest go on.

        `work` caps the levels times the program's nonzeros. Blamed widths hand back the share `give`, which
        frees those that barely touch the same limits.
        """
        count, rows = len(self._width), len(self._program.row_lower)
        under = sparse.csc_matrix(np.append(np.zeros(rows), -np.ones(count))[:, None])
        program = self._program.with_rows(self._pick[self._width], 0, np.inf).with_columns(under, cost=-1)
        widths, rising, prices = np.zeros(count), np.ones(count, bool), np.zeros(rows)
        for _ in range(max(_FEWEST_LEVELS, work // program.matrix.nnz)):
            floors = np.append(program.row_lower[:rows], np.where(rising, 0, -np.inf))
            try:
                solution = self._solve(replace(program, row_lower=floors), widths)
            except UnboundedError:
                return Widths(np.where(rising, np.inf, widths), prices, True)
            blamed = significant(solution.row_duals[rows:] * rising)
            widths[rising] = solution.x[-1]
            widths[blamed] *= 1 - give
            prices += np.abs(solution.row_duals[:rows]) * blamed.sum()
            rising &= ~blamed
            if not rising.any():
                return Widths(widths, prices, True)
        solution = self._widest(widths * (1 - give))
        return Widths(solution.x[self._width] * (1 - give), prices + np.abs(solution.row_duals), False)

    def _widest(self, least: Floats) -> Solution:
        """The greatest total width. The cap keeps a range that needs no upper end from ending the search."""
        cost, upper = np.zeros(len(self._program.cost)), self._program.upper.copy()
        cost[self._width], upper[self._width] = -1, upper[self._lower]
        return self._solve(replace(self._program, cost=cost, upper=upper), least)

    def placed(self, widths: Floats, output: Floats) -> tuple[Floats, Floats]:
        """The ends of ranges this wide that hold the output or come nearest to it, as centred as may be."""
        is_open = np.isinf(widths)
        finite, count = np.where(is_open, 0, widths), len(widths)
        centred = np.where(is_open, 0, output - finite / 2)  # an open range begins as low as it can
        program = self._program.with_rows(self._pick[self._lower], centred, centred)
        off = sparse.identity(len(program.row_lower), format="csc")[:, -count:]
        for side in (off, -off):
            program = program.with_columns(side, _CENTRING, upper=finite / 2).with_columns(side, cost=1)
        solution = self._solve(program, finite)
        lower = solution.x[self._lower]
        return lower, lower + np.minimum(widths, np.where(is_open, np.inf, solution.x[self._width]))

    def stretched(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The ends, moved out into any room that is left. Downwards comes first, so that 0 is not missed."""
        is_open = np.isinf(upper)
        tops = self._pick[self._lower] + self._pick[self._width]
        program = self._program.with_rows(tops, np.where(is_open, 0, upper), np.inf)
        cost, most = np.zeros(len(program.cost)), program.upper.copy()
        cost[self._lower], cost[self._width] = 1, np.where(is_open, 0, -0.1)
        most[self._width], most[self._lower] = most[self._lower], lower
        try:
            x = self._solver.solve(replace(program, cost=cost, upper=most), self._size).x
        except InfeasibleError:  # rounding, with no room left
            return lower, upper
        return x[self._lower], np.where(is_open, np.inf, tops @ x)

    def _solve(self, program: Program, widths: Floats) -> Solution:
        """With at least these widths. They are earlier optima, so rounding can put them out of reach."""
        for share in (1, 1 - 1e-9, 1 - 1e-6):
            lower = program.lower.copy()
            lower[self._width] = share * widths
            try:
                return self._solver.solve(replace(program, lower=lower), self._size)
            except InfeasibleError:
                if not widths.any():
                    raise
        raise SolverError("Rounding spoiled the envelope. Try another solver, or fewer --buses.")
