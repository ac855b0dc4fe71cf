"""What the power flows of all network models share: their answer, and the limits on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import ByPeriod, Floats, Ints, adder, summed_by
from pyomo_sharing.case.network import Network
from pyomo_sharing.case.topology import Topology
from pyomo_sharing.formulation.losses import is_lossy
from pyomo_sharing.formulation.voltage import sag_at, voltage_at


@dataclass(frozen=True, eq=False)
class Flows(ByPeriod):
    flow: Floats  # by line: kW into its start
    voltage: Floats  # by bus; no columns in a dc network
    losses: Floats  # by line; this and the next have columns only in an ac network
    current: Floats  # kVA at 1 p.u.

    @property
    def load(self) -> Floats:
        """What a line's limit bounds."""
        return self.current if self.current.shape[1] else np.abs(self.flow)

    @staticmethod
    def of_variables(network: Network, value: Callable[[str], Floats]) -> "Flows":
        """From the values of the Pyomo blocks' variables, as periods x ids."""
        flow = value("flow")
        voltage = voltage_at(network, value("sag")) if network.has_voltages else flow[:, :0]
        if not network.has_losses:
            return Flows(flow, voltage, flow[:, :0], flow[:, :0])
        lossy, losses = is_lossy(network), np.zeros(flow.shape)
        resistance, reactance = network.lines[["resistance", "reactance"]].to_numpy()[lossy].T
        losses[:, lossy] = value("apparent_loss") * resistance / np.hypot(resistance, reactance)
        current = np.hypot(flow, value("reactive_flow")) / voltage[:, network.topology.from_bus]
        return Flows(flow, voltage, losses, current)


def delivered(network: Network, flows: Flows) -> Floats:
    """What each bus takes from lines with these flows."""
    topology, buses = network.topology, len(network.buses)
    arriving = flows.flow - flows.losses if network.has_losses else flows.flow
    return (adder(topology.to_bus, buses) @ arriving.T - adder(topology.from_bus, buses) @ flows.flow.T).T


def losses_by_island(topology: Topology, losses: Floats) -> Floats:
    """From periods x lines, or from no columns."""
    return summed_by(topology.island[topology.from_bus[: losses.shape[1]]], losses, len(topology.references))


class NetworkEquations(ABC):
    """Arrays are periods x items. The *limits* are on the limited lines, then on the guarded buses' sags.

    Each island's slack bus supplies whatever its other buses need.
    """

    slack: Ints

    def __init__(self, network: Network) -> None:
        topology, buses = network.topology, len(network.buses)
        self.network = network
        self.inflow = (adder(topology.to_bus, buses) - adder(topology.from_bus, buses)).tocsr()

        limit = network.lines["limit"].to_numpy()
        self.limited_lines = np.flatnonzero(np.isfinite(limit))
        self.guarded_buses = np.flatnonzero(network.is_guarded) if network.has_voltages else np.zeros(0, int)
        self.upper = np.broadcast_to(limit[self.limited_lines], (network.periods, len(self.limited_lines)))
        self.lower = np.broadcast_to(-limit[self.limited_lines], self.upper.shape)
        if network.has_voltages:
            least, most = (
                sag_at(network, network.values(name)[:, self.guarded_buses]) for name in ("v_max", "v_min")
            )
            self.lower, self.upper = np.hstack([self.lower, least]), np.hstack([self.upper, most])

    @abstractmethod
    def solve(self, withdrawal: Floats, periods: Ints) -> Flows:
        """For the kW that each bus takes from the lines. The slack buses' are ignored."""

    @abstractmethod
    def prices(
        self, withdrawal: Floats, periods: Ints, price: Floats, line_price: Floats, voltage_price: Floats
    ) -> Floats:
        """Each bus's price, as it follows from its slack bus's and from those of the lines and the sags."""

    def by_line_and_bus(self, by_limit: Floats) -> tuple[Floats, Floats]:
        """Values of the limits, spread over all lines and, where there are voltages, all buses."""
        buses, lines = self.inflow.shape
        by_line = np.zeros((len(by_limit), lines))
        by_bus = np.zeros((len(by_limit), buses * self.network.has_voltages))
        by_line[:, self.limited_lines], by_bus[:, self.guarded_buses] = np.hsplit(
            by_limit, [len(self.limited_lines)]
        )
        return by_line, by_bus
