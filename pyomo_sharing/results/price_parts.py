"""Splits each bus's price into energy, losses, congestion and voltage."""

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case.network import Network
from pyomo_sharing.engine.outcome import NetworkState
from pyomo_sharing.formulation.flows import delivered
from pyomo_sharing.formulation.power_flow import power_flow_of


def price_parts(network: Network, state: NetworkState) -> dict[str, Floats]:
    """The parts that the network has, as periods x buses. They add up to the price exactly."""
    reference = network.topology.references[network.topology.island]
    energy = state.price[:, reference]
    if not network.has_voltages:
        return {"energy": energy, "congestion": state.price - energy}
    equations, withdrawal = power_flow_of(network.without_fee()), delivered(network, state)

    def caused_by(line_price: Floats, voltage_price: Floats) -> Floats:
        periods, nothing = np.arange(len(energy)), np.zeros(energy.shape)
        part = equations.prices(withdrawal, periods, nothing, line_price, voltage_price)
        return part - part[:, reference] + 0.0

    congestion = caused_by(state.line_price, np.zeros(state.voltage_price.shape))
    if not network.has_losses:
        return {"energy": energy, "congestion": congestion, "voltage": state.price - energy - congestion}
    voltage = caused_by(np.zeros(state.line_price.shape), state.voltage_price)
    losses = state.price - energy - congestion - voltage
    return {"energy": energy, "congestion": congestion, "voltage": voltage, "losses": losses}
