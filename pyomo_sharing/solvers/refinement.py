"""Solves a program whose smallest costs lie far below a solver's tolerance (iterative refinement).

Duals from near the optimum turn the costs into reduced costs, which changes no answer. A large reduced cost
only holds its variable at a bound, and a much smaller one does that too. So all costs can be made small, and
the program is solved on their scale.
"""

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Program, Solution

_CLEAR = 300.0  # times the small costs: a reduced cost that they cannot undo
_MOST_STEPS = 30
_DAMPING = 1e-4  # of the small costs' curvature
_SETTLED = 1e-6  # of the size; the error that a step leaves is of the order of its square
_FAR = 1e4  # times the size: such a bound only means "no limit"
_DUST = 1e-7  # of the size: less room than this stalls an interior-point solver, and is given up


def refined(
    program: Program, near: Solution, small_cost: float, curvature: float, solver: Solver
) -> Solution:
    """`near` is optimal but for costs of up to `small_cost` a unit, which have about this `curvature`."""
    size, is_free = small_cost / curvature, program.lower < program.upper
    is_exact = program.nonlinear is None and not (program.smooth and program.smooth(near.x)[2][is_free].any())
    # Flows that cost nothing would else jump from step to step, and never meet the nonlinear rows.
    is_damped = np.isin(np.arange(len(near.x)), program.nonlinear.columns if program.nonlinear else [])
    proximal_term = sparse.diags(_DAMPING * curvature * is_damped, format="csc")
    for _ in range(_MOST_STEPS):
        hessian, before = _hessian(program, near), near.x
        near = _step(program, near, hessian + proximal_term, small_cost, size, solver)
        # What has no curvature may have many best values, and need not settle.
        move, miss = np.abs(near.x - before)[hessian.diagonal() > 0], program.row_violations(near.x)
        if is_exact or max(move.max(initial=0) / _SETTLED, miss.max() / _DUST) <= size:
            return near
    raise SolverError("its steps did not settle")


def _step(
    program: Program,
    near: Solution,
    hessian: sparse.csc_matrix,
    small_cost: float,
    size: float,
    solver: Solver,
) -> Solution:
    """On the tangents of the rows, and the quadratic model of the objective."""
    x = np.clip(near.x, program.lower, program.upper)
    tangent, clear = program.linearised(x), _CLEAR * small_cost
    matrix, activity = tangent.matrix, tangent.matrix @ x
    # A penalty such as 1e6 cancels here, and must not take the small costs' digits with it.
    reduced = (program.gradient(x) - matrix.T @ near.row_duals.astype(np.longdouble)).astype(float)
    left_in_rows = np.clip(near.row_duals, -clear, clear) * (tangent.row_lower < tangent.row_upper)
    cost = np.clip(reduced, -clear, clear) + matrix.T @ left_in_rows

    def room(bound: Floats, at: Floats) -> Floats:
        gap = np.where(np.abs(bound - at) < _DUST * size, 0.0, bound - at)
        return np.where(np.abs(gap) > _FAR * size, np.copysign(np.inf, gap), gap)

    free = program.lower < program.upper
    used = matrix[:, free].getnnz(axis=1) > 0
    duals = near.row_duals - left_in_rows * used
    if free.any():
        rows = room(tangent.row_lower, activity)[used], room(tangent.row_upper, activity)[used]
        columns = room(program.lower, x)[free], room(program.upper, x)[free]
        objective = cost[free] / small_cost, hessian[:, free][free].tocsc() / small_cost
        step = solver.solve(Program(matrix[:, free][used].tocsc(), *rows, *columns, *objective), size)
        x[free] += step.x
        duals[used] += small_cost * step.row_duals
    return Solution.of(program, x, duals)


def _hessian(program: Program, near: Solution) -> sparse.csc_matrix:
    """Of the Lagrangian, without negative curvature."""
    curvature = program.smooth(near.x)[2] if program.smooth else np.zeros(len(near.x))
    parts = [sparse.diags(np.where(program.lower < program.upper, curvature, 0.0))]
    if program.hessian is not None:
        parts.append(program.hessian)
    if program.nonlinear is not None:
        parts.append(program.nonlinear.hessian(near.x, -near.row_duals, convex=True))
    return sparse.csc_matrix(sum(parts[1:], parts[0]))
