"""One case has one answer: of the cheapest plans, the least wasteful and then the most even."""

import json

import numpy as np
import pandas as pd
import pytest
from drawing import draws
from streets import bills, in_units, net_demands, reversed_rows, street
from support import REFERENCE, ROOT, SCHEMES, SOLVERS, elastic, make_case, profile, run_cli, tariff, user

import pyomo_sharing as ps
from pyomo_sharing.central import scheme as central

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)
FAULTS = ROOT / "tests" / "faults"


@each_scheme
def test_the_reference_plan(scheme):
    result, expected = scheme(ps.load_case(REFERENCE / "ties")), REFERENCE / "ties" / "expected"
    plan = pd.read_csv(expected / "allocations.csv")["net_demand"].to_numpy()
    assert result.allocations["net_demand"].to_numpy() == pytest.approx(plan, abs=1e-4)
    cost = json.loads((expected / "summary.json").read_text())["total_cost"]
    assert result.total_cost == pytest.approx(cost, abs=1e-5)
    assert (result.summary["ties"], result.summary["uneven_periods"]) == ("even", 0)


@each_scheme
@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
def test_generators_of_one_cost_share_a_load_evenly_within_their_ranges(scheme, solver):
    users = [elastic(name, "a", -most, 0, 0, -0.2) for name, most in (("g1", 9), ("g2", 20), ("small", 1))]
    result = scheme(make_case([*users, user("load", "a", fixed_demand=11)]), solver=solver)
    assert result.allocations["net_demand"].tolist() == pytest.approx([-5, -5, -1, 11], abs=1e-5)
    assert result.prices["price"].item() == pytest.approx(0.2, abs=1e-7)


@each_scheme
@pytest.mark.parametrize("shortfall_cost", [np.nan, 1.0, 1e6])
def test_a_car_levels_its_homes_demand_at_a_flat_price(scheme, shortfall_cost):
    """Its 6 kWh fill the loads of 1, 3 and 2 kW up to 4 kW."""
    load = profile(u=[1, 3, 2, 9])
    stay = {"session": "s", "user": "u", "arrival": load.index[0], "departure": load.index[3]}
    charging = pd.DataFrame([stay | {"energy": 6, "power": 11, "shortfall_cost": shortfall_cost}])
    case = make_case([user("u", "a")], grid=tariff("a"), charging=charging, profiles={"fixed_demand": load})
    assert scheme(case).allocations["net_demand"].tolist() == pytest.approx([4, 4, 4, 9], abs=1e-4)


@each_scheme
@pytest.mark.parametrize(("limit", "curtailed"), [(np.inf, 0), (4, 2)])
def test_nothing_is_wasted_to_make_a_plan_look_even(scheme, limit, curtailed):
    """Exports earn nothing, so curtailing or burning the 6 kW would cost nothing either."""
    case = make_case(
        [user("u", "a", renewable=6, curtailment_cost=0)],
        grid=tariff("a", sell=0, export_limit=limit),
        storage=[{"user": "u", "capacity": 5, "power": 50, "efficiency": 0.9}],
    )
    summary = scheme(case).summary
    assert (summary["curtailed_energy"], summary["simultaneous_charge_energy"]) == pytest.approx(
        (curtailed, 0), abs=1e-5
    )


@each_scheme
@pytest.mark.parametrize("network", ["dc", "lindistflow", "ac"])
def test_twins_behind_a_line_get_equal_plans(scheme, network):
    twins = ps.load_case(FAULTS / "twins")
    lines = pd.DataFrame([{"line": "l", "from_bus": "a", "to_bus": "b", "reactance": 0.1, "resistance": 0.1}])
    result = scheme(
        twins.replace(users=twins.users.assign(bus="b"), lines=lines, base_kv=0.4), network=network
    )
    anna, bert = net_demands(result).T
    assert anna == pytest.approx(bert, abs=1e-4)
    assert (result.summary["shared_energy"], result.summary["uneven_periods"]) == pytest.approx(
        (0, 0), abs=1e-3
    )


@draws(6)
def test_plans_and_bills_do_not_depend_on_the_route(draw):
    case = street(draw, days=draw.integer(2, 3))
    expected = ps.dispatch(case)
    plan, money = net_demands(expected), bills(expected)
    power, price = draw.choice([1e-3, 1e3]), draw.choice([1e-3, 1e3])
    for result, per_kw, per_price in (
        (ps.clear_market(case), 1, 1),
        (ps.dispatch(case, solver=draw.choice(["piqp", "ipopt"])), 1, 1),
        (draw.choice(SCHEMES)(reversed_rows(case)), 1, 1),
        *((scheme(in_units(case, power, price)), power, price) for scheme in SCHEMES),
    ):
        assert result.summary["uneven_periods"] == 0
        assert net_demands(result) / per_kw == pytest.approx(plan, abs=1e-3)
        assert bills(result) / (per_kw * per_price) == pytest.approx(money, abs=1e-3)


@draws(4)
def test_the_rounds_do_not_depend_on_the_units(draw):
    """Powers of 2 round alike, so the rounds are the very same."""
    case = (
        street(draw, days=2)
        if draw.boolean()
        else ps.random_case(30, 6, seed=draw.seed(), linear_share=draw.choice([0, 0.3]))
    )
    rounds = [
        ps.clear_market(in_units(case, 2.0**p, 2.0**m)).rounds
        for p, m in ((0, 0), (10, -10), (-10, 10), (0, 13))
    ]
    assert rounds == rounds[:1] * 4


@pytest.mark.filterwarnings("ignore:.*looks like a price per MWh")
def test_large_prices_clear_like_small_ones():
    large = ps.load_case(FAULTS / "large_prices")
    market, small = ps.clear_market(large), ps.clear_market(in_units(large, 1, 1e-4))
    assert market.total_cost == pytest.approx(ps.dispatch(large).total_cost, rel=1e-6)
    assert market.rounds == pytest.approx(small.rounds, rel=0.1)


def test_any_ties_skip_the_step_and_the_summary_says_so(capsys):
    result = ps.clear_market(ps.load_case(FAULTS / "twins"), ties="any")
    assert [result.summary[key] for key in ("ties", "uneven_periods", "tie_rounds")] == ["any", None, 0]
    assert "Ties were not broken" in run_cli(capsys, "dispatch", FAULTS / "twins", "--ties", "any")[1]
    assert "this is the most even" in run_cli(capsys, "clear", FAULTS / "twins")[1]


def test_a_tie_break_that_fails_leaves_a_cheapest_plan_and_says_so(monkeypatch, capsys):
    def fail(*_):
        raise ps.SolverError("planted")

    monkeypatch.setattr(central, "refined", fail)
    result = ps.dispatch(ps.load_case(FAULTS / "twins"))
    assert (result.summary["uneven_periods"], result.certificate.holds) == (6, True)
    assert "In 6 periods no even plan was found" in run_cli(capsys, "dispatch", FAULTS / "twins")[1]


@each_scheme
def test_an_unknown_rule_for_ties_is_refused(scheme):
    with pytest.raises(ps.CaseError, match='Did you mean "even"'):
        scheme(ps.load_case("five_bus"), ties="evne")
