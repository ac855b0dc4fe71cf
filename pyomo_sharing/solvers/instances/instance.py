"""Solves a Pyomo instance in place: the model as it was given, or not at all."""

import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_sharing.errors import CaseError, SolverError
from pyomo_sharing.locks import PYOMO_LOCK
from pyomo_sharing.solvers.backends.catalog import BUILT_IN, checked_name, is_global
from pyomo_sharing.solvers.backends.clock import TIME_LIMIT, Clock
from pyomo_sharing.solvers.compiling import components
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.solvers.convexity.verdict import NotConvexError, is_global_optimum, require_convex
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.instances.clone import ModelClone, absolute_values
from pyomo_sharing.solvers.instances.pass_through import require_feasible, solve_as_given
from pyomo_sharing.solvers.instances.unboundedness import better_point
from pyomo_sharing.solvers.program import InfeasibleError, Program, Solution, UnboundedError
from pyomo_sharing.solvers.sqp.search import LocallyInfeasibleError

_RUN_AWAY = 1e7  # times the model's numbers, where slopes that fade pass for an optimum
_FIXED_ERROR = 1e-6  # relative; values that were fixed at a solver's answer are not more exact


def solve(instance: pyo.ConcreteModel, solver: str = "auto", *, time_limit: float = TIME_LIMIT) -> str:
    """Solve a Pyomo instance in place, and fill its `dual` suffix.

    On every solver, a dual is the rise of the objective per unit rise of the constraint's bound, as Pyomo
    stores it. After a failure the instance has neither values nor duals.

    Parameters
    ----------
    instance : pyomo.environ.ConcreteModel
        Or one Block of it.
    solver : str, default "auto"
        Named as in `dispatch`.
    time_limit : float, default 120
        In seconds, for all attempts together.

    Returns
    -------
    str
        The name of the solver that gave the answer.

    Raises
    ------
    CaseError
        If the solver is not installed, or cannot represent the model.
    NotAbsorbableError
        If the instance is infeasible.
    SolverError
        On any other failure.

    Notes
    -----
    **Checks.** The instance is scaled, solved and polished. The answer must then meet the KKT conditions to
    1e-6, relative. The simplex method decides whether linear constraints are infeasible, so all solvers
    agree on that. Convexity is proved by interval arithmetic where possible, and else tested by a search for
    negative curvature.

    **Models that are passed on** to an outside solver are checked only against their constraints and the
    objective's slope, and are not tested for convexity. A warning names constraints that got no dual.

    **Nonlinear constraints** may use the functions of a disutility but `abs`, with up to 300 variables in a
    term. A warning says that the optimum is local, unless the duals prove it global. A search that finds no
    feasible point proves nothing, so it ends in `SolverError`.

    **Time.** `dispatch` and the market give each run of a solver 120 seconds. PIQP has no clock: a run that
    has started ends only by its cap of 200 iterations. GLPK and CBC round the limit up to whole seconds.

    **Logs.** No solver's log is shown. Some of Pyomo's interfaces, such as `appsi_highs`, capture the output
    of the whole process while they run.

    **Threads** may solve at once, and take turns in Ipopt and in Pyomo. A fork waits until no other thread
    is in those, in Numba's compiler or in an import. The child may print an ignored `SystemError` of SciPy's.
    """
    name = checked_name(solver)
    _check_arguments(instance, time_limit)
    if lacked_suffix := instance.component("dual") is None:
        instance.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for suffix in instance.component_objects(pyo.Suffix):
        if suffix.local_name == "dual":
            suffix.clear()
    try:
        return _solve(instance, name, time_limit)
    except BaseException as error:
        if isinstance(error, UnboundedError) and _is_maximized(instance):  # the solvers only minimize
            error.args = ("The objective has no upper bound.",)
        for variable in components.free_variables(instance):
            variable.value = None
        if lacked_suffix:  # or the next solver would be asked for duals that the model may not have
            instance.dual.direction = pyo.Suffix.LOCAL
        raise


def _check_arguments(instance: Any, time_limit: Any) -> None:
    if not isinstance(instance, BlockData):
        raise CaseError(f"solve takes a ConcreteModel or one Block of it, not {type(instance).__name__}.")
    if not instance.parent_component().is_constructed():
        raise CaseError("The model is abstract. Pass what its create_instance returns.")
    if (dual := instance.component("dual")) is not None and dual.ctype is not pyo.Suffix:
        raise CaseError(f'The {dual.ctype.__name__} "dual" has the name of the Suffix for duals. Rename it.')
    if not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise CaseError(f"time_limit must be a number of seconds, 0 or more, but it is {time_limit!r}.")


def _solve(instance: pyo.Block, name: str, time_limit: float) -> str:
    is_outside = name not in ("auto", *BUILT_IN)
    clone = _clone_of(instance, is_outside) if _has_kinks(instance) else None
    try:
        name = _solve_compiled(clone.model if clone else instance, name, time_limit)
    except (components.BeyondMatricesError, NotConvexError) as obstacle:
        may_be_convex = isinstance(obstacle, components.BeyondMatricesError)
        if not (is_outside and (may_be_convex or is_global(name))):
            raise
        clone = clone or _clone_of(instance, is_outside)
        try:
            solve_as_given(clone, name, Clock(time_limit), may_be_convex)
        except SolverError as error:
            cause = str(error).rstrip(".")
            raise SolverError(
                f"The solver {name} failed: {cause}. It was given the whole model. {obstacle.problems[0]}"
            ) from error
    if clone:
        _load(instance, clone)
    return name


def _is_maximized(model: pyo.Block) -> bool:
    return any(objective.sense == pyo.maximize for objective in components.active(model, pyo.Objective))


def _has_kinks(model: pyo.Block) -> bool:
    return any(
        True for objective in components.active(model, pyo.Objective) for _ in absolute_values(objective.expr)
    )


def _clone_of(instance: pyo.Block, is_outside: bool) -> ModelClone:
    components.require_algebraic(instance)
    variables = components.free_variables(instance)
    components.require_continuous(variables, SolverError if is_outside else CaseError)
    try:
        with PYOMO_LOCK:
            return ModelClone(instance, variables)
    except (ValueError, ArithmeticError) as error:  # a parameter or a fixed variable without a value, say
        raise CaseError(f"The model cannot be read: {error}") from error


def _load(instance: pyo.Block, clone: ModelClone) -> None:
    for variable, copy in clone.variables:
        variable.set_value(copy.value, skip_validation=True)
    for constraint, copy in clone.constraints:
        if (dual := clone.model.dual.get(copy)) is not None:
            instance.dual[constraint] = dual


def _solve_compiled(model: pyo.Block, name: str, time_limit: float) -> str:
    compiled = CompiledModel(model, may_be_nonlinear=name == "ipopt")
    program, clock = compiled.program(), Clock(time_limit)
    if program.nonlinear is not None:
        program = replace(program, guess=np.array([variable.value for variable in compiled.variables], float))
    _require_numbers(compiled, program)
    if not compiled.variables:
        _require_met(compiled, program)
        model.dual.update((constraint, 0.0) for constraint in compiled.constraints)
        return name
    try:
        require_convex(compiled, program, clock)
        solver = Solver(name, clock.seconds_left(), for_prices=True)
    except SolverError as error:
        raise SolverError(f"The model did not reach the solver: {error}.") from error
    try:
        solution = solver.solve(program)
    except LocallyInfeasibleError as error:
        raise SolverError(
            "No feasible point was found. The constraints are not linear, so one may still exist: give the "
            "variables other values to start from."
        ) from error
    except SolverError as error:
        if isinstance(error, UnboundedError) or not _has_kinks(model):
            raise
        raise SolverError(
            f"{error} The objective has an abs, and an optimum on its kink cannot be verified. Put a "
            "variable in its place, with the constraints variable >= argument and variable >= -argument."
        ) from error
    _require_no_better_point(compiled, program, solution, clock)
    for variable, value in zip(compiled.variables, solution.x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    if program.nonlinear is not None:
        _require_sound_point(compiled, program, solution)
    duals = (compiled.sense * solution.row_duals).tolist()
    for constraint, dual in zip(compiled.constraints, duals, strict=True):
        model.dual[constraint] = dual
    return solver.name


def _require_sound_point(compiled: CompiledModel, program: Program, solution: Solution) -> None:
    """By Pyomo's own reading of the nonlinear constraints, whose variables have their values."""
    assert program.nonlinear is not None
    require_feasible((compiled.constraints[row],) * 2 for row in program.nonlinear.rows.tolist())
    given = np.abs([*program.lower, *program.upper, *program.row_lower, *program.row_upper, *program.start()])
    if np.abs(solution.x).max() > _RUN_AWAY * given[np.isfinite(given)].max(initial=1):
        column = int(np.abs(solution.x).argmax())
        name = compiled.variables[column].name
        raise SolverError(
            f"The solver ran away to {name} = {solution.x[column]:g}, far beyond the model's own numbers. "
            f"There may be no optimum. Bound {name}, or give it a larger unit."
        )
    if not is_global_optimum(program, solution):
        warnings.warn("The constraints are not linear, so the optimum is a local one.", stacklevel=5)


def _require_no_better_point(
    compiled: CompiledModel, program: Program, solution: Solution, clock: Clock
) -> None:
    if (better := better_point(program, solution, clock)) is not None:
        column = int(np.abs(better - solution.x).argmax())
        name = compiled.variables[column].name
        raise SolverError(
            f"The solver stopped at {name} = {solution.x[column]:g}, where the objective is nearly flat, but "
            f"it is better at {better[column]:g}. There may be no optimum. Bound {name}, or give it a "
            "larger unit."
        )


def _require_met(compiled: CompiledModel, program: Program) -> None:
    """With every variable fixed, there is nothing to solve, and some solvers refuse to."""
    for constraint, excess in zip(
        compiled.constraints, np.maximum(program.row_lower, -program.row_upper), strict=True
    ):
        if excess > _FIXED_ERROR * max(1, abs(pyo.value(constraint.body))):
            raise InfeasibleError(f"The fixed variables break the constraint {constraint.name}.")


def _require_numbers(compiled: CompiledModel, program: Program) -> None:
    """Solvers take NaN for an absent bound or coefficient."""
    rows = np.isnan(program.row_lower) | np.isnan(program.row_upper)
    rows[program.matrix.indices[~np.isfinite(program.matrix.data)]] = True
    columns = np.isnan(program.lower) | np.isnan(program.upper) | ~np.isfinite(program.cost)
    if program.hessian is not None:
        columns |= ~np.isfinite(program.hessian @ np.ones(len(columns)))
    if rows.any():
        raise CaseError(
            f"The constraint {compiled.constraints[rows.argmax()].name} has a number that is not finite."
        )
    if columns.any():
        raise CaseError(
            f"A cost or bound of the variable {compiled.variables[columns.argmax()].name} is not finite."
        )
