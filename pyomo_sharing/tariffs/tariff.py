"""The tariff as the optimum sees it: with the sharing fee folded in, and a direction where it needs one.

With purchases D and sales G, an island pays `B max(D-G, 0) - S max(G-D, 0) + fee min(D, G)`. That is the fee
on every purchase, with the import price B lowered by the fee.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask, summed_by

GRID_SERIES = ("import_price", "export_price", "import_limit", "export_limit")
_TIE = 1e-12  # of the import price: a fee that is typed as the gap equals it


@dataclass(frozen=True, eq=False)
class Tariff:
    """Arrays are periods x connections, as the case gives them."""

    import_price: Floats
    export_price: Floats
    import_limit: Floats
    export_limit: Floats
    sharing_fee: Floats
    bus: Ints  # of each connection
    island: Ints  # of each bus of the network
    direction: Ints | None = None  # 1 where a connection may only import, -1 where it may only export

    @property
    def islands(self) -> int:
        return int(self.island.max()) + 1

    def by_island(self, by_connection: Floats) -> Floats:
        return summed_by(self.island[self.bus], by_connection, self.islands)

    @property
    def is_inverted(self) -> Mask:
        """Where exports earn more than imports cost, so that the grid's cost is not convex."""
        return self.export_price > self.import_price

    @property
    def is_not_worth_sharing(self) -> Mask:
        gap = self.import_price - self.export_price
        return (self.sharing_fee > gap + _TIE * np.abs(self.import_price)) & ~self.is_inverted

    @cached_property
    def fee(self) -> Floats:
        """On every purchase. At the gap between the two prices, each member trades as if with the grid."""
        if not self.sharing_fee.any():
            return self.sharing_fee
        return np.clip(self.import_price - self.export_price, 0, self.sharing_fee)

    @cached_property
    def traded(self) -> dict[str, Floats]:
        """The prices and limits of the models, by column name."""
        buy = np.where(
            self.is_inverted, self.import_price, np.maximum(self.import_price - self.fee, self.export_price)
        )
        sell, most_in, most_out = self.export_price, self.import_limit, self.export_limit
        if self.direction is None:
            sell = np.minimum(sell, buy)
        else:
            imports, exports = self.direction > 0, self.direction < 0
            buy, sell = np.where(exports, sell, buy), np.where(imports, buy, sell)
            most_in, most_out = np.where(exports, 0.0, most_in), np.where(imports, 0.0, most_out)
        return {"import_price": buy, "export_price": sell, "import_limit": most_in, "export_limit": most_out}

    def fee_at(self, buses: Ints) -> Floats:
        """The fee on purchases in the islands of these buses, as periods x buses."""
        if not self.fee.any():
            return np.broadcast_to(0.0, (len(self.fee), len(buses)))
        by_island = np.zeros((len(self.fee), self.islands))
        by_island[:, self.island[self.bus]] = self.fee
        return by_island[:, self.island[buses]]

    def price_of_losses(self, price: Floats) -> Floats:
        """From the buses' prices. Losses are a purchase, so they also pay the fee."""
        return price + self.fee_at(np.arange(len(self.island)))

    def directions_for(self, wanted: Floats) -> Ints:
        """Where the tariff is inverted, the side of this net import, unless that side's limit is 0."""
        imports = (wanted >= 0) | (self.export_limit == 0)
        return np.where(imports & (self.import_limit > 0), 1, -1) * self.is_inverted

    def during(self, periods: slice | Ints) -> "Tariff":
        series = {name: getattr(self, name)[periods] for name in (*GRID_SERIES, "sharing_fee")}
        return replace(self, **series, direction=None if self.direction is None else self.direction[periods])

    def without_fee(self) -> "Tariff":
        return replace(self, sharing_fee=np.zeros(self.fee.shape), direction=None)

    def without_prices(self) -> "Tariff":
        """For questions of limits alone."""
        nothing = np.zeros(self.fee.shape)
        return replace(self.without_fee(), import_price=nothing, export_price=nothing)

    def unshared(self) -> "Tariff":
        """For members who pay their own tariffs, so that the connections only carry the power.

        An island has one price, so that no route is cheaper. The fee makes losses cost as much as imports.
        """
        _, first, island = np.unique(self.island[self.bus], return_index=True, return_inverse=True)
        buy = self.import_price[:, first[island]]
        sell = np.minimum(buy, self.export_price[:, first[island]])
        return replace(self, import_price=buy, export_price=sell, sharing_fee=buy - sell)
