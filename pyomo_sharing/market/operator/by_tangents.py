"""The operator's problem on an AC network, as a series of linear ones that the active-set method solves.

Each step runs a power flow on the cleared quantities, and takes the tangents of the supply and of the
limits in question. The losses make a branch's price rise with its flow, which the step counts too. Without
that, bids that answer strongly to prices would overshoot.

*Takers* are the buses, then the connections that are not at a slack bus. Those take their export, and answer
with a steep slope to the gap between their bus's price and their tariff.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import ByPeriod, Floats, Ints, Mask
from pyomo_sharing.formulation.ac_flow import AcPowerFlow, Points
from pyomo_sharing.formulation.voltage import sag_unit
from pyomo_sharing.market.operator.active_set import ROUNDING, solve_multipliers
from pyomo_sharing.market.operator.clearing import Clearing
from pyomo_sharing.market.operator.newton import gram_newton_step
from pyomo_sharing.market.operator.staircase import Staircase
from pyomo_sharing.market.operator.tariffs import Tariffs

_CHUNK = 30_000  # periods x buses that are solved together, so that their arrays stay in the cache
_MOST_STEPS, _STEPS_IN_A_ROUND = 40, 8
_ENOUGH, _SLOW = 1e-3, 0.7  # of a round's first step, and of the last: further ones are not worth it
_FIRST_WATCHED = 4  # limits that a step takes in, beside as many as it has; the worst mend most others
_MOST_WATCHED = 200  # beyond which the sparse model is the faster
_MOST_HALVINGS = 40
_TRUSTED = 0.2  # the change of a squared voltage, and the share of its stiffness, over which tangents hold
_RUNAWAY = 1e6  # multipliers this far above the bidders' prices come from tangents that contradict each other
_STEEPNESS = 1e3  # of a further connection, over all slopes together
_USUAL_DROP = 1e-3  # of the squared voltage, which shows a grid's scale of kW while nothing flows
_SETTLED = 10  # times the rounding


@dataclass(frozen=True, eq=False)
class _Search(ByPeriod):
    """The periods that are still open."""

    row: Ints  # of the bids
    period: Ints
    bid: Floats  # by bus
    slope: Floats  # by taker
    taken: Floats  # by taker, such that the grid can carry it
    points: Points
    tariff_price: Floats
    limit_price: Floats
    watched: Mask  # by limit
    enough: Floats  # the size of a step that ends a market's round
    last_size: Floats


@dataclass(frozen=True, eq=False)
class _Tangents(ByPeriod):
    """Quantities that are `at_rest - gram @ change` after a change of their multipliers."""

    at_rest: Floats
    gram: Floats
    slope: Floats

    def quantities(self, change: Floats) -> Floats:
        return self.at_rest - self.fall(change)

    def fall(self, step: Floats) -> Floats:
        return (self.gram @ step[:, :, None])[:, :, 0]

    def curvature(self, step: Floats) -> Floats:
        return np.maximum((step * self.fall(step)).sum(axis=1), 0)

    def newton_step(self, moving: Mask, excess: Floats) -> Floats:
        return gram_newton_step(self.gram, self.slope, moving, excess)


class TangentClearer:
    def __init__(self, flow: AcPowerFlow) -> None:
        self._flow, self._tariffs = flow, Tariffs(flow.network, flow.slack)
        self._buses, self._islands = len(flow.network.buses), len(flow.slack)
        self._bus_of_taker = np.concatenate([np.arange(self._buses), self._tariffs.further_bus])
        self._in_island = flow.network.topology.island == np.arange(self._islands)[:, None]
        self.has_further_connections = bool(len(self._tariffs.further))

    def clear(self, periods: Ints, bid: Floats, slope: Floats, last: Clearing | None, into: Clearing) -> Mask:
        """Write the answers into `into`, and return the rows that have none.

        A market's round, which has a `last`, may end early, since the next bids will move the answer anyway.
        It says how much is `unsettled`.
        """
        unsolved, length = np.ones(len(bid), bool), max(_CHUNK // self._buses, 1)
        with np.errstate(all="ignore"):  # a period that overflows is left unsolved
            for first in range(0, len(bid), length):
                rows = np.arange(first, min(first + length, len(bid)))
                search = self._opening(rows, periods[rows], bid[rows], slope[rows], (last or into)[rows])
                self._settle(search, last is not None, into, unsolved)
        return unsolved

    def _opening(self, rows: Ints, periods: Ints, bid: Floats, slope: Floats, start: Clearing) -> _Search:
        tariffs = self._tariffs
        taken = np.hstack([start.cleared, -start.imported[:, tariffs.further]])
        points = self._flow.points(self._at_buses(taken), periods)
        volume = self._volume(taken, points)[:, None]
        volume[volume == 0] = _USUAL_DROP / sag_unit(self._flow.network)
        steep = _STEEPNESS * np.maximum(slope.sum(axis=1, keepdims=True), volume / tariffs.level[periods])
        slope = np.hstack([slope, steep.repeat(len(tariffs.further), axis=1)])
        multipliers = tariffs.opening(periods, start), start.limit_price
        return _Search(
            rows,
            periods,
            bid,
            slope,
            taken,
            points,
            *multipliers,
            multipliers[1] != 0,
            *np.zeros((2, len(rows))),
        )

    def _settle(self, search: _Search, is_round: bool, into: Clearing, unsolved: Mask) -> None:
        search, buses = search[~np.isnan(search.points["v"][:, 0])], np.s_[:, : self._buses]
        for number in range(1, (_STEPS_IN_A_ROUND if is_round else _MOST_STEPS) + 1):
            self._watch_the_worst(search)
            search = search[search.watched.sum(axis=1) <= _MOST_WATCHED]
            if not len(search.row):
                return
            step, price, supply, noise = self._step(search)
            size, level = np.abs(step).max(axis=1), np.abs(price * (search.slope[buses] > 0)).max(axis=1)
            level += self._tariffs.level[search.period, 0]
            is_sound = np.isfinite(size) & (
                np.abs(search.limit_price).max(axis=1, initial=0) <= _RUNAWAY * level
            )
            rest = self._move(search, np.where(is_sound[:, None], step, 0.0))
            is_whole = ~rest.any(axis=1)
            # Where the step was cut short, the price is the one at which the bids take what is cleared.
            price += np.where(search.slope[buses] > 0, rest[buses] / search.slope[buses], 0)
            imported = self._tariffs.imported(search.period, search.tariff_price, supply)
            imported[:, self._tariffs.further] += rest[:, self._buses :]

            overrun = np.where(search.watched, 0, self._overrun(search)).max(axis=1, initial=0)
            size, overrun = (np.where(kw > _SETTLED * noise, kw, 0.0) for kw in (size, overrun))
            is_done = (
                is_whole
                & (overrun == 0)
                & ((size == 0) | (is_round and self._ends_round(search, size, number)))
            )
            is_done |= is_round and number == _STEPS_IN_A_ROUND
            left = np.maximum(size, overrun)
            into[search.row] = Clearing(
                price, search.taken[buses], imported, search.limit_price, left[:, None]
            )
            unsolved[search.row[is_sound & is_done]] = False
            search = search[is_sound & ~is_done]

    @staticmethod
    def _ends_round(search: _Search, size: Floats, number: int) -> Mask:
        if number == 1:
            search.enough[:], search.last_size[:] = _ENOUGH * size, np.inf
        ends = (size <= search.enough) | (size > _SLOW * search.last_size)
        search.last_size[:] = size
        return ends

    def _move(self, search: _Search, step: Floats) -> Floats:
        """Go as far as the tangents can be trusted, and return the rest of the step."""
        rest, rows = np.zeros(step.shape), np.arange(len(step))
        for _ in range(_MOST_HALVINGS):
            goal, here = search.taken[rows] + (step - rest)[rows], search.points[rows]
            there = self._flow.points(self._at_buses(goal), search.period[rows])
            is_near = np.abs(there["v"] - here["v"]) <= _TRUSTED
            is_near = (is_near & (there["stiffness"] >= (1 - _TRUSTED) * here["stiffness"])).all(axis=1)
            search.taken[rows[is_near]], search.points[rows[is_near]] = goal[is_near], there[is_near]
            if not len(rows := rows[~is_near]):
                return rest
            rest[rows] = (rest[rows] + step[rows]) / 2
        rest[rows] = step[rows]
        return rest

    def _volume(self, taken: Floats, points: Points) -> Floats:
        return np.abs(taken).sum(axis=1) + np.abs(points["q"]).max(axis=1)

    def _at_buses(self, by_taker: Floats) -> Floats:
        by_bus = by_taker[:, : self._buses].copy()
        by_bus[:, self._tariffs.further_bus] += by_taker[:, self._buses :]
        return by_bus

    def _overrun(self, search: _Search) -> Floats:
        level = self._flow.limited(search.points)
        return np.maximum(level - self._flow.upper[search.period], self._flow.lower[search.period] - level)

    def _watch_the_worst(self, search: _Search) -> None:
        overrun = np.where(search.watched, 0, self._overrun(search))
        if len(rows := np.flatnonzero((overrun > 0).any(axis=1))):
            rank = np.argsort(np.argsort(-overrun[rows], axis=1), axis=1)
            room = _FIRST_WATCHED + search.watched[rows].sum(axis=1, keepdims=True)
            search.watched[rows] |= (overrun[rows] > 0) & (rank < room)

    def _step(self, search: _Search) -> tuple[Floats, Floats, Floats, Floats]:
        """Moves the multipliers. Gives the takers' step, the prices, the supplies and the kW of rounding."""
        flow, tariffs, slope = self._flow, self._tariffs, search.slope
        # A current has no sign. Its tangent's other end is reached by a flow that turns round.
        lines = np.s_[:, : len(flow.limited_lines)]
        search.limit_price[lines] = np.abs(search.limit_price[lines])
        island_price, further_price = np.hsplit(search.tariff_price, [self._islands])
        price, curvature = flow.prices_at(search.points, search.period, island_price, search.limit_price)
        wanted = np.hstack([search.bid - search.taken[:, : self._buses], np.zeros(further_price.shape)])
        wanted -= slope * np.hstack([price, price[:, tariffs.further_bus] - further_price])

        rows, limits = np.nonzero(search.watched)
        place = rows, tariffs.count + search.watched.cumsum(axis=1)[rows, limits] - 1
        factors, level, stairs, at = self._tangents(search, rows, limits, place)
        # What the takers would do, first as they want, then for a unit of each multiplier.
        pushes = np.concatenate([wanted[:, None], slope[:, None] * factors], axis=1)
        rises = self._rises(np.abs(curvature), slope, pushes)
        moves = pushes - slope[:, None] * rises[:, :, self._bus_of_taker]
        effects = factors @ moves.transpose(0, 2, 1)

        terms = slope * np.abs(price[:, self._bus_of_taker]) + np.abs(wanted)
        least_noise = ROUNDING * (self._volume(search.taken, search.points) + terms.sum(axis=1))
        tangents = _Tangents(level + effects[:, :, 0], effects[:, :, 1:], slope)
        change, noise = solve_multipliers(tangents, stairs.seen_from(at), least_noise[:, None])
        at = stairs.moved(at, change)
        search.tariff_price[:], search.limit_price[rows, limits] = at[:, : tariffs.count], at[place]

        def after(values: Floats) -> Floats:
            return values[:, 0] - (change[:, None] @ values[:, 1:])[:, 0]

        price += (change[:, None] @ factors[:, :, : self._buses])[:, 0] + after(rises)
        return after(moves), price, tangents.quantities(change)[:, : tariffs.count], noise[:, 0]

    def _tangents(
        self, search: _Search, rows: Ints, limits: Ints, place: tuple[Ints, Ints]
    ) -> tuple[Floats, Floats, Staircase, Floats]:
        """The supplies, then the watched limits: their factors by taker, levels, staircases and multipliers.

        A period that watches fewer limits than others is filled up with quantities that nothing changes.
        """
        flow, count, points = self._flow, self._tariffs.count, search.points
        shape = len(points), count + int(search.watched.sum(axis=1).max())
        factors = np.zeros((*shape, self._buses))
        factors[:, : self._islands] = flow.supply_factors(points)[:, None] * self._in_island
        factors[place] = flow.limit_factors(points, rows, limits)
        if self.has_further_connections:
            factors = factors[:, :, self._bus_of_taker]
            factors[:, self._islands : count, self._buses :] = -np.eye(count - self._islands)

        level, at, lower, upper = (np.full(shape, start) for start in (0.0, 0.0, -np.inf, np.inf))
        level[:, :count] = np.hstack([points["p"][:, flow.slack], -search.taken[:, self._buses :]])
        level[place] = flow.limited(points)[rows, limits]
        at[:, :count], at[place] = search.tariff_price, search.limit_price[rows, limits]
        lower[place], upper[place] = (ends[search.period[rows], limits] for ends in (flow.lower, flow.upper))
        of_limits = Staircase.of_limits(lower[:, count:], upper[:, count:])
        return factors, level, self._tariffs.stairs[search.period].beside(of_limits), at

    def _rises(self, curvature: Floats, slope: Floats, pushes: Floats) -> Floats:
        """By bus, for each of a period's pushes."""
        periods, each, takers = pushes.shape
        wanted, rows = self._at_buses(pushes.reshape(-1, takers)), np.arange(periods).repeat(each)
        return self._flow.price_rises(curvature, self._at_buses(slope), rows, wanted).reshape(
            periods, each, -1
        )
