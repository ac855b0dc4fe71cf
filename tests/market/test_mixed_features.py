"""Seeded cases that mix every feature, absorbable or not: the market and dispatch must tell one story."""

import numpy as np
import pandas as pd
import pytest

from pyomo_sharing import NotAbsorbableError, clear_market, dispatch, random_case


def mixed_case(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 40))
    buses = int(rng.integers(1, 14))
    hours = int(rng.choice([1, 1, 6, 24]))
    mesh = rng.random() < 0.4
    case = random_case(
        count,
        buses,
        seed=seed,
        meshed=mesh,
        hours=hours,
        spread=rng.choice([1, 4]),
        linear_share=rng.choice([0, 0, 0.4]),
        batteries=int(rng.integers(0, min(count, 4))) * int(rng.random() < 0.4),
    )
    users, lines, grid, storage = case.users, case.lines, case.grid, case.storage
    more = {}
    network = "dc"
    if rng.random() < 0.4:
        users["curtailment_cost"] = np.where(rng.random(count) < 0.6, rng.choice([0, 0.05]), np.nan)
    if rng.random() < 0.25:
        family = rng.choice(["quadratic", "exponential", "logarithmic"], count)
        users["disutility"] = family
        users.loc[family == "logarithmic", "alpha2"] *= -1
    if len(grid) and rng.random() < 0.5:
        grid["import_limit"] = count * rng.uniform(0.6, 1.5)
        grid["export_limit"] = count * rng.uniform(0, 1)
    if len(grid) and rng.random() < 0.2:
        grid["export_price"] = rng.choice([0.3, 0, -0.05])
    if hours == 1 and rng.random() < 0.3:
        grid = pd.DataFrame(
            {
                "bus": case.topology.buses[
                    rng.choice(len(case.topology.buses), min(2, len(case.topology.buses)), replace=False)
                ],
                "import_price": 0.3,
                "export_price": 0.05,
                "export_limit": 3.0,
            }
        )
    if len(storage):
        storage["efficiency"] = rng.choice([1, 0.9])
        storage["wear_cost"] = rng.choice([0, 0.01])
    if len(lines) and rng.random() < 0.3:
        lines["limit"] *= rng.uniform(0.7, 1)
    if len(lines) > 2 and rng.random() < 0.15:
        lines = lines.drop(rng.integers(len(lines)))
        more["buses"] = pd.DataFrame({"bus": case.topology.buses})
    if not mesh and len(lines) and rng.random() < 0.4:
        network = "lindistflow"
        lines["resistance"] = lines.reactance
        more.update(
            base_kv=0.4 * rng.uniform(1, 4),
            buses=pd.DataFrame(
                {
                    "bus": case.topology.buses,
                    "v_min": 0.97,
                    "v_max": 1.03,
                    "reactive_demand": rng.uniform(0, 0.3),
                }
            ),
        )
    return case.replace(users=users, lines=lines, grid=grid, storage=storage, **more), network


def outcome(scheme, case, network):
    try:
        return scheme(case, network=network)
    except NotAbsorbableError as error:
        return error.result


DEGENERATE = [98, 545, 650]  # in ways that mislead PIQP or a warm HiGHS


@pytest.mark.parametrize("seed", [*range(25), *DEGENERATE, 3211])
def test_market_and_dispatch_agree(seed):
    case, network = mixed_case(seed)
    market, central = (outcome(scheme, case, network) for scheme in (clear_market, dispatch))
    assert (market is None) == (central is None)
    if market is not None:
        assert market.failures["time"].tolist() == central.failures["time"].tolist()
        assert market.total_cost == pytest.approx(central.total_cost, abs=1e-4)
        assert market.equilibrium.holds
        assert market.summary["operator_balance"] == pytest.approx(market.congestion_rent, abs=1e-4)


@pytest.mark.parametrize("solver", ["highs", "piqp"])
def test_a_nearly_linear_qp_is_not_taken_for_unbounded(solver):
    case, _ = mixed_case(29)
    assert clear_market(case, solver=solver).total_cost == pytest.approx(
        dispatch(case, solver="ipopt").total_cost, abs=1e-4
    )
