"""The grid connections as staircases, one for each multiplier that prices a supply."""

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case.network import Network
from pyomo_sharing.formulation.grid import GRID_SERIES
from pyomo_sharing.market.operator.clearing import Clearing
from pyomo_sharing.market.operator.staircase import Staircase


class Tariffs:
    """The multipliers are the islands' prices, then those of the connections that are not at a slack bus."""

    def __init__(self, network: Network, slack: Ints) -> None:
        grid_bus, island = network.grid_bus, network.topology.island
        self.further = np.flatnonzero(grid_bus != slack[island[grid_bus]])
        self.further_bus = grid_bus[self.further]
        self._bus = np.concatenate([slack, self.further_bus])
        self.count = len(self._bus)
        self._of_connection = island[grid_bus].astype(int)
        self._of_connection[self.further] = np.arange(len(slack), self.count)
        self.level = tariff_level(network, np.arange(network.periods))

        # The net import of an island without a connection is 0 at any price.
        shape, own = (network.periods, self.count), np.s_[:, self._of_connection]
        stairs = self.stairs = Staircase(
            *(np.full(shape, level) for level in (-np.inf, np.inf, 0.0, 0.0, 0.0))
        )
        import_price, export_price, import_limit, export_limit = map(network.values, GRID_SERIES)
        stairs.first_riser[own], stairs.second_riser[own] = export_price, import_price
        stairs.low[own], stairs.high[own] = -export_limit, import_limit

    def opening(self, periods: Ints, start: Clearing) -> Floats:
        return self.stairs[periods].nearest_finite(start.price[:, self._bus])

    def imported(self, periods: Ints, multipliers: Floats, supply: Floats) -> Floats:
        """By connection, and exactly on its staircase."""
        return np.clip(supply, *self.stairs[periods].levels_beside(multipliers))[:, self._of_connection]


def tariff_level(network: Network, periods: Ints) -> Floats:
    """The size of the grid's prices as a column, or 1 where there are none."""
    prices = np.hstack([network.values(name)[periods] for name in ("import_price", "export_price")])
    level = np.abs(prices).max(axis=1, initial=0, keepdims=True)
    return np.where(level > 0, level, level.max() or 1.0)
