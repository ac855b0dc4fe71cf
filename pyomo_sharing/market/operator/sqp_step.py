"""One SQP step of the operator's problem on an AC network: a QP, which the active-set method solves.

It linearises the supply and the limits in the working set. The losses make a branch's price rise with its
flow, which is the step's Hessian. Without that, bids that answer strongly to prices would overshoot.

*Takers* are the buses, then the connections that are not at a slack bus. Those take their export, and answer
with a steep slope to the gap between their bus's price and their tariff.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import ByPeriod, Floats, Ints, Mask
from pyomo_sharing.market.operator.active_set import FLOAT_ERROR, solve_multipliers
from pyomo_sharing.market.operator.connections import ConnectionCosts
from pyomo_sharing.market.operator.newton import gram_newton_step
from pyomo_sharing.market.operator.piecewise import PiecewiseCost
from pyomo_sharing.networks.ac_flow import AcPowerFlow, Points


@dataclass(frozen=True, eq=False)
class Search(ByPeriod):
    """The periods that are still open."""

    row: Ints  # of the bids
    period: Ints
    bid: Floats  # by bus
    slope: Floats  # by taker
    taken: Floats  # by taker, such that the grid can carry it
    points: Points
    tariff_price: Floats
    limit_price: Floats
    working_set: Mask  # by limit


@dataclass(frozen=True, eq=False)
class Step:
    move: Floats  # by taker
    price: Floats  # by bus
    imported: Floats
    gap: Floats  # before the step, between each further connection's price and its tariff
    noise: Floats  # the kW of rounding, by period


@dataclass(frozen=True, eq=False)
class _Linearisation(ByPeriod):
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


def volume_of(taken: Floats, points: Points) -> Floats:
    """The kW and kvar that move in each period."""
    return np.abs(taken).sum(axis=1) + np.abs(points.records["q"]).max(axis=1)


class Stepper:
    def __init__(self, flow: AcPowerFlow, connections: ConnectionCosts) -> None:
        self._flow, self._connections = flow, connections
        self._buses, self._islands = len(flow.network.buses), len(flow.slack)
        self._bus_of_taker = np.concatenate([np.arange(self._buses), connections.further_bus])
        self._in_island = flow.network.topology.island == np.arange(self._islands)[:, None]

    def at_buses(self, by_taker: Floats) -> Floats:
        by_bus = by_taker[:, : self._buses].copy()
        by_bus[:, self._connections.further_bus] += by_taker[:, self._buses :]
        return by_bus

    def __call__(self, search: Search) -> Step:
        """Moves the search's multipliers, and says what the takers would do at them."""
        flow, connections, slope = self._flow, self._connections, search.slope
        # A current has no sign. The other end of its linearised limit is reached by a flow that turns round.
        lines = np.s_[:, : len(flow.limited_lines)]
        search.limit_price[lines] = np.abs(search.limit_price[lines])
        island_price, further_price = np.hsplit(search.tariff_price, [self._islands])
        price, curvature = flow.prices_at(search.points, search.period, island_price, search.limit_price)
        wanted = np.hstack([search.bid - search.taken[:, : self._buses], np.zeros(further_price.shape)])
        gap = price[:, connections.further_bus] - further_price
        wanted -= slope * np.hstack([price, gap])

        rows, limits = np.nonzero(search.working_set)
        place = rows, connections.count + search.working_set.cumsum(axis=1)[rows, limits] - 1
        factors, level, costs, at = self._linearise(search, rows, limits, place)
        # What the takers would do, first as they want, then for a unit of each multiplier.
        pushes = np.concatenate([wanted[:, None], slope[:, None] * factors], axis=1)
        rises = self._rises(np.abs(curvature), slope, pushes)
        moves = pushes - slope[:, None] * rises[:, :, self._bus_of_taker]
        effects = factors @ moves.transpose(0, 2, 1)

        terms = slope * np.abs(price[:, self._bus_of_taker]) + np.abs(wanted)
        least_noise = FLOAT_ERROR * (volume_of(search.taken, search.points) + terms.sum(axis=1))
        linearised = _Linearisation(level + effects[:, :, 0], effects[:, :, 1:], slope)
        change, noise = solve_multipliers(linearised, costs.seen_from(at), least_noise[:, None])
        at = costs.moved(at, change)
        search.tariff_price[:], search.limit_price[rows, limits] = at[:, : connections.count], at[place]

        def after(values: Floats) -> Floats:
            return values[:, 0] - (change[:, None] @ values[:, 1:])[:, 0]

        price += (change[:, None] @ factors[:, :, : self._buses])[:, 0] + after(rises)
        supply = linearised.quantities(change)[:, : connections.count]
        imported = connections.imported(search.period, search.tariff_price, supply)
        return Step(after(moves), price, imported, gap, noise[:, 0])

    def _linearise(
        self, search: Search, rows: Ints, limits: Ints, place: tuple[Ints, Ints]
    ) -> tuple[Floats, Floats, PiecewiseCost, Floats]:
        """The supplies, then the working set: their factors by taker, levels, costs and multipliers.

        A period with a smaller working set than others is filled up with quantities that nothing changes.
        """
        flow, count, points = self._flow, self._connections.count, search.points
        shape = len(search.row), count + int(search.working_set.sum(axis=1).max())
        factors = np.zeros((*shape, self._buses))
        factors[:, : self._islands] = flow.supply_factors(points)[:, None] * self._in_island
        factors[place] = flow.limit_factors(points, rows, limits)
        if count > self._islands:
            factors = factors[:, :, self._bus_of_taker]
            factors[:, self._islands : count, self._buses :] = -np.eye(count - self._islands)

        level, at, lower, upper = (np.full(shape, start) for start in (0.0, 0.0, -np.inf, np.inf))
        level[:, :count] = np.hstack([points.records["p"][:, flow.slack], -search.taken[:, self._buses :]])
        level[place] = flow.limited(points)[rows, limits]
        at[:, :count], at[place] = search.tariff_price, search.limit_price[rows, limits]
        lower[place], upper[place] = (ends[search.period[rows], limits] for ends in (flow.lower, flow.upper))
        of_limits = PiecewiseCost.of_limits(lower[:, count:], upper[:, count:])
        return factors, level, self._connections.costs[search.period].beside(of_limits), at

    def _rises(self, curvature: Floats, slope: Floats, pushes: Floats) -> Floats:
        """By bus, for each of a period's pushes."""
        periods, each, takers = pushes.shape
        wanted, rows = self.at_buses(pushes.reshape(-1, takers)), np.arange(periods).repeat(each)
        rises = self._flow.price_rises(curvature, self.at_buses(slope), rows, wanted)
        return rises.reshape(periods, each, -1)
