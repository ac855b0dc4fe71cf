"""Seeded random cases that are absorbable and congested by construction."""

from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, adder
from pyomo_sharing.case import Case
from pyomo_sharing.case.demand import Demand
from pyomo_sharing.errors import CaseError
from pyomo_sharing.networks import DC

_IMPORT_PRICE, _EXPORT_PRICE = 0.30, 0.06


def random_case(
    users: int,
    buses: int,
    *,
    seed: int,
    meshed: bool = False,
    prosumer_buses: int | None = None,
    spread: float = 1.5,
    linear_share: float = 0.0,
    hours: int = 1,
    batteries: int = 0,
) -> Case:
    """Generate a random microgrid that is absorbable, and nearly always congested.

    About a fifth of the buses have no elastic demand. Some line limits lie between the flows of one feasible
    dispatch and those of the optimum without limits, so that they bind.

    Parameters
    ----------
    users : int
        The number of users, at least 2.
    buses : int
        The number of buses, at least 1.
    seed : int
        The seed of the random numbers. The same arguments give the same case.
    meshed : bool, default False
        Whether to add a line for every third bus to the radial grid. It takes at least 3 buses.
    prosumer_buses : int, optional
        The number of buses with renewable output, each of which then has one prosumer. By default
        prosumers are drawn at random from all users.
    spread : float, default 1.5
        The orders of magnitude over which the users' `alpha1` spreads.
    linear_share : float, default 0.0
        The expected share of users, from 0 to 1, whose `alpha1` is 0, so that their disutility is linear.
    hours : int, default 1
        The number of periods, of 1 h each. With more than one, output follows the sun and the first bus
        has a grid connection.
    batteries : int, default 0
        The number of users with a battery, each of 4 to 12 kWh.

    Returns
    -------
    Case
        With the users `u0`, `u1`, ..., the buses `b0`, `b1`, ... and the lines `l0`, `l1`, ...

    Raises
    ------
    CaseError
        If there are too few users, buses or hours, `batteries` is not between 0 and `users`, or
        `prosumer_buses` is below 1 or above the number of buses or of users.
    """
    if users < 2 or buses < 1 or hours < 1 or not 0 <= batteries <= users:
        raise CaseError(
            "A random case needs at least 2 users, 1 bus and 1 hour, and at most a battery per user."
        )
    rng = np.random.default_rng(seed)
    names = np.array([f"b{bus}" for bus in range(buses)], object)
    table, bus = _users(rng, users, buses, prosumer_buses, spread, linear_share)
    table["bus"] = names[bus]
    parts: dict[str, Any] = {"lines": _lines(rng, names, meshed), "title": f"Random case {seed}"}

    lower, upper = table["elastic_min"].to_numpy(), table["elastic_max"].to_numpy()
    feasible = lower + rng.uniform(0.25, 0.75, users) * (upper - lower)
    table["renewable"] *= (table["fixed_demand"].sum() + feasible.sum()) / table["renewable"].sum()
    if hours > 1:
        parts |= _series(rng, table, hours)
    if batteries:
        owners = table["user"].iloc[rng.choice(users, batteries, replace=False)].to_numpy()
        capacity = rng.uniform(4, 12, batteries)
        parts["storage"] = pd.DataFrame(
            {"user": owners, "capacity": capacity, "power": capacity / 3, "wear_cost": 0.005}
        )
    case = Case(table, **parts)
    return case.replace(lines=parts["lines"].assign(limit=_limits(rng, case, feasible)))


def _users(
    rng: np.random.Generator,
    users: int,
    buses: int,
    prosumer_buses: int | None,
    spread: float,
    linear_share: float,
) -> tuple[pd.DataFrame, Ints]:
    bus = rng.integers(buses, size=users)
    produces = rng.random(users) < rng.uniform(0.1, 0.7, buses)[bus]
    produces[0] = True
    if prosumer_buses is not None:
        if not 1 <= prosumer_buses <= min(buses, users):
            raise CaseError(
                "prosumer_buses must be at least 1, and at most the number of buses and of users."
            )
        bus[:prosumer_buses] = rng.choice(buses, prosumer_buses, replace=False)
        produces = np.arange(users) < prosumer_buses
    elastic = (rng.random(buses) > 0.2)[bus]
    elastic[:2] = True
    lower = rng.uniform(0, 0.3, users)
    alpha1 = 0.3 * 10 ** (spread * rng.uniform(-0.5, 0.5, users))
    table = {
        "user": np.char.add("u", np.arange(users).astype(str)).astype(object),
        "fixed_demand": rng.uniform(0.3, 2, users),
        "renewable": np.where(produces, rng.uniform(0.3, 1, users), np.nan),
        "elastic_min": lower,
        "elastic_max": lower + elastic * rng.uniform(0.2, 2, users),
        "alpha1": np.where(rng.random(users) < linear_share, 0.0, alpha1),
        "alpha2": rng.uniform(-1, 0, users),
    }
    return pd.DataFrame(table), bus


def _lines(rng: np.random.Generator, names: Any, meshed: bool) -> pd.DataFrame:
    """A tree of feeders; a mesh adds a line between near buses for every third bus."""
    reach = max(3, int(np.sqrt(len(names))))
    end = np.arange(1, len(names))
    if meshed and len(names) > 2:
        end = np.concatenate([end, rng.integers(2, len(names), max(len(names) // 3, 1))])
    start = rng.integers(np.maximum(end - reach, 0), end) if len(end) else end
    ids = [f"l{line}" for line in range(len(end))]
    reactance = rng.uniform(0.1, 1.5, len(end))
    return pd.DataFrame({"line": ids, "from_bus": names[start], "to_bus": names[end], "reactance": reactance})


def _series(rng: np.random.Generator, users: pd.DataFrame, hours: int) -> dict[str, Any]:
    times = pd.date_range("2025-06-01", periods=hours, freq="h", name="time")
    hour, day = times.hour.to_numpy(), np.arange(hours) // 24
    sun = np.maximum(np.sin((hour - 5) / 14 * np.pi), 0) * rng.uniform(0.5, 1, day[-1] + 1)[day]
    activity = 0.8 + 0.3 * np.sin((hour - 12) / 12 * np.pi)
    prosumers = users[users["renewable"].notna()]

    def profile(rows: pd.DataFrame, column: str, shape: Floats) -> pd.DataFrame:
        values = shape[:, None] * rows[column].to_numpy() * rng.uniform(0.85, 1.15, (hours, len(rows)))
        return pd.DataFrame(values, times, rows["user"].to_numpy())

    return {
        "grid": pd.DataFrame({"bus": ["b0"], "import_price": _IMPORT_PRICE, "export_price": _EXPORT_PRICE}),
        "profiles": {
            "renewable": profile(prosumers, "renewable", 1.5 * sun),
            "fixed_demand": profile(users, "fixed_demand", activity),
        },
    }


def _limits(rng: np.random.Generator, case: Case, feasible: Floats) -> Floats:
    if case.table("lines").empty:
        return np.zeros(0)
    devices, power_flow = Demand.of(case), DC.power_flow(case.network)
    periods = np.arange(len(case.times))

    def at_buses(elastic: Floats) -> Floats:
        return (adder(case.user_bus, len(case.topology.buses)) @ (devices.inflexible + elastic).T).T

    def flows(elastic: Floats) -> Floats:
        return power_flow.solve(at_buses(elastic), periods).load

    series = len(periods) > 1
    low, high = (
        np.full((len(periods), 1), price)
        for price in ((_EXPORT_PRICE, _IMPORT_PRICE) if series else (-1e4, 1e4))
    )
    for _ in range(12 if series else 40):
        price = (low + high) / 2
        short = (devices.inflexible + devices.respond(price)[0]).sum(axis=1, keepdims=True) > 0
        low, high = np.where(short, price, low), np.where(short, high, price)
    wanted = flows(devices.respond(price)[0]).max(axis=0)
    if series:  # each bus leans against its own surplus or need
        lean = np.where(at_buses(feasible)[:, case.user_bus] > 0, 0.0, 1.0)
        feasible = devices.lower + lean * (devices.upper - devices.lower)
    needed = flows(feasible).max(axis=0)
    tight = (wanted > needed) & (rng.random(len(needed)) < 0.5)
    tight[np.argmax(wanted - needed)] = (wanted > needed).any()
    between = needed + rng.uniform(0.1, 0.6, len(needed)) * (wanted - needed)
    return np.where(tight, between, np.maximum(wanted, needed) * rng.uniform(1.1, 2, len(needed)) + 0.5)
