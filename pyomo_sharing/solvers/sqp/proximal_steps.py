"""Solves a program as a series of strictly convex QPs.

That lets a QP solver minimize smooth terms, by Newton's method. It also gets HiGHS and PIQP past
programs whose many purely linear variables make them cycle or misjudge.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sharing.solvers.polishing import polished
from pyomo_sharing.solvers.program import Backend, Program, Solution

_MOST_STEPS = 60
_GOAL = 1e-9


def by_quadratic_steps(backend: Backend, program: Program, damping: float) -> Solution:
    """`damping` is added to the curvature of every variable, as a proximal term round the last point."""
    x = program.start()
    for iteration in range(_MOST_STEPS):
        _, slope, curvature = program.smooth(x) if program.smooth else (0, 0, np.zeros(len(x)))
        hessian = sparse.diags(curvature + damping, format="csc")
        model = replace(
            program,
            cost=program.cost + slope - hessian @ x,
            hessian=hessian if program.hessian is None else hessian + program.hessian,
            smooth=None,
        )
        target, duals = backend(model)
        target = np.clip(target, program.lower, program.upper)
        solution, error = polished(program, Solution.of(program, target, duals), _GOAL)
        if error <= _GOAL:
            break
        step, level = 1.0, program.objective(x) + 1e-9
        # The first step only has to reach the feasible set.
        while iteration and step > 1e-6 and program.objective(x + step * (target - x)) > level:
            step /= 2
        x = x + step * (target - x)
    return solution
