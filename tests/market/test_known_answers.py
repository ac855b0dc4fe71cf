"""The paper's two-group example, and the answers of a separate CVXPY model."""

import json

import numpy as np
import pandas as pd
import pytest
from support import REFERENCE, SCHEMES, SOLVERS, column, with_limit

from pyomo_sharing import NotConvergedError, clear_market, dispatch, load_case

TWO_GROUPS = load_case("two_groups")
PRICES_BY_ROUND = [(0, 0), (-0.15, -0.25), (-0.3, -0.5), (-0.45, -0.75), (-0.6, -1), (-0.65, -1.116667)]


def solved(case, scheme, solver):
    if scheme == "dispatch":
        return dispatch(case, solver=solver)
    return clear_market(case, algorithm=scheme, solver=solver)


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
@pytest.mark.parametrize("scheme", ["dispatch", "best-response", "secant", "proximal"])
def test_two_groups(scheme, solver):
    result = solved(TWO_GROUPS, scheme, solver)
    assert result.allocations["elastic_demand"].to_numpy() == pytest.approx(0.35, abs=1e-6)
    assert column(result.prices, "price") == pytest.approx({"1": -0.63, "2": -1.14}, abs=1e-6)
    assert column(result.prices, "energy") == pytest.approx({"1": -0.63, "2": -0.63}, abs=1e-6)
    assert column(result.prices, "congestion") == pytest.approx({"1": 0, "2": -0.51}, abs=1e-6)
    assert result.flows.iloc[0][["flow", "limit", "shadow_price"]].tolist() == pytest.approx(
        [-10, 10, 0.51], abs=1e-5
    )
    assert result.total_cost == pytest.approx(50.925, abs=1e-5)
    assert result.congestion_rent == pytest.approx(5.1, abs=1e-5)
    assert result.allocations["payment"].sum() == pytest.approx(5.1, abs=1e-5)
    if scheme != "dispatch":
        assert result.allocations["bid"].iloc[[0, -1]].tolist() == pytest.approx([-0.53, -1.24], abs=1e-6)
        assert result.equilibrium.holds


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
def test_algorithm_1_round_by_round(solver):
    result = clear_market(TWO_GROUPS, algorithm="best-response", tolerance=1e-6, solver=solver)
    assert result.history.prices.head(6).to_numpy() == pytest.approx(np.array(PRICES_BY_ROUND), abs=1e-6)
    assert result.rounds == 32
    # At price 0 both groups sit at their minimum, and bid their net demand.
    assert result.history.demands.loc[1, ["u1", "u200"]].tolist() == pytest.approx([0.2, 0.1])
    assert result.history.bids.loc[1, ["u1", "u200"]].tolist() == pytest.approx([-0.05, -0.35])
    assert result.c1_threshold == pytest.approx(1 / 0.6)
    assert result.summary["c1_holds"] is False


def test_a_small_sensitivity_oscillates():
    with pytest.raises(NotConvergedError, match=r"oscillate.*sensitivity above 1\.667") as raised:
        clear_market(TWO_GROUPS, algorithm="best-response", sensitivity=0.8)
    assert raised.value.result.status == "not_converged"
    assert raised.value.result.rounds < 300
    assert not raised.value.result.equilibrium.holds


def test_the_round_limit_names_a_remedy():
    with pytest.raises(NotConvergedError, match=r"after 5 rounds.*more rounds") as raised:
        clear_market(TWO_GROUPS, algorithm="best-response", sensitivity=2, max_rounds=5)
    assert len(raised.value.result.history.prices) == 5


def test_the_default_sensitivity_meets_c1():
    result = clear_market(TWO_GROUPS.replace(sensitivity=None), algorithm="best-response")
    assert result.sensitivity > 1 / 0.6
    assert result.summary["c1_holds"] is True


@pytest.mark.parametrize("scheme", SCHEMES)
def test_two_groups_without_congestion(scheme):
    result = scheme(with_limit(TWO_GROUPS, 50))
    assert result.allocations["elastic_demand"].iloc[[0, -1]].tolist() == pytest.approx([0.5, 0.2], abs=1e-6)
    assert result.prices["price"].tolist() == pytest.approx([-0.96, -0.96], abs=1e-6)
    assert result.total_cost == pytest.approx(45.3, abs=1e-5)


def assert_matches_reference(result, name, tolerance):
    expected = REFERENCE / name / "expected"
    assert result.total_cost == pytest.approx(
        json.loads((expected / "summary.json").read_text())["total_cost"], abs=tolerance
    )
    for table, key, value in (("allocations", "user", "elastic_demand"), ("prices", "bus", "price")):
        wanted = pd.read_csv(
            expected / f"{table}.csv", parse_dates=["time"] if name == "battery_day" else None
        )
        both = wanted.merge(getattr(result, table), on=["time", key])
        assert len(both) == len(wanted)
        assert both[f"{value}_y"].to_numpy() == pytest.approx(both[f"{value}_x"].to_numpy(), abs=tolerance)


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
@pytest.mark.parametrize(
    "scheme", ["dispatch", "auto", pytest.param("best-response", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", ["feeder", "mesh"])
def test_reference_cases(name, scheme, solver):
    assert_matches_reference(solved(load_case(REFERENCE / name), scheme, solver), name, 1e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_battery_day(scheme):
    result = scheme(load_case(REFERENCE / "battery_day"))
    assert_matches_reference(result, "battery_day", 1e-3)
    if scheme is clear_market:
        assert result.rounds <= 60
        assert result.history.mismatch.iloc[-1] <= 1e-4
        assert result.equilibrium.holds


@pytest.mark.parametrize(
    ("name", "scenarios"),
    [
        ("five_bus", [(250, 400), (200, 400), (250, 450), (300, 600)]),
        ("bus38", [(1600, 1600, 1500), (1000, 1000, 2100)]),
        ("bus69", [(300, 450, 400), (400, 350, 300)]),
    ],
)
def test_the_papers_scenarios_are_absorbable_and_congest(name, scenarios):
    cases = [load_case(name).with_renewable({f"wind{k}": w for k, w in enumerate(s, 1)}) for s in scenarios]
    results = [clear_market(case) for case in cases]
    assert all(result.equilibrium.holds for result in results)
    assert results[0].congestion_rent > 1


@pytest.mark.parametrize(("name", "load"), [("bus38", 3715), ("bus69", 3802.1)])
def test_feeders_carry_their_public_load(name, load):
    assert load_case(name).users["fixed_demand"].sum() == pytest.approx(load)
