"""What a user's model holds, and which of it no solver would be told."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr.visitor import identify_variables

from pyomo_sharing.errors import CaseError

# Kinds are matched by their exact name, since a Disjunct is a Block and a DerivativeVar a Var.
_ALGEBRA = {"Block", "Var", "Constraint", "Objective", "SOSConstraint"}
_WITHOUT_DEMANDS = {
    *("Set", "SetOf", "RangeSet", "ContinuousSet", "Param", "Expression", "ExternalFunction", "Suffix"),
    *("BooleanVar", "BuildAction", "BuildCheck", "Port", "Connector"),
}
_TRANSFORMATIONS = {
    "Disjunction": "gdp.bigm",
    "Disjunct": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "Complementarity": "mpec.simple_nonlinear",
    "Arc": "network.expand_arcs",
    "DerivativeVar": "dae.finite_difference",
    "Integral": "dae.finite_difference",
}


class BeyondMatricesError(CaseError):
    """The matrix form cannot hold the model, though an outside solver may."""


def active(model: pyo.Block, kind: type) -> list[Any]:
    return list(model.component_data_objects(kind, active=True))


def require_algebraic(model: pyo.Block) -> None:
    """Refuse every other kind of active component, since some of Pyomo's interfaces drop those unasked."""
    problems = [_refusal(component) for component in _left_out(model)]
    if problems:
        raise CaseError(*problems)


def _left_out(model: pyo.Block) -> Iterator[Any]:
    """The first active component of each kind that the solvers would not see."""
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: kind.__name__):
        if kind.__name__ not in _ALGEBRA | _WITHOUT_DEMANDS:
            yield from active(model, kind)[:1]
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == "sosno" and len(suffix):  # AMPL's way to declare special ordered sets
            yield suffix


def _refusal(component: Any) -> str:
    kind, way_out = component.ctype.__name__, "Write it as constraints"
    if kind in _TRANSFORMATIONS:
        way_out = f'Apply TransformationFactory("{_TRANSFORMATIONS[kind]}") first'
    return f"The {kind} {component.name} cannot be passed to a solver. {way_out}, or deactivate it."


def require_continuous(variables: list[Any], error: type[Exception] = BeyondMatricesError) -> None:
    if discrete := next((variable.name for variable in variables if not variable.is_continuous()), None):
        raise error(
            f"The variable {discrete} is discrete, so the model has no duals for prices. Solve it with "
            "Pyomo's SolverFactory and fix the discrete variables; solve then gives their prices."
        )


def free_variables(model: pyo.Block) -> list[Any]:
    """Those of the active blocks, and those from elsewhere that the model uses."""
    variables = ComponentSet(active(model, pyo.Var))
    for component in active(model, pyo.Constraint) + active(model, pyo.Objective):
        variables.update(identify_variables(component.expr))
    for ordered_set in active(model, pyo.SOSConstraint):
        variables.update(ordered_set.get_variables())
    return [variable for variable in variables if not variable.fixed]
