"""Markets with batteries: a day of many, a real year, and a year as one horizon."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import Any

from benchmarks import central
from benchmarks.measure import Row, process_megabytes, require_agreement, timed
from pyomo_sharing import Case, MarketResult, clear_market, dispatch, import_case, random_case


def market_from_tables(ties: str = "any", **tables: Any) -> MarketResult:
    """Validation, model building and the certificate are part of the work. No peer breaks ties."""
    result = clear_market(Case(**tables), ties=ties)
    assert result.prices is not None
    return result


def work_of(case: Case) -> partial[MarketResult]:
    names = ("users", "lines", "buses", "grid", "profiles", *(fleet.device.name for fleet in case.fleets))
    return partial(
        market_from_tables, **{name: getattr(case, name) for name in names}, **asdict(case.settings)
    )


def with_even_ties(case: Case, seconds_with_any: float, repeats: int) -> Row:
    market, seconds = timed(partial(work_of(case), ties="even"), repeats)
    require_agreement("Uneven periods and none", market.summary["uneven_periods"], 0, 0)
    return Row("The same with even ties", f"{seconds:.2f} s, {seconds / seconds_with_any:.1f} times as long")


def batteries() -> Iterator[Row]:
    for count, least in ((1000, 1.5), (10_000, 4)):
        case = random_case(2 * count, 69, seed=1, hours=24, batteries=count)
        repeats = 5 if count == 1000 else 3
        market, seconds = timed(work_of(case), repeats)
        cost, peer_seconds = timed(partial(central.by_piqp, central.Matrices.of(case)), repeats)
        require_agreement("The total costs", market.total_cost, cost, 1e-6 * count)
        yield Row(
            f"A day of {2 * count:,} users with {count:,} batteries",
            f"market {seconds:.2f} s in {market.rounds} rounds, "
            f"PIQP {peer_seconds:.2f} s: "
            f"{peer_seconds / seconds:.1f} times faster",
            f"at least {least}",
            peer_seconds >= least * seconds,
        )
        yield with_even_ties(case, seconds, repeats)
    peak = process_megabytes(work_of(case))
    yield Row("The same: peak memory of the process", f"{peak:.0f} MB", "under 2 GB", peak < 2000)


def simbench() -> Iterator[Row]:
    case = import_case("1-LV-rural1--2-sw")
    market, seconds = timed(work_of(case), 2)
    days = [central.Matrices.of(case.during(day)) for day in case.horizons()]
    cost, peer_seconds = timed(partial(central.by_cvxpy, days))
    require_agreement("The total costs", market.total_cost, cost * case.period_hours, 1e-2)
    yield Row(
        f"SimBench `1-LV-rural1--2-sw`, {len(case.times):,} quarter-hours, {len(case.storage)} batteries",
        f"market {seconds:.1f} s, with a median of {market.summary['median_rounds']:g} rounds a day "
        f"and at worst {market.rounds}; CVXPY {peer_seconds:.1f} s: "
        f"{peer_seconds / seconds:.1f} times faster",
        "at least 3",
        peer_seconds >= 3 * seconds,
    )
    yield with_even_ties(case, seconds, 1)


def against_its_tenth(task: str, year: Case, rounds: int, seconds: float) -> Row:
    """For a year of hours that took so many rounds and seconds."""
    tenth = year.between(None, year.times[876])
    short, short_seconds = timed(work_of(tenth), 3)
    require_agreement(
        "The total costs of the tenth", short.total_cost, dispatch(tenth, ties="any").total_cost, 1e-3
    )
    return Row(
        f"8,760 hours as one horizon against 876, for {task}",
        f"{seconds:.1f} s in {rounds} rounds against {short_seconds:.2f} s in {short.rounds}: "
        f"{seconds / short_seconds:.1f} times the time",
        "at most 15",
        seconds <= 15 * short_seconds,
    )


def horizon() -> Iterator[Row]:
    year = random_case(40, 10, seed=1, hours=8760, batteries=15).replace(horizon=8760)
    market, seconds = timed(work_of(year))
    yield against_its_tenth("40 users and 15 batteries", year, market.rounds, seconds)
