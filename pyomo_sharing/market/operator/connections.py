"""The grid connections as piecewise linear costs, one for each multiplier that prices a supply."""

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case.network import Network
from pyomo_sharing.market.operator.clearing import Clearing
from pyomo_sharing.market.operator.piecewise import PiecewiseCost
from pyomo_sharing.tariffs.tariff import GRID_SERIES


class ConnectionCosts:
    """The multipliers are the islands' prices, then those of the connections that are not at a slack bus."""

    def __init__(self, network: Network, slack: Ints, price_level: float) -> None:
        grid_bus, island = network.grid_bus, network.topology.island
        self.further = np.flatnonzero(grid_bus != slack[island[grid_bus]])
        self.further_bus = grid_bus[self.further]
        self._bus = np.concatenate([slack, self.further_bus])
        self.count = len(self._bus)
        self._of_connection = island[grid_bus].astype(int)
        self._of_connection[self.further] = np.arange(len(slack), self.count)
        self.level = price_level

        # The net import of an island without a connection is 0 at any price.
        shape, own = (network.periods, self.count), np.s_[:, self._of_connection]
        costs = self.costs = PiecewiseCost(
            *(np.full(shape, level) for level in (-np.inf, np.inf, 0.0, 0.0, 0.0))
        )
        import_price, export_price, import_limit, export_limit = (
            network.tariff.traded[n] for n in GRID_SERIES
        )
        costs.first[own], costs.second[own] = export_price, import_price
        costs.low[own], costs.high[own] = -export_limit, import_limit

    def opening(self, periods: Ints, start: Clearing) -> Floats:
        return self.costs[periods].nearest_finite(start.price[:, self._bus])

    def imported(self, periods: Ints, multipliers: Floats, supply: Floats) -> Floats:
        """By connection, and exactly within what its tariff calls for at these multipliers."""
        return np.clip(supply, *self.costs[periods].levels_beside(multipliers))[:, self._of_connection]
