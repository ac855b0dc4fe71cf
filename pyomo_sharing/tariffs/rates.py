"""The tariff as users face it: what each pays beyond the price at its bus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, compact, summed_by
from pyomo_sharing.tariffs.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Rates:
    """Arrays are periods x users."""

    tariff: Tariff
    hours: float  # of a period
    bus: Ints  # of each user
    connection: Ints  # each user's nearest, or -1
    own_prices: tuple[Floats, Floats] | None  # for purchases and sales, if nothing is shared

    @cached_property
    def island(self) -> Ints:
        return self.tariff.island[self.bus]

    def by_island(self, by_user: Floats) -> Floats:
        return summed_by(self.island, by_user, self.tariff.islands)

    def by_connection(self, by_user: Floats) -> Floats:
        count = len(self.tariff.bus)
        return summed_by(self.connection % (count + 1), by_user, count + 1)[:, :count]

    def at_users(self, by_connection: Floats, off_grid: float = 0.0) -> Floats:
        rows = compact(by_connection)
        padded = np.hstack([rows, np.full((len(rows), 1), off_grid)])
        is_one_for_all = padded.shape[1] == 1 or (padded.shape[1] == 2 and self.tariff.islands == 1)
        own = padded[:, :1] if is_one_for_all else np.take(padded, self.connection, axis=1)
        return np.broadcast_to(own, (len(by_connection), len(self.bus)))

    def grid_prices(self, off_grid: float = 0.0) -> tuple[Floats, Floats]:
        """Of each user's own connection, for purchases and for sales. Without one, trade costs `off_grid`."""
        return self.at_users(self.tariff.import_price, off_grid), self.at_users(
            self.tariff.export_price, -off_grid
        )

    @property
    def mean_grid_price(self) -> Floats:
        return self.at_users((self.tariff.import_price + self.tariff.export_price) / 2)

    @cached_property
    def has_fee(self) -> bool:
        """Whether users pay more for a purchase than they get for a sale."""
        return self.own_prices is not None or bool(self.tariff.sharing_fee.any())

    @cached_property
    def fee(self) -> Floats:
        """What each user pays on its purchases."""
        if self.own_prices:
            return np.broadcast_to(np.subtract(*map(compact, self.own_prices)), self.own_prices[0].shape)
        return self.at_users(self.tariff.fee if self.has_fee else self.tariff.fee[:, :0])

    @cached_property
    def surcharge(self) -> Floats | float:
        """What each user pays on all its net demand. It is 0 with sharing."""
        return self.own_prices[1] - self.at_users(self.tariff.export_price) if self.own_prices else 0.0

    def selling_price(self, bus_price: Floats) -> Floats:
        """What each user gets for a sale. A purchase costs the fee more."""
        price = np.take(bus_price, self.bus, axis=1)
        return price + self.surcharge if self.has_fee else price
