"""Looks for a better point far from an answer.

A slope that is within the tolerance of the optimality conditions can still add up over a long way. That of
`-log(x)` fades as x grows, though it has no minimum.
"""

from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers.backends.catalog import new_backend
from pyomo_sharing.solvers.backends.clock import Clock
from pyomo_sharing.solvers.program import InfeasibleError, Program, Solution

_REACH = 1e4  # times the answer's largest value
_GAIN = 1e-5  # of the objective's size; ten times what an accepted answer may miss
_SHARES = np.geomspace(1, 1e-6, 13)  # of the way to the far point, since the best may lie anywhere on it


def better_point(program: Program, solution: Solution, clock: Clock) -> Floats | None:
    """A feasible point whose objective is clearly lower, if one lies down the slopes that are left."""
    x, slope, gradient = solution.x, solution.bound_duals, program.gradient(solution.x)
    reach = _REACH * float(np.abs(x).max(initial=1))
    lower, upper = np.maximum(program.lower, x - reach), np.minimum(program.upper, x + reach)
    level = program.objective(x)
    allowed = _GAIN * max(1.0, abs(level), float(np.abs(gradient) @ np.abs(x)))
    is_doubtful = np.abs(slope) * np.where(slope < 0, upper - x, x - lower) > allowed
    if not is_doubtful.any():
        return None

    is_held = _is_curved(program, x) & ~is_doubtful
    if program.nonlinear is not None:  # a tangent says nothing of far points
        is_held[program.nonlinear.columns] = True
    downhill = replace(
        program.linearised(x).constraints_only(),
        cost=gradient / np.abs(slope[is_doubtful]).max(),  # or the simplex method would overlook it too
        lower=np.where(is_held, x, lower),
        upper=np.where(is_held, x, upper),
    )
    try:
        far = new_backend("highs", clock)(downhill)[0]
    except (SolverError, InfeasibleError):  # nothing speaks against the answer
        return None
    with np.errstate(all="ignore"):
        points = (x + share * (far - x) for share in _SHARES)
        return next((point for point in points if program.objective(point) < level - allowed), None)


def _is_curved(program: Program, x: Floats) -> np.ndarray:
    curvature = program.hessian_or_zeros().diagonal()
    return (curvature if program.smooth is None else curvature + program.smooth(x)[2]) != 0
