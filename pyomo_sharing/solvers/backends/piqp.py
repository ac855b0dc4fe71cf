"""PIQP, an interior-point solver for quadratic programs of any size."""

from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers.backends import piqp_process
from pyomo_sharing.solvers.backends.clock import Clock
from pyomo_sharing.solvers.backends.quiet import muted_c
from pyomo_sharing.solvers.program import Program
from pyomo_sharing.threads import is_worker

_INFINITE = 1e30  # to PIQP, which complains on the terminal of a row without a finite side
_SETTINGS = {
    "eps_abs": 1e-10,
    "eps_rel": 1e-11,
    "eps_duality_gap_abs": 1e-11,
    "eps_duality_gap_rel": 1e-13,
    "eps_primal_inf": 1e-12,  # the defaults call some degenerate, feasible programs infeasible
    "eps_dual_inf": 1e-12,
    "max_iter": 200,  # PIQP has no clock, so this is its cap
}
_ROUGH_SETTINGS = {
    "eps_abs": 1e-9,
    "eps_rel": 1e-10,
    "eps_duality_gap_abs": 1e-8,
    "eps_duality_gap_rel": 1e-11,
    "max_iter": 80,
}


class _Problem:
    """A program in PIQP's form, which has equations and ranges apart."""

    def __init__(self, program: Program) -> None:
        self._matrix, hessian = program.matrix, program.hessian_or_zeros()
        self._equal = program.row_lower == program.row_upper
        self._ranged = ~self._equal & ((program.row_lower > -_INFINITE) | (program.row_upper < _INFINITE))
        self.structure = [self._equal, self._ranged, hessian.indptr, hessian.indices]
        self.updates = {
            "P": hessian,
            "c": program.cost,
            "b": program.row_lower[self._equal],
            "h_l": program.row_lower[self._ranged],
            "h_u": program.row_upper[self._ranged],
            "x_l": program.lower,
            "x_u": program.upper,
        }

    def data(self) -> dict[str, Any]:
        rows = self._matrix.tocsr()
        return {"A": rows[self._equal].tocsc(), "G": rows[self._ranged].tocsc(), **self.updates}

    def point_and_duals(self, answer: piqp_process.Answer) -> tuple[Floats, Floats]:
        duals = np.zeros(len(self._equal))
        failure, x, duals[self._equal], duals[self._ranged] = answer
        if failure:
            raise SolverError(failure)
        return x, duals


class Piqp:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._matrix: sparse.csc_matrix | None = None
        self._structure: list[Any] = []
        self._solver: Any = None

    @muted_c
    def __call__(self, program: Program) -> tuple[Floats, Floats]:
        self._clock.seconds_left()  # a run cannot be stopped, so none starts late
        problem = _Problem(program)
        if self._matrix is program.matrix and all(map(np.array_equal, problem.structure, self._structure)):
            self._solver.update(**problem.updates)
        else:
            self._solver = piqp_process.set_up(_SETTINGS, problem.data())
            self._matrix, self._structure = program.matrix, problem.structure
        return problem.point_and_duals(piqp_process.run(self._solver))


class RoughPiqp:
    """For a large program that is solved once. Fixed variables are left out, and it stops early.

    PIQP holds Python's lock while it runs, so a worker thread hands its programs to a process of its own.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def __call__(self, program: Program) -> tuple[Floats, Floats]:
        self._clock.seconds_left()
        free = program.lower < program.upper
        x = np.where(free, 0.0, program.lower)
        taken, matrix, hessian = program.matrix @ x, program.matrix[:, free], program.hessian_or_zeros()
        is_used = matrix.getnnz(axis=1) > 0
        lower = np.where(is_used, program.row_lower - taken, -np.inf)
        upper = np.where(is_used, program.row_upper - taken, np.inf)
        objective = (program.cost + hessian @ x)[free], hessian[:, free][free].tocsc()
        problem = _Problem(
            Program(matrix, lower, upper, program.lower[free], program.upper[free], *objective)
        )
        with nullcontext() if is_worker() else muted_c:
            solve = piqp_process.of_this_thread().solve if is_worker() else piqp_process.solve
            x[free], duals = problem.point_and_duals(solve(_SETTINGS | _ROUGH_SETTINGS, problem.data()))
        return x, duals
