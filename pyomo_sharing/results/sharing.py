"""How much energy members buy from each other, and what the fee on it comes to."""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Mask, summed_by
from pyomo_sharing.case import Case
from pyomo_sharing.engine.outcome import NetworkState
from pyomo_sharing.formulation.flows import losses_by_island


@dataclass(frozen=True, eq=False)
class Sharing:
    """Arrays are periods x islands, in kWh and money."""

    bought: Floats  # by all members, from anyone
    sold: Floats
    shared: Floats
    fees: Floats
    is_not_worth_it: Mask  # where the fee is above the gap between the tariffs
    unshared_cost: Floats  # of energy that members then sell to the grid and buy from it at once

    @classmethod
    def of(cls, case: Case, net_demand: Floats, state: NetworkState) -> "Sharing":
        topology, network, hours = case.topology, case.network(), case.period_hours
        islands, grid_island = len(topology.references), topology.island[network.grid_bus]
        user_island = topology.island[case.user_bus]
        bought = summed_by(user_island, np.maximum(net_demand, 0), islands) * hours
        sold = np.maximum(bought - summed_by(user_island, net_demand, islands) * hours, 0)
        from_grid = summed_by(grid_island, np.maximum(state.imported, 0), islands) * hours
        lost = losses_by_island(topology, state.losses) * hours

        fee, is_not_worth_it = network.fee_at(topology.references), np.zeros(bought.shape, bool)
        is_not_worth_it[:, grid_island] = network.tariff.is_not_worth_sharing
        # The losses are one more purchase, which imports cover first.
        charged = fee * (bought + lost - from_grid)
        shared = np.clip(bought - np.maximum(from_grid - lost, 0), 0, sold) * ~is_not_worth_it
        return cls(
            bought, sold, shared, charged * ~is_not_worth_it, is_not_worth_it, charged * is_not_worth_it
        )
