"""Seeded random cases: Proposition 1, and each closed form against the Pyomo model that it stands for."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from drawing import draws

from pyomo_sharing import clear_market, dispatch, solve
from pyomo_sharing.formulation import centralized_instance, operator_instance, user_instance
from pyomo_sharing.market.messages import Bids
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.market.rules import BestResponse, PublishedTerms
from pyomo_sharing.networks import DC, network_model
from pyomo_sharing.studies.generator import random_case


def any_case(draw, users=(4, 80), **options):
    count, buses = draw.integer(*users), draw.integer(1, 15)
    return random_case(count, buses, seed=draw.seed(), meshed=draw.boolean(), **options)


def assert_prices_are_optimal_duals(case, result, optimum):
    """Strong duality: the users' best costs at these prices, less the most that the network could earn from
    them, add up to the optimal cost. Both parts come from the Pyomo models.
    """
    price = result.prices.set_index("bus")["price"]
    users, network = user_instance(case), operator_instance(case)
    users.price.store_values({(u, 0): price[b] for u, b in case.users[["user", "bus"]].to_numpy()})
    reach = 10 * result.allocations["net_demand"].abs().sum() + 1
    for variable in network.cleared.values():
        variable.bounds = (-reach, reach)
    network.cost.set_value(-sum(price[bus] * network.cleared[bus, 0] for bus in network.markets))
    solve(users)
    solve(network)
    assert pyo.value(users.cost) + pyo.value(network.cost) == pytest.approx(optimum, abs=1e-4)


@draws(30)
def test_proposition_1(draw):
    case = any_case(draw, spread=4)
    algorithm = draw.choice(["secant", "proximal"])
    market, central = clear_market(case, algorithm=algorithm), dispatch(case)
    assert market.allocations["elastic_demand"].to_numpy() == pytest.approx(
        central.allocations["elastic_demand"].to_numpy(), abs=1e-5
    )
    assert_prices_are_optimal_duals(case, market, central.total_cost)
    assert market.equilibrium.holds


@draws(10)
def test_proposition_1_by_algorithm_1(draw):
    case = any_case(draw, users=(4, 20), spread=0.5)
    market, central = clear_market(case, algorithm="best-response"), dispatch(case)
    assert market.allocations["elastic_demand"].to_numpy() == pytest.approx(
        central.allocations["elastic_demand"].to_numpy(), abs=1e-5
    )
    assert_prices_are_optimal_duals(case, market, central.total_cost)


@draws(15)
def test_linear_costs_clear_through_the_proximal_rule(draw):
    case = any_case(draw, users=(20, 60), linear_share=0.6)
    market, central = clear_market(case), dispatch(case)
    assert market.algorithm == "proximal"
    assert market.total_cost == pytest.approx(central.total_cost, abs=1e-5)
    assert_prices_are_optimal_duals(case, market, central.total_cost)


@draws(6)
def test_market_and_dispatch_agree_with_batteries_and_the_money_adds_up(draw):
    case = any_case(draw, users=(4, 12), hours=24, batteries=3)
    market, central = clear_market(case), dispatch(case)
    assert market.total_cost == pytest.approx(central.total_cost, abs=1e-4)
    assert market.allocations["elastic_demand"].to_numpy() == pytest.approx(
        central.allocations["elastic_demand"].to_numpy(), abs=1e-4
    )
    for result in (market, central):
        rent = (result.flows["shadow_price"] * result.flows["limit"]).sum()
        assert result.allocations["payment"].sum() - result.grid["cost"].sum() == pytest.approx(
            rent, abs=1e-4
        )
        assert result.congestion_rent == pytest.approx(rent, abs=1e-4)
        assert result.bills["total_cost"].sum() - rent == pytest.approx(result.total_cost, abs=1e-4)


@draws(6)
def test_a_batch_of_periods_equals_dispatch(draw):
    case = any_case(draw, users=(4, 30), hours=30)
    algorithm = draw.choice(["secant", "proximal"])
    market, central = clear_market(case, algorithm=algorithm), dispatch(case)
    assert market.allocations["elastic_demand"].to_numpy() == pytest.approx(
        central.allocations["elastic_demand"].to_numpy(), abs=1e-5
    )
    assert market.flows["flow"].to_numpy() == pytest.approx(central.flows["flow"].to_numpy(), abs=1e-5)


def fill(parameter, values):
    parameter.store_values(dict(zip(parameter, values.ravel().tolist(), strict=True)))


@draws(15)
def test_the_active_set_method_solves_the_operator_model(draw):
    case = any_case(draw, hours=12)
    rng, periods = np.random.default_rng(draw.seed()), np.arange(12)
    case = case.replace(grid=case.grid.assign(import_limit=3.0, export_limit=2.0))
    own, named = (Operator(case.network, DC, case.user_bus, solver=solver) for solver in ("auto", "piqp"))
    slope = own.users_at * 10 ** rng.uniform(-1, 1, (12, len(own.users_at)))
    bid = slope * rng.normal(0.2, 1, slope.shape)
    ours, theirs = own.clear(periods, bid, slope), named.clear(periods, bid, slope)
    assert own.solvers_used == {"active-set"}
    assert ours.cleared == pytest.approx(theirs.cleared, abs=1e-6)
    assert ours.imported == pytest.approx(theirs.imported, abs=1e-6)


@draws(8)
def test_algorithm_1_prices_solve_the_modified_operator_model(draw):
    case = any_case(draw, hours=2)
    case, rng = case.at(case.times[0]), np.random.default_rng(draw.seed())
    operator = Operator(case.network, DC, case.user_bus)
    rule, m = (
        BestResponse(operator, slice(0, 1), PublishedTerms(1.7, 1e-6, 1.0, 1.0)),
        operator_instance(case, sensitivity=1.7, modified=True),
    )
    markets = operator.users_at > 0
    rule.announce()
    for _ in range(3):
        bids = rng.normal(size=(1, len(case.user_bus)))
        fill(m.last_price, rule.clearing.price[0, markets])
        fill(m.bid, operator.at_buses(bids)[0, markets])
        solve(m)
        rule.hear(Bids(bids))
        rule.announce()
        assert rule.clearing.price[0, markets] == pytest.approx(
            [pyo.value(p) for p in m.price.values()], abs=1e-7
        )


def test_the_generator_is_seeded_and_congests():
    one, same, other = (random_case(200, 30, seed=seed, meshed=True) for seed in (1, 1, 2))
    assert one.users.equals(same.users)
    assert one.lines.equals(same.lines)
    assert not one.users.equals(other.users)
    assert dispatch(one).congestion_rent > 0


@draws(12)
def test_the_power_flow_solves_the_network_block(draw):
    """With the withdrawals of an optimum."""
    case, network = any_case(draw, users=(4, 20), hours=3), "dc"
    if case.topology.is_radial:
        buses = pd.DataFrame({"bus": case.topology.buses, "reactive_demand": 0.2, "v_max": 1.5})
        case, network = (
            case.replace(lines=case.lines.assign(resistance=0.3), buses=buses, base_kv=2),
            "lindistflow",
        )
    m = centralized_instance(case, network=network)
    solve(m)

    def read(component, of=pyo.value):
        return np.array([of(entry) for entry in component.values()]).reshape(-1, 3).T

    withdrawal = read(m.withdrawal)
    withdrawal[:, case.network.grid_bus] -= read(m.imported) - read(m.exported)
    flows = network_model(network).power_flow(case.network).solve(withdrawal, np.arange(3))
    assert flows.flow == pytest.approx(read(m.flow), abs=1e-7)
    if network == "lindistflow":
        assert flows.voltage**2 == pytest.approx(read(m.squared_voltage), abs=1e-9)
