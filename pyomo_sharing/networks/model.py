"""`NetworkModel`: one object for all that depends on how the network is modelled."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case.network import Network
from pyomo_sharing.components import Data
from pyomo_sharing.condition import Condition
from pyomo_sharing.networks.checks import Claim
from pyomo_sharing.networks.lines import Withdrawal, add_lines, bus_balance, line_limit, lines_data
from pyomo_sharing.networks.power_flow import Flows, NetworkState, PowerFlow
from pyomo_sharing.tariffs.terms import add_grid, grid_data


class NetworkModel(ABC):
    """A subclass sets `name`, and writes `add_laws`, `power_flow` and `conditions`. The rest is optional.

    It holds no data. Each method that needs any gets a `Network`. Arrays are periods x items.
    """

    name: ClassVar[str]
    quantities: ClassVar[tuple[str, ...]] = ()  # that it computes beside the flow: voltage, losses, current
    limits: ClassVar[tuple[str, ...]] = ("line_limit",)  # its constraints whose duals are shadow prices
    is_convex: ClassVar[bool] = True  # or else an optimum is local

    # Words for messages.
    line_unit: ClassVar[str] = "kW"
    idle_load: ClassVar[str] = "phase shifts"  # what can load a line whatever users do
    limit_remark: ClassVar[str] = ""  # on a line that is overloaded
    breakdown: ClassVar[str] = ""  # what ends the headroom if no limit does
    caveat: ClassVar[str] = ""  # on an absorbable region
    without_resistance: ClassVar[str] = ""  # what follows if no line has any

    line_limit = staticmethod(line_limit)

    @property
    def linear(self) -> "NetworkModel":
        """The model that stands in where only a linear one can answer."""
        return self

    def require_fit(self, network: Network) -> None:  # noqa: B027  # most models take any network
        """Raise a CaseError for a network that it cannot model."""

    # The Pyomo block.

    def add_block(self, m: pyo.Block, withdrawal: Withdrawal) -> None:
        """Needs `m.periods` and `m.buses`. Gives `m.flow`, `m.bus_balance` and `m.grid_cost`."""
        add_lines(m)
        self.add_variables(m)
        add_grid(m)
        m.withdrawal = pyo.Expression(m.buses, m.periods, rule=withdrawal)
        m.bus_balance = pyo.Constraint(m.buses, m.periods, rule=bus_balance)
        m.line_limit = pyo.Constraint(m.limited_lines, m.periods, rule=self.line_limit)
        self.add_laws(m)

    def add_variables(self, m: pyo.Block) -> None:  # noqa: B027
        """Those that the buses' balances and the lines' limits need, beside the flows."""

    @abstractmethod
    def add_laws(self, m: pyo.Block) -> None:
        """The constraints beyond the buses' balances and the lines' limits."""

    def data(self, network: Network) -> Data:
        """The members of the block's sets and the values of its parameters."""
        return lines_data(network) | grid_data(network.tariff, network.grid["bus"].tolist())

    def series(self, network: Network) -> dict[str, Floats]:
        """The block's parameters that may change from one period to the next."""
        return dict(network.tariff.traded)

    def flows(self, network: Network, value: Callable[[str], Floats]) -> Flows:
        """From the values of the block's variables."""
        flow = value("flow")
        return Flows(flow, flow[:, :0], flow[:, :0], flow[:, :0])

    def variables(self, network: Network, flows: Flows) -> dict[str, Floats]:
        """The way back, for the variables that an added constraint may use."""
        return {"flow": flows.flow}

    # The same equations as arrays.

    @abstractmethod
    def power_flow(self, network: Network) -> PowerFlow:
        """Gives the flows for given withdrawals and, if it has sensitivities, the operator's fast way."""

    @abstractmethod
    def conditions(self, claim: Claim) -> Iterator[Condition]:
        """Its KKT conditions beyond the buses' balances: its laws, its limits, and the prices they give."""

    def price_parts(self, network: Network, state: NetworkState) -> dict[str, Floats]:
        """The decomposition of each bus's price (LMP). The parts add up to it exactly."""
        energy = state.price[:, network.topology.references[network.topology.island]]
        return {"energy": energy, "congestion": state.price - energy}

    def has_limits(self, network: Network) -> bool:
        """On a line, a connection or a voltage."""
        limits = (network.lines["limit"].to_numpy(), network.tariff.import_limit, network.tariff.export_limit)
        guards_voltages = "voltage" in self.quantities and bool(network.is_guarded.any())
        return guards_voltages or any(np.isfinite(limit).any() for limit in limits)

    def blank_state(self, network: Network) -> NetworkState:
        buses, lines = len(network.buses), len(network.lines)
        voltages, losses = buses * ("voltage" in self.quantities), lines * ("losses" in self.quantities)
        widths = (lines, voltages, losses, losses, buses, lines, voltages, len(network.grid))
        return NetworkState(*(np.zeros((network.periods, width)) for width in widths))
