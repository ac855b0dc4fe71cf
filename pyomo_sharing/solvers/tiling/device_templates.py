"""Compiles a device's block for one unit, and refuses a block that tiling or the solvers would get wrong."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case.curves import shape_of
from pyomo_sharing.errors import CaseError
from pyomo_sharing.formulation.devices import DeviceData
from pyomo_sharing.formulation.templates import device_template
from pyomo_sharing.locks import PYOMO_LOCK, without_log
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.solvers.compiling.components import active
from pyomo_sharing.solvers.compiling.formulas import Constants, Formulas


class _AnyUnit:
    """Stands for every unit, so a block that asks which one it is cannot be tiled."""

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError("the block depends on the unit's id")

    __hash__ = object.__hash__


class UnitModel:
    """A device's block for one unit over so many periods."""

    def __init__(self, data: DeviceData, periods: int) -> None:
        with PYOMO_LOCK, without_log():
            self._instance = m = device_template(data, periods)
            self.variables = [variable.local_name for variable in m.b.component_objects(pyo.Var)]
            if not self.variables:
                raise CaseError("It has no variable. Power that cannot move is a user's fixed_demand.")
            _check_components(m.b, [(data.ids[0], t) for t in range(periods)])
            for variable in active(m.b, pyo.Var):
                if variable.fixed:
                    variable.bounds = (variable.value, variable.value)
                    variable.unfix()
            self._open = [] if data.is_given else [f"b.{name}" for name in data.parameters]
            self.compiled = CompiledModel(m, self._open)
        if any(
            "'abs'" in repr(shape_of(term, [], []))
            for terms in self.compiled.smooth_terms.values()
            for term in terms
        ):
            raise CaseError(
                "Its cost has an abs, which has no slope at 0. Use a variable for each sign instead."
            )

    @classmethod
    def for_any_unit(cls, data: DeviceData, periods: int) -> "UnitModel | None":
        """None if the block looks at a unit's id or numbers. Then each unit needs a model of its own."""
        unit = [_AnyUnit()]
        try:
            return cls(replace(data, ids=unit, users=unit, is_given=False), periods)
        except Exception:  # a true fault shows again in the unit's own model
            return None

    @classmethod
    def for_this_unit(cls, data: DeviceData, periods: int) -> "UnitModel":
        try:
            return cls(data, periods)
        except Exception as error:
            raise failure_of(data, error) from error

    def evaluate(self, values: Mapping[str, Floats], copies: int) -> tuple[Floats, Floats]:
        """Net demand and cost as periods x copies, from `values` for the parameters and the variables."""
        constants, net_demand, cost = self._formulas
        given = constants.matrix(values, copies)
        return net_demand(given), cost(given)

    @cached_property
    def _formulas(self) -> tuple[Constants, Formulas, Formulas]:
        """With a parameter in each variable's place."""
        m, stand_ins = self._instance, pyo.ConcreteModel()
        swaps: dict[int, Any] = {}
        named = {name: m.find_component(name) for name in self._open}
        with PYOMO_LOCK:
            for name in self.variables:
                named[f"b.{name}"] = stand_in = pyo.Param(range(len(m.periods)), mutable=True, initialize=0)
                stand_ins.add_component(f"of_{name}", stand_in)
                swaps |= dict(zip(map(id, m.b.component(name).values()), stand_in.values(), strict=True))
        constants, periods = Constants(named), range(len(m.periods))
        net_demand, cost = (
            Formulas(
                len(periods), periods, [replace_expressions(e[t].expr, swaps) for t in periods], constants
            )
            for e in (m.net_demand, m.unit_cost)
        )
        return constants, net_demand, cost


def failure_of(data: DeviceData, error: Exception) -> CaseError:
    """For an error in the caller's own code."""
    cause = str(error) if isinstance(error, CaseError) else f"{type(error).__name__}: {error}"
    return CaseError(f'The block of {data.device.name} fails for "{data.ids[0]}". {cause}')


def _check_components(b: Any, index: list[tuple[Any, int]]) -> None:
    if objectives := active(b, pyo.Objective):
        raise CaseError(
            f"It has the objective {objectives[0].local_name}. Return its terms from cost() instead."
        )
    for constraint in active(b, pyo.Constraint):
        # One over all units would bind each alone once the block is tiled.
        first = constraint.index()[0] if isinstance(constraint.index(), tuple) else constraint.index()
        if first is not index[0][0] and not (isinstance(first, str) and first == index[0][0]):
            name = constraint.parent_component().local_name
            raise CaseError(
                f"Its constraint {name} must be indexed by b.units first, and hold one unit each."
            )
    for variable in b.component_objects(pyo.Var):
        if variable.parent_block() is not b or list(variable) != index:
            raise CaseError(
                f"Its variable {variable.local_name} must be a Var(b.units, b.periods) of the block."
            )
