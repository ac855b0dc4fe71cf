"""A battery. It belongs to a user, is private to it, and ends each horizon with its initial energy."""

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
from pyomo_sharing.text import amount
from pyomo_sharing.tolerances import NOISE


class Battery(Device):
    name = "storage"
    result_name = "batteries"
    columns = (
        Column("capacity", "kWh", least=0),
        Column("power", "kW", least=0),
        Column("efficiency", "share", 0.95),
        Column("wear_cost", "money/kWh", 0.0, least=0),
        Column("initial_energy", "kWh", nan, least=0),  # blank: half of the capacity
    )
    span = "horizon"
    sizes = ("power", "capacity", "initial_energy")
    may_supply = False
    flat_set = "batteries"

    def noun(self, count: int) -> str:
        return "battery" if count == 1 else "batteries"

    def faults(self, units: Units) -> Iterator[Fault]:
        efficiency, initial, capacity = units["efficiency"], units["initial_energy"], units["capacity"]
        yield (
            (efficiency <= 0) | (efficiency > 1),
            lambda i: f"efficiency must be above 0 and at most 1, not {efficiency[i]:g}. Write 95% as 0.95.",
        )
        yield (
            initial > capacity,
            lambda i: f"initial_energy {initial[i]:g} is above capacity {capacity[i]:g}.",
        )

    def parameters(self, units: Units) -> dict[str, Floats]:
        initial = np.where(np.isnan(units["initial_energy"]), units["capacity"] / 2, units["initial_energy"])
        return super().parameters(units) | {"initial_energy": initial}

    def add_block(self, m: Any) -> None:
        m.charge = pyo.Var(m.batteries, m.periods, bounds=power_range)
        m.discharge = pyo.Var(m.batteries, m.periods, bounds=power_range)
        m.stored = pyo.Var(m.batteries, m.periods, bounds=energy_range)

        m.energy_balance = pyo.Constraint(m.batteries, m.periods, rule=energy_balance)
        m.wear = pyo.Expression(rule=lambda m: sum(self.cost(m, user, t) for user, t in m.charge))

    def net_demand(self, m: Any, user: Any, t: int) -> Any:
        return m.charge[user, t] - m.discharge[user, t]

    def cost(self, m: Any, user: Any, t: int) -> Any:
        return m.wear_cost[user] * (m.charge[user, t] + m.discharge[user, t])

    def store(self, units: Units) -> Store:
        given, ends = self.parameters(units), units.ends_horizon[:, None]
        starts, initial = np.roll(ends, 1), given["initial_energy"]
        return Store.of(
            (len(units.times), len(units)),
            ("charge", "discharge", "stored"),
            "energy_balance",
            retention=np.where(starts, 0.0, 1.0),
            inflow=starts * initial,
            lower=ends * initial,
            upper=np.where(ends, initial, given["capacity"]),
            max_charge=given["power"],
            max_discharge=given["power"],
            charge_gain=units.hours * given["efficiency"],
            discharge_loss=units.hours / given["efficiency"],
            charge_cost=given["wear_cost"],
            discharge_cost=given["wear_cost"],
        )

    def results(self, units: Units, schedule: Schedule, net_demand: Floats) -> Mapping[str, Floats]:
        return {
            "charge": schedule["charge"],
            "discharge": schedule["discharge"],
            "energy": schedule["stored"],
        }

    def totals(self, units: Units, schedule: Schedule, solved: Mask) -> Mapping[str, float]:
        both = np.minimum(schedule["charge"], schedule["discharge"])[solved]
        return {"simultaneous_charge_energy": float(both[both > NOISE].sum()) * units.hours}

    def remark(self, summary: Mapping[str, Any]) -> str:
        if burnt := summary["simultaneous_charge_energy"]:
            return f"Batteries charge and discharge {amount(burnt, digits=4)} kWh at once, to burn a surplus."
        return ""

    def energy_held(self, schedule: Schedule) -> Floats:
        return schedule["stored"]

    def panels(self, units: Units, total: Mapping[str, Floats]) -> list[Panel]:
        return [
            Panel("energy (kWh)", {"in store": total["energy"]}, marks={"capacity": units["capacity"].sum()}),
            Panel("power (kW)", {"charging": total["charge"], "discharging": -total["discharge"]}),
        ]


def power_range(m: pyo.Block, user: str, t: int) -> tuple[float, float]:
    return 0, m.power[user]


def energy_range(m: pyo.Block, user: str, t: int) -> tuple[float, float]:
    """Each horizon ends at the initial energy, which makes horizons independent."""
    return (m.initial_energy[user],) * 2 if t in m.horizon_ends else (0, m.capacity[user])


def energy_balance(m: pyo.Block, user: str, t: int) -> Any:
    """The energy in store at the end of a period."""
    before = m.stored[user, t - 1] if t > 0 else m.initial_energy[user]
    gain = m.efficiency[user] * m.charge[user, t] - m.discharge[user, t] / m.efficiency[user]
    return m.stored[user, t] == before + m.hours * gain
