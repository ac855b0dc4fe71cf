"""Solves the operator's problem for many periods at once, in the space of its few multipliers.

Prices are `multipliers @ factors`, buses take `bid - slope * price`, and each multiplier belongs to one
quantity `factors @ taken + offset`. A staircase says what the quantity must be at each value of its
multiplier: for a line, anything within the limits at 0 and the limit otherwise; for an island, the net
import that the tariff makes worthwhile at that price. The method is an active-set one on the dual, so it
is exact to rounding, and a start from the last round's multipliers needs a step or two.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.results.outcome import ByPeriod

_MOST_STEPS = 300
_ROUNDING = 2e-15


@dataclass(frozen=True, eq=False)
class Staircase(ByPeriod):
    """Three levels, with a riser between them at each of two values. Arrays are periods x multipliers."""

    first_riser: Floats
    second_riser: Floats
    low: Floats
    middle: Floats
    high: Floats

    def beside(self, other: "Staircase") -> "Staircase":
        return Staircase(*map(np.hstack, zip(self._arrays(), other._arrays(), strict=True)))

    def levels_beside(self, at: Floats) -> tuple[Floats, Floats]:
        left = np.where(
            at <= self.first_riser, self.low, np.where(at <= self.second_riser, self.middle, self.high)
        )
        right = np.where(
            at < self.first_riser, self.low, np.where(at < self.second_riser, self.middle, self.high)
        )
        return left, right

    def next_riser(self, at: Floats, rising: Mask) -> Floats:
        first, second = self.first_riser, self.second_riser
        above = np.where(at < first, first, np.where(at < second, second, np.inf))
        below = np.where(at > second, second, np.where(at > first, first, -np.inf))
        return np.where(rising, above, below)

    def nearest_finite(self, at: Floats) -> Floats:
        least = np.where(np.isinf(self.low), self.first_riser, -np.inf)
        return np.clip(at, least, np.where(np.isinf(self.high), self.second_riser, np.inf))


def rounding_noise(bid: Floats, slope: Floats, price: Floats) -> Floats:
    """The kW below which a period's quantities cannot be told apart, as a column."""
    return _ROUNDING * (np.abs(bid) + slope * np.abs(price)).sum(axis=1, keepdims=True) + 1e-300


def solve_multipliers(
    factors: Floats, offset: Floats, stairs: Staircase, bid: Floats, slope: Floats, start: Floats
) -> tuple[Floats, Mask]:
    """The optimal multipliers, and the periods for which they were found."""
    multipliers, solved = stairs.nearest_finite(start), np.zeros(len(bid), bool)
    stiffness: Floats = slope @ (factors**2).T + 1e-300
    rows, at = np.arange(len(bid)), multipliers.copy()
    excess: Floats
    for _ in range(_MOST_STEPS):
        price = at @ factors
        quantity = (bid - slope * price) @ factors.T + offset
        left, right = stairs.levels_beside(at)
        excess = quantity - np.clip(quantity, left, right)
        noise = rounding_noise(bid, slope, np.abs(at) @ np.abs(factors)) + _ROUNDING * np.abs(offset)
        wrong = np.abs(excess) > noise
        done = ~wrong.any(axis=1) & np.isfinite(excess).all(axis=1)
        multipliers[rows[done]], solved[rows[done]] = at[done], True
        if not len(go := np.flatnonzero(wrong.any(axis=1))):
            break
        if len(go) < len(rows):
            rows, stairs, wrong = rows[go], stairs[go], wrong[go]
            at, bid, slope, offset, stiffness, excess, left, right = (
                array[go] for array in (at, bid, slope, offset, stiffness, excess, left, right)
            )
        on_riser = left != right
        direction = _newton_direction(
            factors, slope, stiffness, excess, _moving(on_riser, wrong, excess, stiffness)
        )
        direction[on_riser & (direction * excess < 0)] = 0
        at = _step(at, direction, excess, slope * (direction @ factors) ** 2, stairs)
    return multipliers, solved


def _moving(on_riser: Mask, wrong: Mask, excess: Floats, stiffness: Floats) -> Mask:
    """The multipliers between risers; and once those are right, the few others that gain most by moving."""
    ready = ~(wrong & ~on_riser).any(axis=1, keepdims=True)
    gain = np.where(ready & on_riser & wrong, np.abs(excess) / np.sqrt(stiffness), 0.0)
    rank = np.argsort(np.argsort(-gain, axis=1), axis=1)
    return ~on_riser | ((gain > 0) & (rank <= (~on_riser).sum(axis=1, keepdims=True) // 4))


def _newton_direction(
    factors: Floats, slope: Floats, stiffness: Floats, excess: Floats, moving: Mask
) -> Floats:
    width = int(moving.sum(axis=1).max())
    order = np.argsort(~moving, axis=1, kind="stable")[:, :width]
    scale = np.take_along_axis(moving / np.sqrt(stiffness), order, axis=1)
    rows = factors[order] * scale[:, :, None]
    rows *= np.sqrt(slope)[:, None, :]
    system = rows @ rows.transpose(0, 2, 1)
    # Lines in series make the system singular. The step is then long, and ends at a riser.
    system[:, np.arange(width), np.arange(width)] = 1 + 1e-13
    step = np.linalg.solve(system, (np.take_along_axis(excess, order, axis=1) * scale)[:, :, None])[:, :, 0]
    direction = np.zeros_like(excess)
    np.put_along_axis(direction, order, step * scale, axis=1)
    return direction


def _step(at: Floats, direction: Floats, excess: Floats, curvature: Floats, stairs: Staircase) -> Floats:
    """The best point along the direction, up to the first riser. NaN where there is no end to it."""
    riser = stairs.next_riser(at, direction > 0)
    room = np.where(direction != 0, (riser - at) / direction, np.inf)
    best = (direction * excess).sum(axis=1) / curvature.sum(axis=1)
    length = np.minimum(best, room.min(axis=1))[:, None]
    return np.where(np.isfinite(length), np.where(room <= length, riser, at + length * direction), np.nan)
