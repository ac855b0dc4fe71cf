"""The network under members who each trade with their own connection, and what its losses cost them."""

import numpy as np

from pyomo_sharing.arrays import Floats, summed_by
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.flows import Flows, NetworkEquations, losses_by_island
from pyomo_sharing.results.shares import pro_rata

_MOST_PASSES, _SETTLED = 100, 1e-12


def flows_alone(case: Case, equations: NetworkEquations, net_demand: Floats) -> tuple[Floats, Flows]:
    """Each connection's imports, and the flows. An island's first connection also supplies its losses."""
    topology, grid_bus = case.topology, equations.network.grid_bus
    periods = np.arange(len(net_demand))
    connected = case.user_connection >= 0
    imported = summed_by(case.user_connection[connected], net_demand[:, connected], len(grid_bus))
    taken = summed_by(case.user_bus[connected], net_demand[:, connected], len(topology.buses))
    withdrawal = taken - summed_by(grid_bus, imported, len(topology.buses))
    islands, first = np.unique(topology.island[grid_bus], return_index=True)
    supplier = grid_bus[first]
    lost: Floats = np.zeros((len(net_demand), len(first)))
    for _ in range(_MOST_PASSES):  # away from the reference, supplying the losses changes them
        flows, before = equations.solve(withdrawal, periods), lost
        lost = losses_by_island(topology, flows.losses)[:, islands]
        change = np.nan_to_num(lost - before) * (supplier != topology.references[islands])
        if (np.abs(change) <= _SETTLED * np.abs(np.nan_to_num(lost))).all():
            break
        withdrawal[:, supplier] -= change
    imported[:, first] += lost
    return imported, flows


def cost_of_losses(case: Case, losses: Floats, net_demand: Floats) -> Floats | float:
    """Each member's part by its traded kWh, and NaN where the voltage collapses.

    Losses are bought at the island's first connection. Behind a single one, they first use up the members'
    surplus, at the export price and the fee.
    """
    if not losses.shape[1]:
        return 0.0
    topology, network = case.topology, case.network()
    user_island, count = topology.island[case.user_bus], len(topology.references)
    islands, first, connections = np.unique(
        topology.island[network.grid_bus], return_index=True, return_counts=True
    )
    lost = losses_by_island(topology, losses)[:, islands]
    surplus = -summed_by(user_island, net_demand, count)[:, islands] * (connections == 1)
    from_surplus, tariff = np.clip(surplus, 0, lost), network.tariff
    cost = np.zeros((len(net_demand), count))
    cost[:, islands] = from_surplus * (tariff.export_price + tariff.fee)[:, first]
    cost[:, islands] += (lost - from_surplus) * tariff.import_price[:, first]
    return pro_rata(cost * case.period_hours, np.abs(net_demand), user_island)
