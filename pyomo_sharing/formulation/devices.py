"""Puts a device's own block into a model, with the sets and parameters that it may count on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.components import by_id, by_period
from pyomo_sharing.devices import Device, Fleet
from pyomo_sharing.errors import CaseError


@dataclass(frozen=True, eq=False)
class DeviceData:
    """Without `is_given`, the parameters are left open, and only their shapes count."""

    device: Device
    ids: Sequence[Any]
    users: Sequence[Any]  # of each unit
    parameters: Mapping[str, Floats]
    hours: float
    horizon_ends: Sequence[int]
    is_given: bool = True

    @classmethod
    def of(cls, fleet: Fleet) -> "DeviceData":
        units = fleet.units
        ends = (
            [horizon.stop - 1 for horizon in units.horizons()]
            if fleet.device.span == "horizon" and len(fleet)
            else [len(units.times) - 1]
        )
        parameters = fleet.parameters
        for name, values in parameters.items():
            if np.isnan(values).any():
                unit = units.ids[np.atleast_2d(np.isnan(values)).any(axis=0).argmax()]
                raise CaseError(
                    f'{fleet.device.table.file}: {name} of "{unit}" is blank, but a block needs a number. '
                    "Give its Column a number for a blank, or fill it in the device's parameters()."
                )
        return cls(fleet.device, units.ids.tolist(), units["user"].tolist(), parameters, units.hours, ends)

    def of_units(self, units: Ints, periods: Ints) -> "DeviceData":
        """In one run of periods, given as a column."""
        given = {name: v[units] if v.ndim == 1 else v[periods, units] for name, v in self.parameters.items()}
        ids, users = ([names[unit] for unit in units] for names in (self.ids, self.users))
        return DeviceData(self.device, ids, users, given, self.hours, [len(periods) - 1])

    @classmethod
    def blank(cls, device: Device) -> "DeviceData":
        """No units, for an AbstractModel that is given its data later."""
        parameters = {column.name: np.zeros(0) for column in device.columns}
        return cls(device, [], [], parameters, 1.0, [])


def add_device(m: pyo.Block, data: DeviceData) -> None:
    """Needs `m.periods`. The block is `m` itself for a flat device, and else named like its table."""
    if data.device.flat_set:
        fill_block(m, data)
        return

    def block(b: pyo.Block) -> None:
        b.periods = pyo.Set(initialize=list(b.parent_block().periods))
        fill_block(b, data)

    m.add_component(data.device.name, pyo.Block(rule=block))


def fill_block(b: pyo.Block, data: DeviceData) -> None:
    """Needs `b.periods`."""
    device, units = data.device, pyo.Set(initialize=data.ids)
    b.add_component(device.flat_set or "units", units)
    b.horizon_ends = pyo.Set(within=b.periods, initialize=data.horizon_ends)
    b.hours = pyo.Param(initialize=data.hours)
    if device.key != "user":
        owned: dict[Any, tuple[Any, ...]] = {}
        for unit, user in zip(data.ids, data.users, strict=True):
            owned[user] = (*owned.get(user, ()), unit)
        b.owners = pyo.Set(initialize=list(owned))
        b.units_of = pyo.Param(b.owners, within=pyo.Any, initialize=owned)
    for name, values in data.parameters.items():
        index, labelled = ((units,), by_id) if values.ndim == 1 else ((units, b.periods), by_period)
        given = {"initialize": labelled(data.ids, values)} if data.is_given else {"mutable": True}
        b.add_component(name, pyo.Param(*index, within=pyo.Reals, **given))
    device.add_block(b)


def device_demand(m: pyo.Block, device: Device, user: str, t: int) -> Any:
    """The kW that a user's units take."""
    b = _block(m, device)
    if device.key == "user":
        return device.net_demand(b, user, t) if user in _units(b, device) else 0
    return sum(device.net_demand(b, unit, t) for unit in b.units_of[user]) if user in b.owners else 0


def device_cost(m: pyo.Block, device: Device) -> Any:
    b = _block(m, device)
    return sum(device.cost(b, unit, t) for unit in _units(b, device) for t in b.periods)


def _block(m: pyo.Block, device: Device) -> Any:
    return m if device.flat_set else m.component(device.name)


def _units(b: pyo.Block, device: Device) -> Any:
    return b.component(device.flat_set or "units")
