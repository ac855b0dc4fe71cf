"""The users' half of ADMM, with adaptive penalties, over-relaxation and Anderson acceleration.

It is on their side, since a home may bid the sum of several parts. A part's sensitivity is the inverse of its
ADMM penalty. To adapt and extrapolate, the users add up a few totals, which the operator never needs.
"""

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.market import sensitivities
from pyomo_sharing.market.anderson import Anderson
from pyomo_sharing.market.messages import Proposals, Signal
from pyomo_sharing.market.rules import PublishedTerms
from pyomo_sharing.market.sensitivities import Ranges, Round
from pyomo_sharing.market.users_side import Resumption, Users
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.tolerances import MARKET_PRICE_GAP

# Sensitivities are multiples of the market's scale: its mean net demand over its mean price.
_OPENING = 1e3  # hardly restrains the bids, until they have shown that scale
_FIRST = 0.3  # most users are stiffer than their volume suggests
_LEAST, _MOST = 1e-2, 1e7  # stores trade on tiny gaps in price
# Losses curve the network's cost, and prices lag behind a higher one. Only a drift may raise it further.
_MOST_WITH_LOSSES = 5e4
# A tie-break's scale is so large that a higher sensitivity would round the net demands away.
_LEAST_IN_A_TIE_BREAK, _MOST_IN_A_TIE_BREAK = 1e-4, 3.0
_LEAST_VOLUME = 1e3  # times the resolution: smaller bids show no scale
_FIRST_WAIT, _WAIT_GROWTH = 3.0, 1.02  # ever rarer changes of sensitivity preserve ADMM's convergence
_LARGEST_CHANGE = 5.0
# Of the plain step. ADMM converges below 2, and where stores link periods faster than at 1.
_OVER_RELAXATION = 1.5
# In a drift, a price or a quantity has far to go at a small pace, which only a sensitivity can change.
_CHANGE_IN_A_DRIFT, _LEAST_IN_A_DRIFT, _LAST_UNPLANNED_CHANGE = 10.0, 1e-9, 400
_TIE_RESOLUTION = 1e-5  # of the most that a tie-break adds to a price: a gap that counts like one resolution


class Admm:
    """Its arrays have a row for each open horizon, with all of its periods and parts."""

    def __init__(self, users: Users, terms: PublishedTerms, resumed: Resumption | None = None) -> None:
        self._users, self._parts, self._terms = users, users.parts, terms
        self._open: Ints = np.arange(users.periods // terms.horizon)
        self._volume = np.zeros(len(self._open))  # the largest mean net demand so far
        self._tie_break = resumed and resumed.tie_break
        shape = users.periods, self._parts.count
        if resumed:
            sensitivity = np.broadcast_to(1 / resumed.tie_break.weight, shape)
            demand, price = users.at_rest(resumed.choices, resumed.price)
            bids = demand + sensitivity * price
        else:
            # On an AC network, loose opening bids could be cleared at the edge of voltage collapse.
            opening = _OPENING if terms.is_convex else 1.0
            sensitivity, bids = np.full(shape, opening * terms.scale), np.zeros(shape)
        self._bids, self._sensitivity = self._by_horizon(bids), self._by_horizon(np.array(sensitivity))
        self._weight, self._proposed = self._sensitivity**-0.5, self._by_user(self._sensitivity)
        self._sides = 2 if self._parts.has_meters else 1
        self._marks = np.zeros((len(self._open), 2 * self._sides, self._bids.shape[1]))
        relaxation = _OVER_RELAXATION if terms.horizon > 1 else 1.0
        self._anderson = Anderson(len(self._open), self._bids.shape[1], relaxation, terms.is_convex)
        self._round, self._next_change, self._wait = 0, 2.0, _FIRST_WAIT

    def opening(self) -> tuple[Floats, Floats]:
        """Each user's first bid and sensitivity."""
        return self._by_user(self._bids), self._proposed

    def bid(self, signal: Signal) -> tuple[Proposals, Choices]:
        if len(signal.periods) != len(self._open) * self._terms.horizon:
            self._keep(np.isin(self._open, signal.periods[:: self._terms.horizon] // self._terms.horizon))
        self._round += 1
        sensitivity = self._by_period(self._sensitivity)
        price, cleared, demand, choices = self._users.admm_step(
            signal, self._by_period(self._bids), sensitivity
        )
        answer, latest = choices.net_demand + self._proposed * signal.price, Round(price, cleared, demand)

        gap, (in_power, in_price) = np.empty(price.shape), np.empty((2, len(price)))
        sensitivities.measure(latest, sensitivity, gap, in_power, in_price)
        # A small sensitivity keeps a gap small even at a wrong price, so the gap in price counts too.
        kw_per_price = self._terms.resolution / self._price_resolution(signal)
        dual_residual = np.maximum(in_power, in_price * kw_per_price)
        latest = Round(*map(self._by_horizon, latest))
        drifts = self._anderson.advance(self._open, self._bids, self._by_horizon(gap), self._weight)
        # Where only that is left, a negligible gap in kW may cause it. A larger sensitivity shows if so.
        only_in_price = self._is_within_resolution(np.maximum(in_power, signal.primal_residual))
        only_in_price &= ~self._is_within_resolution(dual_residual)
        # New sensitivities start from the latest round, which must not be that of a rejected mix.
        may_change = ~only_in_price & ~self._anderson.has_stepped_back(self._open)
        is_changed = self._revise(latest, signal, choices, drifts, may_change)
        if only_in_price.any():
            least = kw_per_price.reshape(len(drifts), -1).max(axis=1, keepdims=True)[only_in_price]
            self._sensitivity[only_in_price] = np.maximum(self._sensitivity[only_in_price], least)
        self._restart(latest, np.flatnonzero(is_changed | only_in_price))
        return Proposals(answer, self._by_user(self._bids), self._proposed, dual_residual), choices

    def _is_within_resolution(self, by_period: Floats) -> Mask:
        return self._by_horizon(by_period).max(axis=1) <= self._terms.resolution

    def _by_horizon(self, values: Floats) -> Floats:
        return values.reshape(len(values) // self._terms.horizon, -1)

    def _by_period(self, values: Floats) -> Floats:
        return values.reshape(-1, self._parts.count)

    def _by_user(self, values: Floats) -> Floats:
        return self._parts.by_user(self._by_period(values))

    def _price_resolution(self, signal: Signal) -> Floats:
        if self._tie_break:
            return _TIE_RESOLUTION * self._tie_break.largest_shift[signal.periods, 0]
        return MARKET_PRICE_GAP * (np.abs(signal.price).min(axis=1) + self._terms.price_level)

    def _revise(self, latest: Round, signal: Signal, choices: Choices, drifts: Mask, among: Mask) -> Mask:
        """Choose new sensitivities, and say in which horizons they have changed."""
        is_due = np.full(len(drifts), self._round >= self._next_change)
        if is_due.all():
            self._next_change, self._wait = self._round + self._wait, self._wait * _WAIT_GROWTH
        elif self._round < _LAST_UNPLANNED_CHANGE:
            is_due = drifts
        least_volume = _LEAST_VOLUME * self._terms.resolution
        was_opening = (self._volume < least_volume) & (self._tie_break is None)
        if not (is_due | was_opening).any():
            return is_due
        scale = self._scale(choices, signal, np.flatnonzero(is_due | was_opening))
        # The opening round is no mark to compare with.
        largest = np.where(drifts, _CHANGE_IN_A_DRIFT, _LARGEST_CHANGE) ** (self._round > 2)
        ranges = Ranges(largest, *(scale * end for end in self._range(drifts)))
        is_changed = sensitivities.adapt(
            latest,
            self._marks,
            self._open,
            np.flatnonzero(is_due & among),
            self._sensitivity,
            ranges,
            self._sides,
        )
        has_opened = was_opening & (self._volume >= least_volume)
        self._sensitivity[has_opened] = _FIRST * scale[has_opened, None]
        return is_changed | has_opened

    def _range(self, drifts: Mask) -> tuple[Floats, Floats | float]:
        """The least and the most sensitivity, by horizon and as multiples of its scale."""
        if self._tie_break:
            return np.where(drifts, _LEAST_IN_A_DRIFT, _LEAST_IN_A_TIE_BREAK), _MOST_IN_A_TIE_BREAK
        most = np.where(drifts | self._terms.is_convex, _MOST, _MOST_WITH_LOSSES)
        return np.where(drifts, _LEAST_IN_A_DRIFT, _LEAST), most

    def _restart(self, latest: Round, rows: Ints) -> None:
        """With new sensitivities, these horizons start afresh from the plain bids."""
        if len(rows):
            sensitivities.restart(
                latest, rows, self._sensitivity, self._weight, self._bids, self._parts.has_meters
            )
            self._anderson.restart(self._open[rows])
            self._proposed = self._by_user(self._sensitivity)

    def _scale(self, choices: Choices, signal: Signal, rows: Ints) -> Floats:
        """By horizon. Only these rows' is read."""
        if self._tie_break:
            return 1 / self._tie_break.weight[signal.periods[:: self._terms.horizon], 0]
        level = np.ones(len(self._open))
        level[rows] = np.abs(self._by_horizon(signal.price)[rows]).mean(axis=1)
        moved = np.abs(self._by_horizon(choices.net_demand)[rows]).mean(axis=1)
        self._volume[rows] = np.maximum(self._volume[rows], moved)
        volume = np.maximum(self._volume, _LEAST_VOLUME * self._terms.resolution)
        return volume / np.maximum(level, self._terms.price_level)

    def _keep(self, still_open: Mask) -> None:
        self._open, self._volume = self._open[still_open], self._volume[still_open]
        self._bids, self._sensitivity = self._bids[still_open], self._sensitivity[still_open]
        self._weight, self._proposed = self._weight[still_open], self._by_user(self._sensitivity)
