"""A flat copy of a user's model, which can be rewritten and solved without touching the original."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import AbsExpression
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn

from pyomo_sharing.solvers.compiling.components import active


class ModelClone:
    """`variables` and `constraints` pair each original with its copy, whose index is the original's name.

    Absolute values of linear terms that the objective penalises become variables with two constraints each.
    """

    def __init__(self, original: pyo.Block, variables: list[Any]) -> None:
        self.model = m = pyo.ConcreteModel()
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        m.variable = pyo.Var(pyo.Any, dense=False)
        m.parameter = pyo.Param(pyo.Any, mutable=True, within=pyo.Any)
        self._copies: dict[int, Any] = {}
        self.variables = [(variable, self._copy_variable(variable)) for variable in variables]

        m.constraint, self.constraints = pyo.Constraint(pyo.Any), []
        for constraint in active(original, pyo.Constraint):
            name = constraint.name
            m.constraint[name] = self._copy(constraint.expr)
            self.constraints.append((constraint, m.constraint[name]))
        for number, ordered_set in enumerate(active(original, pyo.SOSConstraint)):
            members = [(self._copy_variable(v), weight) for v, weight in ordered_set.get_items()]
            rule = tuple(map(list, zip(*members, strict=True)))
            m.add_component(
                f"set_{number}", pyo.SOSConstraint(rule=lambda m, r=rule: r, sos=ordered_set.level)
            )
        m.size, m.size_bound, m.objective = pyo.VarList(), pyo.ConstraintList(), pyo.ObjectiveList()
        for objective in active(original, pyo.Objective):
            expression = self._without_kinks(self._copy(objective.expr), int(objective.sense))
            m.objective.add(expression, sense=objective.sense)
        if not len(m.objective):  # most interfaces need one
            m.objective.add(0)

    def _copy_variable(self, variable: Any) -> Any:
        if id(variable) not in self._copies:
            name = variable.name  # variables of two models may share it
            copy = self.model.variable[f"{name} {len(self._copies)}" if name in self.model.variable else name]
            copy.set_value(variable.value, skip_validation=True)  # a nonlinear solver starts there
            copy.bounds = (variable.value, variable.value) if variable.fixed else variable.bounds
            self._copies[id(variable)] = copy
        return self._copies[id(variable)]

    def _copy(self, expression: Any) -> Any:
        for variable in identify_variables(expression):
            self._copy_variable(variable).fixed = variable.fixed
        # Some interfaces know only the model's own parameters. Numbers would not do in their place, since a
        # constraint without variables would become True or False.
        for parameter in identify_mutable_parameters(expression):
            if id(parameter) not in self._copies:
                number = len(self.model.parameter)
                self.model.parameter[number] = pyo.value(parameter)
                self._copies[id(parameter)] = self.model.parameter[number]
        return replace_expressions(expression, self._copies)

    def _without_kinks(self, objective: Any, sense: int) -> Any:
        m = self.model
        kinks = {
            id(kink): kink for kink in absolute_values(objective) if kink.arg(0).polynomial_degree() == 1
        }
        sizes = {key: m.size.add() for key in kinks}
        parts = generate_standard_repn(replace_expressions(objective, sizes), quadratic=False)
        weights = zip(parts.linear_vars, parts.linear_coefs, strict=True)
        penalised = {id(v) for v, weight in weights if sense * weight > 0} - set(
            map(id, parts.nonlinear_vars)
        )
        sizes = {key: size for key, size in sizes.items() if id(size) in penalised}
        for key, size in sizes.items():
            m.size_bound.add(kinks[key].arg(0) <= size)
            m.size_bound.add(-kinks[key].arg(0) <= size)
        return replace_expressions(objective, sizes)


def absolute_values(expression: Any) -> Iterator[Any]:
    """Every `abs` of a variable in the expression."""
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        if hasattr(node, "is_expression_type") and node.is_expression_type():
            if isinstance(node, AbsExpression) and not node.is_fixed():
                yield node
            waiting += node.args
