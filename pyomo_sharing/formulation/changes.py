"""The parameters of the network's blocks that may change from one period to the next."""

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case.network import Network
from pyomo_sharing.formulation.grid import GRID_SERIES
from pyomo_sharing.formulation.losses import loss_fee


def network_series(network: Network) -> dict[str, Floats]:
    """Each as periods x its members."""
    series = {name: network.values(name) for name in GRID_SERIES}
    if network.has_voltages:
        series["reactive_demand"] = network.values("reactive_demand")
        series |= {name: network.values(name)[:, network.is_guarded] for name in ("v_min", "v_max")}
    if network.has_losses:
        series["loss_fee"] = loss_fee(network)
    return series


def network_changes(network: Network) -> dict[str, Floats]:
    """Those that do change. A price or limit can without a profile of its own, by a fee or a direction."""
    return {name: values for name, values in network_series(network).items() if (values != values[0]).any()}
