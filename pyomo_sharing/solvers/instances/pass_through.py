"""Passes a model that is beyond the matrix form to an outside solver, and checks what can be checked."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.visitor import identify_variables

from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers.backends.clock import Clock, TimeLimitError
from pyomo_sharing.solvers.backends.external import UndecidedError, solve_with_pyomo
from pyomo_sharing.solvers.compiling.components import active
from pyomo_sharing.solvers.instances.clone import ModelClone
from pyomo_sharing.solvers.program import UnboundedError

_FEASIBLE = 1e-5  # relative; solvers promise 1e-6 on their own scaling of the model
_STATIONARY = 1e-3  # relative; duals from a barrier method are not sharper


def solve_as_given(clone: ModelClone, name: str, clock: Clock, may_be_convex: bool) -> None:
    """Fill the clone's values, and those duals that can be trusted. Warns of the others."""
    m = clone.model
    has_sets = bool(active(m, pyo.SOSConstraint))
    if has_sets or not may_be_convex:  # some solvers fail when asked for duals here, and some make them up
        m.dual.direction = pyo.Suffix.LOCAL
    try:
        condition = _solve_with_or_without_duals(m, name, clock)
    except UndecidedError:
        m.objective[1].set_value(0)
        m.dual.direction = pyo.Suffix.LOCAL
        solve_with_pyomo(m, name, clock)  # cannot be unbounded, so an infeasible model says so
        raise UnboundedError("The objective has no lower bound.") from None
    require_feasible(clone.constraints)
    _require_sets_kept(clone)

    if condition == pyo.TerminationCondition.locallyOptimal:
        _warn(f"The solver {name} found a local optimum, which may not be the best.")
    missing = [original.name for original, copy in clone.constraints if m.dual.get(copy) is None]
    if missing and (has_sets or not may_be_convex):
        _warn(f"The model {'has an SOSConstraint' if has_sets else 'is not convex'}, so it has no duals.")
    elif missing:
        more = f" and {len(missing) - 3} more" if len(missing) > 3 else ""
        _warn(f"The solver {name} gave no dual for {', '.join(missing[:3])}{more}.")
    if len(m.dual) and not _duals_fit(m):
        m.dual.clear()
        _warn(f"The duals from {name} do not meet the optimality conditions, so they are left out.")


def _solve_with_or_without_duals(m: pyo.ConcreteModel, name: str, clock: Clock) -> pyo.TerminationCondition:
    """Asking for duals that do not exist, as with constraints that are not convex, breaks some interfaces."""
    try:
        return solve_with_pyomo(m, name, clock)
    except SolverError as error:
        if isinstance(error, TimeLimitError | UnboundedError | UndecidedError) or not m.dual.import_enabled():
            raise
    m.dual.direction = pyo.Suffix.LOCAL
    return solve_with_pyomo(m, name, clock)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)  # at the call of `solve`


def require_feasible(constraints: Iterable[tuple[Any, ...]]) -> None:
    """Each is the constraint to name and the one to evaluate. A solver may have been told less than all."""
    for original, copy in constraints:
        level = pyo.value(copy.body, exception=False)
        sizes = [abs(variable.value or 0) for variable in identify_variables(copy.body)]
        if level is None or _excess(level, copy) > _FEASIBLE * max(1, abs(level), *sizes):
            raise SolverError(f"its answer breaks the constraint {original.name}")


def _require_sets_kept(clone: ModelClone) -> None:
    for ordered_set in active(clone.model, pyo.SOSConstraint):
        members = sorted(ordered_set.get_items(), key=lambda member: member[1])
        sizes = [abs(variable.value or 0) for variable, _ in members]
        used = np.flatnonzero(np.array(sizes) > _FEASIBLE * max(1, *sizes))
        if len(used) and used[-1] - used[0] >= ordered_set.level:
            raise SolverError("its answer breaks an SOSConstraint")


def _excess(level: float, constraint: Any) -> float:
    lower, upper = constraint.lb, constraint.ub
    return max(0 if lower is None else lower - level, 0 if upper is None else level - upper)


def _duals_fit(m: pyo.ConcreteModel) -> bool:
    """Whether the duals balance the objective's slope in each variable that is off its bounds.

    Variables in a constraint without a dual cannot be judged.
    """
    weighted = [(objective.expr, -1.0) for objective in active(m, pyo.Objective)]
    weighted += [(constraint.body, m.dual.get(constraint)) for constraint in active(m, pyo.Constraint)]
    forces = ComponentMap()
    for expression, weight in weighted:
        variables = list(identify_variables(expression, include_fixed=False))
        for variable, slope in zip(variables, _slopes(expression, variables), strict=True):
            forces.setdefault(variable, []).append(np.nan if weight is None else weight * slope)
    largest = max((np.nanmax(np.abs([0, *own])) for own in forces.values()), default=0)
    allowed = _STATIONARY * largest + _FEASIBLE
    return not any(abs(sum(own)) > allowed for variable, own in forces.items() if _is_inside(variable))


def _slopes(expression: Any, variables: list[Any]) -> list[float]:
    try:
        return differentiate(expression, wrt_list=variables) if variables else []
    except Exception:  # a kink, the edge of a domain, or a function that Pyomo cannot differentiate
        return [np.nan] * len(variables)


def _is_inside(variable: Any) -> bool:
    if variable.value is None:
        return False
    margin = _STATIONARY * max(1, abs(variable.value))
    return all(bound is None or abs(variable.value - bound) > margin for bound in variable.bounds)
