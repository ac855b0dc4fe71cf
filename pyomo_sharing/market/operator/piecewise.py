"""Convex piecewise linear costs, seen from the dual: the best quantity at each value of its multiplier.

For a limit, that is anything within its ends at 0, and an end otherwise. For a grid connection, it is the
net import that the tariff makes worthwhile at that price.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_sharing.arrays import ByPeriod, Floats, Mask


@dataclass(frozen=True, eq=False)
class PiecewiseCost(ByPeriod):
    """The quantity is `low`, `middle` or `high`, and changes at two breakpoints. Periods x multipliers."""

    first: Floats
    second: Floats
    low: Floats
    middle: Floats
    high: Floats

    @classmethod
    def of_limits(cls, lower: Floats, upper: Floats) -> "PiecewiseCost":
        zero = np.zeros(lower.shape)
        return cls(zero, zero, lower, zero, upper)

    def beside(self, other: "PiecewiseCost") -> "PiecewiseCost":
        return PiecewiseCost(*map(np.hstack, zip(self._arrays(), other._arrays(), strict=True)))

    def levels_beside(self, at: Floats) -> tuple[Floats, Floats]:
        left = self._level(at <= self.first, at <= self.second)
        return left, self._level(at < self.first, at < self.second)

    def _level(self, before_first: Mask, before_second: Mask) -> Floats:
        return np.where(before_first, self.low, np.where(before_second, self.middle, self.high))

    def segment(self, at: Floats, rising: Mask) -> tuple[Floats, Floats]:
        """The ends of the level on which each multiplier is, or onto which it steps from a breakpoint."""
        first, second = self.first, self.second
        past_first, past_second = (np.where(rising, at >= corner, at > corner) for corner in (first, second))
        start = np.where(past_second, second, np.where(past_first, first, -np.inf))
        return start, np.where(past_second, np.inf, np.where(past_first, second, first))

    def nearest_finite(self, at: Floats) -> Floats:
        least = np.where(np.isinf(self.low), self.first, -np.inf)
        return np.clip(at, least, np.where(np.isinf(self.high), self.second, np.inf))

    def seen_from(self, at: Floats) -> "PiecewiseCost":
        """The piecewise linear cost of the change from these values."""
        return replace(self, first=self.first - at, second=self.second - at)

    def moved(self, at: Floats, change: Floats) -> Floats:
        """`at + change`, but exactly on a breakpoint where the change leads to one."""
        first, second = self.first, self.second
        return np.where(change == first - at, first, np.where(change == second - at, second, at + change))
