"""The proximal rule: the operator's half of ADMM, in the paper's bid format, for merely convex users."""

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.market.messages import Bids, Proposals, Signal
from pyomo_sharing.market.operator import Clearing, Operator
from pyomo_sharing.market.rules.base import PricingRule, PublishedTerms


class Proximal(PricingRule):
    """The operator solves problem (3) for the bids and sensitivities that users propose.

    Each user then answers with a penalty on leaving the quantity that its bid was cleared at.
    """

    name = "proximal"
    takes_any_convex_user = True
    rounding = 1e-10
    usual_rounds = 200
    most_rounds = 2000
    per_period = ("_bid", "_slope", "_is_held", "_primal_residual")

    def __init__(self, operator: Operator, periods: slice, terms: PublishedTerms) -> None:
        super().__init__(operator, periods, terms)
        self._bid: Floats = np.zeros(self.clearing.price.shape)
        self._slope: Floats = self._bid
        self._sensitivity: Floats | None = None  # by user, as last heard
        self._primal_residual: Floats = np.zeros(len(self.open))
        self._is_held: Mask = np.zeros(len(self.open), bool)

    def open_with(self, bids: Floats, sensitivity: Floats) -> None:
        self._bid, self._slope = self.operator.at_buses(bids), self.operator.at_buses(sensitivity)

    def resume(self, clearing: Clearing, is_held: Mask) -> None:
        """Go on from an earlier market. In the held periods, each bus must take what it took there."""
        self.clearing, self._is_held = clearing, is_held

    def announce(self) -> Signal:
        bid, slope, held = self._bid, self._slope, self._is_held
        if not held.any():
            self.clearing = self.operator.clear(self.periods, bid, slope, self.clearing)
        else:
            clearing = self.clearing = self.clearing[np.arange(len(held))]  # a copy
            np.divide(bid - clearing.cleared, slope, out=clearing.price, where=held[:, None] & (slope > 0))
            if (free := ~held).any():
                clearing[free] = self.operator.clear(
                    self.periods[free], bid[free], slope[free], clearing[free]
                )
        return Signal(
            self.open, self.operator.for_users(self.clearing.price), primal_residual=self._primal_residual
        )

    def hear(self, bids: Bids) -> Floats:
        assert isinstance(bids, Proposals)
        operator = self.operator
        self._primal_residual = operator.mismatch(operator.at_buses(bids.values) - self._bid)
        self._bid = operator.at_buses(bids.following)
        if bids.sensitivity is not self._sensitivity:
            self._sensitivity, self._slope = bids.sensitivity, operator.at_buses(bids.sensitivity)
        return np.maximum(self._primal_residual, bids.dual_residual)
