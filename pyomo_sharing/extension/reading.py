"""Runs a caller's `extend` on the centralized instance, and reads off what it added.

Whatever the schemes could not honour is refused by name, so that nothing is dropped.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pyomo_sharing.case import Case
from pyomo_sharing.errors import CaseError
from pyomo_sharing.extension.constraints import Extension, Name, Terms
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.locks import PYOMO_LOCK
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.solvers.compiling.components import active, require_algebraic
from pyomo_sharing.solvers.program import Program

Extend = Callable[[pyo.ConcreteModel], object]
_MOST_PROBLEMS = 8
_BY_HAND = "For that, change a centralized_instance and call solve."


def read_extension(
    case: Case, model: NetworkModel, extend: Extend | None, is_market: bool
) -> Extension | None:
    """None if it adds nothing that could change the answer."""
    if extend is None:
        return None
    if not callable(extend):
        raise CaseError(f"extend must be a function that takes the Pyomo model, not {type(extend).__name__}.")
    with PYOMO_LOCK:
        m = centralized_instance(case, network=model)
        before = {
            id(part): (part, part.name, _state(part)) for part in m.component_objects() if part is not m.cost
        }
        objective, places = m.cost, _Places(case, model, m, is_market)
        returned: Any = extend(m)
        if returned is not None and not _is_part_of(m, returned):
            raise CaseError(
                "extend must add its components to the model that it is given, as in "
                "m.cap = pyo.Constraint(...), and need return nothing."
            )
        require_algebraic(m)
        _raise_any(_changes(m, before, objective))
        added = [part for part in m.component_objects(pyo.Constraint, active=True) if id(part) not in before]
        # By identity, since a Reference lists a constraint again.
        constraints = list(
            {id(each): each for part in added for each in part.values() if each.active}.values()
        )
        extension = _Reader(m, places, set(before)).read(constraints, _added_cost(m))
    return extension if constraints or extension.variables or extension.fixed_cost else None


def _is_part_of(m: pyo.ConcreteModel, returned: Any) -> bool:
    parts = returned if isinstance(returned, list | tuple) else [returned]
    return all(getattr(part, "ctype", None) is not None and part.model() is m for part in parts)


def _raise_any(problems: Iterator[str]) -> None:
    if found := list(dict.fromkeys(problems))[:_MOST_PROBLEMS]:
        raise CaseError(*found)


def _state(part: Any) -> list[Any]:
    """What a caller could change of a component. Expressions are kept, and compared by identity."""
    if part.ctype is pyo.Var:
        return [(each.fixed, each.bounds, each.domain) for each in part.values()]
    if part.ctype is pyo.Constraint:
        return [(each.active, id(each.expr), each.expr) for each in part.values()]
    if part.ctype is pyo.Expression:
        return [(id(each.expr), each.expr) for each in part.values()]
    if part.ctype is pyo.Param:
        return list(part.extract_values().items())
    if part.ctype is pyo.Block:
        return [part.active]
    return list(part) if part.ctype is pyo.Set else []


def _changes(
    m: pyo.ConcreteModel, before: dict[int, tuple[Any, str, list[Any]]], objective: Any
) -> Iterator[str]:
    for part, name, state in before.values():
        if part.model() is not m:
            yield f"extend removed {name}, but it may only add to the model. {_BY_HAND}"
        elif _state(part) != state:
            way_out = "Write a bound or a fixed value as a constraint." if part.ctype is pyo.Var else _BY_HAND
            yield f"extend changed {name}, but it may only add to the model. {way_out}"
    for other in active(m, pyo.Objective):
        if other is not objective:
            yield f"The objective {other.name} cannot be honoured. Add a cost by m.cost.expr += ... instead."
    if not (objective.model() is m and objective.active and objective.is_minimizing()):
        yield f"extend must leave the objective cost active and minimised. {_BY_HAND}"
    for ordered in active(m, pyo.SOSConstraint):
        yield f"The SOSConstraint {ordered.name} cannot be honoured, since it leaves no duals for prices."


def _added_cost(m: pyo.ConcreteModel) -> Any:
    """The objective without the users' and the grid's costs, which must still be in it once."""
    named = m.user_cost, m.grid_cost
    stand_ins = pyo.Var([part.name for part in named])
    stand_ins.construct()

    def cost_with(values: list[Any]) -> Any:
        substitutes = {id(part): value for part, value in zip(named, values, strict=True)}
        return generate_standard_repn(replace_expressions(m.cost.expr, substitutes), quadratic=False)

    whole = cost_with(list(stand_ins.values()))
    factors = {id(v): c for v, c in zip(whole.linear_vars, whole.linear_coefs, strict=True)}
    for name, stand_in in stand_ins.items():
        is_curved = any(variable is stand_in for variable in whole.nonlinear_vars)
        if is_curved or not np.isclose(factors.get(id(stand_in), 0), 1):
            raise CaseError(f"extend took {name} out of the objective cost, or scaled it. {_BY_HAND}")
    return cost_with([0.0, 0.0])


class _Known(NamedTuple):
    """One of the model's variables."""

    name: str  # in an Extension
    positions: dict[Any, int]  # of its ids
    users: list[str] | None  # by position, if it is private


class _Places:
    """Finds the model's own variables in a case's arrays."""

    def __init__(self, case: Case, model: NetworkModel, m: pyo.ConcreteModel, is_market: bool) -> None:
        self._is_market, self._users = is_market, case.user_ids.tolist()
        self.has_private = False  # among those found
        self._owners_by_solver = {
            self._users[k] for fleet in case.fleets if not fleet.store for k in fleet.owners
        }
        self._known: dict[str, _Known] = {}  # by component
        self._add("purchase", "purchase", self._users, None)
        for name in ("imported", "exported", *model.variables(case.network, model.blank_state(case.network))):
            self._add(name, name, [key[0] for key in m.component(name) if key[1] == 0], None)
        for name in ("elastic", "curtailed"):
            self._add(name, name, self._users, self._users)
        for fleet in case.fleets:
            device, ids = fleet.device, fleet.units.ids.tolist()
            for name in filter(None, fleet.store.names if fleet.store else ()):
                in_model = name if device.flat_set else f"{device.name}.{name}"
                self._add(in_model, f"{device.name}.{name}", ids, fleet.units["user"].tolist())

    def _add(self, component: str, name: str, ids: list[Any], users: list[str] | None) -> None:
        self._known[component] = _Known(name, {each: k for k, each in enumerate(ids)}, users)

    def find(self, variable: Any, constraint: str) -> tuple[str, int, int]:
        """Its name, period and item."""
        component = variable.parent_component().name
        refusal = f"The constraint {constraint} cannot be honoured, since it uses {component}"
        if component not in self._known:
            public = ", ".join(name for name, known in self._known.items() if known.users is None)
            raise CaseError(f"{refusal}. Use {public}, or variables that you add.")
        (name, positions, users), (identity, period) = self._known[component], variable.index()
        if users is not None and self._is_market:
            raise CaseError(
                f"{refusal}, which is private: the market's operator never sees it. "
                "Write it on purchase, or use dispatch."
            )
        if users is not None and (user := users[positions[identity]]) in self._owners_by_solver:
            raise CaseError(f"{refusal} of {user}, who owns a device of your own. Write it on purchase.")
        self.has_private |= users is not None
        return name, period, positions[identity]


class _Reader:
    def __init__(self, m: pyo.ConcreteModel, places: _Places, given: set[int]) -> None:
        self._model, self._places, self._given = m, places, given
        self._terms: dict[str, list[tuple[int, int, int, float]]] = defaultdict(list)
        self._own: dict[int, tuple[int, Any]] = {}  # the added variables by id, with their columns

    def read(self, constraints: list[Any], cost: Any) -> Extension:
        entries: list[tuple[int, int, float]] = []
        bounds = np.array([self._row(row, each, entries) for row, each in enumerate(constraints)]).reshape(
            -1, 2
        )
        costs = self._costs(cost)
        variables = [variable for _, variable in self._own.values()]
        rows, columns, values = np.array(entries, float).reshape(-1, 3).T
        matrix = sparse.csc_matrix(
            (values, (rows.astype(int), columns.astype(int))), (len(constraints), len(variables))
        )
        ranges = np.array([_interval(*variable.bounds) for variable in variables]).reshape(-1, 2)
        cost_of = np.array([costs.get(column, 0.0) for column in range(len(variables))])
        own = Program(matrix, bounds[:, 0], bounds[:, 1], ranges[:, 0], ranges[:, 1], cost_of)
        terms = {name: Terms(*map(np.array, zip(*found, strict=True))) for name, found in self._terms.items()}
        return Extension(
            _names(constraints), _names(variables), terms, own, float(cost.constant), self._places.has_private
        )

    def _row(self, row: int, constraint: Any, entries: list[tuple[int, int, float]]) -> tuple[float, float]:
        not_finite = f"The constraint {constraint.name} has a number that is not finite."
        try:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        except ValueError:
            raise CaseError(not_finite) from None
        parts = generate_standard_repn(body, quadratic=False)
        if not parts.is_linear():
            raise CaseError(f"The constraint {constraint.name} is not linear. {_BY_HAND}")
        if not np.isfinite([parts.constant, *parts.linear_coefs]).all():
            raise CaseError(not_finite)
        for variable, coefficient in zip(parts.linear_vars, parts.linear_coefs, strict=True):
            if id(variable.parent_component()) in self._given:
                name, period, item = self._places.find(variable, constraint.name)
                self._terms[name].append((row, period, item, float(coefficient)))
            else:
                entries.append((row, self._column(variable), coefficient))
        least, most = _interval(lower, upper)
        return least - parts.constant, most - parts.constant

    def _costs(self, cost: Any) -> dict[int, float]:
        given = [v for v in cost.linear_vars if id(v.parent_component()) in self._given]
        if given or not cost.is_linear():
            what = f"on {given[0].parent_component().name}" if given else "that is not linear"
            raise CaseError(
                f"The objective cost has gained a term {what}, which cannot be honoured. Add a variable, "
                "tie it to the model by a constraint, and give that variable a linear cost."
            )
        return {self._column(v): float(c) for v, c in zip(cost.linear_vars, cost.linear_coefs, strict=True)}

    def _column(self, variable: Any) -> int:
        if variable.model() is not self._model:
            raise CaseError(f"The variable {variable.name} is not of the model that extend is given.")
        if not variable.is_continuous():
            raise CaseError(f"The variable {variable.name} is discrete, which leaves no duals for prices.")
        return self._own.setdefault(id(variable), (len(self._own), variable))[0]


def _interval(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -np.inf if lower is None else float(lower), np.inf if upper is None else float(upper)


def _names(parts: list[Any]) -> list[Name]:
    return [Name(part.parent_component().name, part.index()) for part in parts]
