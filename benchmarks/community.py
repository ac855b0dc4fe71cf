"""A year of homes with batteries, cars and heat pumps under a sharing fee: clearing it, and settling it."""

from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import central
from benchmarks.measure import Row, in_new_process, require_agreement, timed
from pyomo_sharing import Case, Result, clear_market, dispatch, load_case, settle
from pyomo_sharing.settlement.rules import RULES

_AGREEMENT = 1e-7  # of the cost
# The fastest that were tried on whole years. The second stops sooner, which is not always exact enough.
_PIQP_SETTINGS: list[dict[str, float]] = [
    {"preconditioner_iter": 0},
    {"preconditioner_iter": 0, "eps_abs": 1e-6, "eps_duality_gap_abs": 1e-4, "eps_duality_gap_rel": 1e-8},
]


def homes_in_a_mild_climate(homes: int, days: int, period_hours: float = 1.0, has_grid: bool = False) -> Case:
    """All have panels and a battery, most a car, and half a heat pump. The tariff has two steps.

    So most periods tie, and in spring the members' surplus about meets their demand, which is the hard case.
    """
    rng, ids = np.random.default_rng(1), np.array([f"h{k}" for k in range(homes)])
    times = pd.date_range(
        "2024-08-01", periods=int(days * 24 / period_hours), freq=f"{period_hours * 60:g}min"
    )
    hour, day = (times.hour + times.minute / 60).to_numpy()[:, None], (times - times[0]).days.to_numpy()
    summer = (1 + np.cos(2 * np.pi * (day + 20) / 365))[:, None] / 2

    def peak(at: float, width: float) -> np.ndarray:
        return np.exp(-(((hour - at) / width) ** 2))

    sun = peak(12.5, 2.8 + summer) * (0.55 + 0.3 * summer) * rng.beta(5, 1.2, days)[day, None]
    usual = (0.6 + 0.4 * peak(8, 2) + 1.0 * peak(19, 3)) * rng.uniform(0.6, 1.4, homes)
    weather = np.convolve(rng.normal(0, 1.5, days + 3), np.ones(4), "valid")[day, None]
    outdoors = 9 + 10 * summer + 8 * peak(14.5, 4.5) + weather
    profiles = {
        "fixed_demand": pd.DataFrame(usual * rng.gamma(3, 1 / 3, (len(times), homes)), times, ids),
        "renewable": pd.DataFrame(sun * (sun > 0.02) * rng.uniform(3, 5, homes), times, ids),
        "outdoor_temperature": pd.DataFrame(outdoors, times, ["*"]),
        "cop": pd.DataFrame(np.minimum(2.5 + 0.15 * outdoors, 6), times, ["*"]),
        "import_price": pd.DataFrame(np.where((hour >= 16) & (hour < 21), 0.5, 0.22), times, ["*"]),
    }
    count = len(ids[::2])
    pumps = {"user": ids[::2], "power": 3.0, "temperature_min": 20, "temperature_max": 23}
    pumps |= {"heat_loss": rng.uniform(0.17, 0.3, count), "heat_capacity": rng.uniform(5, 10.5, count)}
    feeder = _feeder(homes) if has_grid else {}
    return Case(
        pd.DataFrame({"user": ids, "bus": ids if has_grid else "street", "curtailment_cost": 0.0}),
        grid=pd.DataFrame(
            {"bus": ["street"], "import_price": 0.22, "export_price": 0.05, "sharing_fee": 0.04}
        ),
        storage=pd.DataFrame({"user": ids, "capacity": 6.4, "power": 5.0, "efficiency": 0.95}),
        heat_pumps=pd.DataFrame(pumps),
        charging=_sessions(rng, ids[1:], times[0], days - 1),
        profiles=profiles,
        **feeder,
    )


def _feeder(homes: int) -> dict[str, Any]:
    """A transformer, and branches of five homes."""
    starts = ["street", *(f"h{k - 1}" if k % 5 else "station" for k in range(homes))]
    ends = ["station", *(f"h{k}" for k in range(homes))]
    lines = {"line": ends, "from_bus": starts, "to_bus": ends, "limit": [9.0 * homes, *[180.0] * homes]}
    return {"lines": pd.DataFrame(lines).assign(resistance=0.01, reactance=0.005), "base_kv": 0.4}


def _sessions(rng: np.random.Generator, ids: np.ndarray, start: pd.Timestamp, days: int) -> pd.DataFrame:
    """On every other day, mostly by day, and now and then over night."""
    day, owner = np.nonzero(rng.random((days, len(ids))) < 0.47)
    arrival = 24 * day + np.where(rng.random(len(day)) < 0.85, 7, 17) + rng.uniform(0, 4, len(day))
    hours = rng.uniform(3, 10, len(day))
    stays = {
        name: start + pd.to_timedelta(np.round(60 * at), "min")
        for name, at in (("arrival", arrival), ("departure", arrival + hours))
    }
    sessions = {"session": np.arange(len(day)).astype(str), "user": ids[owner], "power": 7.0}
    return pd.DataFrame(sessions | stays | {"energy": rng.uniform(2, 16, len(day))})


def _uneven_under_ac(source: Callable[[], Case]) -> SimpleNamespace:
    """Under ac the rule for ties is local, so periods may stay uneven."""
    result = clear_market(source(), network="ac")
    assert result.certificate.holds
    return SimpleNamespace(count=result.summary["uneven_periods"])


def _solved(scheme: Callable[..., Result], source: Callable[[], Case], **options: str) -> Result:
    """Reading the case, model building, loading the kernels and the certificate are part of the work."""
    result = scheme(source(), **options)
    assert result.certificate.holds
    assert not result.summary["uneven_periods"]
    return result


def _by_piqp(case: Case) -> tuple[float, float]:
    """The cost, and the least time in which any of the settings finds it."""
    matrices, fixed_cost = central.Matrices.of(case).without_fixed()
    runs = [timed(partial(central.by_piqp, matrices, **settings)) for settings in _PIQP_SETTINGS]
    exact = runs[0][0]
    seconds = min(seconds for cost, seconds in runs if abs(cost - exact) <= _AGREEMENT * abs(exact))
    return (exact + fixed_cost) * case.period_hours, seconds


def community(folder: str | None = None) -> Iterator[Row]:
    source = partial(load_case, folder) if folder else partial(homes_in_a_mild_climate, 17, 365)
    case = source()
    clear_market(case.between(None, case.times[24]))  # so that the kernels are compiled
    cost, peer_seconds = _by_piqp(case)
    yield Row(
        f"{len(case.times):,} periods of {len(case.user_bus)} homes: PIQP",
        f"{peer_seconds:.1f} s, cost {cost:,.5f}",
    )
    schemes: list[tuple[str, Callable[..., Result], str, int]] = [
        ("market", clear_market, "even", 1),
        ("dispatch", dispatch, "even", 1),
        ("market", clear_market, "any", 2),
    ]
    for name, scheme, ties, least in schemes:
        ours, seconds, peak = in_new_process(partial(_solved, scheme, source, ties=ties), "total_cost")
        require_agreement("The total costs", ours, cost, _AGREEMENT * abs(cost))
        yield Row(
            f"{name}, {ties} ties",
            f"{seconds:.1f} s, {seconds / peer_seconds:.1f} times PIQP's; {peak:.0f} MB; cost {ours:,.5f}",
            f"at most {1 / least:g} times, under 1 GB",
            least * seconds <= peer_seconds and peak < 1000,
        )


def community_grid(folder: str | None = None) -> Iterator[Row]:
    source = (
        partial(load_case, folder) if folder else partial(homes_in_a_mild_climate, 17, 365, has_grid=True)
    )
    _, linear, _ = in_new_process(partial(_solved, clear_market, source))
    uneven, exact, peak = in_new_process(partial(_uneven_under_ac, source), "count")
    yield Row(
        "The year on its grid: market under `ac` against `dc`",
        f"{exact:.0f} s against {linear:.0f} s: {exact / linear:.1f} times the time; {peak:.0f} MB; "
        f"{uneven} periods uneven",
        "at most 10",
        exact <= 10 * linear,
    )


def street() -> Iterator[Row]:
    """Fifty homes."""
    result, clearing = timed(partial(clear_market, homes_in_a_mild_climate(50, 28, has_grid=True)))
    _, settling = timed(lambda: settle(result, [rule for rule in RULES if rule != "shapley"]).statements)
    yield Row(
        "Four weeks of 50 homes on a grid: five rules against clearing",
        f"{settling:.1f} s against {clearing:.1f} s: {settling / clearing:.1f} times the time",
        "at most 1.5",
        settling <= 1.5 * clearing,
    )
    year = partial(homes_in_a_mild_climate, 50, 365, 0.25)
    _, tenth, _ = in_new_process(partial(_solved, clear_market, partial(_tenth_of, year)))
    _, seconds, peak = in_new_process(partial(_solved, clear_market, year))
    yield Row(
        "A year of quarter-hours of 50 homes against its tenth",
        f"{seconds:.0f} s against {tenth:.0f} s: {seconds / tenth:.1f} times the time; {peak:.0f} MB",
        "at most 12, under 2 GB",
        seconds <= 12 * tenth and peak < 2000,
    )


def _tenth_of(source: Callable[[], Case]) -> Case:
    year = source()
    return year.between(None, year.times[len(year.times) // 10])
