"""Many periods: a year of hours, a day of many batteries, and a real year of quarter-hours."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks import peers
from benchmarks.measure import Row, process_megabytes, require_agreement, timed
from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.central import dispatch
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.importers import import_case
from pyomo_sharing.market import clear_market
from pyomo_sharing.solvers.compiled import CompiledModel
from pyomo_sharing.solvers.gateway import Solver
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


def batteries() -> Iterator[Row]:
    case = random_case(2000, 69, seed=1, hours=24, batteries=1000)
    market, seconds = timed(partial(clear_market, case))
    program, build_seconds = timed(lambda: CompiledModel(centralized_instance(case)).program())
    solution, solve_seconds = timed(lambda: Solver("piqp", accuracy=1e-6).solve(program))
    require_agreement("The total costs", market.total_cost, program.objective(solution.x), 1e-3)
    yield Row(
        "A day of 2,000 users with 1,000 batteries",
        f"market {seconds:.0f} s in {market.rounds} rounds; one central PIQP solve {solve_seconds:.1f} s, "
        f"after {build_seconds:.1f} s of model building",
    )


def clear_and_settle(case: Case) -> None:
    clear_market(case).bills.sum()


def simbench() -> Iterator[Row]:
    case, import_seconds = timed(partial(import_case, "1-LV-rural1--2-sw"))
    market, seconds = timed(partial(clear_market, case))
    bills, bill_seconds = timed(lambda: market.bills)
    central, central_seconds = timed(partial(dispatch, case))
    require_agreement("The total costs", market.total_cost, central.total_cost, 1e-2)
    summary, peak = market.summary, process_megabytes(partial(clear_and_settle, case))
    yield Row(
        f"SimBench `1-LV-rural1--2-sw`, {len(case.times):,} quarter-hours, {len(case.batteries)} batteries",
        f"import {import_seconds:.0f} s, market {seconds:.0f} s, bills {bill_seconds:.0f} s, dispatch "
        f"{central_seconds:.0f} s; {peak:.0f} MB; median {summary['median_rounds']:g} rounds a day, worst "
        f"{market.rounds}",
        "clears",
        market.equilibrium.holds,
    )
    money = case.settings.currency
    yield Row(
        f"The year's bills of its {len(bills)} users",
        f"payments {bills['payment'].sum():,.0f} {money}, against {bills['payment_alone'].sum():,.0f} "
        f"{money} alone; gains from {bills['gain'].min():,.0f} to {bills['gain'].max():,.0f} {money}, in all "
        f"{bills['gain'].sum():,.0f} {money}; rent {market.congestion_rent:,.0f} {money}; self-sufficiency "
        f"{summary['self_sufficiency']:.0%}",
    )
