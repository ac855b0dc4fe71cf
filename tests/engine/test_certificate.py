"""The certificate finds planted faults, and no answer stands without it."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from support import ROOT, SCHEMES, elastic, line, make_case, profile, ring, run_cli, tariff, user

from pyomo_sharing import NotAbsorbableError, SolverError, check_output, clear_market, dispatch, load_case
from pyomo_sharing.market.rules import Proximal, Secant
from pyomo_sharing.solvers.gateway import Solver

FAULTS = ROOT / "tests" / "faults"
each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def after(change, case=None, **options):
    """The certificate of an optimum that has been tampered with."""
    result = dispatch(case or load_case("two_groups"), **options)
    assert result.certificate.holds
    change(result._outcome.choices, result._outcome.state)
    return dataclasses.replace(result).certificate


def move(choices, users, kw):
    choices.elastic[0, users] += kw
    choices.net_demand[0, users] += kw


def test_a_user_that_would_deviate():
    verdict = after(lambda choices, _: move(choices, [0, 1], np.array([0.1, -0.1])))
    assert verdict.deviation_gain == pytest.approx(0.3 * 0.1**2)
    assert [fault[:6] for fault in verdict.faults] == ["user u"]


def test_an_imbalance():
    verdict = after(lambda choices, _: move(choices, slice(100, None), -0.01))
    assert verdict.imbalance == pytest.approx(1)
    assert "bus 2 is 1 kW out of balance" in verdict.faults
    assert "Not an equilibrium" in str(verdict)


def trade(kw, prices):
    """Group 1 takes so many kW more from group 2, at the prices at which both want that."""

    def change(choices, state):
        move(choices, slice(100), kw / 100)
        move(choices, slice(100, None), -kw / 100)
        state.flow[0] -= kw
        state.price[0], state.line_price[0] = prices, prices[1] - prices[0]

    return change


def test_a_price_gap_across_a_line_with_room():
    verdict = after(trade(-5, [-0.6, -1.2]))
    assert verdict.faults == ("line 1-2 has room, but a shadow price of 0.6",)
    assert verdict.price_error == pytest.approx(0.6)


def test_an_overloaded_line():
    verdict = after(trade(5, [-0.66, -1.08]))
    assert verdict.faults == ("line 1-2 is overloaded by 5 kW",)
    assert verdict.limit_excess == pytest.approx(5)


def test_flows_that_ignore_the_reactances():
    def circulate(_, state):
        state.flow[0] += [1, 1, -1]

    assert "is 1 kW from what the reactances give" in after(circulate, ring()).faults[0]


def test_a_price_that_is_not_the_tariff():
    def change(_, state):
        state.price[0] = 0.29

    case = make_case([user("u", "a", fixed_demand=1)], grid=tariff("a"))
    assert after(change, case).faults == ("the price at bus a is 0.01 from what the tariff calls for",)


def test_huge_prices_and_flows_hide_no_violation():
    """A transit of 100 MW, and prices of 1e9, beside a connection that is 1 W beyond its limit."""
    case = make_case(
        [user("town", "a", fixed_demand=1e5), user("home", "b", fixed_demand=2)],
        [line("a", "b", limit=1)],
        grid=[*tariff("a"), *tariff("b", 1e9, 0, import_limit=1)],
    )

    def change(_, state):
        state.imported[0] += [-1e-3, 1e-3]
        state.flow[0] -= 1e-3

    assert "the connection at bus b is 0.001 kW beyond its limit" in after(change, case).faults


def test_a_voltage_beyond_its_limit():
    """At 0.4 kV, 10 kW on 0.8 ohm lower the squared voltage by 0.1."""
    case = make_case(
        [user("u", "b", fixed_demand=10)], [line("a", "b", resistance=0.8)], grid=tariff("a"), base_kv=0.4
    )
    result = dispatch(case, network="lindistflow")
    stricter = case.replace(buses=case.buses.reindex([0, 1]).assign(bus=["a", "b"], v_min=0.95))
    faults = dataclasses.replace(result, case=stricter).certificate.faults
    assert faults == (f"the voltage at bus b is {0.95 - 0.9**0.5:.3g} p.u. beyond its limit",)


def test_a_battery_that_makes_energy_or_misses_a_trade():
    case = make_case(
        [user("u", "a", fixed_demand=10)],
        grid=tariff("a", sell=0),
        storage=[{"user": "u", "capacity": 10, "power": 4, "efficiency": 1}],
        profiles={"import_price": profile(a=[0.1, 0.5])},
    )
    result = dispatch(case)
    lossy = case.replace(storage=case.storage.assign(efficiency=0.9))
    assert not dataclasses.replace(result, case=lossy).certificate.holds
    stronger = dataclasses.replace(
        result, case=case.replace(storage=case.storage.assign(power=5))
    ).certificate
    assert not stronger.holds
    assert stronger.deviation_gain == pytest.approx(0.4, abs=1e-5)


def spoil(monkeypatch, times):
    """The solver's first answers have every price 10% too high."""
    solve, calls = Solver.solve, []

    def spoiled(self, *arguments):
        solution = solve(self, *arguments)
        calls.append(1)
        return dataclasses.replace(
            solution, row_duals=solution.row_duals * (1.1 if len(calls) <= times else 1)
        )

    monkeypatch.setattr(Solver, "solve", spoiled)


def test_a_wrong_dispatch_is_solved_again(monkeypatch):
    spoil(monkeypatch, 1)
    assert dispatch(ring()).prices["price"].tolist() == pytest.approx([0.22, 0.56, 0.9])


def test_a_dispatch_that_stays_wrong_fails(monkeypatch):
    spoil(monkeypatch, np.inf)
    with pytest.raises(SolverError, match=r"No answer could be verified: user g. would choose otherwise"):
        dispatch(ring())


def test_a_market_that_stops_too_early_is_cleared_another_way(monkeypatch):
    hear = Secant.hear
    monkeypatch.setattr(Secant, "hear", lambda *given: 0 * hear(*given))
    result = clear_market(ring())
    assert result.prices["price"].tolist() == pytest.approx([0.22, 0.56, 0.9], abs=1e-5)
    assert result.rounds == len(result.history.prices) > 1

    monkeypatch.setattr(Proximal, "hear", lambda rule, bids: np.zeros(len(bids.values)))
    with pytest.raises(SolverError, match="No answer could be verified"):
        clear_market(ring())


def test_a_loose_tolerance_exits_0_and_says_how_approximate_it_is(capsys):
    command = ("clear", "five_bus", "--algorithm", "best-response", "--tolerance", 1)
    code, out, _ = run_cli(capsys, *command)
    assert code == 0
    assert "Approximate, at your tolerance of 1 kW: the market balances to" in out
    summary = json.loads(run_cli(capsys, *command, "--json")[1])
    assert (summary["status"], summary["certificate"]["holds"]) == ("converged", False)


@each_scheme
def test_a_series_below_its_voltage_limit_fails_where_check_says_so(scheme):
    case = load_case(FAULTS / "infeasible_called_optimal")
    with pytest.raises(NotAbsorbableError) as raised:
        scheme(case, network="lindistflow")
    result, periods = raised.value.result, check_output(case, network="lindistflow").periods
    assert result.failures["time"].tolist() == periods["time"][~periods["absorbable"]].tolist()
    assert {1, 5} <= set(result.failures["time"].dt.hour)
    assert result.voltages["voltage"].min() >= 0.97 - 1e-7


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize("money", [1e-3, 1, 1e3])
def test_a_heater_whose_first_bid_is_0_draws_its_power(unit, money):
    case = make_case(
        [elastic("heater", "a", 0, 2 * unit, 0, -0.35 * money)], grid=tariff("a", 0.3 * money, 0.2 * money)
    )
    result = clear_market(case)
    assert result.allocations["net_demand"].item() == pytest.approx(2 * unit, rel=1e-6)
    assert result.prices["price"].item() == pytest.approx(0.3 * money, rel=1e-6)
    assert result.total_cost == pytest.approx(-0.1 * unit * money, rel=1e-5)


@each_scheme
def test_prices_leave_an_idle_battery_idle(scheme):
    result = scheme(load_case(FAULTS / "false_convergence_battery"))
    first, second = result.prices["price"]
    assert 0.95**2 * max(first, second) <= min(first, second) + 1e-6
    assert result.batteries[["charge", "discharge"]].to_numpy() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("command", ["clear", "dispatch"])
@pytest.mark.parametrize(
    ("name", "cost"), [("false_convergence", -0.1), ("zero_bid_two_connections", -4), ("false_alarm", 0)]
)
def test_markets_that_start_from_nothing_are_verified_in_silence(command, name, cost, capfd):
    code, out, err = run_cli(capfd, command, FAULTS / name, "--json")
    summary = json.loads(out)
    assert (code, err, summary["certificate"]["holds"]) == (0, "", True)
    assert summary["total_cost"] == pytest.approx(cost, abs=1e-6)


@each_scheme
@pytest.mark.parametrize("alpha1", [0, 0.1])
def test_no_battery_burns_power_for_nothing(scheme, alpha1):
    case = load_case(FAULTS / "market_burns_at_zero_price")
    if alpha1:  # a quadratic program, whose interior-point answer lies amid the ties
        case = case.replace(users=case.users.assign(alpha1=alpha1, alpha2=-0.1, elastic_max=1))
    result = scheme(case)
    assert result.summary["simultaneous_charge_energy"] == 0
    assert result.total_cost == pytest.approx(-0.3 if alpha1 else 0, abs=1e-6)


@each_scheme
@pytest.mark.parametrize("penalty", [1e5, 1e9])
def test_a_penalty_that_is_never_paid_changes_nothing(scheme, penalty):
    """The battery evens the sun out to 3 kW, at which u pays 0.2."""
    case = make_case(
        [elastic("u", "a", 0, 9, 0.05, -0.5, renewable=0)],
        grid=tariff("a", penalty, 0),
        storage=[{"user": "u", "capacity": 10, "power": 5, "efficiency": 1}],
        profiles={"renewable": profile(u=[5, 1, 4, 2])},
    )
    assert scheme(case).prices["price"].tolist() == pytest.approx([0.2] * 4, abs=1e-5)


@each_scheme
@pytest.mark.parametrize("width", [999, 1e6, 1e9])
def test_a_range_that_stands_for_no_limit_widens_no_allowance(scheme, width):
    """In MW. The user gains by giving power away: to a car at full power, and by burning it in a battery."""
    users = [elastic("u", "a", -width, width, 2e5, 800, renewable=0)]
    car = {"session": "s", "user": "u", "energy": 0.006, "power": 0.0015, "shortfall_cost": 0}
    car |= {"arrival": "2024-06-21 00:00", "departure": "2024-06-21 02:00"}
    battery = {"user": "u", "capacity": 0.002, "power": 0.0003, "efficiency": 0.5, "wear_cost": 20}
    sun = profile(u=[0, 0]).set_axis(pd.date_range("2024-06-21", periods=2, freq="h"))
    result = scheme(
        make_case(users, storage=[battery], charging=pd.DataFrame([car]), profiles={"renewable": sun})
    )
    taken = 0.0015 + 0.0003 * (1 - 0.5**2)
    assert result.allocations["elastic_demand"].tolist() == pytest.approx([-taken] * 2, rel=1e-3)


def test_a_tolerance_at_the_default_does_not_loosen_the_certificate():
    case = load_case(FAULTS / "twins")
    lines = pd.DataFrame([{"line": "l", "from_bus": "a", "to_bus": "b", "reactance": 0.1, "resistance": 0.1}])
    case = case.replace(users=case.users.assign(bus="b"), lines=lines, base_kv=0.4)
    default = clear_market(case, network="ac").tolerance
    assert clear_market(case, network="ac", tolerance=default)._tolerances.looseness == 1
    assert clear_market(case, network="ac", tolerance=2 * default)._tolerances.looseness == 2
