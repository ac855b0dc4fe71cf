"""The AC network against published figures, a separate solver's answer and hand calculation."""

import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from ac_cases import ROUTES, bus33, case33bw, drawn_feeder, one_line
from drawing import draws
from support import REFERENCE, SCHEMES, column, elastic, line, make_case, profile, tariff, user

from pyomo_sharing import CaseError, NotAbsorbableError, clear_market, dispatch, load_case, solve
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.networks import network_model
from pyomo_sharing.networks.power_flow import NetworkState

on_every_route = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)


@on_every_route
def test_the_33_bus_feeder_has_its_published_losses_voltages_and_prices(route):
    result = route(case33bw())
    voltage, price = column(result.voltages, "voltage"), column(result.prices, "price")
    assert result.flows["losses"].sum() == pytest.approx(202.677, abs=5e-4)
    assert result.summary["lost_energy"] == pytest.approx(202.677, abs=5e-4)
    assert (min(voltage, key=voltage.get), voltage["18"]) == ("18", pytest.approx(0.91309, abs=1e-5))
    expected = {"2": 1.00479, "6": 1.07975, "18": 1.14719, "33": 1.12654}
    assert {bus: price[bus] for bus in expected} == pytest.approx(expected, abs=1e-5)
    assert result.prices["losses"].to_numpy() == pytest.approx(
        result.prices["price"].to_numpy() - 1, abs=1e-7
    )
    assert result.certificate.holds
    assert result.summary["certificate"]["is_local"]
    assert result.summary["congestion_hours"] == 0


@on_every_route
def test_a_negative_price_burns_nothing_in_the_lines(route):
    assert route(case33bw(price=-1.0)).summary["lost_energy"] == pytest.approx(202.677, abs=5e-4)


@on_every_route
def test_the_voltage_limit_lets_in_as_much_sun_as_the_true_voltage_allows(route):
    result = route(case33bw(solar=4000, v_max=1.05, curtailment_cost=0))
    assert -column(result.allocations, "net_demand")["solar18"] == pytest.approx(2085.55, abs=5e-3)
    assert result.voltages["voltage"].max() == pytest.approx(1.05, abs=1e-8)


@on_every_route
def test_firm_output_is_judged_by_the_true_voltage(route):
    """LinDistFlow stops at 1,909.2 kW, and the cone relaxation would take all 4 MW."""
    assert route(case33bw(solar=2085.5, v_max=1.05)).certificate.holds
    with pytest.raises(NotAbsorbableError, match="1,914 kW too much for the upper voltage limit at bus 18"):
        route(case33bw(solar=4000, v_max=1.05))


@on_every_route
def test_the_reference_feeder(route):
    folder = REFERENCE / "ac_feeder"
    result, expected = route(load_case(folder)), pd.read_csv(folder / "expected" / "allocations.csv")
    cost = json.loads((folder / "expected" / "summary.json").read_text())["total_cost"]
    assert result.total_cost == pytest.approx(cost, abs=1e-5)
    assert result.allocations["elastic_demand"].tolist() == pytest.approx(
        expected["elastic_demand"], abs=1e-4
    )


def _with_more_demand(case, bus, kw):
    probe = pd.DataFrame([user("probe", bus, fixed_demand=kw)])
    return case.replace(users=pd.concat([case.users, probe], ignore_index=True))


def _variant(name):
    case = bus33()
    if name == "voltage":
        return case.replace(lines=case.lines.assign(limit=np.inf))
    if name == "congestion":
        return case.replace(buses=case.buses.assign(v_min=0.0))
    return case.replace(grid=case.grid.assign(import_price=-0.05, export_price=-0.05))


@pytest.mark.parametrize(("variant", "part"), [("voltage",) * 2, ("congestion",) * 2, ("negative", "losses")])
def test_prices_are_finite_differences_of_the_cost(variant, part):
    case, step, slopes = _variant(variant), 0.01, {}
    for bus in ("18", "22", "33"):
        less, more = (dispatch(_with_more_demand(case, bus, kw), network="ac") for kw in (-step, step))
        slopes[bus] = (more.total_cost - less.total_cost) / (2 * step)
    for route in ROUTES.values():
        prices = route(case).prices.set_index("bus")
        assert prices["price"][list(slopes)].to_dict() == pytest.approx(slopes, abs=1e-6)
        assert prices[part].abs().max() > 1e-3
        parts = prices[["energy", "losses", "congestion", "voltage"]].sum(axis=1)
        assert parts.to_numpy() == pytest.approx(prices["price"].to_numpy(), abs=1e-12)


@on_every_route
def test_one_line_by_hand(route):
    result = route(one_line([user("u", "b", fixed_demand=90)]))
    assert result.flows[["flow", "losses", "current"]].iloc[0].tolist() == pytest.approx([100, 10, 100])
    assert column(result.voltages, "voltage") == pytest.approx({"a": 1, "b": 0.9})
    assert column(result.prices, "losses") == pytest.approx({"a": 0, "b": 0.075})
    summary = result.summary
    assert (result.total_cost, summary["loss_rent"]) == pytest.approx((30, 90 * 0.375 - 30))
    assert (result.congestion_rent, summary["self_sufficiency"]) == pytest.approx((0, 0), abs=1e-6)


@on_every_route
def test_a_limit_bounds_the_current_and_has_a_price_per_kva(route):
    """A kVA more delivers 0.8 kW worth 1 each, and costs 0.3 at the source."""
    result = route(one_line([elastic("u", "b", 0, 200, 0, -1)], limit=100))
    assert result.allocations["net_demand"].item() == pytest.approx(90)
    assert result.flows["shadow_price"].item() == pytest.approx(0.5)
    assert result.prices.iloc[1][["losses", "congestion"]].tolist() == pytest.approx([0.075, 0.625])
    assert result.congestion_rent == pytest.approx(90 * 0.625)


@on_every_route
def test_an_island_makes_its_own_losses(route):
    users = [elastic("generator", "a", -200, 0, 0, -0.2), user("u", "b", fixed_demand=90)]
    result = route(one_line(users, grid=[]))
    assert column(result.allocations, "net_demand") == pytest.approx({"generator": -100, "u": 90})
    assert column(result.prices, "price") == pytest.approx({"a": 0.2, "b": 0.25})


@on_every_route
def test_a_second_connection_supplies_until_the_losses_make_it_as_cheap(route):
    result = route(one_line([user("u", "b", fixed_demand=200)], tariff("a", 0.3, 0) + tariff("b", 0.375, 0)))
    assert column(result.grid, "imported") == pytest.approx({"a": 100, "b": 110}, abs=1e-4)


@on_every_route
def test_a_load_beyond_the_collapse_of_the_voltage_is_not_absorbable(route):
    """The line delivers at most 250 kW, at half the voltage."""
    assert route(one_line([user("u", "b", fixed_demand=240)])).voltages["voltage"][1] == pytest.approx(0.6)
    with pytest.raises(NotAbsorbableError, match="50 kW too little"):
        route(one_line([user("u", "b", fixed_demand=300)]))


@on_every_route
def test_no_flow_is_no_optimum_where_losses_pay(route):
    """Either way round, a current of 100 between the connections loses 10 kW, which earn 0.1 each."""
    grid = tariff("a", -0.1, -0.1) + tariff("b", -0.1, -0.1)
    assert route(one_line([user("u", "a", fixed_demand=10)], grid, limit=100)).total_cost == pytest.approx(-2)


def _two_beside(second):
    lines = [line("a", "b", 0.0, "r", resistance=2.0), second]
    return make_case([user("u", "b", fixed_demand=90)], lines, grid=tariff("a"), base_kv=1.0)


@on_every_route
def test_parallel_lines_are_one_branch_in_either_direction(route):
    flows = route(_two_beside(line("b", "a", 0.0, "back", resistance=2.0))).flows
    assert column(flows, "flow") == pytest.approx({"r": 50, "back": -45})
    assert column(flows, "current") == pytest.approx({"r": 50, "back": 50})


def _substation(**coupler):
    """Two lines of 2 ohms, from the two halves of one busbar to those of another."""
    lines = [
        line("a", "b", 0.0, "one", resistance=2.0),
        line("b2", "a2", 0.0, "two", resistance=2.0),
        line("a", "a2", 0.0, "above", **coupler),
        line("b2", "b", 0.0, "below"),
    ]
    users = [user("u", "b", fixed_demand=80), user("v", "b2", fixed_demand=10)]
    return make_case(users, lines, grid=tariff("a"), base_kv=1.0)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_lines_between_coupled_busbars_are_parallel(scheme):
    flows = scheme(_substation(), network="ac").flows
    assert column(flows, "flow") == pytest.approx({"one": 50, "two": -45, "above": 50, "below": 35})
    assert column(flows, "current") == pytest.approx({"one": 50, "two": 50, "above": 50, "below": 35 / 0.9})
    flows = scheme(_substation(), network="lindistflow").flows
    assert column(flows, "flow") == pytest.approx({"one": 45, "two": -45, "above": 45, "below": 35})
    with pytest.raises(CaseError, match="closes a loop"):
        scheme(_substation(limit=60), network="ac")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_parallel_lines_under_lindistflow(scheme):
    """2 and 2j ohms make 1 + j, and share the complex power as (1 - j) / 2 and (1 + j) / 2."""
    case = _two_beside(line("b", "a", 2.0, "x"))
    case = case.replace(buses=pd.DataFrame([{"bus": "b", "reactive_demand": 10}]))
    result = scheme(case, network="lindistflow")
    assert column(result.flows, "flow") == pytest.approx({"r": 50, "x": -40})
    assert column(result.voltages, "voltage")["b"] == pytest.approx((1 - 2 * (90 + 10) / 1000) ** 0.5)


@pytest.mark.parametrize("network", ["lindistflow", "ac"])
@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ([line("b", "c"), line("c", "a")], "line b-c closes a loop with c-a and a-b"),
        ([line("a", "b", name="t", phase_shift=30)], "parallel lines t and a-b differ in phase_shift"),
        ([line("a", "b", -1.0, name="t")], "parallel lines a-b and t cancel each other"),
    ],
)
def test_what_is_not_radial_is_refused_with_its_lines(network, more, cause):
    case = make_case([user("u", "b")], [line("a", "b"), *more], grid=tariff("a"), base_kv=1.0)
    with pytest.raises(CaseError, match=cause):
        dispatch(case, network=network)


def test_a_line_without_any_current_is_refused():
    with pytest.raises(CaseError, match="line a-b may carry no current"):
        clear_market(one_line([user("u", "b")], limit=0), network="ac")


@pytest.mark.parametrize("algorithm", ["best-response", "secant", "proximal"])
@pytest.mark.parametrize("solver", ["auto", "piqp"])
def test_every_rule_clears_a_series_with_a_changing_fee(algorithm, solver):
    """The buyer's marginal value 1.275 - 0.01 q meets 0.375 at 90 kW. Without sharing, no fee is due."""
    case = one_line([elastic("u", "b", 0, 200, 0.005, -1.275)])
    case = case.replace(profiles={"sharing_fee": profile(a=[0.0, 0.1])})
    result = clear_market(case, network="ac", algorithm=algorithm, solver=solver)
    assert result.allocations["net_demand"].tolist() == pytest.approx([90, 90], abs=1e-4)
    assert result.summary["sharing_fees"] == pytest.approx(0, abs=1e-5)


@draws(15)
@pytest.mark.filterwarnings("ignore:The constraints are not linear")
def test_the_routes_agree_and_the_sweeps_equal_the_pyomo_blocks(draw):
    case = drawn_feeder(draw)
    m = centralized_instance(case, network="ac")
    solve(m, "ipopt")
    for result in (dispatch(case, network="ac"), clear_market(case, network="ac")):
        assert result.total_cost == pytest.approx(pyo.value(m.cost), abs=2e-5)

    def read(component, of=pyo.value):
        return np.array([[of(entry) for entry in component.values()]])

    equations, withdrawal, period = (
        network_model("ac").power_flow(case.network),
        read(m.withdrawal),
        np.arange(1),
    )
    flows = equations.solve(withdrawal, period)
    assert flows.flow == pytest.approx(read(m.flow), abs=1e-7)
    assert flows.losses == pytest.approx(read(m.loss), abs=1e-7)
    assert flows.current**2 == pytest.approx(read(m.squared_current), abs=1e-6)
    assert flows.voltage**2 == pytest.approx(read(m.squared_voltage), abs=1e-9)
    price, of_limits = (
        read(m.bus_balance, m.dual.get),
        [read(c, m.dual.get) for c in (m.line_limit, m.voltage_limit)],
    )
    state = NetworkState.of(
        case.network, equations.solve(withdrawal, period), price, -np.hstack(of_limits), None
    )
    limit_prices = state.line_price, state.voltage_price
    assert equations.prices(withdrawal, period, price, *limit_prices) == pytest.approx(price, abs=1e-7)
