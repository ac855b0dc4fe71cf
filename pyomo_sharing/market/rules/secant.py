"""The secant rule: a safeguarded quasi-Newton method on the prices, with a slope for each bus."""

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.market.messages import Bids, Signal
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.market.rules.base import PricingRule, PublishedTerms

_MEMORY = 12  # rounds of prices and demands that are kept
_SHRINK = 10.0  # the most that a slope may fall in a round, which bounds the growth of the steps
_REACH = 0.6  # the share of the way to a price that is known to overshoot


class Secant(PricingRule):
    """The operator clears, for each bus, a straight line through its last answer."""

    name = "secant"
    rounding = 1e-12
    most_rounds = 500
    per_period = ("_slope",)

    def __init__(self, operator: Operator, periods: slice, terms: PublishedTerms) -> None:
        super().__init__(operator, periods, terms)
        self._slope = np.broadcast_to(terms.scale * operator.users_at, self.clearing.price.shape)
        self._heard: list[tuple[Floats, Floats]] = []  # prices and demands by bus, the latest last

    def announce(self) -> Signal:
        price, demand = self._heard[-1] if self._heard else (self.clearing.price, self.clearing.cleared)
        self.clearing = self.operator.clear(
            self.periods, demand + self._slope * price, self._slope, self.clearing
        )
        return Signal(self.open, self.operator.for_users(self.clearing.price), self.terms.scale)

    def hear(self, bids: Bids) -> Floats:
        operator, price = self.operator, self.clearing.price
        demand = operator.at_buses(bids.values) - self.terms.scale * operator.users_at * price
        gap = demand - self.clearing.cleared
        if self._heard:
            slope = np.maximum(self._secant(price, demand), self._cautious_slope(price, demand, gap))
        else:  # a guess on the market's own scale: a typical price would undo the typical net demand
            volume = np.abs(demand).sum(axis=1, keepdims=True) / len(operator.user_bus)
            guess = operator.users_at * volume / self.terms.price_level
            slope = np.where(volume > self.terms.resolution, guess, self._slope)
        self._slope = np.maximum(slope, operator.flattest_slope * slope.max(axis=1, keepdims=True)) * (
            operator.users_at > 0
        )
        self._heard = [*self._heard[1 - _MEMORY :], (price, demand)]
        return operator.mismatch(gap)

    def _secant(self, price: Floats, demand: Floats) -> Floats:
        last_price, last_demand = self._heard[-1]
        step = price - last_price
        moved = np.abs(step) > 1e-13 * np.abs(price)
        seen = np.divide(last_demand - demand, step, out=np.array(self._slope), where=moved)
        return np.maximum(seen, self._slope / _SHRINK)

    def _cautious_slope(self, price: Floats, demand: Floats, gap: Floats) -> Floats:
        """The slope that closes the gap well short of any price already seen to close more than the gap.

        On a staircase of demand, where the secant alone would cycle, this makes the rule a bisection.
        """
        direction, size, wall = np.sign(gap), np.abs(gap), np.full(gap.shape, np.inf)
        for old_price, old_demand in self._heard:
            ahead = (old_price - price) * direction
            np.minimum(wall, ahead, out=wall, where=(ahead > 0) & ((demand - old_demand) * direction >= size))
        return size / (_REACH * wall)

    def keep(self, still_open: Mask) -> None:
        super().keep(still_open)
        self._heard = [(price[still_open], demand[still_open]) for price, demand in self._heard]
