"""The network's conditions: balance, its equations and limits, and prices that only full limits set apart."""

from collections.abc import Iterator

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, adder
from pyomo_sharing.case.network import Network
from pyomo_sharing.engine.certificate.allowance import Allowance
from pyomo_sharing.engine.certificate.condition import Condition
from pyomo_sharing.engine.outcome import NetworkState
from pyomo_sharing.formulation.flows import Flows, delivered
from pyomo_sharing.formulation.grid import GRID_SERIES
from pyomo_sharing.formulation.power_flow import power_flow_of
from pyomo_sharing.formulation.voltage import sag_unit

_VOLTAGE_ROUNDING = 1e-8  # p.u.


class NetworkConditions:
    def __init__(self, network: Network, allowance: Allowance) -> None:
        topology = network.topology
        self._network, self._allowance, self._flow = network, allowance, power_flow_of(network)
        self._buses, self._lines = topology.buses, network.lines["line"].to_numpy()
        self._by_island = adder(topology.island, len(topology.references))
        self._grid_bus = network.grid_bus
        self._tariff = [network.values(name) for name in GRID_SERIES]

    def __call__(
        self, periods: Ints, state: NetworkState, taken: Floats, gross: Floats, floor: Floats
    ) -> Iterator[Condition]:
        """`taken` is the users' net demand by bus, and `gross` the sizes of its terms, added up."""
        withdrawal = delivered(self._network, state)
        yield from self._balance(state, taken - withdrawal, gross, floor)
        flows = self._flow.solve(withdrawal, periods)
        if self._network.has_losses:
            yield from self._of_losses(state, flows, floor)
        yield from self._of_lines(state, flows, floor)
        if self._network.has_voltages:
            yield from self._of_voltages(periods, state, flows.voltage, floor)
        yield from self._of_connections(periods, state, floor)
        yield self._prices_follow_the_limits(periods, state, withdrawal)

    def _balance(self, state: NetworkState, gap: Floats, gross: Floats, floor: Floats) -> Iterator[Condition]:
        gap[:, self._grid_bus] -= state.imported
        allowed = self._allowance.power(gross, floor)
        yield Condition(
            "imbalance", np.abs(gap), allowed, self._buses, "bus {id} is {miss} kW out of balance"
        )
        in_island, size = ((self._by_island @ values.T).T for values in (gap, gross))
        yield Condition(
            "imbalance",
            np.abs(in_island),
            self._allowance.power(size, floor),
            self._buses[self._network.topology.references],
            "the island of bus {id} is {miss} kW out of balance",
        )

    def _of_losses(self, state: NetworkState, flows: Flows, floor: Floats) -> Iterator[Condition]:
        has_none = np.isnan(flows.voltage[:, :1])
        yield Condition(None, 1.0 * has_none, 0.5, [""], "the AC power flow finds that the voltage collapses")
        allowed = self._allowance.power(flows.current, floor)
        for name, unit in (("losses", "kW"), ("current", "kVA")):
            yield Condition(
                "imbalance",
                np.where(has_none, 0, np.abs(getattr(flows, name) - getattr(state, name))),
                np.where(has_none, 1, allowed),
                self._lines,
                f"line {{id}} is {{miss}} {unit} from the AC power flow's {name}",
            )

    def _of_lines(self, state: NetworkState, flows: Flows, floor: Floats) -> Iterator[Condition]:
        limit, load = self._network.lines["limit"].to_numpy(), flows.load
        allowed, has_losses = self._allowance.power(load, floor), self._network.has_losses
        yield Condition(
            "imbalance",
            np.abs(flows.flow - state.flow),
            allowed,
            self._lines,
            "the flow on line {id} is {miss} kW from what the reactances give",
        )
        overloaded = f"line {{id}} is overloaded by {{miss}} {'kVA' if has_losses else 'kW'}"
        yield Condition("limit_excess", load - limit, allowed, self._lines, overloaded)
        has_room = limit - (load if has_losses else flows.flow * np.sign(state.line_price)) > allowed
        yield Condition(
            "price_error",
            np.abs(state.line_price) * has_room,
            self._allowance.price(state.price[:, self._network.topology.to_bus]),
            self._lines,
            "line {id} has room, but a shadow price of {miss}",
        )

    def _of_voltages(
        self, periods: Ints, state: NetworkState, voltage: Floats, floor: Floats
    ) -> Iterator[Condition]:
        network, guarded = self._network, self._flow.guarded_buses
        allowed = _VOLTAGE_ROUNDING + np.minimum(
            floor * sag_unit(network), 100 * _VOLTAGE_ROUNDING * self._allowance.looseness
        )
        yield Condition(
            None,
            np.abs(voltage - state.voltage),
            allowed,
            self._buses,
            "the voltage at bus {id} is {miss} p.u. from what the flows give",
        )
        above_least = (voltage - network.values("v_min")[periods])[:, guarded]
        below_most = (network.values("v_max")[periods] - voltage)[:, guarded]
        yield Condition(
            None,
            -np.minimum(above_least, below_most),
            allowed,
            self._buses[guarded],
            "the voltage at bus {id} is {miss} p.u. beyond its limit",
        )
        voltage_price = state.voltage_price[:, guarded]
        has_room = np.where(voltage_price > 0, above_least, below_most) > allowed
        yield Condition(
            "price_error",
            np.abs(voltage_price) * has_room,
            self._allowance.price(state.price[:, guarded]),
            self._buses[guarded],
            "the voltage at bus {id} has room, but adds {miss} to prices",
        )

    def _of_connections(self, periods: Ints, state: NetworkState, floor: Floats) -> Iterator[Condition]:
        import_price, export_price, import_limit, export_limit = (values[periods] for values in self._tariff)
        imported, price, ids = state.imported, state.price[:, self._grid_bus], self._buses[self._grid_bus]
        allowed = self._allowance.power(np.abs(imported), floor)
        excess = np.maximum(imported - import_limit, -imported - export_limit)
        yield Condition(
            "limit_excess", excess, allowed, ids, "the connection at bus {id} is {miss} kW beyond its limit"
        )
        # What one more kW from the grid would cost, and what one less would save.
        more = np.where(imported < -allowed, export_price, import_price)
        more[imported >= import_limit - allowed] = np.inf
        less = np.where(imported > allowed, import_price, export_price)
        less[-imported >= export_limit - allowed] = -np.inf
        yield Condition(
            "price_error",
            np.maximum(price - more, less - price),
            self._allowance.price(price),
            ids,
            "the price at bus {id} is {miss} from what the tariff calls for",
        )

    def _prices_follow_the_limits(self, periods: Ints, state: NetworkState, withdrawal: Floats) -> Condition:
        explained = self._flow.prices(withdrawal, periods, state.price, state.line_price, state.voltage_price)
        rounding = 1e-12 * np.abs(state.price).max(axis=1, keepdims=True)
        return Condition(
            "price_error",
            np.abs(state.price - explained),
            self._allowance.price(state.price) + rounding,
            self._buses,
            "the price at bus {id} is {miss} from what the network's limits"
            f"{' and losses' * self._network.has_losses} explain",
        )
