"""Users and batteries full of zeros, ties and extremes, for testing each shortcut against its Pyomo model."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from support import tariff

from pyomo_sharing import Case


def awkward_case(rng, users=6, periods=6, families=("quadratic",), share_with_battery=0.8):
    def some(values, size=users):
        """Half of them round, so that they tie."""
        picked = rng.choice(np.array(values, float), size)
        return np.where(rng.random(size) < 0.5, picked, picked * rng.uniform(0.5, 1.5, size))

    ids, family = [f"u{k}" for k in range(users)], rng.choice(families, users)
    lower = some([0, 0, -1, 0.5])
    table = pd.DataFrame(
        {
            "user": ids,
            "bus": "a",
            "elastic_min": lower,
            "elastic_max": lower + some([0, 1, 3]),
            "alpha1": some([0, 0, 0.05, 1]),
            "alpha2": np.where(family == "logarithmic", 2.0, some([0, -0.1, -0.3, -1])),
            "disutility": family,
            "curtailment_cost": some([np.nan, 0, 0.1]),
        }
    )
    capacity = some([0, 1, 10, 1000])
    storage = pd.DataFrame(
        {
            "user": ids,
            "capacity": capacity,
            "power": some([0, 1, 5, 5]),
            "efficiency": rng.choice([1, 0.95, 0.5], users),
            "wear_cost": some([0, 0, 0.01]),
            "initial_energy": capacity * rng.choice([0, 0.5, 1], users),
        }
    )
    times = pd.date_range("2025-06-01", periods=periods, freq=rng.choice(["h", "15min"]))
    profiles = {
        name: pd.DataFrame(some([0, 1, 4], (periods, users)), times, ids)
        for name in ("fixed_demand", "renewable")
    }
    hours = (times[1] - times[0]).total_seconds() / 3600 if periods > 1 else 1
    return Case(
        table,
        grid=pd.DataFrame(tariff("a")),
        storage=storage[rng.random(users) < share_with_battery],
        profiles=profiles,
        horizon=hours * rng.choice([1, 4, periods, periods]),
    )


def prices(rng, case, values=(0, 0, -0.1, 0.1, 0.3, 0.3, -1)):
    return rng.choice(values, (len(case.times), len(case.user_bus))).astype(float)


def fill(parameter, values):
    """From periods x ids."""
    parameter.store_values(dict(zip(parameter, values.T.ravel().tolist(), strict=True)))


def read(component, periods):
    return np.array([pyo.value(entry) for entry in component.values()]).reshape(-1, periods).T


def put(m, case, choices):
    """Set an instance's variables to these choices."""
    given = {
        "purchase": choices.net_demand,
        "elastic": choices.elastic,
        "curtailed": choices.curtailed[:, case.may_curtail],
    }
    for name, values in (given | choices.schedules.get("storage", {})).items():
        for variable, value in zip(m.component(name).values(), values.T.ravel().tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def worst_violation(m):
    slacks = [min(c.lslack(), c.uslack()) for c in m.component_data_objects(pyo.Constraint, active=True)]
    for variable in m.component_data_objects(pyo.Var):
        slacks += [variable.value - variable.lb] if variable.has_lb() else []
        slacks += [variable.ub - variable.value] if variable.has_ub() else []
    return -min(slacks)
