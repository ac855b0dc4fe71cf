"""Solves a program whose smallest costs lie far below a solver's tolerance (iterative refinement).

Duals from near the optimum turn the costs into reduced costs, which changes no answer. What then has a clear
reduced cost is held at its bound. All that is left is small, and is solved on its own scale.
"""

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Program, Solution

_CLEAR = 300.0  # times the small costs: a reduced cost that they cannot undo
_MOST_STEPS = 30
_SETTLED = 1e-6  # of the size; the error that a step leaves is of the order of its square


def refined(program: Program, near: Solution, small_cost: float, curvature: float) -> Solution:
    """`near` is optimal but for costs of up to `small_cost` a unit, which rise with about this `curvature`."""
    size = small_cost / curvature
    for _ in range(_MOST_STEPS):
        before, near = near, _step(program, near, small_cost, size)
        is_exact = program.smooth is None and program.nonlinear is None
        if is_exact or np.abs(near.x - before.x).max() <= _SETTLED * size:
            return near
    raise SolverError("its steps did not settle")


def _step(program: Program, near: Solution, small_cost: float, size: float) -> Solution:
    """On the tangents of the rows, and the quadratic model of the objective."""
    x, tangent, hessian = near.x, program.linearised(near.x), _hessian(program, near)
    matrix, gradient, clear = tangent.matrix, program.gradient(x), _CLEAR * small_cost
    lower, upper, _ = _held(program.lower, program.upper, gradient - matrix.T @ near.row_duals, clear)
    row_lower, row_upper, is_equation = _held(tangent.row_lower, tangent.row_upper, near.row_duals, clear)
    duals = near.row_duals * is_equation
    # A penalty such as 1e6 cancels here, and must not take the small costs' digits with it.
    reduced = (gradient - matrix.T @ duals.astype(np.longdouble)).astype(float)

    free = lower < upper
    start = np.clip(x, lower, upper)
    at_start, left = matrix @ start, matrix[:, free].tocsr()
    left.eliminate_zeros()
    rows = np.diff(left.indptr) > 0
    if not free.any():
        return Solution.of(program, start, near.row_duals)
    move = Program(
        left[rows].tocsc(),
        *((bound - at_start)[rows] for bound in (row_lower, row_upper)),
        *((bound - start)[free] for bound in (lower, upper)),
        cost=(reduced + hessian @ (start - x))[free] / small_cost,
        hessian=hessian[free][:, free].tocsc() / small_cost,
    )
    step = Solver().solve(move, size)
    start[free] += step.x
    duals[rows] += small_cost * step.row_duals
    return Solution.of(program, start, duals)


def _hessian(program: Program, near: Solution) -> sparse.csr_matrix:
    """Of the Lagrangian, without negative curvature."""
    parts = [sparse.diags(program.smooth(near.x)[2] if program.smooth else np.zeros(len(near.x)))]
    if program.hessian is not None:
        parts.append(program.hessian)
    if program.nonlinear is not None:
        parts.append(program.nonlinear.hessian(near.x, -near.row_duals, convex=True))
    return sparse.csr_matrix(sum(parts[1:], parts[0]))


def _held(lower: Floats, upper: Floats, dual: Floats, clear: float) -> tuple[Floats, Floats, Mask]:
    """The bounds, closed where the dual clearly points to one, and where they are closed."""
    at_lower, at_upper = (dual > clear) & (lower > -np.inf), (dual < -clear) & (upper < np.inf)
    lower, upper = np.where(at_upper, upper, lower), np.where(at_lower, lower, upper)
    return lower, upper, lower == upper
