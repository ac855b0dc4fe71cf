"""The proximal rule: ADMM in the paper's bid format, for users that are merely convex."""

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.market.messages import Signal
from pyomo_sharing.market.operator_side import Operator
from pyomo_sharing.market.rules.anderson import Anderson
from pyomo_sharing.market.rules.base import PricingRule

_OPENING_SENSITIVITY = 1e3  # hardly restrains the first bids, so that they show the market's scale
_FIRST_WAIT, _WAIT_GROWTH = 3.0, 1.1  # ever rarer changes of sensitivity preserve ADMM's convergence
_LARGEST_CHANGE, _WORTHWHILE_CHANGE = 5.0, 2.0
_LEAST, _MOST = 1e-3, 1e5  # sensitivities, relative to the market's scale


class Proximal(PricingRule):
    """The operator solves problem (3) and tells each user its price, cleared quantity and sensitivity.

    Each user then bids with a penalty on leaving that quantity. The sensitivity of each user and period
    follows the slope that its bids reveal, and Anderson acceleration extrapolates the bids.
    """

    usual_rounds = 50
    most_rounds = 2000
    per_period = ("_bids", "_sensitivity", "_volume", "_marked_demand", "_marked_value")

    def __init__(self, operator: Operator, periods: slice, sensitivity: float, coupled: bool) -> None:
        super().__init__(operator, periods, sensitivity, coupled)
        self.clearing = operator.no_trade(len(self.open))
        self._bids: Floats = np.zeros((len(self.open), len(operator.user_bus)))
        self._sensitivity: Floats = np.full(self._bids.shape, _OPENING_SENSITIVITY)
        self._volume: Floats = np.ones((len(self.open), 1))  # a typical net demand, from the first bids
        self._marked_demand: Floats = self._bids
        self._marked_value: Floats = self._bids
        self._anderson = Anderson(*self._grouped(self._bids).shape)
        self._round, self._next_change, self._wait = 0, 2.0, _FIRST_WAIT

    def _grouped(self, values: Floats) -> Floats:
        """One row for each set of periods that converges as a whole."""
        return values.reshape(1, -1) if self.coupled else values

    def _in_any_period(self, mask: Mask) -> Mask:
        """For each row of `_grouped`."""
        return np.array([mask.any()]) if self.coupled else mask

    def _mean(self, values: Floats) -> Floats:
        return np.broadcast_to(self._grouped(values).mean(axis=1, keepdims=True), (len(values), 1))

    def announce(self) -> Signal:
        operator = self.operator
        bid, slope = operator.at_buses(self._bids), operator.at_buses(self._sensitivity)
        self.clearing = operator.clear(self.periods, bid, slope, self.clearing)
        self._price = operator.for_users(self.clearing.price)
        return Signal(self.open, self._price, self._sensitivity, self._bids - self._sensitivity * self._price)

    def hear(self, bids: Floats) -> Floats:
        self._round += 1
        sensitivity, price = self._sensitivity, self._price
        demand, gap = bids - sensitivity * price, bids - self._bids
        value = price + gap / sensitivity  # the price at which the user would choose this demand freely
        if self._round == 1:
            self._volume = self._mean(np.abs(demand)) + 1e-30
        scale = self._volume / np.maximum(self._mean(np.abs(price)), 1.0)

        mixed = self._anderson.next_point(*map(self._grouped, (bids, gap, sensitivity**-0.5))).reshape(
            bids.shape
        )
        if self._round == 1:
            self._sensitivity = np.broadcast_to(scale, bids.shape)
        elif self._round >= self._next_change:
            self._adapt(demand, value, scale)
        changed = self._mean(self._sensitivity != sensitivity) > 0
        self._anderson.restart(self._in_any_period(changed[:, 0]))
        self._bids = np.where(changed, demand + self._sensitivity * price, mixed)

        # A small sensitivity keeps a user's gap small even at a wrong price, so there the price counts.
        user_gap = np.abs(gap) * np.maximum(scale / sensitivity, 1.0)
        return np.maximum(user_gap.max(axis=1), self.operator.mismatch(self.operator.at_buses(gap)))

    def _adapt(self, demand: Floats, value: Floats, scale: Floats) -> None:
        """Move each sensitivity towards the user's change in demand per change in value since last time."""
        sensitivity = self._sensitivity
        in_demand = (demand - self._marked_demand) ** 2 / sensitivity
        in_value = (value - self._marked_value) ** 2 * sensitivity
        moved = in_demand + in_value + 1e-300
        still = 1e-3 * self._mean(moved)  # a user that hardly moved reveals nothing
        factor = np.clip(
            np.sqrt((in_demand + still) / (in_value + still)), 1 / _LARGEST_CHANGE, _LARGEST_CHANGE
        )
        wanted = np.clip(sensitivity * factor, _LEAST * scale, _MOST * scale)
        change = self._mean(np.abs(np.log(wanted / sensitivity)) * moved) / self._mean(moved)
        if self._round > 2:  # the opening round is no mark to compare with
            self._sensitivity = np.where(change > np.log(_WORTHWHILE_CHANGE), wanted, sensitivity)
        self._marked_demand, self._marked_value = demand, value
        self._next_change, self._wait = self._round + self._wait, self._wait * _WAIT_GROWTH

    def keep(self, still_open: Mask) -> None:
        super().keep(still_open)
        self._anderson = self._anderson[self._in_any_period(still_open)]
