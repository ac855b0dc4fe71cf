"""The operator's problem on an AC network, by SQP: each step linearises the latest power flow."""

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.market.operator.clearing import Clearing
from pyomo_sharing.market.operator.connections import ConnectionCosts
from pyomo_sharing.market.operator.sqp_step import Search, Step, Stepper, volume_of
from pyomo_sharing.networks.ac_flow import AcPowerFlow
from pyomo_sharing.networks.voltage import sag_unit
from pyomo_sharing.tolerances import SUSPICIOUS_PRICE

_CHUNK = 30_000  # periods x buses that are solved together, so that their arrays stay in the cache
_MOST_STEPS, _STEPS_IN_A_ROUND = 40, 8
_ENOUGH, _SLOW = 3e-2, 0.7  # of a round's first step, and of the last: further ones are not worth it
_FIRST_ADDED = 4  # limits that a step takes in, beside as many as it has; the worst mend most others
_LARGEST_WORKING_SET = 200  # beyond which the sparse model is the faster
_MOST_HALVINGS = 40
_TRUSTED = 0.2  # the trust region: the change of a squared voltage, and the share of its stiffness
_RUNAWAY = 1e6  # multipliers this far above the bidders' prices come from an infeasible linearisation
_STEEPNESS = 1e3  # of a further connection, over all slopes together
_SLIGHT_DROP = 1e-3  # of the squared voltage, by which further connections start off their rest
_LEAST_PRICE = 1e-3  # of the typical price
_LEAST_GAP = 1e-8  # of the prices; on less, connections only creep among equally good trades
_SETTLED = 10  # times the rounding


class SqpClearer:
    def __init__(self, flow: AcPowerFlow, price_level: float) -> None:
        self._flow, self._connections = flow, ConnectionCosts(flow.network, flow.slack, price_level)
        self._buses, self._stepper = len(flow.network.buses), Stepper(flow, self._connections)
        takers = np.arange(self._buses + len(self._connections.further))
        self._sag_unit = sag_unit(flow.network)
        self._nudge = _SLIGHT_DROP / self._sag_unit * np.cos(takers**2 + 0.5) * (takers >= self._buses)
        self.has_further_connections = bool(len(self._connections.further))

    def clear(self, periods: Ints, bid: Floats, slope: Floats, last: Clearing | None, into: Clearing) -> Mask:
        """Write the answers into `into`, and return the rows that have none.

        A market's round, which has a `last`, may end early, since the next bids will move the answer anyway.
        The clearing then says, in `step_left`, by how many kW it was still moving.
        """
        unsolved, length = np.ones(len(bid), bool), max(_CHUNK // self._buses, 1)
        with np.errstate(all="ignore"):  # a period that overflows is left unsolved
            for first in range(0, len(bid), length):
                rows = np.arange(first, min(first + length, len(bid)))
                start = (last or into)[rows]  # a copy, which the steps write into
                search = self._opening(rows, periods[rows], bid[rows], slope[rows], start)
                self._settle(search, last is not None, into, unsolved)
        return unsolved

    def _opening(self, rows: Ints, periods: Ints, bid: Floats, slope: Floats, start: Clearing) -> Search:
        connections = self._connections
        taken = np.hstack([start.cleared, -start.imported[:, connections.further]])
        # Where losses pay, no trade between connections is a saddle that no step would leave.
        taken[~taken.any(axis=1)] = self._nudge
        points = self._flow.points(self._stepper.at_buses(taken), periods)
        volume = volume_of(taken, points)[:, None] + np.abs(self._nudge).sum()
        tariff_price, limit_price = connections.opening(periods, start), start.limit_price
        # The losses' curvature is in proportion to the price there, however far below the tariff that is.
        prices = np.hstack(
            [start.price[:, connections.further_bus], tariff_price[:, len(self._flow.slack) :]]
        )
        highest = np.abs(prices).max(axis=1, keepdims=True, initial=_LEAST_PRICE * connections.level)
        steep = np.maximum(slope.sum(axis=1, keepdims=True), volume / highest)
        slope = np.hstack([slope, _STEEPNESS * steep.repeat(len(connections.further), axis=1)])
        search = Search(rows, periods, bid, slope, taken, points, tariff_price, limit_price, limit_price != 0)
        return search.among(~np.isnan(points.records["v"][:, 0]))

    def _settle(self, search: Search, is_round: bool, into: Clearing, unsolved: Mask) -> None:
        first_size, last_size = np.full((2, len(unsolved)), np.inf)  # of the steps, by row of the bids
        overruns = self._overrun(search)
        for number in range(1, (_STEPS_IN_A_ROUND if is_round else _MOST_STEPS) + 1):
            _add_the_worst(search, overruns)
            search = search.among(search.working_set.sum(axis=1) <= _LARGEST_WORKING_SET)
            if not len(rows := search.row):
                return
            step = self._stepper(search)
            is_sound = self._is_sound(search, step)
            rest = self._move(search, np.where(is_sound[:, None], step.move, 0.0))
            overruns = self._overrun(search)
            size, overrun = (
                np.where(kw > _SETTLED * step.noise, kw, 0.0)
                for kw in (self._size(search, step), overruns.max(axis=1, initial=0))
            )
            # Huge prices round a mismatch away, so that an infeasible period could pass for a cleared one.
            hidden = step.noise * (
                np.abs(step.price).max(axis=1) > SUSPICIOUS_PRICE * self._connections.level
            )
            into[rows] = self._clearing(search, step, rest, np.maximum(size, overrun) + _SETTLED * hidden)

            if number == 1:
                first_size[rows] = size
            is_enough = (size <= _ENOUGH * first_size[rows]) | (size > _SLOW * last_size[rows])
            last_size[rows] = size
            is_done = ~rest.any(axis=1) & (overrun == 0) & (is_enough if is_round else size == 0)
            is_done |= is_round and number == _STEPS_IN_A_ROUND
            unsolved[rows[is_sound & is_done]] = False
            goes_on = is_sound & ~is_done
            search, overruns = search.among(goes_on), overruns[goes_on]

    def _size(self, search: Search, step: Step) -> Floats:
        """In kW. A connection that only creeps counts by what the linearisation misses of its move."""
        move, further = np.abs(step.move), np.s_[:, self._buses :]
        least = _LEAST_GAP * (np.abs(step.price).max(axis=1, keepdims=True) + self._connections.level)
        is_free = np.abs(step.price[:, self._connections.further_bus]) <= least / _LEAST_PRICE
        creeps = (is_free | (np.abs(step.gap) <= least)) & (move[further] <= least * search.slope[further])
        move[further] *= np.where(creeps, np.minimum(move[further] * self._sag_unit, 1), 1)
        return move.max(axis=1)

    def _is_sound(self, search: Search, step: Step) -> Mask:
        of_bidders = np.abs(step.price * (search.slope[:, : self._buses] > 0)).max(axis=1)
        level = of_bidders + self._connections.level
        is_in_reach = np.abs(search.limit_price).max(axis=1, initial=0) <= _RUNAWAY * level
        return np.isfinite(step.move).all(axis=1) & is_in_reach

    def _clearing(self, search: Search, step: Step, rest: Floats, step_left: Floats) -> Clearing:
        """Where the step was cut short, the price is the one at which the bids take what is cleared."""
        buses = np.s_[:, : self._buses]
        price = step.price + np.where(search.slope[buses] > 0, rest[buses] / search.slope[buses], 0)
        step.imported[:, self._connections.further] += rest[:, self._buses :]
        return Clearing(price, search.taken[buses], step.imported, search.limit_price, step_left[:, None])

    def _move(self, search: Search, step: Floats) -> Floats:
        """Go as far as the linearisation can be trusted, and return the rest of the step."""
        rest, share = np.zeros(step.shape), 1.0
        rows: Ints | slice = slice(None)  # spares the first try its copies
        for _ in range(_MOST_HALVINGS):
            goal = search.taken[rows] + share * step[rows]
            reached = self._flow.points(self._stepper.at_buses(goal), search.period[rows])
            here, there = search.points[rows].records, reached.records
            is_near = np.abs(there["v"] - here["v"]) <= _TRUSTED
            is_near = (is_near & (there["stiffness"] >= (1 - _TRUSTED) * here["stiffness"])).all(axis=1)
            if is_near.all():
                search.taken[rows], search.points[rows] = goal, reached
                return rest
            rows = np.arange(len(step))[rows]
            search.taken[rows[is_near]], search.points[rows[is_near]] = goal[is_near], reached[is_near]
            rows, share = rows[~is_near], share / 2
            rest[rows] = (1 - share) * step[rows]
        rest[rows] = step[rows]
        return rest

    def _overrun(self, search: Search) -> Floats:
        """Of the limits that are not in the working set."""
        flow, level = self._flow, self._flow.limited(search.points)
        overrun = np.maximum(level - flow.upper[search.period], flow.lower[search.period] - level)
        return np.where(search.working_set, 0, overrun)


def _add_the_worst(search: Search, overrun: Floats) -> None:
    if len(rows := np.flatnonzero((overrun > 0).any(axis=1))):
        rank = np.argsort(np.argsort(-overrun[rows], axis=1), axis=1)
        room = _FIRST_ADDED + search.working_set[rows].sum(axis=1, keepdims=True)
        search.working_set[rows] |= (overrun[rows] > 0) & (rank < room)
