"""The proximal rule: ADMM in the paper's bid format, for users that are merely convex."""

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.market.messages import Signal
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.market.rules.anderson import Anderson
from pyomo_sharing.market.rules.base import PricingRule, Setting

_OPENING_SENSITIVITY = 1e3  # hardly restrains the bids, until they have shown the market's scale
_LEAST_VOLUME = 1e3  # times the resolution: smaller bids show no scale
_FIRST_WAIT, _WAIT_GROWTH = 3.0, 1.1  # ever rarer changes of sensitivity preserve ADMM's convergence
_LARGEST_CHANGE, _WORTHWHILE_CHANGE = 5.0, 2.0
_LEAST, _MOST = 1e-3, 1e5  # sensitivities, relative to the market's scale
_PRICE_RESOLUTION = 3e-6  # of the price level: a gap in price that counts like one resolution in kW


class Proximal(PricingRule):
    """The operator solves problem (3) and tells each user its price, cleared quantity and sensitivity.

    Each user then bids with a penalty on leaving that quantity. The sensitivity of each user and period
    follows the slope that its bids reveal, and Anderson acceleration extrapolates the bids.
    """

    name = "proximal"
    takes_any_convex_user = True
    rounding = 1e-10
    usual_rounds = 50
    most_rounds = 2000
    per_period = ("_bids", "_sensitivity", "_volume", "_tariff_level", "_marked_demand", "_marked_value")

    def __init__(self, operator: Operator, periods: slice, setting: Setting) -> None:
        super().__init__(operator, periods, setting)
        self._bids: Floats = np.zeros((len(self.open), len(operator.user_bus)))
        self._sensitivity: Floats = np.full(self._bids.shape, _OPENING_SENSITIVITY)
        self._volume: Floats = np.zeros((len(self.open), 1))  # the largest mean net demand so far
        self._tariff_level = self._mean(operator.tariff_level(self.periods))
        self._marked_demand: Floats = self._bids
        self._marked_value: Floats = self._bids
        self._anderson = Anderson(*self._grouped(self._bids).shape)
        self._round, self._next_change, self._wait = 0, 2.0, _FIRST_WAIT

    def _grouped(self, values: Floats) -> Floats:
        """One row for each horizon."""
        return values.reshape(len(values) // self.setting.horizon, -1)

    def _mean(self, values: Floats) -> Floats:
        """Over each period's horizon, as a column."""
        return self._grouped(values).mean(axis=1, keepdims=True).repeat(self.setting.horizon, axis=0)

    def announce(self) -> Signal:
        operator = self.operator
        bid, slope = operator.at_buses(self._bids), operator.at_buses(self._sensitivity)
        self.clearing = operator.clear(self.periods, bid, slope, self.clearing)
        price = operator.for_users(self.clearing.price)
        return Signal(self.open, price, self._sensitivity, self._bids - self._sensitivity * price)

    def hear(self, bids: Floats) -> Floats:
        self._round += 1
        sensitivity, price = self._sensitivity, self.operator.for_users(self.clearing.price)
        demand, gap = bids - sensitivity * price, bids - self._bids
        value = price + gap / sensitivity  # the price at which the user would choose this demand freely
        level = np.maximum(self._mean(np.abs(price)), self._tariff_level)

        least_volume = _LEAST_VOLUME * self.setting.resolution
        was_opening = self._volume < least_volume
        self._volume = np.maximum(self._volume, self._mean(np.abs(demand)))
        scale = np.maximum(self._volume, least_volume) / level

        mixed = self._anderson.next_point(*map(self._grouped, (bids, gap, sensitivity**-0.5)))
        if self._round >= self._next_change:
            self._adapt(demand, value, scale)
        if was_opening.any():
            opening = np.where(self._volume < least_volume, sensitivity, scale)
            self._sensitivity = np.where(was_opening, opening, self._sensitivity)
        changed = self._mean(self._sensitivity != sensitivity) > 0
        self._anderson.restart(changed[:: self.setting.horizon, 0])
        self._bids = np.where(changed, demand + self._sensitivity * price, mixed.reshape(bids.shape))

        # A small sensitivity keeps a user's gap small even at a wrong price, so there the price counts.
        per_price = self.setting.resolution / (_PRICE_RESOLUTION * level)
        user_gap = np.abs(gap) * np.maximum(per_price / sensitivity, 1.0)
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
        self._anderson = self._anderson[still_open[:: self.setting.horizon]]
