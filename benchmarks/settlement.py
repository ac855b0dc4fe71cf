"""Settling a cleared year of quarter-hours for 200 synthetic members, beside clearing it."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from benchmarks.measure import Row, require_agreement
from pyomo_sharing import Case, clear_market, import_meters, random_case, settle, write_results
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.settlement import Settlement
from pyomo_sharing.settlement.rules import RULES

T = TypeVar("T")
MEMBERS = 200
_ZONE = "Europe/Berlin"
_QUICK_RULES = [rule for rule in RULES if rule != "shapley"]


def _starts(days: int) -> pd.DatetimeIndex:
    return pd.date_range("2023-01-01", periods=96 * days, freq="15min", tz=_ZONE)


def metered(days: int) -> Case:
    """Households with an evening peak, a third of them with solar panels, on one bus and with a fee."""
    starts, dice = _starts(days), np.random.default_rng(1)
    hour = (starts.hour + starts.minute / 60).to_numpy()[:, None]
    use = (0.3 + 0.5 * np.exp(-(((hour - 19) / 3) ** 2))) * dice.gamma(2, 0.5, (len(starts), MEMBERS))
    sun = np.maximum(np.cos((hour - 13) * np.pi / 12), 0) * dice.uniform(0.2, 1, (days, 1)).repeat(96, axis=0)
    kwh = (use - sun * dice.uniform(2, 8, MEMBERS) * (np.arange(MEMBERS) % 3 == 0)) / 4
    with tempfile.TemporaryDirectory() as folder:
        stamps = [start.isoformat() for start in starts]
        for member, net in enumerate(kwh.round(3).T):
            columns = {
                "start": stamps,
                "import (kWh)": np.maximum(net, 0),
                "export (kWh)": np.maximum(-net, 0),
            }
            pd.DataFrame(columns).to_csv(Path(folder) / f"m{member}.csv", index=False)
        return import_meters(folder, timezone=_ZONE, import_price=0.3, export_price=0.08, sharing_fee=0.05)


def congested(days: int) -> Case:
    """The hours of a random case, taken as quarter-hours."""
    case = random_case(MEMBERS, 69, seed=1, hours=96 * days)
    return case.replace(profiles={name: each.set_axis(_starts(days)) for name, each in case.profiles.items()})


def _seconds(work: Callable[[], T]) -> tuple[T, float]:
    """Of the processor, and once: a result keeps what it has computed, so a repeat would be quicker."""
    start = time.process_time()
    return work(), time.process_time() - start


def _settled(result: Result, rules: Any) -> Settlement:
    settlement = settle(result, rules)
    assert len(settlement.table) == MEMBERS * len(settlement.comparison) <= len(settlement.statements)
    return settlement


def _rows(name: str, case: Case) -> Iterator[Row]:
    result, clearing = _seconds(partial(clear_market, case))
    quick, settling = _seconds(partial(_settled, result, _QUICK_RULES))
    sampled, sampling = _seconds(partial(_settled, result, "shapley"))
    summary = result.summary
    payments = pd.concat([quick.comparison, sampled.comparison]).query("rule != 'static-key'")["payments"]
    require_agreement("Payments and the bill", payments, summary["grid_cost"] + summary["sharing_fees"], 0.01)
    require_agreement("Losers under marginal and none", len(quick.losers("marginal")), 0, 0)

    share = summary["congestion_hours"] / (len(case.times) * case.period_hours)
    yield Row(
        f"{len(case.times):,} quarter-hours of {MEMBERS} members, {name}, {share:.0%} congested: five rules",
        f"{settling:.2f} s, {settling / clearing:.2f} times the {clearing:.2f} s of clearing",
        "at most 1",
        settling <= clearing,
    )
    error = sampled.comparison["standard_error"].item()
    yield Row("shapley", f"{sampling:.1f} s, standard error up to {error:.2g}", "under 60 s", sampling < 60)
    with tempfile.TemporaryDirectory() as folder:
        yield Row(
            "the files and pages of five rules", f"{_seconds(partial(write_results, quick, folder))[1]:.1f} s"
        )


def settlement(days: int = 365) -> Iterator[Row]:
    settle(clear_market(congested(1)), _QUICK_RULES)  # so that neither side is timed with its imports
    yield from _rows("from meter files", metered(days))
    yield from _rows("with flexible demand on 69 buses", congested(days))
