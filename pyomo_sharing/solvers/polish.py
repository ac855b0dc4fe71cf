"""Sharpens a nearly optimal answer by solving the optimality conditions of the bounds that hold in it.

An interior-point answer stays a little off its bounds, by the square root of the tolerance where a
bound holds weakly. That is visible in demands, and a polished answer is exact to rounding.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_sharing.arrays import Floats
from pyomo_sharing.solvers.program import Program, Solution, optimality_error

_MOST_STEPS, _MOST_NONLINEAR_STEPS = 4, 6
_WELL_CURVED = 1e-4  # of a scaled program; dividing by less would lose the digits that polishing is for
_REGULARIZATION = 1e-9  # keeps a degenerate system solvable, and its answer near the given one


def polished(program: Program, solution: Solution, goal: float) -> tuple[Solution, float]:
    """The best of the solution and a few corrections of it, with its optimality error."""
    best = solution, optimality_error(program, solution)
    errors = [best[1]]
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
    target = np.clip(pushed, program.row_lower, program.row_upper)[held]
    duals = np.where(held, solution.row_duals, 0.0)

    curvature = np.zeros(len(x)) if program.smooth is None else program.smooth(x)[2]
    hessian = sparse.diags(curvature + _REGULARIZATION, format="csc")
    if program.hessian is not None:
        hessian = hessian + program.hessian
    rows = program.matrix[:, free].tocsr()[held]
    solve = _factorized(hessian[:, free][free], rows.tocsc())
    for _ in range(3):  # refinement takes the regularization out again
        stationarity = (program.matrix.T @ duals - program.gradient(x))[free]
        step, dual_step = solve(stationarity, target - (program.matrix @ x)[held])
        x[free] += step
        duals[held] -= dual_step
    return Solution.of(program, x, duals)


def _factorized(
    hessian: sparse.csc_matrix, rows: sparse.csc_matrix
) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    """Solves `hessian x + rows' y = f` and `rows x = g`.

    Curved variables that stand in one row, as users do, are eliminated first. Thousands of them in a row
    would make the ordering slow.
    """
    curvature = hessian.diagonal()
    simple = (np.diff(hessian.indptr) == 1) & (np.diff(rows.indptr) <= 1) & (curvature > _WELL_CURVED)
    kept, gone, give = np.flatnonzero(~simple), rows[:, simple], 1 / curvature[simple]
    corner = sparse.diags(-_REGULARIZATION - gone.power(2) @ give)
    system = sparse.bmat([[hessian[:, kept][kept], rows[:, kept].T], [rows[:, kept], corner]], format="csc")
    factor = splu(system, permc_spec="COLAMD") if system.shape[0] else None

    def solve(f: Floats, g: Floats) -> tuple[Floats, Floats]:
        given = np.concatenate([f[kept], g - gone @ (give * f[simple])])
        x, (x_kept, y) = np.empty(len(f)), np.split(factor.solve(given) if factor else given, [len(kept)])
        x[kept], x[simple] = x_kept, give * (f[simple] - gone.T @ y)
        return x, y

    return solve
