"""HiGHS, for linear and small quadratic programs. A re-solve starts from the last basis."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers.backends.clock import Clock, TimeLimitError
from pyomo_sharing.solvers.backends.quiet import muted_c
from pyomo_sharing.solvers.program import InfeasibleError, Program, UnboundedError

_STATUS = highspy.HighsModelStatus
_PRESOLVE_GAVE_UP = highspy.HighsPresolveStatus.kInfeasible
_WHICHEVER_FITS, _DUAL_SIMPLEX = 0, 1  # the first takes the primal method while the last basis is feasible
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "qp_regularization_value": 1e-12,  # the default moves prices in the fourth decimal
}


class Highs:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._highs: Any = highspy.Highs()  # its stubs refuse our array types
        self._held: Program | None = None
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)

    @muted_c  # in case a message bypasses output_flag
    def __call__(self, program: Program) -> tuple[Floats, Floats]:
        highs, held, size = self._highs, self._held, sum(program.matrix.shape)
        # HiGHS's clock runs on across solves, and its QP solver can cycle.
        highs.setOptionValue("time_limit", highs.getRunTime() + self._clock.seconds_left())
        highs.setOptionValue("qp_iteration_limit", 1000 + 20 * size)
        self._held, status = program, None
        if held and held.matrix is program.matrix and held.hessian is None and program.hessian is None:
            self._update(held, program)
            status = self._run(_WHICHEVER_FITS, 1000 + size)
        if status != _STATUS.kOptimal:  # a warm start can stall or misjudge, and only an optimum is checked
            self._pass(program)
            status = self._run(_DUAL_SIMPLEX, highspy.kHighsIInf)
        if status == _STATUS.kInfeasible and highs.getModelPresolveStatus() == _PRESOLVE_GAVE_UP:
            highs.setOptionValue("presolve", "off")  # it misjudges some programs that only just fit
            if self._run(_DUAL_SIMPLEX, highspy.kHighsIInf) == _STATUS.kOptimal:
                status = _STATUS.kOptimal
            highs.setOptionValue("presolve", "choose")
        if status == _STATUS.kInfeasible and program.hessian is None:
            raise InfeasibleError("The constraints cannot all be met.")
        if status == _STATUS.kUnbounded and program.hessian is None:
            raise UnboundedError("The objective has no lower bound.")
        solution = highs.getSolution()
        if len(solution.col_value) != len(program.cost) or status != _STATUS.kOptimal:
            self._held = None
            if status == _STATUS.kTimeLimit:
                raise TimeLimitError
            raise SolverError(highs.modelStatusToString(status).lower())
        return np.array(solution.col_value), np.array(solution.row_dual)

    def _run(self, strategy: int, most_pivots: int) -> highspy.HighsModelStatus:
        self._highs.setOptionValue("simplex_strategy", strategy)
        self._highs.setOptionValue("simplex_iteration_limit", most_pivots)
        self._highs.run()
        return self._highs.getModelStatus()

    def _pass(self, program: Program) -> None:
        model, matrix = highspy.HighsModel(), program.matrix
        lp: Any = model.lp_
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = program.cost, program.lower, program.upper
        lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
        lp.a_matrix_.start_ = matrix.indptr
        lp.a_matrix_.index_ = matrix.indices
        lp.a_matrix_.value_ = matrix.data
        if program.hessian is not None:
            triangle, hessian = sparse.tril(program.hessian, format="csc"), model.hessian_
            hessian.dim_ = lp.num_col_
            hessian.start_, hessian.index_, hessian.value_ = triangle.indptr, triangle.indices, triangle.data
        self._highs.passModel(model)

    def _update(self, held: Program, program: Program) -> None:
        highs = self._highs
        if len(columns := np.flatnonzero(held.cost != program.cost).astype(np.int32)):
            highs.changeColsCost(len(columns), columns, program.cost[columns])
        moved = (held.lower != program.lower) | (held.upper != program.upper)
        if len(columns := np.flatnonzero(moved).astype(np.int32)):
            highs.changeColsBounds(len(columns), columns, program.lower[columns], program.upper[columns])
        for row in np.flatnonzero(
            (held.row_lower != program.row_lower) | (held.row_upper != program.row_upper)
        ):
            highs.changeRowBounds(row, program.row_lower[row], program.row_upper[row])
