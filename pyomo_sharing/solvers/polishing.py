"""Sharpens a nearly optimal answer by solving the optimality conditions of the bounds that hold in it.

An interior-point answer stays a little off its bounds, by the square root of the tolerance where a
bound holds weakly. That is visible in demands, and a polished answer is exact to rounding.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.solvers.program import Program, Solution, optimality_error

_MOST_STEPS, _MOST_NONLINEAR_STEPS = 4, 6
_FAR_OFF = 0.9  # an error from which Newton's method hardly ever finds its way on nonlinear rows
_WELL_CURVED = 1e-4  # of a scaled program; dividing by less would lose the digits that polishing is for
_REGULARIZATION = 1e-9  # keeps a degenerate system solvable, and its answer near the given one


def polished(program: Program, solution: Solution, goal: float) -> tuple[Solution, float]:
    """The best of the solution and a few corrections of it, with its optimality error."""
    best = solution, optimality_error(program, solution)
    errors = [best[1]]
    if program.nonlinear is not None and not best[1] < _FAR_OFF:
        return best
    for _ in range(_MOST_STEPS if program.nonlinear is None else _MOST_NONLINEAR_STEPS):
        if best[1] <= goal or not np.isfinite(best[1]):
            break
        try:
            with np.errstate(all="ignore"):  # a wrong guess may leave a logarithm's domain; its error is inf
                solution = _newton_step(program, solution)
        except RuntimeError:  # a singular factorization
            break
        errors.append(optimality_error(program, solution))
        best = min(best, (solution, errors[-1]), key=lambda pair: pair[1])
        if program.nonlinear is not None and len(errors) > 2 and not errors[-1] < errors[-3] / 4:
            break  # too far off for Newton's method
    return best


def _newton_step(program: Program, solution: Solution) -> Solution:
    if program.nonlinear is not None:
        tangent = program.linearised(solution.x, program.nonlinear.hessian(solution.x, -solution.row_duals))
        closer = _newton_step(tangent, solution)
        return Solution.of(program, closer.x, closer.row_duals)
    pushed = solution.x - solution.bound_duals
    free = (program.lower < pushed) & (pushed < program.upper)
    x = np.where(free, solution.x, np.clip(pushed, program.lower, program.upper))
    pushed = program.matrix @ solution.x - solution.row_duals
    held = (pushed <= program.row_lower) | (pushed >= program.row_upper)
    target = np.clip(pushed, program.row_lower, program.row_upper)
    duals = np.where(held, solution.row_duals, 0.0)

    solve, transposed = _factorized(program, x, free, held), program.matrix.T
    for _ in range(3):  # refinement takes the regularization out again
        step, dual_step = solve(transposed @ duals - program.gradient(x), target - program.matrix @ x)
        x += step
        duals -= dual_step
    return Solution.of(program, x, duals)


def _factorized(
    program: Program, x: Floats, free: Mask, held: Mask
) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    """Solves `hessian dx + matrix' dy = f` and `matrix dx = g`, in the free columns and the held rows.

    Curved variables that stand in one row, as users do, are eliminated first. Thousands of them in a row
    would make the ordering slow.
    """
    curvature = _REGULARIZATION + (np.zeros(len(x)) if program.smooth is None else program.smooth(x)[2])
    left, right, coupling = _entries(program.hessian, free, free)
    curvature = curvature + np.bincount(left, coupling * (left == right), len(x))
    left, right, coupling = (part[left != right] for part in (left, right, coupling))
    row, column, entry = _entries(program.matrix, held, free)

    simple = free & (np.bincount(column, minlength=len(x)) <= 1) & (curvature > _WELL_CURVED)
    simple[left] = False
    kept, is_gone = free & ~simple, simple[column]
    give = np.divide(1, curvature, out=np.zeros(len(x)), where=simple)
    gone = sparse.csr_matrix((entry[is_gone], (row[is_gone], column[is_gone])), program.matrix.shape)
    corner = -_REGULARIZATION - np.bincount(row, entry**2 * give[column], len(held))

    is_unknown = np.concatenate([kept, held])
    place, size = np.cumsum(is_unknown) - 1, int(is_unknown.sum())
    row = place[len(x) + row[~is_gone]]
    column = place[column[~is_gone]]
    entry = entry[~is_gone]
    every = np.arange(size)
    values = np.concatenate([curvature[kept], corner[held], coupling, entry, entry])
    cells = (
        np.concatenate([every, place[left], row, column]),
        np.concatenate([every, place[right], column, row]),
    )
    factor = splu(sparse.csc_matrix((values, cells), (size, size)), permc_spec="COLAMD") if size else None

    def solve(f: Floats, g: Floats) -> tuple[Floats, Floats]:
        unknowns = np.zeros(len(is_unknown))
        if factor:
            unknowns[is_unknown] = factor.solve(np.concatenate([f, g - gone @ (give * f)])[is_unknown])
        step, dual_step = np.split(unknowns, [len(x)])
        return step + give * (f - dual_step @ gone), dual_step

    return solve


def _entries(matrix: sparse.csc_matrix | None, rows: Mask, columns: Mask) -> tuple[Ints, Ints, Floats]:
    """Those in these rows and columns. Slicing the matrix would cost more than solving a small one."""
    if matrix is None:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    matrix = matrix.tocsc()
    row, column = matrix.indices, np.arange(matrix.shape[1]).repeat(np.diff(matrix.indptr))
    inside = rows[row] & columns[column] & (matrix.data != 0)
    return row[inside], column[inside], matrix.data[inside]
