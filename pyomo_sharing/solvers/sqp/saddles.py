"""Tells a local optimum from a saddle or a maximum, at which the optimality conditions hold too.

Symmetry leads to such points. Where losses pay, a line without flow has no slope towards either direction.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers.program import InfeasibleError, Program, Solution, Solve, optimality_error
from pyomo_sharing.tolerances import ACCEPTED

_NUDGE = 1e-2  # of each variable's size, or of 1
_DAMPING = 1e-6  # curvature that is less negative than this is not followed
_GAIN = 1e-8  # of the objective
_MOST_ESCAPES = 3


def off_saddles(solve_convex: Solve, solve: Solve, program: Program, solution: Solution) -> Solution:
    """The solution, or a better one that `solve` finds from where negative curvature leads."""
    for _ in range(_MOST_ESCAPES):
        if (better := _better(solve_convex, solve, program, solution)) is None:
            break
        solution = better
    return solution


def _better(solve_convex: Solve, solve: Solve, program: Program, solution: Solution) -> Solution | None:
    assert program.nonlinear is not None
    if not optimality_error(program, solution) <= ACCEPTED:
        return None
    x, weights = solution.x, -solution.row_duals
    convex = program.nonlinear.hessian(x, weights, convex=True).tocsc()
    concave = program.nonlinear.hessian(x, weights).tocsc() - convex
    if abs(concave).max() <= _DAMPING:
        return None
    model = program.linearised(x, convex + _DAMPING * sparse.identity(len(x)))
    # Uneven, so that it is along no symmetry, and the same on every run.
    reach = np.maximum(np.abs(x), 1)
    nudge = _NUDGE * reach * np.cos(np.arange(len(x)) ** 2 + 0.5)
    level = program.objective(x)
    for push in (concave @ nudge, concave @ -nudge):
        with suppress(SolverError, InfeasibleError):
            way = solve_convex(replace(model, cost=model.cost + push)).x - x
            way /= max(np.abs(way / reach).max(), 1)
            if _second_order_change(model, concave, x, way) < -_GAIN * (1 + abs(level)):
                found = solve(replace(program, guess=x + way))
                is_lower = program.objective(found.x) < level - _GAIN * (1 + abs(level))
                if is_lower and optimality_error(program, found) <= ACCEPTED:
                    return found
    return None


def _second_order_change(model: Program, concave: sparse.csc_matrix, x: Floats, way: Floats) -> float:
    """Of the cost, along a way that keeps to the rows' tangents."""
    return model.objective(x + way) - model.objective(x) + float(way @ (concave @ way)) / 2
