"""How users bid under the proximal rule. It is on their side, since a home may bid the sum of several parts.

Each part's sensitivity follows the slope that its own answers show, and Anderson acceleration extrapolates
its bids. For that the users add up a few totals over all of them, which the operator never needs.
"""

from typing import Any

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.market.anderson import Anderson
from pyomo_sharing.market.messages import Proposals, Signal
from pyomo_sharing.market.rules import Setting
from pyomo_sharing.market.rules.proximal import OPENING_SENSITIVITY
from pyomo_sharing.market.users_side import Users
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.offer import Offer

_LEAST_VOLUME = 1e3  # times the resolution: smaller bids show no scale
_FIRST_SHARE = 0.3  # of the market's scale: most users are stiffer than their volume suggests
_STILL = 1e-4  # of the mean move: a part that moved less reveals nothing
_FIRST_WAIT, _WAIT_GROWTH = 3.0, 1.02  # ever rarer changes of sensitivity preserve ADMM's convergence
_LARGEST_CHANGE, _WORTHWHILE_CHANGE = 5.0, 2.0
_TRUST = 0.6  # the power of the change that a slope calls for: on a staircase, the whole of it overshoots
_STRIDE = 1.5  # of the plain step; ADMM converges below 2, and where stores link periods faster than at 1
_LEAST, _MOST = 1e-2, 1e7  # sensitivities, of the market's scale; stores trade on tiny gaps in price
# In a drift, a price or a quantity has far to go at a small pace, which only a sensitivity can change.
_CHANGE_IN_A_DRIFT, _LEAST_IN_A_DRIFT, _LAST_UNPLANNED_CHANGE = 10.0, 1e-9, 400
_PRICE_RESOLUTION = 3e-6  # of the price: a gap in price that counts like one resolution in kW
_BY_PERIOD = ("_bids", "_sensitivity", "_weight", "_proposed", "_volume", "_marked_demand", "_marked_value")


class Negotiation:
    """Arrays are the open periods x the parts."""

    def __init__(self, users: Users, setting: Setting) -> None:
        self._users, self._parts, self._setting = users, users.parts, setting
        self._open: Ints = np.arange(users.periods)
        self._bids: Floats = np.zeros((users.periods, self._parts.count))
        self._use(np.broadcast_to(OPENING_SENSITIVITY * self._parts.even_shares(), self._bids.shape))
        self._volume: Floats = np.zeros((users.periods, 1))  # the largest mean net demand so far
        self._marked_demand: Floats = self._bids
        self._marked_value: Floats = self._bids
        horizons, size = self._grouped(self._bids).shape
        self._anderson = Anderson(horizons, size, _STRIDE if setting.horizon > 1 else 1.0, setting.is_convex)
        self._round, self._next_change, self._wait = 0, 2.0, _FIRST_WAIT

    def bid(self, signal: Signal) -> tuple[Proposals, Choices]:
        if len(signal.periods) != len(self._open):
            self._keep(np.isin(self._open, signal.periods))
        self._round += 1
        price = self._parts.prices(signal.price, self._bids, self._sensitivity)
        cleared = self._bids - self._sensitivity * price
        demand, choices = self._users.answer(signal.periods, Offer(price, self._sensitivity, cleared))
        answer = choices.net_demand + self._proposed * signal.price

        gap, size = demand - cleared, np.abs(signal.price)
        unsettled = self._unsettled(gap, size.min(axis=1))
        self._bids = self._anderson.next_point(*map(self._grouped, (self._bids, gap, self._weight))).reshape(
            gap.shape
        )
        is_due = np.full(len(self._anderson.drifts), self._round >= self._next_change)
        if self._round < _LAST_UNPLANNED_CHANGE and not self._setting.is_patient:
            is_due |= self._anderson.drifts
        if is_due.any() or (self._volume < _LEAST_VOLUME * self._setting.resolution).any():
            level = np.maximum(self._mean(size), self._setting.price_level)
            self._revise(demand, price, gap, level, self._by_period(is_due))
        if self._round >= self._next_change:
            self._next_change, self._wait = self._round + self._wait, self._wait * _WAIT_GROWTH
        return Proposals(answer, self._parts.by_user(self._bids), self._proposed, unsettled), choices

    def _grouped(self, values: Floats) -> Floats:
        """One row for each horizon."""
        return values.reshape(len(values) // self._setting.horizon, -1)

    def _mean(self, values: Floats) -> Floats:
        """Over each period's horizon, as a column."""
        return self._by_period(self._grouped(values).mean(axis=1))

    def _by_period(self, by_horizon: Floats | Mask) -> Any:
        return by_horizon.repeat(self._setting.horizon)[:, None]

    def _use(self, sensitivity: Floats) -> None:
        self._sensitivity, self._weight = sensitivity, 1 / np.sqrt(sensitivity)
        self._proposed = self._parts.by_user(sensitivity)

    def _unsettled(self, gap: Floats, price: Floats) -> Floats:
        """A small sensitivity keeps a gap small even at a wrong price, so the gap in price counts too."""
        size = np.abs(gap)
        in_power = size.max(axis=1)
        size /= self._sensitivity
        in_price = size.max(axis=1) / (_PRICE_RESOLUTION * (price + self._setting.price_level))
        return np.maximum(in_power, in_price * self._setting.resolution)

    def _revise(self, demand: Floats, price: Floats, gap: Floats, level: Floats, is_due: Mask) -> None:
        """Choose new sensitivities. A horizon in which they change starts afresh from the plain bids."""
        least_volume = _LEAST_VOLUME * self._setting.resolution
        was_opening = self._volume < least_volume
        self._volume = np.maximum(self._volume, self._mean(np.abs(demand)))
        scale, wanted = np.maximum(self._volume, least_volume) / level, self._sensitivity
        if is_due.any():
            wanted = self._adapted(demand, price + gap / self._sensitivity, scale, is_due)
        if (has_opened := was_opening & (self._volume >= least_volume)).any():
            wanted = np.where(has_opened, _FIRST_SHARE * scale, wanted)
        changed = np.asarray(self._grouped(wanted != self._sensitivity).any(axis=1))
        if changed.any():
            self._use(wanted)
            self._anderson.restart(changed)
            self._bids = np.where(self._by_period(changed), demand + wanted * price, self._bids)

    def _adapted(self, demand: Floats, value: Floats, scale: Floats, is_due: Mask) -> Floats:
        """Each sensitivity, moved towards the change in demand per change in value since last time.

        The value is the price at which the part would choose its demand freely.
        """
        in_demand, in_value = self._squared_moves(demand, value, is_due)
        sensitivity = self._sensitivity
        if self._round <= 2:  # the opening round is no mark to compare with
            return sensitivity
        moved = in_demand + in_value + 1e-300
        mean_move, drifts = self._mean(moved), self._by_period(self._anderson.drifts)
        in_demand += _STILL * mean_move
        in_value += _STILL * mean_move
        # In place, since these arrays set a long horizon's peak of memory.
        wanted = np.divide(in_demand, in_value, out=in_demand)
        wanted **= _TRUST / 2
        largest = np.where(drifts, _CHANGE_IN_A_DRIFT, _LARGEST_CHANGE)
        np.clip(wanted, 1 / largest, largest, out=wanted)
        wanted *= sensitivity
        least, most = scale * np.where(drifts, _LEAST_IN_A_DRIFT, _LEAST), scale * _MOST
        np.maximum(wanted, np.minimum(least, sensitivity, out=in_value), out=wanted)
        np.minimum(wanted, np.maximum(most, sensitivity, out=in_value), out=wanted)
        moved *= np.abs(np.log(wanted / sensitivity, out=in_value), out=in_value)
        is_worthwhile = self._mean(moved) / mean_move > np.log(_WORTHWHILE_CHANGE)
        np.copyto(wanted, sensitivity, where=~(is_due & is_worthwhile))
        return wanted

    def _squared_moves(self, demand: Floats, value: Floats, is_due: Mask) -> tuple[Floats, Floats]:
        """Of both since their last marks, in the same unit. Where a change is due, they are marked anew."""
        in_demand = (demand - self._marked_demand) ** 2 / self._sensitivity
        in_value = (value - self._marked_value) ** 2 * self._sensitivity
        self._marked_demand = np.where(is_due, demand, self._marked_demand)
        self._marked_value = np.where(is_due, value, self._marked_value)
        return in_demand, in_value

    def _keep(self, still_open: Mask) -> None:
        for name in ("_open", *_BY_PERIOD):
            setattr(self, name, getattr(self, name)[still_open])
        self._anderson = self._anderson[still_open[:: self._setting.horizon]]
