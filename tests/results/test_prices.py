import numpy as np
import pytest
from support import SCHEMES, SOLVERS, column, elastic, line, make_case, profile, ring, tariff, user

from pyomo_sharing import dispatch, load_case

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


@each_scheme
@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
@pytest.mark.parametrize("offset", [0, 1])
def test_a_congested_ring(scheme, solver, offset):
    """Lowering every marginal cost by 1 lowers every price by 1, to below zero."""
    users = ring().users
    case = ring().replace(users=users.assign(alpha2=users["alpha2"] + offset))
    result = scheme(case, solver=solver)
    prices = column(result.prices, "price")
    assert prices == pytest.approx({"a": 0.22 - offset, "b": 0.56 - offset, "c": 0.9 - offset}, abs=1e-6)
    assert column(result.flows, "shadow_price") == pytest.approx({"a-b": 0, "b-c": 0, "a-c": 1.02}, abs=1e-6)
    assert result.congestion_rent == pytest.approx(1.02 * 50, abs=1e-4)

    def cost(bus, extra):
        users = case.users
        users.loc[users["bus"] == bus, "fixed_demand"] += extra
        return dispatch(case.replace(users=users), solver=solver).total_cost

    assert {bus: (cost(bus, 0.1) - cost(bus, -0.1)) / 0.2 for bus in prices} == pytest.approx(
        prices, abs=1e-5
    )


@each_scheme
@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
@pytest.mark.parametrize("per_kw", [1e3, 1e-3], ids=["W", "MW"])
def test_the_unit_of_power_does_not_matter(scheme, solver, per_kw):
    case = load_case("two_groups")
    users = case.users
    users[["fixed_demand", "renewable", "elastic_min", "elastic_max"]] *= per_kw
    users["alpha1"] /= per_kw**2
    users["alpha2"] /= per_kw
    result = scheme(
        case.replace(users=users, lines=case.lines.assign(limit=10 * per_kw), sensitivity=None), solver=solver
    )
    assert (result.prices["price"] * per_kw).tolist() == pytest.approx([-0.63, -1.14], abs=1e-6)
    assert result.total_cost == pytest.approx(50.925, abs=1e-5)


@each_scheme
@pytest.mark.parametrize(("freq", "periods"), [("15min", 4), ("30min", 2), ("1min", 60)])
def test_the_length_of_a_period_does_not_matter(scheme, freq, periods):
    case = load_case("two_groups").replace(profiles={"fixed_demand": profile(freq, u1=[1.0] * periods)})
    result = scheme(case)
    assert result.prices["price"].tolist() == pytest.approx([-0.63, -1.14] * periods, abs=1e-6)
    assert result.total_cost == pytest.approx(50.925, abs=1e-5)
    assert result.allocations["payment"].sum() == pytest.approx(5.1, abs=1e-5)


@each_scheme
def test_energy_is_the_price_at_the_reference_bus(scheme):
    prices = scheme(ring().replace(reference_bus="c")).prices
    assert prices["energy"].to_numpy() == pytest.approx(0.9)
    assert column(prices, "congestion") == pytest.approx({"a": -0.68, "b": -0.34, "c": 0}, abs=1e-6)


@each_scheme
@pytest.mark.parametrize(
    ("output", "limits", "price", "imported"),
    [
        (0, {}, 0.3, 2),  # d = (0.5 - price) / 0.1
        (3, {}, 0.2, 0),
        (9, {}, 0.1, -5),
        (0, {"import_limit": 1}, 0.4, 1),
        (9, {"export_limit": 2}, -0.2, -2),
    ],
)
def test_the_grid_sets_the_price_until_it_is_idle_or_full(scheme, output, limits, price, imported):
    case = make_case([elastic("u", "a", 0, 10, 0.05, -0.5, renewable=output)], grid=tariff("a", **limits))
    result = scheme(case)
    assert result.prices["price"].item() == pytest.approx(price, abs=1e-7)
    assert (result.grid["imported"] - result.grid["exported"]).item() == pytest.approx(imported, abs=1e-6)
    assert result.congestion_rent == pytest.approx(
        imported * (price - (0.3 if imported > 0 else 0.1)), abs=1e-6
    )


@each_scheme
def test_two_connections_in_one_island(scheme):
    case = make_case(
        [elastic("u", "b", 0, 10, 0.05, -0.9)],
        [line("a", "b", limit=2)],
        grid=tariff("a", 0.2, 0) + tariff("b", 0.4, 0),
    )
    result = scheme(case)
    assert column(result.grid, "imported") == pytest.approx({"a": 2, "b": 3}, abs=1e-6)
    assert column(result.prices, "price") == pytest.approx({"a": 0.2, "b": 0.4}, abs=1e-7)


@each_scheme
def test_curtailment_puts_a_floor_under_the_price(scheme):
    case = make_case(
        [elastic("u", "a", 0, 10, 0.05, -0.5), user("pv", "a", renewable=9, curtailment_cost=0.1)]
    )
    result = scheme(case)
    assert result.prices["price"].item() == pytest.approx(-0.1, abs=1e-7)
    assert column(result.allocations, "curtailed") == pytest.approx({"u": 0, "pv": 3}, abs=1e-5)
    assert result.total_cost == pytest.approx(0.05 * 36 - 3 + 0.3, abs=1e-6)


def feeder_with_voltage(**bus):
    """At 0.4 kV, 0.8 ohm raises the squared voltage by 0.01 per kW fed in, and 0.4 ohm by 0.005 per kvar."""
    return make_case(
        [elastic("u", "far", 0, 20, 0.05, -0.5, renewable=20)],
        [line("far", "near", 0.4, resistance=0.8)],
        buses=[{"bus": "far", **bus}],
        grid=tariff("near"),
        base_kv=0.4,
    )


@each_scheme
@pytest.mark.parametrize(("reactive", "export"), [(0, 10.25), (4, 12.25)])
def test_a_voltage_limit_has_its_own_part_of_the_price(scheme, reactive, export):
    result = scheme(feeder_with_voltage(v_max=1.05, reactive_demand=reactive), network="lindistflow")
    price = 0.5 - 0.1 * (20 - export)
    far = result.prices.set_index("bus").loc["far"]
    assert far[["price", "energy", "congestion", "voltage"]].tolist() == pytest.approx(
        [price, 0.1, 0, price - 0.1], abs=1e-6
    )
    assert column(result.voltages, "voltage") == pytest.approx({"near": 1, "far": 1.05}, abs=1e-7)
    assert result.flows["flow"].item() == pytest.approx(export, abs=1e-6)


@each_scheme
def test_a_line_limit_under_lindistflow_is_congestion(scheme):
    case = feeder_with_voltage(v_max=1.05)
    result = scheme(case.replace(lines=case.lines.assign(limit=5)), network="lindistflow")
    far = result.prices.set_index("bus").loc["far"]
    assert far[["price", "congestion", "voltage"]].tolist() == pytest.approx([-1, -1.1, 0], abs=1e-6)
    assert column(result.voltages, "voltage")["far"] == pytest.approx(np.sqrt(1.05))


@each_scheme
def test_voltage_limits_and_reactive_demand_follow_their_profiles(scheme):
    profiles = {"v_max": profile(far=[1.05, 1.05, np.nan]), "reactive_demand": profile(far=[0, 4, 0])}
    result = scheme(feeder_with_voltage().replace(profiles=profiles), network="lindistflow")
    assert result.flows["flow"].tolist() == pytest.approx([10.25, 12.25, 16], abs=1e-6)
