"""The network under members who each trade with their own connection."""

import numpy as np

from pyomo_sharing.arrays import Floats, summed_by
from pyomo_sharing.case import Case
from pyomo_sharing.networks.power_flow import Flows, PowerFlow, losses_by_island

_MOST_PASSES, _SETTLED = 100, 1e-12


def flows_alone(case: Case, power_flow: PowerFlow, net_demand: Floats) -> tuple[Floats, Flows]:
    """Each connection's imports, and the flows. An island's first connection also supplies its losses."""
    topology, grid_bus = case.topology, power_flow.network.grid_bus
    periods = np.arange(len(net_demand))
    connected = case.user_connection >= 0
    imported = case.rates.by_connection(net_demand)
    taken = summed_by(case.user_bus[connected], net_demand[:, connected], len(topology.buses))
    withdrawal = taken - summed_by(grid_bus, imported, len(topology.buses))
    islands, first = np.unique(topology.island[grid_bus], return_index=True)
    supplier = grid_bus[first]
    lost: Floats = np.zeros((len(net_demand), len(first)))
    for _ in range(_MOST_PASSES):  # away from the reference, supplying the losses changes them
        flows, before = power_flow.solve(withdrawal, periods), lost
        lost = losses_by_island(topology, flows.losses)[:, islands]
        change = np.nan_to_num(lost - before) * (supplier != topology.references[islands])
        if (np.abs(change) <= _SETTLED * np.abs(np.nan_to_num(lost))).all():
            break
        withdrawal[:, supplier] -= change
    imported[:, first] += lost
    return imported, flows
