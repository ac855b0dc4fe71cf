"""Small seeded streets of homes with several devices, rich in ties, and the same streets in other units."""

import numpy as np
import pandas as pd
from support import line, make_case, tariff

import pyomo_sharing as ps

POWERS = {
    "users": ["fixed_demand", "renewable", "elastic_min", "elastic_max"],
    "lines": ["limit"],
    "grid": ["import_limit", "export_limit"],
    "storage": ["capacity", "power", "initial_energy"],
    "charging": ["energy", "power"],
    "heat_pumps": ["power", "heat_loss", "heat_capacity"],
}
PRICES = {
    "users": ["alpha1", "alpha2", "curtailment_cost"],
    "grid": ["import_price", "export_price", "sharing_fee"],
    "storage": ["wear_cost"],
    "charging": ["shortfall_cost"],
}


def street(draw, days, hours=4):
    """Prices come in two steps, so many periods tie. Loads are uneven, so the prices are unique."""
    rng, homes = np.random.default_rng(draw.seed()), [f"h{k}" for k in range(draw.integer(2, 4))]
    times = pd.date_range("2025-03-20", periods=days * 24 // hours, freq=f"{hours}h")
    hour = times.hour.to_numpy()[:, None]
    sun = (
        ((hour >= 8) & (hour < 16))
        * rng.uniform(0, 5, (len(times), len(homes)))
        * (np.arange(len(homes)) != 1)
    )
    profiles = {
        "fixed_demand": pd.DataFrame(rng.uniform(0.2, 1.5, sun.shape), times, homes),
        "renewable": pd.DataFrame(sun, times, homes),
        "import_price": pd.DataFrame(np.where(hour >= 16, 0.4, 0.25), times, ["a"]),
        "outdoor_temperature": pd.DataFrame(rng.uniform(2, 14, (len(times), 1)), times, ["*"]),
    }
    users = [{"user": name, "bus": "ab"[k % 2], "curtailment_cost": 0.0} for k, name in enumerate(homes)]
    if draw.boolean():
        users[0] |= {"elastic_max": 1.0, "alpha1": 0.1, "alpha2": -0.4}
    battery = {"capacity": 8.0, "power": 2.0, "efficiency": draw.choice([0.9, 1.0])}
    evenings = times[0] + pd.to_timedelta(24 * np.arange(days - 1) + 18, "h")
    stays = {
        "arrival": evenings,
        "departure": evenings + pd.Timedelta(hours=14),
        "energy": rng.uniform(2, 9, days - 1),
    }
    pump = {
        "power": 3.0,
        "cop": 3.0,
        "heat_loss": 0.2,
        "heat_capacity": 6.0,
        "temperature_min": 20,
        "temperature_max": 23,
    }
    return make_case(
        users,
        [line("a", "b", limit=draw.choice([np.inf, 5.0]), resistance=0.02)],
        grid=tariff("a", sell=draw.choice([0.0, 0.08]), sharing_fee=draw.choice([0.0, 0.03])),
        storage=[{"user": name, **battery} for name in homes[:2]],
        charging=pd.DataFrame(
            {"session": [f"s{k}" for k in range(days - 1)], "user": homes[-1], "power": 4.0, **stays}
        ),
        heat_pumps=pd.DataFrame([{"user": homes[0], **pump}]),
        profiles=profiles,
    )


def in_units(case, power, price):
    """With every power and every price so many times its number."""
    tables, profiles = {name: getattr(case, name) for name in POWERS}, case.profiles
    for factor, columns in ((power, POWERS), (price, PRICES)):
        for name, names in columns.items():
            tables[name][names] *= factor
            profiles |= {column: factor * profiles[column] for column in names if column in profiles}
    tables["users"]["alpha1"] /= power
    return case.replace(**tables, profiles=profiles)


def reversed_rows(case):
    return case.replace(**{name: getattr(case, name).iloc[::-1] for name in POWERS})


def net_demands(result):
    return result.allocations.pivot(index="time", columns="user", values="net_demand").to_numpy()


def bills(result):
    table = ps.settle(result, ["marginal", "mid-market", "static-key"]).table.sort_values(["rule", "user"])
    return table[["payment", "baseline_payment", "gain"]].to_numpy()
