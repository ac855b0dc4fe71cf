"""What the power flows of all network models share: their answer, and the limits on it.

A power flow stands for its Pyomo block, against which the tests check it. It shares no matrix with a compiled
model, so it can also judge a solver's answer.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pyomo_sharing.arrays import ByPeriod, Floats, Ints, adder, summed_by
from pyomo_sharing.case.network import Network
from pyomo_sharing.case.topology import Topology


@dataclass(frozen=True, eq=False)
class Flows(ByPeriod):
    flow: Floats  # by line: kW into its start
    voltage: Floats  # by bus; no columns in a model without voltages
    losses: Floats  # by line; this and the next have columns only in a model with losses
    current: Floats  # kVA at 1 p.u.

    @property
    def load(self) -> Floats:
        """What a line's limit bounds."""
        return self.current if self.current.shape[1] else np.abs(self.flow)


@dataclass(frozen=True, eq=False)
class NetworkState(Flows):
    """The operator's side of an answer."""

    price: Floats  # by bus
    line_price: Floats  # by line: its shadow price, negative at -limit; for a current, its size
    voltage_price: Floats  # like `voltage`: its limit's price per unit of sag, negative at v_max
    imported: Floats  # by grid connection; negative for exports

    @classmethod
    def of(
        cls, network: Network, flows: Flows, price: Floats, limit_price: Floats, imported: Floats
    ) -> "NetworkState":
        """`limit_price` is by limited line, and then by guarded bus."""
        line_price, voltage_price = np.zeros(flows.flow.shape), np.zeros(flows.voltage.shape)
        lines = np.flatnonzero(np.isfinite(network.lines["limit"].to_numpy()))
        line_price[:, lines] = limit_price[:, : len(lines)]
        voltage_price[:, network.is_guarded[: flows.voltage.shape[1]]] = limit_price[:, len(lines) :]
        return cls(
            flows.flow, flows.voltage, flows.losses, flows.current, price, line_price, voltage_price, imported
        )

    def at_prices_of(self, other: "NetworkState") -> "NetworkState":
        return replace(
            self, price=other.price, line_price=other.line_price, voltage_price=other.voltage_price
        )


def delivered(network: Network, flows: Flows) -> Floats:
    """What each bus takes from lines with these flows."""
    topology, buses = network.topology, len(network.buses)
    arriving = flows.flow - flows.losses if flows.losses.shape[1] else flows.flow
    return (adder(topology.to_bus, buses) @ arriving.T - adder(topology.from_bus, buses) @ flows.flow.T).T


def losses_by_island(topology: Topology, losses: Floats) -> Floats:
    """From periods x lines, or from no columns."""
    return summed_by(topology.island[topology.from_bus[: losses.shape[1]]], losses, len(topology.references))


class PowerFlow(ABC):
    """Arrays are periods x items. The *limits* are on the limited lines, then on the guarded buses' sags.

    With `sensitivities` it has PTDFs, so the operator needs no solver. They are `constant` for a
    `LinearPowerFlow`, and `linearised` at a point for an `AcPowerFlow`.
    """

    sensitivities: ClassVar[str | None] = None

    def __init__(self, network: Network) -> None:
        limit = network.lines["limit"].to_numpy()
        self.network = network
        self.slack = network.topology.references  # by island: it supplies whatever the other buses need
        self.limited_lines, self.guarded_buses = np.flatnonzero(np.isfinite(limit)), np.zeros(0, int)
        self.upper = np.broadcast_to(limit[self.limited_lines], (network.periods, len(self.limited_lines)))
        self.lower = np.broadcast_to(-limit[self.limited_lines], self.upper.shape)

    def _guard_voltages(self, least_sag: Floats, most_sag: Floats) -> None:
        self.guarded_buses = np.flatnonzero(self.network.is_guarded)
        self.lower, self.upper = np.hstack([self.lower, least_sag]), np.hstack([self.upper, most_sag])

    def by_limit(self, by_line: Floats, by_bus: Floats) -> Floats:
        return np.hstack([by_line[:, self.limited_lines], by_bus[:, self.guarded_buses]])

    @abstractmethod
    def solve(self, withdrawal: Floats, periods: Ints) -> Flows:
        """For the kW that each bus takes from the lines. The slack buses' are ignored."""
