"""A network model that the package does not know: a transport model, without Kirchhoff's voltage law."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import linprog
from support import SCHEMES, elastic, line, make_case, profile, tariff, user

import pyomo_sharing as ps
from pyomo_sharing.arrays import adder
from pyomo_sharing.condition import Condition
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.networks import NetworkModel, checks
from pyomo_sharing.networks.power_flow import Flows, PowerFlow

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


class Routing(PowerFlow):
    """The least flows that deliver the withdrawals, and that overload the lines least."""

    def solve(self, withdrawal, periods):
        topology, limit, fed = self.network.topology, self.network.lines["limit"], self.network.is_fed
        into = (adder(topology.to_bus, len(fed)) - adder(topology.from_bus, len(fed))).toarray()[fed]
        signs, cost = np.array([1, -1, 1, -1]), np.repeat([1, 1, 1e3, 1e3], len(limit))
        bounds = [(0, most) for most in [*limit, *limit, *[None] * 2 * len(limit)]]
        parts = [linprog(cost, A_eq=np.kron(signs, into), b_eq=kw[fed], bounds=bounds).x for kw in withdrawal]
        flow = signs @ np.reshape(parts, (len(withdrawal), 4, len(limit)))
        return Flows(flow, flow[:, :0], flow[:, :0], flow[:, :0])


class Transport(NetworkModel):
    name = "transport"

    def add_laws(self, m):
        """The buses' balances and the lines' limits are all that it has."""

    def power_flow(self, network):
        return Routing(network)

    def conditions(self, claim):
        yield from checks.line_limits(claim, claim.state)
        topology, price = claim.network.topology, claim.state.price
        miss = np.abs(price[:, topology.to_bus] - price[:, topology.from_bus] - claim.state.line_price)
        allowed = claim.tolerances.price(price[:, topology.to_bus])
        yield Condition("price_error", miss, allowed, claim.line_ids, "line {id} leaves a gap of {miss}")


def triangle(**more):
    """The grid at a sells for 0.2, and a generator at b for 0.5. The two lines out of a carry 2 + 4 kW."""
    users = [elastic("generator", "b", -20, 0, 0, -0.5), user("town", "c", fixed_demand=9)]
    lines = [line("a", "c", limit=2), line("a", "b", limit=4), line("b", "c", reactance=0.5)]
    return make_case(users, lines, grid=tariff("a", 0.2, 0.1), **more)


@each_scheme
def test_power_takes_any_route(scheme):
    result = scheme(triangle(), network=Transport())
    assert (result.network, result.certificate.holds) == ("transport", True)
    assert result.total_cost == pytest.approx(6 * 0.2 + 3 * 0.5, abs=1e-5)
    assert result.flows["flow"].tolist() == pytest.approx([2, 4, 7], abs=1e-5)
    assert result.prices["price"].tolist() == pytest.approx([0.2, 0.5, 0.5], abs=1e-5)
    assert result.prices["congestion"].tolist() == pytest.approx([0, 0.3, 0.3], abs=1e-5)
    assert result.congestion_rent == pytest.approx(6 * 0.3, abs=1e-4)
    assert scheme(triangle()).total_cost > result.total_cost + 0.1  # which the reactances forbid


@each_scheme
def test_the_bills(scheme):
    result = scheme(triangle(), network=Transport())
    assert result.bills["payment"].tolist() == pytest.approx([-3 * 0.5, 9 * 0.5], abs=1e-4)
    table = ps.settle(result, "mid-market").table
    assert table["payment"].tolist() == pytest.approx([-3 * 0.15, 6 * 0.2 + 3 * 0.15], abs=1e-4)
    # Without sharing, the lines still need 3 kW from the generator, which then sells them to the grid.
    assert table["baseline_payment"].tolist() == pytest.approx([-3 * 0.1, 9 * 0.2], abs=1e-4)


@each_scheme
def test_a_battery_spares_the_generator_and_ties_are_even(scheme):
    battery = {"user": "town", "capacity": 20, "power": 5, "efficiency": 1}
    case = triangle(storage=[battery], profiles={"fixed_demand": profile(town=[9, 1])})
    result = scheme(case, network=Transport())
    assert result.total_cost == pytest.approx(10 * 0.2, abs=1e-5)
    assert result.allocations["net_demand"].tolist() == pytest.approx([0, 5, 0, 5], abs=1e-3)


def test_the_certificate_asks_the_model():
    result = ps.dispatch(triangle(), network=Transport())
    result._outcome.state.line_price[0, 0] = 0.1
    assert dataclasses.replace(result).certificate.faults == ("line a-c leaves a gap of 0.2",)


def test_the_pyomo_model_and_the_region():
    m = centralized_instance(triangle(), network=Transport())
    ps.solve(m)
    assert m.dual[m.bus_balance["c", 0]] == pytest.approx(0.5)
    sunny = triangle().with_renewable({"town": 16})  # 9 kW stay, and 6 can leave
    assert "1 kW too much" in ps.check_output(sunny, network=Transport()).explanations[0]
