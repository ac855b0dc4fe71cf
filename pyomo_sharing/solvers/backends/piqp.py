"""PIQP, an interior-point solver for quadratic programs of any size."""

from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Mask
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


class Piqp:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._matrix: sparse.csc_matrix | None = None
        self._structure: list[Any] = []
        self._solver: Any = None

    def __call__(self, program: Program) -> tuple[Floats, Floats]:
        self._clock.seconds_left()  # a run cannot be stopped, so none starts late
        with muted_c:
            return self._solve(program)

    def _solve(self, program: Program) -> tuple[Floats, Floats]:
        size = len(program.cost)
        hessian = sparse.csc_matrix((size, size)) if program.hessian is None else program.hessian
        equal = program.row_lower == program.row_upper
        ranged = ~equal & ((program.row_lower > -_INFINITE) | (program.row_upper < _INFINITE))
        vectors = {
            "P": hessian,
            "c": program.cost,
            "b": program.row_lower[equal],
            "h_l": program.row_lower[ranged],
            "h_u": program.row_upper[ranged],
            "x_l": program.lower,
            "x_u": program.upper,
        }
        structure = [equal, ranged, hessian.indptr, hessian.indices]
        if self._matrix is program.matrix and all(map(np.array_equal, structure, self._structure)):
            self._solver.update(**vectors)
        else:
            rows = program.matrix.tocsr()
            self._solver = piqp_process.set_up(
                _SETTINGS, {"A": rows[equal].tocsc(), "G": rows[ranged].tocsc(), **vectors}
            )
            self._matrix, self._structure = program.matrix, structure
        return _point_and_duals(piqp_process.run(self._solver), equal, ranged)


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
        taken, rows = program.matrix @ x, program.matrix[:, free].tocsr()
        hessian = sparse.csc_matrix((len(x),) * 2) if program.hessian is None else program.hessian
        lower, upper, is_used = program.row_lower - taken, program.row_upper - taken, np.diff(rows.indptr) > 0
        equal = is_used & (lower == upper)
        ranged = is_used & ~equal & ((lower > -_INFINITE) | (upper < _INFINITE))
        data = {
            "P": hessian[:, free][free].tocsc(),
            "c": (program.cost + hessian @ x)[free],
            "A": rows[equal].tocsc(),
            "b": lower[equal],
            "G": rows[ranged].tocsc(),
            "h_l": lower[ranged],
            "h_u": upper[ranged],
            "x_l": program.lower[free],
            "x_u": program.upper[free],
        }
        with nullcontext() if is_worker() else muted_c:
            solve = piqp_process.of_this_thread().solve if is_worker() else piqp_process.solve
            x[free], duals = _point_and_duals(solve(_SETTINGS | _ROUGH_SETTINGS, data), equal, ranged)
        return x, duals


def _point_and_duals(answer: piqp_process.Answer, equal: Mask, ranged: Mask) -> tuple[Floats, Floats]:
    duals = np.zeros(len(equal))
    failure, x, duals[equal], duals[ranged] = answer
    if failure:
        raise SolverError(failure)
    return x, duals
