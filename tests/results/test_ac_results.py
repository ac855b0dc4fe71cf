"""What follows from an AC result: its certificate, the check, bills and files."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from ac_cases import ROUTES, bus33, case33bw, drawn_feeder, one_line
from drawing import draws
from support import ROOT, column, elastic, line, make_case, profile, run_cli, tariff, user

from pyomo_sharing import (
    absorbable_region,
    check_output,
    clear_market,
    compare_control,
    dispatch,
    envelope,
    load_case,
    save_case,
    settle,
    write_report,
)


def _faults_of(result, **state):
    outcome = result._outcome
    changed = replace(outcome.state, **{name: np.array([values], float) for name, values in state.items()})
    return " ".join(replace(result, _outcome=replace(outcome, state=changed)).certificate.faults)


def test_the_certificate_rejects_what_breaks_the_equations():
    result = dispatch(one_line([user("u", "b", fixed_demand=90)]), network="ac")
    assert not _faults_of(result)
    burnt = _faults_of(result, flow=[105], losses=[15], imported=[105])
    assert "5 kW from the AC power flow's losses" in burnt
    # A current of 900 at 0.1 p.u. delivers 90 kW too.
    low = _faults_of(result, flow=[900], losses=[810], current=[900], imported=[900], voltage=[1, 0.1])
    assert "0.8 p.u. from what the flows give" in low
    assert "0.075 from what the network's limits and losses explain" in _faults_of(result, price=[0.3, 0.3])
    assert "the voltage collapses" in _faults_of(result, flow=[400], losses=[100], imported=[400])


def test_the_check_gives_the_room_that_the_true_voltage_leaves():
    check = check_output(case33bw(solar=2000, v_max=1.05), network="ac")
    assert check.summary["room_up"] == pytest.approx(85.55, abs=5e-3)
    assert "upper voltage limit at bus 18" in check.limit_up
    assert not check_output(case33bw(solar=2000, v_max=1.05), network="lindistflow").absorbable
    beyond = check_output(case33bw(solar=2100, v_max=1.05), network="ac")
    assert beyond.summary["surplus"] == pytest.approx(14.45, abs=5e-3)


def test_the_check_counts_current_and_knows_where_there_is_no_limit():
    """A current of 100 from b raises it to 1.1 p.u., so it carries 110 kW."""
    check = check_output(one_line([user("sun", "b", renewable=100)], limit=100), network="ac")
    assert (check.summary["room_up"], check.limit_up) == (pytest.approx(10), "line a-b (limit 100 kVA)")
    for bus in "ab":  # without reactance, the voltage never collapses
        assert (
            check_output(one_line([user("sun", bus, renewable=100)]), network="ac").summary["room_up"] is None
        )


@pytest.mark.parametrize("ask", [absorbable_region, envelope])
def test_the_region_and_the_envelope_stay_linear_and_say_so(ask):
    with pytest.warns(UserWarning, match="is linear, so it uses lindistflow"):
        answer = ask(case33bw(solar=1000, v_max=1.05), network="ac")
    most = answer.ranges["upper"].item() if ask is envelope else answer.vertices.max().item()
    assert (answer.network, most) == ("lindistflow", pytest.approx(1909.2, abs=0.05))


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_members_pay_for_the_losses_and_the_fee_on_those_that_they_supply(route):
    """Of the sun's 120 kW, 90 reach the buyer, 10 are lost and 20 exported.

    Alone, they pay 27 and earn 12, and the losses' 10 * (0.1 + 0.05) go by their 90 and 120 kWh.
    """
    users = [user("sun", "a", renewable=120), user("buyer", "b", fixed_demand=90)]
    result = route(one_line(users, tariff("a", sharing_fee=0.05)))
    assert result.summary["sharing_fees"] == pytest.approx(5)
    assert (result.total_cost, result.summary["shared_energy"]) == pytest.approx((3, 90))
    assert column(result.prices, "price") == pytest.approx({"a": 0.1, "b": 0.1 + 0.15 * 0.25})
    settlement = settle(result)
    assert settlement.table["baseline_payment"][:2].tolist() == pytest.approx([-12 + 6 / 7, 27 + 4.5 / 7])
    assert settlement.comparison.set_index("rule")["payments"].drop("static-key").tolist() == pytest.approx(
        [3] * 5
    )
    assert settlement.losers("marginal") == []


@draws(16)
def test_payments_balance_and_nobody_loses_under_marginal(draw):
    case = drawn_feeder(draw)
    case = case.replace(grid=case.grid.assign(sharing_fee=draw.choice([0, 0.05])))
    if draw.boolean():  # the limits are for a source at b0
        case = case.replace(reference_bus="b1", buses=case.buses.assign(v_min=0.9, v_max=1.1))
    if draw.boolean():
        battery = pd.DataFrame([{"user": "sun", "capacity": 10, "power": 5}])
        case = case.replace(storage=battery, profiles={"renewable": profile(sun=[50, 0])})
    result = clear_market(case, network="ac")
    settlement, summary = settle(result), result.summary
    payments = settlement.comparison.set_index("rule")["payments"].drop("static-key")
    assert payments.to_numpy() == pytest.approx(summary["grid_cost"] + summary["sharing_fees"], abs=1e-6)
    assert settlement.losers("marginal") == []


def test_going_alone_overloads_by_the_current_and_pays_the_losses():
    case = one_line([elastic("u", "b", 0, 160, 0, -1)], limit=100)  # 160 kW take a current of 200
    comparison = compare_control(dispatch(case, network="ac"))
    alone = comparison.modes.set_index("mode").loc["alone"]
    assert alone[["peak_import", "payments"]].tolist() == pytest.approx([200, 60])
    assert comparison.overloads.set_index("mode").loc["alone", "excess"] == pytest.approx(100)


@pytest.mark.parametrize("reference_bus", ["a", "b"])
@pytest.mark.parametrize("member", [{"fixed_demand": 90}, {"renewable": 110}])
def test_a_lone_member_neither_gains_nor_loses(reference_bus, member):
    case = one_line([user("u", "b", **member)], tariff("a", sharing_fee=0.05)).replace(
        reference_bus=reference_bus
    )
    assert settle(dispatch(case, network="ac"), "marginal").table["gain"].item() == pytest.approx(0, abs=1e-6)


def test_a_baseline_behind_connections_that_can_trade_for_nothing():
    """The line into b1 is full, and it hardly matters which of the two connections feeds it."""
    lines = [
        line("b0", "b1", 0.0, resistance=0.05, limit=30),
        line("b2", "b0", 0.0, resistance=0.05),
        line("b3", "b1", 0.05, resistance=0.05),
    ]
    users = [elastic("u", "b3", 0, 20, 0, -0.4, fixed_demand=10), user("sun", "b2", renewable=10)]
    grid, buses = tariff("b0", 0.25, 0.05) + tariff("b2", 0.25, 0.05), [{"bus": "b3", "reactive_demand": 3}]
    case = make_case(users, lines, grid=grid, buses=buses, base_kv=0.4, reference_bus="b1")
    settlement = settle(dispatch(case, network="ac"), "marginal")
    assert (settlement.summary["baseline_moved_hours"], settlement.losers("marginal")) == (1, [])


def test_plans_that_would_collapse_the_voltage():
    """Alone it would take 400 kW. Paying for the losses, it takes 160 kW at 0.8 p.u., a current of 200."""
    result = dispatch(one_line([elastic("u", "b", 0, 400, 0, -0.5)]), network="ac")
    assert result.voltages["voltage"].min() == pytest.approx(0.8)
    assert settle(result, "marginal").table["baseline_payment"].item() == pytest.approx(0.3 * 200, abs=1e-4)
    comparison = compare_control(result)
    assert comparison.overloads.set_index("mode").loc["alone", ["kind", "hours"]].tolist() == ["collapse", 1]
    assert comparison.modes.set_index("mode").loc["alone", ["peak_import", "payments"]].isna().all()


def test_losses_that_no_member_pays_are_named():
    lines = [line(*ends, reactance=0.0, resistance=1.0) for ends in ("ab", "cd")]
    buses, grid = [{"bus": "d", "reactive_demand": 50}], tariff("a") + tariff("c")
    case = make_case([user("u", "b", fixed_demand=90)], lines, buses=buses, grid=grid, base_kv=1.0)
    with pytest.warns(UserWarning, match="No member is behind bus c, so the grid's cost of 0.75"):
        settle(dispatch(case, network="ac"))


def test_a_congested_day_with_batteries_at_negative_prices():
    """Where losses pay, the optimum is one of many that differ very little."""
    case = load_case("community").between("2016-07-25 10:00", "2016-07-25 15:00")
    market, central = clear_market(case, network="ac"), dispatch(case, network="ac")
    assert market.prices["price"].min() < 0
    assert market.total_cost == pytest.approx(central.total_cost, abs=1e-3)
    assert settle(market, "marginal").losers("marginal") == []


def test_the_commands_write_losses_and_say_that_the_optimum_is_local(capsys, tmp_path):
    save_case(bus33(), tmp_path / "case")
    for command in ("dispatch", "clear"):
        code, out, _ = run_cli(
            capsys, command, tmp_path / "case", "--network", "ac", "--out", tmp_path / command
        )
        text = " ".join(out.split())
        assert (code, "The optimum is local" in text, "kWh lost in the lines" in text) == (0, True, True)
        assert "losses" in pd.read_csv(tmp_path / command / "prices.csv")
    code, _, error = run_cli(capsys, "check", "bus69", "--network", "ac")
    assert code == 3, error
    page = write_report(dispatch(bus33(), network="ac"), tmp_path / "report.html").read_text()
    assert "It is linear" in page
    assert "limit (kVA)" in page


def test_two_connections_at_a_negative_price():
    case = load_case(ROOT / "tests" / "faults" / "ac_two_connections")
    assert clear_market(case, network="ac").total_cost == pytest.approx(
        dispatch(case, network="ac").total_cost, abs=1e-6
    )


@pytest.mark.parametrize("noise", [0, 1e-12, -1e-9])
def test_noise_does_not_decide_who_pays_for_losses_where_nobody_trades(noise):
    case = make_case(
        [user("u", "b"), user("v", "b")],
        [line("a", "b", resistance=1.0)],
        buses=[{"bus": "a", "reactive_demand": 0}, {"bus": "b", "reactive_demand": 10}],
        grid=tariff("a"),
        base_kv=0.4,
    )
    result = dispatch(case, network="ac")
    result._outcome.choices.net_demand[0] = noise, 0
    table = settle(replace(result), ["mid-market", "bill-sharing"]).table
    assert result.total_cost > 0.3 * 10**2 / 160  # the losses at 1 p.u.
    assert table["payment"].tolist() == pytest.approx([result.total_cost / 2] * 4)
