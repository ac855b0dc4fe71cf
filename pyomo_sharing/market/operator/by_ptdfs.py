"""The operator's problem on a linear network: a QP in the PTDFs, solved by a dual active-set method.

Each pass solves for a correction to the last one. Another follows if a limit outside the working set is
broken, if the correction was so large that its rounding shows, or if a further connection has not settled.

A *further* connection is one that is not at its island's slack bus. It gets a bus of its own, behind a
line whose cost is the tariff. That bus bids the last import with a steep slope, and its price is the
gap to the tariff, which the passes close. This is the method of multipliers.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import ByPeriod, Floats, Ints, Mask
from pyomo_sharing.market.operator.active_set import FLOAT_ERROR, solve_multipliers
from pyomo_sharing.market.operator.clearing import Clearing
from pyomo_sharing.market.operator.connections import ConnectionCosts
from pyomo_sharing.market.operator.linear_grid import LinearGrid
from pyomo_sharing.market.operator.piecewise import PiecewiseCost
from pyomo_sharing.market.operator.ptdfs import Algebra, Bidders, Ptdfs
from pyomo_sharing.networks.linear_flow import LinearPowerFlow

_CHUNK = 60_000  # periods x buses that are solved together, so that their arrays stay in the cache
_MOST_PASSES = 40  # ends a period that rounding keeps from settling
_LEAST_PRICE = 1e-6  # of the typical price, so that an answer of all zeros is not refined for ever
_ROUGH = 8.0  # times the answer's own rounding, above which a pass's rounding calls for another
_RUNAWAY = 1e9  # multipliers this far above the prices cancel each other, as when no answer exists
_STEEPNESS = 1e4  # of a further connection, over all slopes together; a pass shrinks its gap by this factor
_STEEPER = 100.0  # after a pass that leaves the gap, as while trade between connections grows to its limit


@dataclass(frozen=True, eq=False)
class _Search(ByPeriod):
    """The periods that are still open. The further connections' buses come after the network's."""

    row: Ints  # of the bids
    period: Ints
    bid: Floats
    slope: Floats
    at: Floats  # the multipliers: the islands' prices, the further connections', then the limits'
    gap: Floats  # the further connections' largest in the last pass, as a column


class PtdfClearer:
    def __init__(self, flow: LinearPowerFlow, price_level: float) -> None:
        self._buses = len(flow.network.buses)
        self._connections = ConnectionCosts(flow.network, flow.slack, price_level)
        self._further = self._connections.further
        self._first_limit = self._connections.count  # among the multipliers
        self.has_further_connections = bool(len(self._further))
        self._algebra = Algebra(LinearGrid(flow, self._connections.further_bus))
        self._all_ptdfs = Ptdfs(self._algebra, np.arange(len(self._algebra.grid.positions)))
        at_rest = flow.limited_at_rest()
        self._lower, self._upper = flow.lower - at_rest, flow.upper - at_rest

    def clear(self, periods: Ints, bid: Floats, slope: Floats, last: Clearing | None, into: Clearing) -> Mask:
        """Write the answers into `into`, and return the rows that have none."""
        search, unsolved = self._opening(periods, bid, slope, last or into), np.ones(len(bid), bool)
        length = max(_CHUNK // self._buses, 1)
        with np.errstate(all="ignore"):  # a period that overflows is left unsolved
            for first in range(0, len(bid), length):
                self._settle(search[first : first + length], into, unsolved)
        return unsolved

    def _opening(self, periods: Ints, bid: Floats, slope: Floats, start: Clearing) -> _Search:
        tariff_price = self._connections.opening(periods, start)
        if self.has_further_connections:
            bid = np.hstack([bid, -start.imported[:, self._further]])
            slope = np.hstack([slope, self._usual_steepness(slope).repeat(len(self._further), axis=1)])
        at, gap = np.hstack([tariff_price, start.limit_price]), np.full((len(bid), 1), np.inf)
        return _Search(np.arange(len(bid)), periods, bid, slope, at, gap)

    def _settle(self, search: _Search, into: Clearing, unsolved: Mask) -> None:
        working_set = np.count_nonzero(search.at, axis=0) > 0
        working_set[: self._first_limit] = True
        for _ in range(_MOST_PASSES):
            if not self._algebra.is_dense_for(int(working_set.sum())):
                working_set[:] = True  # a sparse solve gives them all anyway
            price, taken, pass_noise = self._correct(search, np.flatnonzero(working_set))
            quantity, noise = self._all_ptdfs.quantities(taken), self._noise(search, price, taken)
            into[search.row] = self._clearing(search, price, taken, quantity)

            broken = (self._overrun(search, quantity) > noise) & ~working_set[self._first_limit :]
            is_open = broken.any(axis=1) | (pass_noise > _ROUGH * noise)[:, 0]
            price_level = np.abs(price).max(axis=1, keepdims=True) + self._connections.level
            if self.has_further_connections:
                is_open |= self._bid_again(search, price, taken, price_level)
            is_sound = (np.abs(search.at) <= _RUNAWAY * price_level).all(axis=1)
            unsolved[search.row[is_sound & ~is_open]] = False
            if not (goes_on := is_sound & is_open).any():
                return
            working_set[self._first_limit :] |= broken[goes_on].any(axis=0)
            search = search[goes_on]

    def _correct(self, search: _Search, working_set: Ints) -> tuple[Floats, Floats, Floats]:
        """One pass, which moves the multipliers. Gives the prices, what buses take, and its own noise."""
        ptdfs, at = Ptdfs(self._algebra, working_set), search.at[:, working_set]
        limits = np.ix_(search.period, working_set[self._first_limit :] - self._first_limit)
        of_limits = PiecewiseCost.of_limits(self._lower[limits], self._upper[limits])
        costs = self._connections.costs[search.period].beside(of_limits)
        price = ptdfs.prices(at)
        taken = search.bid - search.slope * price
        change, noise = solve_multipliers(
            Bidders(ptdfs, taken, search.slope), costs.seen_from(at), self._noise(search, price, taken)
        )
        search.at[:, working_set] = costs.moved(at, change)
        rise = ptdfs.prices(change)
        return price + rise, taken - search.slope * rise, noise

    def _noise(self, search: _Search, price: Floats, taken: Floats) -> Floats:
        """The kW below which a period's quantities cannot be told apart, as a column."""
        price_size = np.abs(price[:, : self._buses]) + _LEAST_PRICE * self._connections.level
        size = np.abs(taken).sum(axis=1) + np.einsum("tb,tb->t", search.slope[:, : self._buses], price_size)
        return FLOAT_ERROR * size[:, None]

    def _overrun(self, search: _Search, quantity: Floats) -> Floats:
        level = quantity[:, self._first_limit :]
        return np.maximum(level - self._upper[search.period], self._lower[search.period] - level)

    def _clearing(self, search: _Search, price: Floats, taken: Floats, quantity: Floats) -> Clearing:
        tariff_price, limit_price = np.hsplit(search.at, [self._first_limit])
        imported = self._connections.imported(search.period, tariff_price, quantity[:, : self._first_limit])
        buses = np.s_[:, : self._buses]
        return Clearing(price[buses], taken[buses], imported, limit_price, np.zeros((len(price), 1)))

    def _bid_again(self, search: _Search, price: Floats, taken: Floats, price_level: Floats) -> Mask:
        """Let the further connections bid what they now trade. Returns the rows where a gap is left."""
        further = np.s_[:, self._buses :]
        gap = np.abs(price[further]).max(axis=1, keepdims=True)
        is_left = gap > FLOAT_ERROR * price_level
        is_stuck = is_left & (gap > search.gap / 2)
        usual = self._usual_steepness(search.slope)
        search.slope[further] = np.where(is_stuck, _STEEPER * search.slope[further], usual)
        search.bid[further], search.gap[:] = taken[further], gap
        return is_left[:, 0]

    def _usual_steepness(self, slope: Floats) -> Floats:
        return _STEEPNESS * slope[:, : self._buses].sum(axis=1, keepdims=True)
