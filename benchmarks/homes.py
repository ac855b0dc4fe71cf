"""Markets of synthetic homes, each with a car and a heat pump, and half of them with a battery."""

from collections.abc import Iterator
from functools import partial
from subprocess import TimeoutExpired

import numpy as np
import pandas as pd

from benchmarks import central
from benchmarks.measure import Row, in_new_process, require_agreement, timed
from benchmarks.stores import against_its_tenth, work_of
from pyomo_sharing import Case

_HOMES_PER_BUS, _BUSES_PER_STREET = 5, 5
_KW_PER_HOME = {"transformer": 3.2, "street": 4.0}  # both bind in the cheap hours of a winter night
_PATIENCE, _START_SECONDS = 1.5, 10  # PIQP gets this multiple of the market's time, and time to start


def town(homes: int, days: int, period_hours: float, seed: int = 1) -> Case:
    """Streets behind one transformer, from the 8th of January, under a tariff that changes by the hour."""
    rng, ids = np.random.default_rng(seed), np.array([f"h{k}" for k in range(homes)])
    times = pd.date_range(
        "2024-01-08", periods=int(days * 24 / period_hours), freq=f"{period_hours * 60:g}min"
    )
    hour, day = (times.hour + times.minute / 60).to_numpy()[:, None], (times - times[0]).days.to_numpy()
    summer = (1 - np.cos(2 * np.pi * day / 365))[:, None] / 2

    def peak(at: float, width: float) -> np.ndarray:
        return np.exp(-(((hour - at) / width) ** 2))

    has_solar = rng.random(homes) < 0.4
    sun = peak(12.5, 2.5 + 1.5 * summer) * (0.25 + 0.6 * summer) * rng.uniform(0.3, 1, days)[day, None]
    usual = (0.2 + 0.3 * peak(7.5, 1.5) + 0.6 * peak(19, 2.5)) * rng.uniform(0.6, 1.4, homes)
    outdoors = -1 + 18 * summer + 4 * peak(14, 5) + rng.normal(0, 1.5, days)[day, None]
    price = 0.2 + 0.07 * peak(8, 2) + 0.14 * peak(18.5, 2.5) - 0.04 * peak(3, 2.5)
    hourly = np.arange(len(times)) // round(1 / period_hours)
    price = (price[:: round(1 / period_hours)] + rng.normal(0, 0.01, (days * 24, 1)))[hourly]
    profiles = {
        "fixed_demand": pd.DataFrame(usual * rng.uniform(0.5, 1.5, (len(times), homes)), times, ids),
        "renewable": pd.DataFrame(sun * rng.uniform(4, 8, has_solar.sum()), times, ids[has_solar]),
        "outdoor_temperature": pd.DataFrame(outdoors, times, ["*"]),
        "import_price": pd.DataFrame(price, times, ["grid"]),
    }
    alpha1 = rng.uniform(0.1, 0.3, homes)
    users = {"user": ids, "bus": [f"b{k // _HOMES_PER_BUS}" for k in range(homes)], "elastic_max": 1.0}
    users |= {
        "alpha1": alpha1,
        "alpha2": -0.3 - 0.4 * alpha1,
        "curtailment_cost": np.where(has_solar, 0, np.nan),
    }
    pumps = {"user": ids, "power": 3.5, "cop": rng.uniform(2.8, 3.6, homes)}
    pumps |= {"heat_loss": rng.uniform(0.12, 0.22, homes), "heat_capacity": rng.uniform(4, 10, homes)}
    pumps |= {"temperature_min": 19, "temperature_max": 23}
    batteries = {"user": ids[::2], "capacity": rng.uniform(5, 12, len(ids[::2])), "power": 3}
    return Case(
        users=pd.DataFrame(users),
        lines=_lines(homes // _HOMES_PER_BUS),
        grid=pd.DataFrame({"bus": ["grid"], "import_price": 0.2, "export_price": 0.06}),
        storage=pd.DataFrame(batteries | {"efficiency": 0.95, "wear_cost": 0.005}),
        heat_pumps=pd.DataFrame(pumps),
        charging=_nights(rng, ids, times[0], days - 1),
        profiles=profiles,
        period_hours=period_hours,
    )


def _lines(buses: int) -> pd.DataFrame:
    rows = [("transformer", "grid", "station", _KW_PER_HOME["transformer"] * buses * _HOMES_PER_BUS)]
    for k in range(buses):
        start = f"b{k - 1}" if k % _BUSES_PER_STREET else "station"
        rows.append((f"l{k}", start, f"b{k}", _KW_PER_HOME["street"] * _BUSES_PER_STREET * _HOMES_PER_BUS))
    return pd.DataFrame(rows, columns=["line", "from_bus", "to_bus", "limit"]).assign(reactance=1.0)


def _nights(rng: np.random.Generator, ids: np.ndarray, start: pd.Timestamp, nights: int) -> pd.DataFrame:
    count, midnight = nights * len(ids), 24 * np.arange(1, nights + 1).repeat(len(ids))
    arrival, departure = (
        start + pd.to_timedelta(np.round(60 * (midnight + rng.uniform(first, last, count))), "min")
        for first, last in ((-8, -3), (6, 8.5))
    )
    sessions = {"session": [f"s{k}" for k in range(count)], "user": np.tile(ids, nights), "power": 7.4}
    return pd.DataFrame(
        sessions | {"arrival": arrival, "departure": departure, "energy": rng.uniform(4, 16, count)}
    )


def _against_piqp(count: int, days: int) -> Row:
    case = town(count, days, 0.25)
    market, seconds = timed(work_of(case))
    peer, patience = partial(central.by_piqp, central.Matrices.of(case)), _PATIENCE * seconds + _START_SECONDS
    try:
        cost, peer_seconds, _ = in_new_process(peer, "real", patience)
    except TimeoutExpired:
        ratio, outcome = (
            _PATIENCE,
            f"PIQP was stopped after {patience:.0f} s: more than {_PATIENCE:g} times as fast",
        )
    else:
        require_agreement("The total costs", market.total_cost, cost * case.period_hours, 1e-2)
        ratio = peer_seconds / seconds
        outcome = f"PIQP {peer_seconds:.1f} s: {ratio:.1f} times as fast"
    return Row(
        f"{days} days of quarter-hours for {count} homes",
        f"market {seconds:.1f} s in {market.rounds} rounds; {outcome}",
        "above 1" if days == 7 else "",
        ratio > 1 or days < 7,
    )


def homes() -> Iterator[Row]:
    for count, days in ((50, 3), (500, 7)):
        yield _against_piqp(count, days)
    year = town(100, 365, 1.0)
    rounds, seconds, peak = in_new_process(work_of(year), "rounds")
    yield against_its_tenth("100 homes", year, rounds, seconds)
    yield Row("The year: peak memory of the process", f"{peak:.0f} MB", "under 2 GB", peak < 2000)
