"""A home with several stores answers part by part, since the kernel takes one store at a time.

Without a fee, each part faces the bus's price and the home bids their sum. A fee is on that sum. Then the
stores trade with the rest of the home at a price behind its meter, and only the meter faces the bus.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints, adder, columns_of
from pyomo_sharing.formulation.demand import Demand
from pyomo_sharing.responses.offer import Offer

BEHIND_THE_METER = "behind the meter"  # the schedule whose `price` has that price, as periods x users


@dataclass(frozen=True, eq=False)
class Parts:
    """Their columns: every user, then these homes' stores, then with a fee each home's side of its stores."""

    users: int
    homes: Ints  # rising
    store_owner: Ints  # a user
    has_meters: bool

    @property
    def count(self) -> int:
        return self.users + len(self._home_of)

    @property
    def store_columns(self) -> slice:
        return slice(self.users, self.users + len(self.store_owner))

    @cached_property
    def _home_of(self) -> Ints:
        """For the columns after the users'."""
        of_stores = np.searchsorted(self.homes, self.store_owner)
        return np.concatenate([of_stores, np.arange(len(self.homes) * self.has_meters)])

    @cached_property
    def _by_home(self) -> sparse.csr_matrix:
        return adder(self._home_of, len(self.homes)).tocsr()

    def stores_by_home(self, by_store: Floats) -> Floats:
        return (self._by_home[:, : len(self.store_owner)] @ by_store.T).T

    def _inner_sum(self, by_part: Floats) -> Floats:
        return (self._by_home @ by_part[:, self.users :].T).T

    def prices(self, by_user: Floats, bids: Floats, sensitivity: Floats) -> Floats:
        """Behind a meter it is the price at which the bids there add up to nothing."""
        if not len(self.homes):
            return by_user
        at_home = (
            self._inner_sum(bids) / self._inner_sum(sensitivity)
            if self.has_meters
            else columns_of(by_user, self.homes)
        )
        return np.hstack([by_user, columns_of(at_home, self._home_of)])

    def by_user(self, by_part: Floats) -> Floats:
        """The sum over the parts that face the bus."""
        if not len(self.homes):
            return by_part
        total = by_part[:, : self.users].copy()
        if not self.has_meters:
            total[:, self.homes] += self._inner_sum(by_part)
        return total

    def even_shares(self) -> Floats:
        """By part, such that those of a user that face the bus add up to 1."""
        facing = self.by_user(np.ones((1, self.count)))[0]
        return 1 / np.concatenate([facing, facing[self.homes][self._home_of]])


def answer_at_meter(
    demand: Demand, fee: Floats, at_bus: Offer, inside: Offer
) -> tuple[Floats, Floats, Floats]:
    """Elastic demand, curtailment and the purchase of homes that also take power from their stores."""
    cleared_at_bus = at_bus.cleared
    assert cleared_at_bus is not None
    assert inside.cleared is not None
    sensitivity, cleared = at_bus.sensitivity + inside.sensitivity, cleared_at_bus + inside.cleared
    share_of_bus = at_bus.sensitivity / sensitivity

    def at(price: Floats) -> tuple[Floats, Floats, Floats]:
        elastic, curtailed = demand.respond(
            inside.price + share_of_bus * (price - inside.price), sensitivity, cleared
        )
        beyond = demand.net_demand(elastic, curtailed) - cleared + inside.sensitivity * (inside.price - price)
        return elastic, curtailed, cleared_at_bus + share_of_bus * beyond

    buying, selling = at(at_bus.price + fee), at(at_bus.price)
    staying = (*inside.answer(demand), np.zeros_like(cleared))
    buys, sells = buying[2] > 0, selling[2] < 0
    elastic, curtailed, purchase = (
        np.where(buys, buy, np.where(sells, sell, stay))
        for buy, sell, stay in zip(buying, selling, staying, strict=True)
    )
    return elastic, curtailed, purchase
