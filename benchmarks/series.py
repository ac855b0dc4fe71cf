"""Many independent periods: a year of hours."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks import peers
from benchmarks.measure import Row, process_megabytes, require_agreement, timed
from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.schemes import clear_market
from pyomo_sharing.studies import random_case


def prices_from_tables(**tables: Any) -> Floats:
    return clear_market(Case(**tables)).prices["price"].to_numpy()


def _work(case: Case) -> partial[Floats]:
    return partial(
        prices_from_tables, users=case.users, lines=case.lines, grid=case.grid, profiles=case.profiles
    )


def year() -> Iterator[Row]:
    case = random_case(200, 69, seed=1, hours=8760)
    result, tariff = clear_market(case), tuple(case.grid.loc[0, ["import_price", "export_price"]])
    congested = result.summary["congestion_hours"] / 8760
    prices, seconds = timed(_work(case), 3)
    theirs, peer_seconds = timed(partial(peers.by_cvxpy, peers.Arrays.of(case), tariff))
    require_agreement("The prices of the market and CVXPY", prices, theirs.ravel(), 1e-3)
    yield Row(
        f"8,760 hours of 200 users on 69 buses, {congested:.0%} of them congested",
        f"market {seconds:.1f} s, CVXPY {peer_seconds:.1f} s: {peer_seconds / seconds:.1f} times faster",
        "at least 3, with a fifth congested",
        peer_seconds >= 3 * seconds and congested >= 0.2,
    )
    peak = process_megabytes(_work(case))
    yield Row("The same year: peak memory of the process", f"{peak:.0f} MB", "under 1 GB", peak < 1000)
    ratio = seconds / timed(_work(case.during(slice(0, 876))), 3)[1]
    yield Row("8,760 hours against 876", f"{ratio:.1f} times the time", "at most 12", ratio <= 12)
