"""An active-set method on the dual of the operator's problem, for many periods at once.

Multipliers set the prices, buses take `bid - slope * price`, and what they take sets one quantity for each
multiplier. The multipliers are optimal when each is a marginal cost of its quantity. Every step raises the
dual objective, which is quadratic while no multiplier passes a breakpoint.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from pyomo_sharing.arrays import ByPeriod, Floats, Ints, Mask
from pyomo_sharing.market.operator.piecewise import PiecewiseCost

FLOAT_ERROR = 2e-15  # of the sum of the terms' sizes
_MOST_STEPS = 300  # ends a period that rounding keeps from settling
_MOST_PINNINGS = 20  # ends a leap that finds only one breakpoint at a time
_FIRST_RELEASES = 4  # multipliers that may leave their breakpoints in a step from a point with none between


class Response(Protocol):
    """How the quantities answer to their multipliers. Arrays are periods x multipliers."""

    @property
    def slope(self) -> Floats:
        """Of the bids behind them, as periods x bidders."""

    def __getitem__(self, periods: Ints | Mask) -> Self: ...

    def quantities(self, at: Floats) -> Floats: ...

    def fall(self, step: Floats) -> Floats:
        """Of the quantities, with this step of the multipliers."""

    def curvature(self, step: Floats) -> Floats:
        """The step times the fall, by period."""

    def newton_step(self, moving: Mask, excess: Floats) -> Floats:
        """The change of the moving multipliers that lowers their quantities by `excess`."""


def solve_multipliers(response: Response, costs: PiecewiseCost, least_noise: Floats) -> tuple[Floats, Floats]:
    """The optimal multipliers, searched from 0, and the kW of rounding to which they are so, as a column.

    Both are NaN for a period in which none were found. A gap of `least_noise` kW counts as closed.
    """
    at: Floats = np.zeros(costs.low.shape)
    rows = np.arange(len(at))
    multipliers, final_noise = np.full(at.shape, np.nan), np.full(least_noise.shape, np.nan)
    noise_per_price = FLOAT_ERROR * response.slope.sum(axis=1, keepdims=True)
    noise, last_error = least_noise, np.full(len(at), np.inf)
    for _ in range(_MOST_STEPS):
        quantity, (left, right) = response.quantities(at), costs.levels_beside(at)
        excess = quantity - np.clip(quantity, left, right)
        error = np.abs(excess).max(axis=1)
        done, is_open = error <= noise[:, 0], error > noise[:, 0]  # NaN is neither
        multipliers[rows[done]], final_noise[rows[done]] = at[done], noise[done]
        if not is_open.any():
            break
        moving = _moving(left != right, np.abs(excess) > noise, excess)
        is_stalled = error > last_error / 2
        face = _Face(at, excess, moving, *costs.segment(at, excess > 0), is_stalled)
        if not is_open.all():
            rows, costs, face, response = rows[is_open], costs[is_open], face[is_open], response[is_open]
        at, last_error = _improved(response, face), np.where(is_stalled, np.inf, error)[is_open]
        noise = least_noise[rows] + noise_per_price[rows] * np.abs(at).max(axis=1, keepdims=True)
    return multipliers, final_noise


@dataclass(frozen=True, eq=False)
class _Face(ByPeriod):
    """A point, and the box around it in which the objective is one quadratic."""

    at: Floats
    excess: Floats  # of each quantity over the level that its cost calls for: the objective's gradient
    moving: Mask
    least: Floats
    most: Floats
    is_stalled: Mask  # by period: the last step left half of the error, as dependent limits make it do


def _moving(on_breakpoint: Mask, wrong: Mask, excess: Floats) -> Mask:
    """The multipliers between breakpoints; and once those are right, the others that are most wrong.

    Their number at most doubles, since many broken limits are mended along with a few.
    """
    between = ~on_breakpoint
    released = wrong & on_breakpoint & ~(wrong & between).any(axis=1, keepdims=True)
    allowed = _FIRST_RELEASES + between.sum(axis=1)
    if len(crowded := np.flatnonzero(released.sum(axis=1) > allowed)):
        urgency = np.abs(excess[crowded]) * released[crowded]
        threshold = np.sort(urgency, axis=1)[np.arange(len(crowded)), -allowed[crowded]]
        released[crowded] &= urgency >= threshold[:, None]
    return between | released


def _improved(response: Response, face: _Face) -> Floats:
    """Newton's step. If breakpoints block it, the better of a stop at the first and a leap onto many."""
    direction = response.newton_step(face.moving, face.excess)
    point = face.at + direction
    is_blocked = ((point < face.least) | (point > face.most)).any(axis=1)
    if not len(rows := np.flatnonzero(is_blocked | face.is_stalled)):
        return point
    response, face = response[rows], face[rows]
    leap = _leap(response, face, point[rows])
    stop, gain = _up_to_a_breakpoint(response, face, direction[rows])
    point[rows] = np.where((_gain(response, face, leap) > gain)[:, None], leap, stop)
    return point


def _up_to_a_breakpoint(response: Response, face: _Face, direction: Floats) -> tuple[Floats, Floats]:
    """The best point along the direction, up to the first breakpoint, and what it gains.

    Only a stalled period goes beyond Newton's step, since rounding alone can make a long one look good.
    """
    corner = np.where(direction > 0, face.most, face.least)
    direction = np.where(corner == face.at, 0.0, direction)
    room = np.where(direction != 0, (corner - face.at) / direction, np.inf)
    ascent, curvature = (direction * face.excess).sum(axis=1), response.curvature(direction)
    longest = np.minimum(room.min(axis=1), np.where(face.is_stalled, np.inf, 1.0))
    length = np.minimum(ascent / curvature, longest)
    point = np.where(room <= length[:, None], corner, face.at + length[:, None] * direction)
    point[~np.isfinite(length)] = np.nan
    return point, length * (ascent - length * curvature / 2)


def _leap(response: Response, face: _Face, target: Floats) -> Floats:
    """Pin each multiplier to the breakpoint that it would pass, and aim again, until none passes one."""
    point, moving = target.copy(), face.moving.copy()
    for _ in range(_MOST_PINNINGS):
        passing = (point < face.least) | (point > face.most)
        if not len(rows := np.flatnonzero(passing.any(axis=1))):
            break
        moving &= ~passing
        point = np.clip(point, face.least, face.most)
        start = np.where(moving[rows], face.at[rows], point[rows])
        pinned = response[rows]
        fall = pinned.fall(start - face.at[rows])
        point[rows] = start + pinned.newton_step(moving[rows], face.excess[rows] - fall)
    return np.clip(point, face.least, face.most)


def _gain(response: Response, face: _Face, point: Floats) -> Floats:
    step = point - face.at
    return (step * face.excess).sum(axis=1) - response.curvature(step) / 2
