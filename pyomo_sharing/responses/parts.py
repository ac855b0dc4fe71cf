"""A home with several stores answers part by part, since the kernel takes one store at a time.

Where the home's cost is a sum over its parts, each part faces the bus's price and the home bids their sum.
A fee or a tie-break is on the sum itself. Then only the meter faces the bus, and the stores trade with it
at a price behind the meter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints, adder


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
