"""Ipopt through cyipopt, handed the matrices and the derivatives directly."""

from time import monotonic

import cyipopt
import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.errors import SolverError
from pyomo_sharing.locks import IPOPT_LOCK
from pyomo_sharing.solvers.backends.clock import Clock, TimeLimitError
from pyomo_sharing.solvers.backends.quiet import muted_c
from pyomo_sharing.solvers.nonlinear import NoPointFoundError
from pyomo_sharing.solvers.program import Program

_SOLVED = (0, 1, 3)  # optimal, acceptable, or stopped by a tiny step; the caller checks the answer
_LOCALLY_INFEASIBLE, _STOPPED_BY_CALLBACK = 2, 5
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "tol": 1e-10,
    "max_iter": 500,
    "mu_min": 1e-14,
    "check_derivatives_for_naninf": "yes",  # its linear solver crashes on them
    "bound_relax_factor": 0.0,  # a logarithm may end at a bound
}
_OF_LINEAR_ROWS = {"jac_c_constant": "yes", "jac_d_constant": "yes", "mu_strategy": "adaptive"}


class _Callbacks:
    def __init__(self, program: Program, seconds: float) -> None:
        self._deadline = monotonic() + seconds
        hessian = program.hessian_or_zeros()
        self._program, self._matrix = program, program.matrix.tocoo()
        self._below, self._diagonal = sparse.tril(hessian, -1, format="coo"), hessian.diagonal()
        self.objective = program.objective
        self.gradient = program.gradient
        self.constraints = program.activity

    def intermediate(self, *progress: object) -> bool:
        """Whether to go on. Before 3.14, Ipopt's own limit counts only processor time, of all threads."""
        return monotonic() < self._deadline

    def _jacobians(self, x: Floats) -> list[sparse.coo_matrix]:
        """Their cells never change. Ipopt adds up those that repeat."""
        curved = self._program.nonlinear
        return [self._matrix, *([curved.jacobian(x, self._matrix.shape)] if curved else [])]

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return _cells(self._jacobians(self._program.start()))

    def jacobian(self, x: Floats) -> Floats:
        return np.concatenate([part.data for part in self._jacobians(x)])

    def _hessians(self, x: Floats, multipliers: Floats, factor: float) -> list[sparse.coo_matrix]:
        smooth, curved, every = self._program.smooth, self._program.nonlinear, np.arange(len(x))
        diagonal = factor * (self._diagonal + (smooth(x)[2] if smooth else 0))
        of_rows = [sparse.tril(curved.hessian(x, multipliers), format="coo")] if curved else []
        return [sparse.coo_matrix((diagonal, (every, every))), factor * self._below, *of_rows]

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return _cells(self._hessians(self._program.start(), np.ones(self._matrix.shape[0]), 1.0))

    def hessian(self, x: Floats, multipliers: Floats, factor: float) -> Floats:
        return np.concatenate([part.data for part in self._hessians(x, multipliers, factor)])


def _cells(parts: list[sparse.coo_matrix]) -> tuple[Ints, Ints]:
    return np.concatenate([part.row for part in parts]), np.concatenate([part.col for part in parts])


class Ipopt:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def __call__(self, program: Program) -> tuple[Floats, Floats]:
        rows, columns = program.matrix.shape
        # Ipopt refuses more equations than free variables. So rows without variables are dropped, and if
        # that is not enough, fixed variables get a little room.
        used = np.bincount(program.matrix.indices, minlength=rows) > 0
        if program.nonlinear is not None:
            used[program.nonlinear.rows] = True
        row_lower = np.where(used, program.row_lower, -np.inf)
        row_upper = np.where(used, program.row_upper, np.inf)
        fixed = program.lower == program.upper
        room = 1e-9 * fixed * ((row_lower == row_upper).sum() >= (~fixed).sum())
        bounds = (program.lower - room, program.upper + room, row_lower, row_upper)
        with IPOPT_LOCK, muted_c, np.errstate(all="ignore"):
            callbacks = _Callbacks(program, self._clock.seconds_left())
            problem = cyipopt.Problem(columns, rows, callbacks, *bounds)
            for option, value in (_OPTIONS | ({} if program.nonlinear else _OF_LINEAR_ROWS)).items():
                problem.add_option(option, value)
            x, report = problem.solve(program.start())
        if report["status"] == _STOPPED_BY_CALLBACK:
            raise TimeLimitError
        if report["status"] not in _SOLVED:
            kind = NoPointFoundError if report["status"] == _LOCALLY_INFEASIBLE else SolverError
            raise kind(report["status_msg"].decode().split(".")[0].lower())
        return x, -np.asarray(report["mult_g"])
