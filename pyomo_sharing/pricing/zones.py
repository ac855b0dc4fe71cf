"""Price zones: buses that no limit sets apart, and the factors by which limits do."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.networks.power_flow import delivered
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.tolerances import OF_A_POWER


@dataclass(frozen=True, eq=False)
class Limits:
    """Those of a result's network: its lines, and then its buses' voltages if it has any."""

    accounts: Accounts

    @cached_property
    def is_reached(self) -> Mask:
        """As periods x limits, with or without a shadow price."""
        network, state = self.accounts.network, self.accounts.state
        floor, limit = self.accounts.case.scale.tolerances.floor(), network.lines["limit"].to_numpy()
        of_lines = state.load * (1 + OF_A_POWER) + floor >= limit
        if not state.voltage.size:
            return of_lines
        room = np.minimum(state.voltage - network.values("v_min"), network.values("v_max") - state.voltage)
        return np.hstack([of_lines, (room <= OF_A_POWER) & network.is_guarded])

    @property
    def prices(self) -> Floats:
        return np.hstack([self.accounts.state.line_price, self.accounts.state.voltage_price])

    def zones(self, is_reached: Mask) -> Ints | None:
        """Each bus's zone while these limits are reached. None if they give each bus a price of its own."""
        topology = self.accounts.case.topology
        if not is_reached.any():
            return topology.island
        lines = len(topology.from_bus)
        if not topology.is_radial or is_reached[lines:].any():
            return None
        return topology.islands_without(is_reached[:lines])

    def factors(self, periods: Ints, limits: Ints) -> Floats | None:
        """For each pair: what a shadow price of 1 adds to each bus's price, beyond its reference's (PTDFs).

        None for a network model whose power flow cannot say.
        """
        network, state, power_flow = self.accounts.network, self.accounts.state[periods], self._power_flow
        if not hasattr(power_flow, "prices"):
            return None
        unit = np.zeros((len(limits), self.is_reached.shape[1]))
        unit[np.arange(len(limits)), limits] = 1
        of_lines, of_voltages = np.hsplit(unit, [len(network.lines)])
        part = power_flow.prices(delivered(network, state), periods, 0 * state.price, of_lines, of_voltages)
        return part - part[:, network.topology.references[network.topology.island]]

    @cached_property
    def _power_flow(self) -> Any:
        network = self.accounts.network
        return self.accounts.model.power_flow(network.under(network.tariff.without_fee()))
