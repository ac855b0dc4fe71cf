"""The terms that users answer. Arrays are periods x users."""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, columns_of
from pyomo_sharing.case.demand import Demand


@dataclass(frozen=True, eq=False)
class Offer:
    """The market's price. With `cleared`, a user adds `(net demand - cleared)**2 / (2 * sensitivity)`."""

    price: Floats
    sensitivity: Floats | float = 1.0
    cleared: Floats | None = None

    def answer(self, demand: Demand) -> tuple[Floats, Floats]:
        """Elastic demand and curtailment at least cost."""
        return demand.respond(self.price, self.sensitivity, self.cleared)

    def of_users(self, users: Ints | slice) -> "Offer":
        sensitivity = columns_of(np.broadcast_to(self.sensitivity, self.price.shape), users)
        cleared = None if self.cleared is None else columns_of(self.cleared, users)
        return Offer(columns_of(self.price, users), sensitivity, cleared)

    def with_square(self, weight: Floats) -> "Offer":
        """For a user that also pays `weight * net demand**2 / 2`, which merges with the proximal term."""
        assert self.cleared is not None
        share = 1 / (1 + weight * self.sensitivity)
        return Offer(self.price, share * self.sensitivity, share * self.cleared)
