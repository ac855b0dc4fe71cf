"""The batteries' block. A battery belongs to a user and is private to it."""

from typing import Any

import pyomo.environ as pyo

from pyomo_sharing.case import Case
from pyomo_sharing.formulation.data import Data, Relation, by_id


def add_storage(m: pyo.Block) -> None:
    """Needs `m.users` and `m.periods`. Gives `m.charge`, `m.discharge` and `m.wear`."""
    m.batteries = pyo.Set(within=m.users)
    m.horizon_ends = pyo.Set(within=m.periods)
    m.hours = pyo.Param()
    m.capacity = pyo.Param(m.batteries)
    m.power = pyo.Param(m.batteries)
    m.efficiency = pyo.Param(m.batteries)
    m.wear_cost = pyo.Param(m.batteries)
    m.initial_energy = pyo.Param(m.batteries)

    m.charge = pyo.Var(m.batteries, m.periods, bounds=power_range)
    m.discharge = pyo.Var(m.batteries, m.periods, bounds=power_range)
    m.stored = pyo.Var(m.batteries, m.periods, bounds=energy_range)

    m.energy_balance = pyo.Constraint(m.batteries, m.periods, rule=energy_balance)
    m.wear = pyo.Expression(rule=wear)


def power_range(m: pyo.Block, user: str, t: int) -> tuple[float, float]:
    return 0, m.power[user]


def energy_range(m: pyo.Block, user: str, t: int) -> tuple[float, float]:
    """Each horizon ends at the initial energy, which makes horizons independent."""
    return (m.initial_energy[user],) * 2 if t in m.horizon_ends else (0, m.capacity[user])


def energy_balance(m: pyo.Block, user: str, t: int) -> Relation:
    """The energy in store at the end of a period."""
    before = m.stored[user, t - 1] if t > 0 else m.initial_energy[user]
    gain = m.efficiency[user] * m.charge[user, t] - m.discharge[user, t] / m.efficiency[user]
    return m.stored[user, t] == before + m.hours * gain


def wear(m: pyo.Block) -> Any:
    return sum(m.wear_cost[user] * (m.charge[user, t] + m.discharge[user, t]) for user, t in m.charge)


def storage_data(case: Case, users: list[str]) -> Data:
    """The batteries of these users, in the order of the users."""
    storage = case.batteries
    owners = [user for user in users if user in storage.index] if len(storage) else []
    return {
        "batteries": owners,
        "horizon_ends": [horizon.stop - 1 for horizon in case.horizons()],
        "hours": case.period_hours,
        **{column: by_id(owners, values) for column, values in storage.loc[owners].items()},
    }
