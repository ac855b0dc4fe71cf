"""Algorithm 1 of the paper: best responses, with a proximal term on the operator's prices."""

from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.market.messages import Bids, Signal
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.market.rules.base import PricingRule, PublishedTerms

_WINDOW = 60  # rounds over which an oscillation is told from slow progress
_C1_MARGIN = 1.05


class BestResponse(PricingRule):
    name = "best-response"
    rounding = 1e-11
    most_rounds = 100_000
    per_period = ("_bids", "_solved", "_origin", "_path", "_least", "_least_before")

    def __init__(self, operator: Operator, periods: slice, terms: PublishedTerms) -> None:
        super().__init__(operator, periods, terms)
        count = len(self.open)
        self._bids: Floats = np.zeros((count, len(operator.user_bus)))
        self._solved = self.clearing
        self._round = 0
        self._origin, self._path = self.clearing.price, np.zeros(count)
        self._least, self._least_before = np.full(count, np.inf), np.full(count, np.inf)

    @classmethod
    def default_tolerance(cls, resolution: float, fixed_power: float, users: int) -> float:
        """Its test looks at one user's bid, and all users' moves can add up."""
        return super().default_tolerance(resolution, fixed_power, users) / users

    @classmethod
    def default_sensitivity(cls, c1_threshold: float) -> float:
        return _C1_MARGIN * c1_threshold if 0 < c1_threshold < np.inf else 1.0

    @classmethod
    def remedy(cls, sensitivity: float, c1_threshold: float) -> str:
        if c1_threshold == np.inf:
            return super().remedy(sensitivity, c1_threshold)
        if sensitivity > c1_threshold:
            return "Condition C1 holds, so more rounds will converge. The algorithm auto needs far fewer."
        return (
            f"Condition C1 does not hold: choose a sensitivity above {c1_threshold:.4g}, or the algorithm "
            "auto."
        )

    def announce(self) -> Signal:
        """Problem (3) with objective (7).

        The terms lambda^2 + (lambda - last)^2 are 2 (lambda - last/2)^2 and a constant. So (7) is (3) in
        the variable 2 lambda - last, with half the sensitivity and the bids moved to match.
        """
        operator, last = self.operator, self.clearing
        slope = np.broadcast_to(self.terms.sensitivity * operator.users_at / 2, last.price.shape)
        bid = operator.at_buses(self._bids) - slope * last.price
        solved = self._solved = operator.clear(self.periods, bid, slope, self._solved)
        price, limit_price = (solved.price + last.price) / 2, (solved.limit_price + last.limit_price) / 2
        self.clearing = replace(solved, price=price, limit_price=limit_price)
        self._path += np.abs(price - last.price).sum(axis=1)
        return Signal(self.open, operator.for_users(price), self.terms.sensitivity)

    def hear(self, bids: Bids) -> Floats:
        """The paper's test: the largest move of a bid."""
        moved, self._bids = np.abs(bids.values - self._bids).max(axis=1), bids.values
        self._round += 1
        self._least = np.minimum(self._least, moved)
        if self._round % _WINDOW == 0:
            # Prices that travel far but arrive nowhere, with bids no calmer than before, oscillate.
            arrived = np.abs(self.clearing.price - self._origin).sum(axis=1)
            self.stuck = (arrived < 0.1 * self._path) & (self._least > 0.99 * self._least_before)
            self._origin, self._path = self.clearing.price, np.zeros(len(moved))
            self._least_before, self._least = self._least, np.full(len(moved), np.inf)
        return moved
