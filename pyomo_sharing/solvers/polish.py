"""Sharpens a nearly optimal answer by solving the optimality conditions of the bounds that hold in it.

An interior-point answer stays a little off its bounds, by the square root of the tolerance where a
bound holds weakly. That is visible in demands, and a polished answer is exact to rounding.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_sharing.solvers.program import Program, Solution, optimality_error

_REGULARIZATION = 1e-9  # keeps a degenerate system solvable, and its answer near the given one


def polished(program: Program, solution: Solution, goal: float) -> tuple[Solution, float]:
    """The best of the solution and a few corrections of it, with its optimality error."""
    best = solution, optimality_error(program, solution)
    for _ in range(4):
        if best[1] <= goal or not np.isfinite(best[1]):
            break
        try:
            with np.errstate(all="ignore"):  # a wrong guess may leave a logarithm's domain; its error is inf
                solution = _newton_step(program, solution)
        except RuntimeError:  # a singular factorization
            break
        best = min(best, (solution, optimality_error(program, solution)), key=lambda pair: pair[1])
    return best


def _newton_step(program: Program, solution: Solution) -> Solution:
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
    corner = sparse.identity(held.sum()) * -_REGULARIZATION
    system = sparse.bmat([[hessian[:, free][free], rows.T], [rows, corner]], format="csc")
    factor = splu(system, permc_spec="COLAMD")
    for _ in range(3):  # refinement takes the regularization out again
        stationarity = (program.matrix.T @ duals - program.gradient(x))[free]
        step = factor.solve(np.concatenate([stationarity, target - (program.matrix @ x)[held]]))
        x[free] += step[: free.sum()]
        duals[held] -= step[free.sum() :]
    return Solution.of(program, x, duals)
