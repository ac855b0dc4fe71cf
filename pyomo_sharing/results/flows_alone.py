"""The network under members who each trade with their own connection, and what its losses cost them."""

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.flows import Flows, NetworkEquations
from pyomo_sharing.results.self_supply import summed_by
from pyomo_sharing.results.shares import pro_rata
from pyomo_sharing.results.sharing import losses_by_island


def flows_alone(
    case: Case, equations: NetworkEquations, net_demand: Floats, periods: Ints | None = None
) -> tuple[Floats, Flows]:
    """Each connection's imports, and the flows. An island's first connection also supplies its losses.

    `periods` are the case's among those of the equations. Users without a connection do not trade.
    """
    topology, grid_bus = case.topology, equations.network.grid_bus
    periods = np.arange(len(net_demand)) if periods is None else periods
    connected = case.user_connection >= 0
    imported = summed_by(case.user_connection[connected], net_demand[:, connected], len(grid_bus))
    taken = summed_by(case.user_bus[connected], net_demand[:, connected], len(topology.buses))
    withdrawal = taken - summed_by(grid_bus, imported, len(topology.buses))
    flows = equations.solve(withdrawal, periods)
    islands, first = np.unique(topology.island[grid_bus], return_index=True)
    imported[:, first] += np.nan_to_num(losses_by_island(topology, flows.losses))[:, islands]
    return imported, flows


def cost_of_losses(case: Case, flows: Flows, net_demand: Floats) -> Floats | float:
    """Bought at the import price of each island's first connection, and divided by the traded kWh."""
    if not flows.losses.shape[1]:
        return 0.0
    topology = case.topology
    islands, first = np.unique(topology.island[case.network().grid_bus], return_index=True)
    price = np.zeros((len(net_demand), len(topology.references)))
    price[:, islands] = case.values("import_price")[:, first]
    cost = price * np.nan_to_num(losses_by_island(topology, flows.losses)) * case.period_hours
    return pro_rata(cost, np.abs(net_demand), topology.island[case.user_bus])
