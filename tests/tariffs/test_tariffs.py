"""The sharing fee, and export prices above the import price."""

import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from awkward import awkward_case
from drawing import draws
from support import REFERENCE, ROOT, SCHEMES, elastic, line, make_case, profile, tariff, user

import pyomo_sharing as ps
from pyomo_sharing.formulation import centralized_instance

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


@each_scheme
def test_the_reference_with_a_fee(scheme):
    folder = REFERENCE / "sharing_fee"
    result, expected = scheme(ps.load_case(folder)), pd.read_csv(folder / "expected" / "allocations.csv")
    assert result.total_cost == pytest.approx(
        json.loads((folder / "expected" / "summary.json").read_text())["total_cost"], abs=1e-5
    )
    assert result.allocations["elastic_demand"].tolist() == pytest.approx(
        expected["elastic_demand"].tolist(), abs=1e-4
    )


def sunny(fee):
    return make_case(
        [elastic("u", "a", 0, 9, 0.05, -0.5), user("pv", "a", renewable=6)], grid=tariff("a", sharing_fee=fee)
    )


@each_scheme
def test_flexible_demand_responds_to_the_fee(scheme):
    """Shared power costs 0.1 + 0.05, at which u takes 3.5 kW."""
    result = scheme(sunny(0.05))
    row, summary = result.allocations.iloc[0], result.summary
    assert row[["net_demand", "price", "fee", "payment"]].tolist() == pytest.approx(
        [3.5, 0.1, 0.05, 0.525], abs=1e-6
    )
    names = [
        "shared_energy",
        "sharing_fees",
        "grid_cost",
        "operator_balance",
        "congestion_rent",
        "total_cost",
    ]
    assert [summary[name] for name in names] == pytest.approx(
        [3.5, 0.175, -0.25, 0, 0, 0.6125 - 1.75 - 0.075], abs=1e-6
    )


@each_scheme
def test_with_a_fee_above_the_gap_nothing_is_shared(scheme):
    """u buys 2 kW at 0.3, and the panel sells 6 kW at 0.1."""
    result = scheme(sunny(0.5))
    assert result.bills["payment"].tolist() == pytest.approx([0.6, -0.6], abs=1e-6)
    names = ["shared_energy", "sharing_fees", "grid_cost", "operator_balance", "unshared_hours"]
    assert [result.summary[name] for name in names] == pytest.approx([0, 0, 0, 0, 1], abs=1e-6)


def test_a_participant_pays_the_fee_too():
    class Heater:
        def bid(self, price, sensitivity):
            return np.clip((0.5 - price) / 0.1, 0, 9) + sensitivity * price

    assert ps.clear_market(sunny(0.05), participants={"u": Heater()}).allocations["net_demand"][
        0
    ] == pytest.approx(3.5, abs=1e-5)


@draws(15)
def test_the_market_dispatch_and_the_instance_agree_with_a_fee(draw):
    case = awkward_case(np.random.default_rng(draw.seed()), users=4, periods=draw.choice([1, 4]))
    case = case.replace(grid=case.grid.assign(sharing_fee=draw.choice([0.05, 0.2, 0.3])))
    m = centralized_instance(case)
    ps.solve(m)
    for result in (ps.dispatch(case), ps.clear_market(case), ps.clear_market(case, solver="piqp")):
        assert result.total_cost == pytest.approx(pyo.value(m.cost) * case.period_hours, abs=1e-5)
        assert result.summary["operator_balance"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (tariff("a", sharing_fee=-0.1), "trading in circles"),
        ([*tariff("a", sharing_fee=0.1), *tariff("b", sharing_fee=0.05)], "the same sharing_fee"),
        ([*tariff("a", sharing_fee=0.15), *tariff("b", 0.5, 0.2, sharing_fee=0.15)], "only passes through"),
    ],
)
def test_fees_that_have_no_meaning_are_refused(grid, cause):
    with pytest.raises(ps.CaseError, match=cause):
        make_case([user("u", "a")], [line("a", "b", limit=5)], grid=grid)


@each_scheme
def test_a_consumer_is_paid_the_negative_import_price(scheme):
    result = scheme(ps.load_case(ROOT / "tests" / "faults" / "export_above_import"))
    assert result.total_cost == pytest.approx(21 * 0.2 - 3 * 0.02)
    assert (result.grid["exported"].max(), result.summary["chosen_direction_hours"]) == (0, 0)


@each_scheme
def test_the_direction_is_that_of_the_net_demand_at_the_mean_price(scheme):
    """At 0.2, u takes 3 kW. With 2 kW of sun the connection imports at 0.1; with 4 it exports at 0.3."""
    case = make_case(
        [elastic("u", "a", 0, 9, 0.05, -0.5, renewable=0)],
        grid=tariff("a", 0.1, 0.3),
        profiles={"renewable": profile(u=[2, 4])},
    )
    result, m = scheme(case), centralized_instance(case)
    assert result.grid[["imported", "exported", "cost"]].to_numpy() == pytest.approx(
        np.array([[2, 0, 0.2], [0, 2, -0.6]]), abs=1e-6
    )
    assert result.summary["chosen_direction_hours"] == 2
    assert result.bills["gain"].item() == pytest.approx(0, abs=1e-6)
    ps.solve(m)
    assert pyo.value(m.cost) == pytest.approx(result.total_cost, abs=1e-6)


@each_scheme
def test_a_direction_that_leaves_no_dispatch_is_turned_round(scheme):
    """The island has a surplus, but only 1 kW of it gets through the line, so it must import 2 kW."""
    users = [user("pv", "b", renewable=9, curtailment_cost=0), user("load", "a", fixed_demand=3)]
    result = scheme(make_case(users, [line("a", "b", limit=1)], grid=tariff("a", -0.1, 0.3)))
    assert result.grid["imported"].item() == pytest.approx(3, abs=1e-6)  # at -0.1, more is better still
    assert result.total_cost == pytest.approx(-0.3, abs=1e-6)


@draws(8)
def test_both_schemes_choose_the_same_directions(draw):
    rng = np.random.default_rng(draw.seed())
    case = awkward_case(rng, users=3, periods=6)
    case = case.replace(
        profiles=case.profiles
        | {"import_price": pd.DataFrame({"a": rng.choice([0.3, -0.02, 0.05], 6)}, case.times)}
    )
    central, market = ps.dispatch(case), ps.clear_market(case)
    assert market.total_cost == pytest.approx(central.total_cost, abs=1e-5)
    assert ps.settle(market).comparison.set_index("rule").loc["marginal", "payments"] == pytest.approx(
        market.summary["grid_cost"]
    )


@each_scheme
def test_an_island_without_members_shares_nothing_and_has_no_fee(scheme):
    """Its connection only supplies the losses, at the full import price."""
    case = make_case(
        [user("u", "a", fixed_demand=1)],
        [line("b", "c", resistance=1.0)],
        buses=[{"bus": "a"}, {"bus": "c", "reactive_demand": 1}],
        grid=[*tariff("a", sharing_fee=0.05), *tariff("b", sharing_fee=0.05)],
        base_kv=0.4,
    )
    prices = scheme(case, network="ac").prices.set_index("bus")["price"]
    assert prices[["a", "b"]].tolist() == pytest.approx([0.25, 0.3])
