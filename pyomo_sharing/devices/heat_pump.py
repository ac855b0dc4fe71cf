"""A heat pump, and the house that it keeps within a range of temperatures."""

from collections.abc import Iterator, Mapping
from math import nan
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.devices.device import Device, Fault, Panel
from pyomo_sharing.devices.store import Store
from pyomo_sharing.devices.units import Schedule, Units
from pyomo_sharing.files.tables.columns import Column
from pyomo_sharing.files.timeseries.timeline import time_labels

_SERIES = ("cop", "temperature_min", "temperature_max", "outdoor_temperature")
_JUST_WARM_ENOUGH = 1e-9  # K
_ROOM = 1e-12  # K above the unheated house, or a solver's presolve can take rounding for infeasibility
_LEAST_RETENTION = 1e-12  # of the temperature from one period to the next; 0 would mean a fresh start


class HeatPump(Device):
    name = "heat_pumps"
    columns = (
        Column("power", "kW", least=0),
        Column("cop", "kW/kW", nan, may_vary=True),
        Column("heat_loss", "kW/K"),
        Column("heat_capacity", "kWh/K"),
        Column("temperature_min", "°C", nan, may_vary=True),
        Column("temperature_max", "°C", nan, may_vary=True),
        Column("outdoor_temperature", "°C", nan, may_vary=True),
        Column("initial_temperature", "°C", nan),  # blank: the middle of the range
    )
    may_supply = False

    def noun(self, count: int) -> str:
        return "heat pump" if count == 1 else "heat pumps"

    def faults(self, units: Units) -> Iterator[Fault]:
        faults = list(_faults_in_numbers(units))
        yield from faults
        if not np.any([faulty for faulty, _ in faults]) and not np.isnan(units["power"]).any():
            yield _too_small(units, _House(units))

    def parameters(self, units: Units) -> dict[str, Floats]:
        house = _House(units)
        given = {name: units.over_time(name) for name in ("cop", "outdoor_temperature")}
        derived = {
            "kept": house.retention,
            "initial_temperature": house.initial,
            "coldest": house.coldest,
            "warmest": house.warmest(),
        }
        return {"power": units["power"], "heat_loss": units["heat_loss"], **given, **derived}

    def add_block(self, b: Any) -> None:
        b.heating = pyo.Var(b.units, b.periods, bounds=lambda b, user, t: (0, b.power[user]))
        b.temperature = pyo.Var(b.units, b.periods, bounds=lambda b, *i: (b.coldest[i], b.warmest[i]))
        b.heat_balance = pyo.Constraint(b.units, b.periods, rule=heat_balance)

    def net_demand(self, b: Any, user: Any, t: int) -> Any:
        return b.heating[user, t]

    def store(self, units: Units) -> Store:
        house = _House(units)
        is_first = np.arange(len(units.times))[:, None] == 0
        return Store.of(
            house.inflow.shape,
            ("heating", None, "temperature"),
            "heat_balance",
            retention=np.where(is_first, 0.0, house.retention),
            inflow=house.inflow + is_first * house.retention * house.initial,
            lower=house.coldest,
            upper=house.warmest(),
            max_charge=units["power"],
            charge_gain=house.gain,
        )

    def uncontrolled(self, units: Units) -> Schedule:
        """A thermostat at the middle of the range."""
        house = _House(units)
        wanted = (units.over_time("temperature_min") + house.limit) / 2
        heating, temperature, now = np.empty(wanted.shape), np.empty(wanted.shape), house.initial
        for t in range(len(wanted)):
            unheated = house.retention * now + house.inflow[t]
            heating[t] = np.clip((wanted[t] - unheated) / house.gain[t], 0, units["power"])
            temperature[t] = now = unheated + house.gain[t] * heating[t]
        return {"heating": heating, "temperature": temperature}

    def results(self, units: Units, schedule: Schedule, net_demand: Floats) -> Mapping[str, Floats]:
        return {"power": net_demand, "temperature": schedule["temperature"]}

    def totals(self, units: Units, schedule: Schedule, solved: Mask) -> Mapping[str, float]:
        return (
            {"heat_pump_energy": float(schedule["heating"][solved].sum()) * units.hours} if len(units) else {}
        )

    def panels(self, units: Units, total: Mapping[str, Floats]) -> list[Panel]:
        return [
            Panel("mean (°C)", lines={"indoors": total["temperature"] / len(units)}),
            Panel("power (kW)", {"heating": total["power"]}),
        ]


def heat_balance(b: pyo.Block, user: str, t: int) -> Any:
    """The temperature at a period's end, on its way to the one that this heating would hold."""
    before = b.temperature[user, t - 1] if t > 0 else b.initial_temperature[user]
    steady = b.outdoor_temperature[user, t] + b.cop[user, t] * b.heating[user, t] / b.heat_loss[user]
    return b.temperature[user, t] == b.kept[user] * before + (1 - b.kept[user]) * steady


class _House:
    """`temperature = retention * temperature before + inflow + gain * heating`, as periods x units."""

    def __init__(self, units: Units) -> None:
        self.retention = np.maximum(
            np.exp(-units.hours * units["heat_loss"] / units["heat_capacity"]), _LEAST_RETENTION
        )
        self.inflow = (1 - self.retention) * units.over_time("outdoor_temperature")
        self.gain = (1 - self.retention) * units.over_time("cop") / units["heat_loss"]
        self.most_gain = self.gain * units["power"]
        self.limit = units.over_time("temperature_max")
        self.coldest = np.array(units.over_time("temperature_min"))
        given = units["initial_temperature"]
        self.initial = np.where(np.isnan(given), (self.coldest[0] + self.limit[0]) / 2, given)
        self.coldest[-1] = np.maximum(self.coldest[-1], np.minimum(self.initial, self.limit[-1]))

    def warmest(self) -> Floats:
        """The upper limit, or the temperature with the pump off, from as cool as the house may be."""
        unheated, now = np.empty(self.inflow.shape), self.initial
        for t, needed in enumerate(self._needed()):
            unheated[t] = self.retention * now + self.inflow[t]
            now = np.maximum(unheated[t], np.minimum(needed, self.limit[t]))
        return np.maximum(self.limit, unheated + _ROOM)

    def _needed(self) -> Floats:
        """The least temperature from which full power keeps the lower limit ever after."""
        needed, most = self.coldest.copy(), self.inflow + self.most_gain
        with np.errstate(over="ignore"):
            for t in range(len(needed) - 1, 0, -1):
                needed[t - 1] = np.maximum(needed[t - 1], (needed[t] - most[t]) / self.retention)
        return needed

    def at_full_power(self) -> Floats:
        reached, now = self.warmest(), self.initial
        for t in range(len(reached)):
            reached[t] = now = np.minimum(
                self.retention * now + self.inflow[t] + self.most_gain[t], reached[t]
            )
        return reached


def _faults_in_numbers(units: Units) -> Iterator[Fault]:
    def fault(is_faulty: Mask, cause: str) -> Fault:
        return np.asarray(np.atleast_2d(is_faulty).any(axis=0)), lambda _: cause

    for name in _SERIES:
        yield fault(np.isnan(units.over_time(name)), f"{name} is blank, and has no profile.")
    for name in ("cop", "heat_loss", "heat_capacity"):
        yield fault(units.over_time(name) <= 0, f"{name} must be above 0.")
    is_reversed = units.over_time("temperature_min") > units.over_time("temperature_max")
    yield fault(is_reversed, "temperature_min is above temperature_max.")


def _too_small(units: Units, house: _House) -> Fault:
    reached = house.at_full_power()
    is_cold = reached < house.coldest - _JUST_WARM_ENOUGH

    def cause(row: int) -> str:
        t = int(is_cold[:, row].argmax())
        is_minimum = house.coldest[t, row] == units.over_time("temperature_min")[t, row]
        needed = "temperature_min" if is_minimum else "the initial temperature, at which it must end"
        starts_cold = is_minimum and t == 0 and house.initial[row] < house.coldest[0, row]
        return (
            f"the pump of {units['power'][row]:g} kW is too small for the cold. At full power the house has "
            f"{reached[t, row]:.4g} °C after the period {time_labels(units.times[[t]])[0]}, which is "
            f"{house.coldest[t, row] - reached[t, row]:.2g} K below {needed} ({house.coldest[t, row]:g} °C). "
            f"Raise power{' or initial_temperature' * bool(starts_cold)}, or lower that temperature."
        )

    return np.asarray(is_cold.any(axis=0)), cause
