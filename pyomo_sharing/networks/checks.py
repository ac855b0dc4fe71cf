"""The network's KKT conditions, from which each model takes its own: feasibility, slackness and prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_sharing import tolerances
from pyomo_sharing.arrays import Floats, Ints, summed_by
from pyomo_sharing.case.network import Network
from pyomo_sharing.condition import Condition
from pyomo_sharing.networks.power_flow import Flows, NetworkState, delivered
from pyomo_sharing.networks.voltage import sag_unit
from pyomo_sharing.tolerances import Tolerances


@dataclass(frozen=True, eq=False)
class Claim:
    """A state that is said to be optimal in these periods of the power flow's network."""

    power_flow: Any
    periods: Ints
    state: NetworkState
    tolerances: Tolerances
    floor: Floats  # the kW that any power may be off, as a column

    @property
    def network(self) -> Network:
        return self.power_flow.network

    @property
    def line_ids(self) -> np.ndarray:
        return self.network.lines["line"].to_numpy()

    @cached_property
    def withdrawal(self) -> Floats:
        return delivered(self.network, self.state)

    @cached_property
    def flows(self) -> Flows:
        """What the power flow makes of the same withdrawals."""
        return self.power_flow.solve(self.withdrawal, self.periods)

    def allowed(self, size: Floats) -> Floats:
        return self.tolerances.power(size, self.floor)


def balances(claim: Claim, taken: Floats, gross: Floats) -> Iterator[Condition]:
    """`taken` is the users' net demand by bus, and `gross` the sizes of its terms, added up."""
    topology, gap = claim.network.topology, taken - claim.withdrawal
    gap[:, claim.network.grid_bus] -= claim.state.imported
    sentence = "bus {id} is {miss} kW out of balance"
    yield Condition("imbalance", np.abs(gap), claim.allowed(gross), topology.buses, sentence)
    in_all, size = (summed_by(topology.island, values, len(topology.references)) for values in (gap, gross))
    ids = topology.buses[topology.references]
    yield Condition("imbalance", np.abs(in_all), claim.allowed(size), ids, f"the island of {sentence}")


def flows_match(claim: Claim) -> Condition:
    miss = np.abs(claim.flows.flow - claim.state.flow)
    sentence = "the flow on line {id} is {miss} kW from what the reactances give"
    return Condition("imbalance", miss, claim.allowed(claim.flows.load), claim.line_ids, sentence)


def losses_match(claim: Claim) -> Iterator[Condition]:
    has_none = np.isnan(claim.flows.voltage[:, :1])
    yield Condition(None, 1.0 * has_none, 0.5, [""], "the AC power flow finds that the voltage collapses")
    allowed = np.where(has_none, 1, claim.allowed(claim.flows.current))
    for name, unit in (("losses", "kW"), ("current", "kVA")):
        miss = np.where(has_none, 0, np.abs(getattr(claim.flows, name) - getattr(claim.state, name)))
        sentence = f"line {{id}} is {{miss}} {unit} from the AC power flow's {name}"
        yield Condition("imbalance", miss, allowed, claim.line_ids, sentence)


def line_limits(claim: Claim, flows: Flows, unit: str = "kW") -> Iterator[Condition]:
    """No line is overloaded, and only a binding limit has a shadow price."""
    limit, state, ids = claim.network.lines["limit"].to_numpy(), claim.state, claim.line_ids
    allowed = claim.allowed(flows.load)
    yield Condition(
        "limit_excess", flows.load - limit, allowed, ids, f"line {{id}} is overloaded by {{miss}} {unit}"
    )
    priced_load = flows.current if flows.current.shape[1] else flows.flow * np.sign(state.line_price)
    miss = np.abs(state.line_price) * (limit - priced_load > allowed)
    allowed = claim.tolerances.price(state.price[:, claim.network.topology.to_bus])
    yield Condition("price_error", miss, allowed, ids, "line {id} has room, but a shadow price of {miss}")


def voltages(claim: Claim) -> Iterator[Condition]:
    network = claim.network
    state = claim.state
    voltage = claim.flows.voltage
    guarded = claim.network.is_guarded
    most = 100 * tolerances.OF_A_VOLTAGE * claim.tolerances.looseness
    allowed = tolerances.OF_A_VOLTAGE + np.minimum(claim.floor * sag_unit(network), most)
    ids = network.topology.buses
    sentence = "the voltage at bus {id} is {miss} p.u. from what the flows give"
    yield Condition(None, np.abs(voltage - state.voltage), allowed, ids, sentence)

    above_least = (voltage - network.values("v_min")[claim.periods])[:, guarded]
    below_most = (network.values("v_max")[claim.periods] - voltage)[:, guarded]
    sentence = "the voltage at bus {id} is {miss} p.u. beyond its limit"
    yield Condition(None, -np.minimum(above_least, below_most), allowed, ids[guarded], sentence)

    price = state.voltage_price[:, guarded]
    miss = np.abs(price) * (np.where(price > 0, above_least, below_most) > allowed)
    sentence = "the voltage at bus {id} has room, but adds {miss} to prices"
    yield Condition(
        "price_error", miss, claim.tolerances.price(state.price[:, guarded]), ids[guarded], sentence
    )


def prices_follow(claim: Claim, causes: str) -> Condition:
    """Stationarity: the shadow prices explain all differences between the buses' prices."""
    state, price = claim.state, claim.state.price
    explained = claim.power_flow.prices(
        claim.withdrawal, claim.periods, price, state.line_price, state.voltage_price
    )
    allowed = claim.tolerances.price(price) + 1e-12 * np.abs(price).max(axis=1, keepdims=True)
    sentence = f"the price at bus {{id}} is {{miss}} from what the network's {causes} explain"
    return Condition(
        "price_error", np.abs(price - explained), allowed, claim.network.topology.buses, sentence
    )
