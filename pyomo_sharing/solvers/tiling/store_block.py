"""Reads a store's coefficients off its Pyomo block, so that the KKT check need not trust `Device.store`.

The block is compiled for two periods. The first shows how a run of periods starts, and the second how it goes
on and ends. So a year takes no longer to compile than an hour.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case.curves import evaluate, shape_of
from pyomo_sharing.devices.device import Fleet
from pyomo_sharing.devices.store import Store
from pyomo_sharing.formulation.devices import DeviceData
from pyomo_sharing.formulation.templates import device_template
from pyomo_sharing.locks import PYOMO_LOCK

_UNIT = "any unit"


class StoreBlock:
    def __init__(self, fleet: Fleet) -> None:
        assert fleet.store is not None
        self._names, self._law = fleet.store.names, fleet.store.law
        data = replace(DeviceData.of(fleet), ids=[_UNIT], users=[_UNIT], horizon_ends=[1], is_given=False)
        with PYOMO_LOCK:
            self._model = m = device_template(data, 2)
            assert [c.local_name for c in m.b.component_objects(pyo.Constraint)] == [self._law], "not a store"
            self._first, self._later = self._formulas(0), self._formulas(1)

    def _formulas(self, t: int) -> dict[str, Any]:
        """Each of a Store's arrays, as an expression of the block's parameters in period t."""
        m = self._model
        variables: list[Any] = [m.b.component(name)[_UNIT, t] if name else None for name in self._names]
        charge, discharge, level = variables
        before = m.b.component(self._names[2])[_UNIT, 0] if t else None
        law = m.b.component(self._law)[_UNIT, t]
        assert all([law.equality, charge.lb == 0, discharge is None or discharge.lb == 0]), "not a store"
        _, body, target = law.to_bounded_expression()
        constant, (own, of_before, gain, loss) = _linear(body - target, level, before, charge, discharge)
        fixed_cost, costs = _linear(m.unit_cost[t].expr, charge, discharge)
        assert _linear(m.net_demand[t].expr, charge, discharge) == (0, [1, -(discharge is not None)]), (
            "not a store"
        )
        return {
            "retention": -of_before / own,
            "inflow": -constant / own,
            "charge_gain": -gain / own,
            "discharge_loss": 1.0 if discharge is None else loss / own,
            "charge_cost": costs[0],
            "discharge_cost": costs[1],
            "fixed_cost": fixed_cost,
            "max_charge": charge.upper,
            "max_discharge": 0.0 if discharge is None else discharge.upper,
            "lower": level.lower,
            "upper": level.upper,
        }

    def store(self, fleet: Fleet) -> Store:
        starts, ends = np.zeros((2, len(fleet.units.times), 1), bool)
        for piece in fleet.pieces:
            starts[piece.start] = ends[piece.stop - 1] = True
        arrays = {}
        for name in self._first:
            first, later = (
                _value(formulas[name], fleet.parameters) for formulas in (self._first, self._later)
            )
            is_first = ~ends if name in ("lower", "upper") else starts
            arrays[name] = first if np.array_equal(first, later) else np.where(is_first, first, later)
        return Store.of((len(starts), len(fleet)), self._names, self._law, **arrays)


def _linear(expression: Any, *variables: Any) -> tuple[Any, list[Any]]:
    """Its constant, and its coefficients of these variables, which must be all that it has."""
    parts = generate_standard_repn(expression, compute_values=False, quadratic=False)
    found = dict(zip(map(id, parts.linear_vars), parts.linear_coefs, strict=True))
    assert parts.is_linear() and set(found) <= set(map(id, variables)), "not a store"  # noqa: PT018
    return parts.constant, [found.get(id(variable), 0) for variable in variables]


def _value(expression: Any, parameters: Mapping[str, Floats]) -> Floats:
    def given(leaf: Any) -> Any:
        name = leaf.parent_component().local_name if hasattr(leaf, "parent_component") else ""
        return parameters[name] if name in parameters else pyo.value(leaf)

    leaves: list[Any] = []
    shape = shape_of(expression, leaves, [])
    return evaluate(shape, [given(leaf) for leaf in leaves])[0]
