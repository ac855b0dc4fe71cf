"""The proximal rule: ADMM in the paper's bid format, for users that are merely convex."""

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.market.messages import Signal
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.market.rules.anderson import Anderson
from pyomo_sharing.market.rules.base import PricingRule, Setting

_OPENING_SENSITIVITY = 1e3  # hardly restrains the bids, until they have shown the market's scale
_LEAST_VOLUME = 1e3  # times the resolution: smaller bids show no scale
_FIRST_SHARE = 0.3  # of the market's scale: most users are stiffer than their volume suggests
_STILL = 1e-2  # of the mean move: a user that moved less reveals nothing
_FIRST_WAIT, _WAIT_GROWTH = 3.0, 1.1  # ever rarer changes of sensitivity preserve ADMM's convergence
_LARGEST_CHANGE, _WORTHWHILE_CHANGE = 5.0, 2.0
_LEAST, _MOST = 1e-2, 1e5  # sensitivities, relative to the market's scale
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
    per_period = (
        "_bids",
        "_price",
        "_sensitivity",
        "_slope",
        "_weight",
        "_volume",
        "_tariff_level",
        "_marked_demand",
        "_marked_value",
    )

    def __init__(self, operator: Operator, periods: slice, setting: Setting) -> None:
        super().__init__(operator, periods, setting)
        self._bids: Floats = np.zeros((len(self.open), len(operator.user_bus)))
        self._price: Floats = self._bids  # by user, as last announced
        self._use(np.full(self._bids.shape, _OPENING_SENSITIVITY))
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

    def _use(self, sensitivity: Floats) -> None:
        self._sensitivity, self._weight = sensitivity, 1 / np.sqrt(sensitivity)
        self._slope = self.operator.at_buses(sensitivity)

    def announce(self) -> Signal:
        operator = self.operator
        self.clearing = operator.clear(
            self.periods, operator.at_buses(self._bids), self._slope, self.clearing
        )
        self._price = operator.for_users(self.clearing.price)
        return Signal(self.open, self._price, self._sensitivity, self._bids - self._sensitivity * self._price)

    def hear(self, bids: Floats) -> Floats:
        self._round += 1
        gap = bids - self._bids
        at_markets = self.clearing.price[:, self.operator.users_at > 0]
        level = np.maximum(self._mean(np.abs(at_markets)), self._tariff_level)
        mismatch = self._mismatch(gap, level)
        self._bids = self._anderson.next_point(*map(self._grouped, (bids, gap, self._weight))).reshape(
            bids.shape
        )
        if self._round >= self._next_change or (self._volume < _LEAST_VOLUME * self.setting.resolution).any():
            self._revise(bids - self._sensitivity * self._price, gap, level)
        return mismatch

    def _mismatch(self, gap: Floats, level: Floats) -> Floats:
        """A small sensitivity keeps a user's gap small even at a wrong price, so the price counts too."""
        size = np.abs(gap)
        in_power = size.max(axis=1)
        size /= self._sensitivity
        in_price = size.max(axis=1) * self.setting.resolution / (_PRICE_RESOLUTION * level[:, 0])
        return np.maximum(np.maximum(in_power, in_price), self.operator.mismatch(self.operator.at_buses(gap)))

    def _revise(self, demand: Floats, gap: Floats, level: Floats) -> None:
        """Choose new sensitivities. A horizon in which they change starts afresh from the plain bids."""
        least_volume = _LEAST_VOLUME * self.setting.resolution
        was_opening = self._volume < least_volume
        self._volume = np.maximum(self._volume, self._mean(np.abs(demand)))
        scale = np.maximum(self._volume, least_volume) / level
        wanted = self._adapted(demand, gap, scale) if self._round >= self._next_change else self._sensitivity
        if (has_opened := was_opening & (self._volume >= least_volume)).any():
            wanted = np.where(has_opened, _FIRST_SHARE * scale, wanted)
        changed = np.asarray(self._grouped(wanted != self._sensitivity).any(axis=1))
        if changed.any():
            self._use(wanted)
            self._anderson.restart(changed)
            self._bids = np.where(
                changed.repeat(self.setting.horizon)[:, None], demand + wanted * self._price, self._bids
            )

    def _adapted(self, demand: Floats, gap: Floats, scale: Floats) -> Floats:
        """Each sensitivity, moved towards the user's change in demand per change in value since last time."""
        sensitivity, last_demand, last_value = self._sensitivity, self._marked_demand, self._marked_value
        value = self._price + gap / sensitivity  # the price at which the user would choose this demand freely
        self._marked_demand, self._marked_value = demand, value
        self._next_change, self._wait = self._round + self._wait, self._wait * _WAIT_GROWTH
        if self._round <= 2:  # the opening round is no mark to compare with
            return sensitivity
        in_demand = (demand - last_demand) ** 2 / sensitivity
        in_value = (value - last_value) ** 2 * sensitivity
        moved = in_demand + in_value + 1e-300
        still = _STILL * self._mean(moved)
        factor = np.clip(
            np.sqrt((in_demand + still) / (in_value + still)), 1 / _LARGEST_CHANGE, _LARGEST_CHANGE
        )
        wanted = np.clip(sensitivity * factor, _LEAST * scale, _MOST * scale)
        change = self._mean(np.abs(np.log(wanted / sensitivity)) * moved) / self._mean(moved)
        is_striding = self._anderson.is_striding.repeat(self.setting.horizon)[:, None]
        return np.where((change > np.log(_WORTHWHILE_CHANGE)) & ~is_striding, wanted, sensitivity)

    def keep(self, still_open: Mask) -> None:
        super().keep(still_open)
        self._anderson = self._anderson[still_open[:: self.setting.horizon]]
