"""Solves a Pyomo instance in place."""

import contextlib

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_sharing.errors import CaseError, SolverError
from pyomo_sharing.solvers.catalog import BUILT_IN, checked_name
from pyomo_sharing.solvers.clock import TIME_LIMIT, Clock
from pyomo_sharing.solvers.compiled import CompiledModel
from pyomo_sharing.solvers.external import solve_with_pyomo
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Program


def solve(instance: pyo.ConcreteModel, solver: str = "auto", *, time_limit: float = TIME_LIMIT) -> str:
    """Solve an instance, load its values and its `dual` suffix, and return the name of the solver used.

    On every solver a dual is the rise of the objective per unit rise of the constraint's right-hand side.
    An infeasible instance raises NotAbsorbableError and any other failure SolverError; both leave the
    instance without values or duals. `time_limit`, in seconds, binds HiGHS and Ipopt.
    """
    name = checked_name(solver)
    if instance.component("dual") is None:
        instance.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    instance.dual.clear()
    for variable in instance.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.value = None
    if name not in ("auto", *BUILT_IN):
        with contextlib.suppress(CaseError):  # beyond the matrix form, but perhaps not beyond this solver
            return _solve_compiled(instance, name, time_limit)
        try:
            solve_with_pyomo(instance, name, Clock(time_limit))
        except SolverError as error:
            raise SolverError(f"The solver {name} failed: {error}.") from error
        return name
    return _solve_compiled(instance, name, time_limit)


def _solve_compiled(instance: pyo.ConcreteModel, name: str, time_limit: float) -> str:
    compiled, solver = CompiledModel(instance), Solver(name, time_limit, for_prices=True)
    program = compiled.program()
    _require_convex(program)
    solution = solver.solve(program)
    for variable, value in zip(compiled.variables, solution.x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    for constraint, dual in zip(
        compiled.constraints, (compiled.sense * solution.row_duals).tolist(), strict=True
    ):
        instance.dual[constraint] = dual
    return solver.name


def _require_convex(program: Program) -> None:
    """Otherwise the optimality conditions could hold at a point that is no minimum."""
    size = len(program.cost)
    hessian = sparse.csc_matrix((size, size)) if program.hessian is None else program.hessian
    if program.smooth is not None:
        with np.errstate(all="ignore"):
            hessian = hessian + sparse.diags(np.nan_to_num(program.smooth(program.start())[2]))
    if hessian.nnz == 0:
        return
    shifted = (hessian + sparse.identity(size) * (1e-9 * abs(hessian).max() or 1.0)).tocsc()
    # Pivots taken from the diagonal have the signs of the eigenvalues.
    pivots = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).U.diagonal()
    if (pivots < 0).any():
        raise CaseError("The objective is not convex, which the built-in solvers need.")
