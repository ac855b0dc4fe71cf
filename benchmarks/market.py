"""One period: the market's rounds, and its speed beside central solvers."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import peers
from benchmarks.measure import Row, allocated_megabytes, process_megabytes, require_agreement, timed
from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.schemes import clear_market, dispatch
from pyomo_sharing.schemes.result import MarketResult
from pyomo_sharing.studies import random_case

_DEMAND_TOLERANCE = 1e-5  # kW
_PRICE_TOLERANCE = 1e-3  # HiGHS's QP regularisation moves PyPSA's prices by nearly this much


def _checked_market(case: Case, **options: Any) -> tuple[MarketResult, float]:
    market = clear_market(case, **options)
    ours, central = (result.allocations["elastic_demand"] for result in (market, dispatch(case)))
    require_agreement(f"{case!r}: the demands", ours, central, _DEMAND_TOLERANCE)
    return market, (ours - central).abs().max()


def _congested_cases(count: int, most_users: int, **options: Any) -> Iterator[Case]:
    rng, seed = np.random.default_rng(0), 0
    for users in np.geomspace(10, most_users, count).round().astype(int).tolist():
        while True:
            seed += 1
            case = random_case(
                users, int(rng.integers(3, min(users, 120))), seed=seed, meshed=seed % 2 == 0, **options
            )
            if clear_market(case).congestion_rent > 1e-6:
                yield case
                break


def _spread(rounds: list[int]) -> str:
    return f"median {np.median(rounds):g} rounds, worst {max(rounds)}"


def rounds() -> Iterator[Row]:
    counts, gaps, at_bounds = [], [], []
    for case in _congested_cases(200, 20_000, spread=4):
        market, gap = _checked_market(case)
        demand, users = market.allocations["elastic_demand"], case.users
        at_bounds.append(((demand == users["elastic_min"]) | (demand == users["elastic_max"])).mean())
        counts.append(market.rounds)
        gaps.append(gap)
    yield Row(
        "200 congested cases, 10 to 20,000 users, `alpha1` over four orders of magnitude, "
        f"{np.mean(at_bounds):.0%} of users at a bound",
        f"{_spread(counts)}; demands within {max(gaps):.0e} kW of dispatch",
        "median at most 15; 1e-5 kW",
        bool(np.median(counts) <= 15),
    )
    runs = [_checked_market(case) for case in _congested_cases(50, 2000, spread=4, linear_share=0.3)]
    yield Row(
        "50 such cases, up to 2,000 users, 30% of them with linear costs",
        f"{_spread([market.rounds for market, _ in runs])}; demands within {max(gap for _, gap in runs):.0e} "
        "kW",
        "1e-5 kW",
    )
    mild = list(_congested_cases(20, 200))
    by_rule = {
        name: [_checked_market(case, algorithm=name)[0].rounds for case in mild]
        for name in ("best-response", "secant")
    }
    yield Row(
        "20 congested cases, up to 200 users, `alpha1` over 1.5 orders",
        f"Algorithm 1: {_spread(by_rule['best-response'])}; secant: {_spread(by_rule['secant'])}",
    )
    large = [
        _checked_market(random_case(10_000, 1200, seed=seed, meshed=True, spread=4))[0].rounds
        for seed in range(5)
    ]
    yield Row(
        "5 cases of 10,000 users on 1,200 meshed buses, four orders",
        _spread(large),
        "at most 25",
        max(large) <= 25,
    )


def prices_from_frames(scheme: Callable[[Case], Any], users: pd.DataFrame, lines: pd.DataFrame) -> Floats:
    """Validation and model building are part of the work."""
    return scheme(Case(users, lines)).prices["price"].to_numpy()


def _contenders(users: int, seed: int = 0) -> dict[str, Callable[[], Floats]]:
    case = random_case(users, 69, seed=seed)
    frames, arrays = (
        (case.users.drop(columns=["disutility", "curtailment_cost"]), case.lines),
        peers.Arrays.of(case),
    )
    return {
        "market": partial(prices_from_frames, clear_market, *frames),
        "dispatch": partial(prices_from_frames, dispatch, *frames),
        "PIQP": partial(peers.by_piqp, arrays),
        "CVXPY": partial(peers.by_cvxpy, arrays),
        "PyPSA": partial(peers.by_pypsa, arrays),
    }


def _seed_that_pypsa_solves(users: int) -> int:
    """HiGHS's QP solver fails on many of these cases, and a failure cannot be compared."""
    for seed in range(30):
        with contextlib.suppress(peers.PeerError):
            _contenders(users, seed)["PyPSA"]()
            return seed
    raise AssertionError(f"PyPSA solved none of 30 cases of {users} users")


def speed() -> Iterator[Row]:
    everyone = ["market", "dispatch", "PIQP", "CVXPY", "PyPSA"]
    plan = {
        200: everyone,
        2000: everyone,
        20_000: everyone[:4],
        200_000: everyone[:3],
        1_000_000: ["market", "PIQP"],
    }
    targets: dict[int, list[tuple[str, str, float]]] = {
        2000: [("dispatch", "PyPSA", 10), ("market", "PyPSA", 30)],
        20_000: [("market", "CVXPY", 3)],
        200_000: [("dispatch", "PIQP", 1 / 2.5)],
        1_000_000: [("market", "PIQP", 15)],
    }
    for users, names in plan.items():
        seed = _seed_that_pypsa_solves(users) if "PyPSA" in names else 0
        contenders, seconds = _contenders(users, seed), {}
        for name in names:
            prices, seconds[name] = timed(
                contenders[name], repeats=3 if users > 20_000 or name == "PyPSA" else 5
            )
            require_agreement(
                f"The prices of the market and {name}", contenders["market"](), prices, _PRICE_TOLERANCE
            )
        yield Row(
            f"{users:,} users on 69 buses" + f" (PyPSA failed on {seed} earlier seeds)" * bool(seed),
            ", ".join(f"{name} {s:.3g} s" for name, s in seconds.items()),
        )
        for ours, peer, least in targets.get(users, []):
            ratio = seconds[peer] / seconds[ours]
            yield Row(
                f"{users:,} users: {ours} against {peer}",
                f"{ratio:.1f} times faster" if ratio >= 1 else f"{1 / ratio:.1f} times slower",
                f"at least {least}" if least >= 1 else f"at most {1 / least:g} times slower",
                ratio >= least,
            )

    tenth, whole = (_contenders(users)["market"] for users in (100_000, 1_000_000))
    peak = process_megabytes(whole)
    yield Row("1,000,000 users: peak memory of the process", f"{peak:.0f} MB", "under 1 GB", peak < 1000)
    time_ratio = timed(whole, 5)[1] / timed(tenth, 5)[1]
    memory_ratio = allocated_megabytes(whole) / allocated_megabytes(tenth)
    yield Row(
        "1,000,000 users against 100,000",
        f"{time_ratio:.1f} times the time, {memory_ratio:.1f} times the memory",
        "at most 12",
        max(time_ratio, memory_ratio) <= 12,
    )
