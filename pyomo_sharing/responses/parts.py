"""A home with several stores answers part by part, since the kernel takes one store at a time.

Where the home's cost is a sum over its parts, each part faces the bus's price and the home bids their sum.
A fee or a tie-break is on the sum itself. Then only the meter faces the bus, and the stores trade with it
at a price behind the meter.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints, adder
from pyomo_sharing.formulation.demand import Demand
from pyomo_sharing.responses.offer import Offer


@dataclass(frozen=True, eq=False)
class Parts:
    """Their columns: every user, and then these homes' stores."""

    users: int
    homes: Ints  # rising
    store_owner: Ints  # a user
    has_meters: bool

    @property
    def count(self) -> int:
        return self.users + len(self.store_owner)

    @cached_property
    def store_home(self) -> Ints:
        """Each store's position among the homes."""
        return np.searchsorted(self.homes, self.store_owner)

    @cached_property
    def _by_home(self) -> sparse.csr_matrix:
        return adder(self.store_home, len(self.homes)).tocsr()

    def stores_by_home(self, by_store: Floats) -> Floats:
        return (self._by_home @ by_store.T).T

    def by_user(self, by_part: Floats) -> Floats:
        """The sum over the parts that face the bus."""
        total = by_part[:, : self.users].copy()
        if len(self.homes) and not self.has_meters:
            total[:, self.homes] += self.stores_by_home(by_part[:, self.users :])
        return total


@dataclass(frozen=True, eq=False)
class MeterAnswer:
    """Arrays are periods x homes."""

    elastic: Floats
    curtailed: Floats
    purchase: Floats
    price: Floats  # behind the meter


def answer_at_meter(demand: Demand, at_bus: Offer, stores_bid: Floats, stores_slope: Floats) -> MeterAnswer:
    """For homes whose stores take `stores_bid - stores_slope * price` at the price behind the meter."""
    assert at_bus.cleared is not None
    # The bus supplies `cleared + sensitivity * (price - its price)`, and the home's own demand takes the rest.
    slope = at_bus.sensitivity + stores_slope
    if_selling = (at_bus.sensitivity * at_bus.price + stores_bid - at_bus.cleared) / slope
    if_buying = if_selling + at_bus.sensitivity * demand.fee / slope
    plain, nothing = replace(demand, has_fee=False), np.broadcast_to(0.0, slope.shape)

    def balance(start: Floats, give: Floats) -> Floats:
        """The price at which own demand equals `give * (price - start)`."""
        return start + plain.net_demand(*plain.respond(start, give, nothing)) / give

    idle = balance(stores_bid / stores_slope, stores_slope)
    price = np.clip(idle, balance(if_selling, slope), balance(if_buying, slope))
    beyond = at_bus.cleared + at_bus.sensitivity * (price - at_bus.price)
    purchase = np.minimum(beyond, 0) + np.maximum(beyond - at_bus.sensitivity * demand.fee, 0)
    elastic, curtailed = plain.respond(price, slope, purchase - stores_bid + stores_slope * price)
    return MeterAnswer(elastic, curtailed, purchase, price)
