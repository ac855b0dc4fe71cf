"""LinDistFlow: a radial grid's voltages and reactive power, without losses."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints, adder
from pyomo_sharing.case.network import Network
from pyomo_sharing.components import Data
from pyomo_sharing.condition import Condition
from pyomo_sharing.errors import CaseError
from pyomo_sharing.networks import checks
from pyomo_sharing.networks.branches import Branches, branches_of
from pyomo_sharing.networks.checks import Claim
from pyomo_sharing.networks.dc import Dc
from pyomo_sharing.networks.linear_flow import Equations, LinearPowerFlow
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.networks.power_flow import Flows, NetworkState, PowerFlow, delivered
from pyomo_sharing.networks.voltage import (
    add_voltage,
    add_voltage_laws,
    largest_impedance,
    sag_at,
    sag_limits,
    voltage_at,
    voltage_data,
)


class LinDistFlow(Dc):
    name = "lindistflow"
    quantities: ClassVar[tuple[str, ...]] = ("voltage",)
    limits = ("line_limit", "voltage_limit")
    caveat = "That is by LinDistFlow, without losses. Under ac, which check can ask, the verdict may differ."
    without_resistance = "active power moves no voltage"
    idle_load = "reactive demand"

    def require_fit(self, network: Network) -> None:
        branches_of(network, self.name)
        if network.base_kv is None:
            raise CaseError(
                f"case.toml: {self.name} needs base_kv, the voltage that the lines' ohms refer to, "
                "such as base_kv = 0.4."
            )

    def add_variables(self, m: pyo.Block) -> None:
        add_voltage(m)

    def add_laws(self, m: pyo.Block) -> None:
        super().add_laws(m)
        add_voltage_laws(m)

    def data(self, network: Network) -> Data:
        """Parallel lines have laws of their own, so there are no loops."""
        return NetworkModel.data(self, network) | voltage_data(network, branches_of(network, self.name))

    def series(self, network: Network) -> dict[str, Floats]:
        limits = {name: network.values(name)[:, network.is_guarded] for name in ("v_min", "v_max")}
        return super().series(network) | {"reactive_demand": network.values("reactive_demand")} | limits

    def flows(self, network: Network, value: Callable[[str], Floats]) -> Flows:
        return replace(super().flows(network, value), voltage=voltage_at(network, value("sag")))

    def variables(self, network: Network, flows: Flows) -> dict[str, Floats]:
        return super().variables(network, flows) | {"sag": sag_at(network, flows.voltage[:, network.is_fed])}

    def power_flow(self, network: Network) -> PowerFlow:
        return LinDistPowerFlow(network, branches_of(network, self.name))

    def conditions(self, claim: Claim) -> Iterator[Condition]:
        yield from super().conditions(claim)
        yield from checks.voltages(claim)

    def price_parts(self, network: Network, state: NetworkState) -> dict[str, Floats]:
        parts = super().price_parts(network, state)
        of_lines = self._caused_by(network, replace(state, voltage_price=0 * state.voltage_price))
        return parts | {"congestion": of_lines, "voltage": parts["congestion"] - of_lines}

    def _caused_by(self, network: Network, state: NetworkState) -> Floats:
        """By how much the state's shadow prices set each bus's price apart from its reference's."""
        power_flow: Any = self.power_flow(network.under(network.tariff.without_fee()))
        withdrawal, nothing = delivered(network, state), np.zeros(state.price.shape)
        part = power_flow.prices(
            withdrawal, np.arange(len(nothing)), nothing, state.line_price, state.voltage_price
        )
        return part - part[:, network.topology.references[network.topology.island]] + 0.0


class LinDistPowerFlow(LinearPowerFlow):
    """Its branches are in the order of the fed buses."""

    def __init__(self, network: Network, branches: Branches) -> None:
        buses, self._fed, fed = len(network.buses), network.is_fed, np.flatnonzero(network.is_fed)
        self._into_fed = (adder(fed, buses) - adder(branches.parent[fed], buses)).tocsr()[self._fed]
        self._tree = Equations(self._into_fed)
        in_branch = (adder(branches.of_line, buses) @ sparse.diags(1.0 * branches.direction)).tocsr()
        impedance = branches.impedance[fed] / largest_impedance(network)
        self._resistance, self._reactance = sparse.diags(impedance.real) @ in_branch[fed], impedance.imag
        self._reactive_demand = network.values("reactive_demand")

        followers = branches.followers
        self._share, beside = branches.share[followers], branches.of_line[followers]
        self._beside = np.searchsorted(fed, beside)
        own = sparse.diags(1.0 * branches.direction, format="csr")[followers]
        super().__init__(network, own - in_branch[beside].multiply(self._share.real[:, None]))
        self._guard_voltages(*sag_limits(network))

    def solve(self, withdrawal: Floats, periods: Ints) -> Flows:
        flow, sag = self._flows_and_sags(withdrawal, periods)
        return Flows(flow, voltage_at(self.network, sag), flow[:, :0], flow[:, :0])

    def _flows_and_sags(self, withdrawal: Floats, periods: Ints) -> tuple[Floats, Floats]:
        reactive_flow = self._tree.solve(self._reactive_demand[periods][:, self._fed])
        # Where parallel lines differ in X over R, reactive power moves some kW onto each follower.
        flow = self._flow(withdrawal, -self._share.imag * reactive_flow[:, self._beside])
        drop = (self._resistance @ flow.T).T + self._reactance * reactive_flow
        return flow, self._tree.solve_transposed(drop) + sag_at(
            self.network, self.network.source_voltage[self._fed]
        )

    def limited_at_rest(self) -> Floats:
        periods = np.arange(self.network.periods if "reactive_demand" in self.network.profiles else 1)
        flow, sag = self._flows_and_sags(np.zeros((len(periods), len(self._fed))), periods)
        return np.hstack([flow[:, self.limited_lines], sag[:, self.network.is_guarded[self._fed]]])

    def prices(
        self, withdrawal: Floats, periods: Ints, price: Floats, line_price: Floats, voltage_price: Floats
    ) -> Floats:
        by_voltages = (self._resistance.T @ self._tree.solve(voltage_price[:, self._fed]).T).T
        return super().prices(withdrawal, periods, price, line_price + by_voltages, voltage_price)

    def linear_part(self) -> tuple[sparse.csc_matrix, Ints]:
        """With each branch's voltage drop as further rows, and the fed buses' sags as further columns."""
        matrix, limits = super().linear_part()
        of_flows = sparse.hstack(
            [sparse.csr_matrix((len(self._reactance), len(self.slack))), -self._resistance]
        )
        sags = matrix.shape[1] + np.flatnonzero(self.network.is_guarded[self._fed])
        blocks = [[matrix, None], [of_flows, self._into_fed.T]]
        return sparse.bmat(blocks, format="csc"), np.concatenate([limits, sags])
