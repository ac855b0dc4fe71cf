"""What a quantity must be at each value of its multiplier.

For a limit, that is anything within its ends at 0, and an end otherwise. For a grid connection, it is the
net import that the tariff makes worthwhile at that price.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_sharing.arrays import ByPeriod, Floats, Mask


@dataclass(frozen=True, eq=False)
class Staircase(ByPeriod):
    """Three levels, with a riser between them at each of two values. Arrays are periods x multipliers."""

    first_riser: Floats
    second_riser: Floats
    low: Floats
    middle: Floats
    high: Floats

    @classmethod
    def of_limits(cls, lower: Floats, upper: Floats) -> "Staircase":
        zero = np.zeros(lower.shape)
        return cls(zero, zero, lower, zero, upper)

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

    def tread(self, at: Floats, rising: Mask) -> tuple[Floats, Floats]:
        """The ends of the level on which each multiplier is, or onto which it steps from a riser."""
        first, second = self.first_riser, self.second_riser
        past_first, past_second = (np.where(rising, at >= riser, at > riser) for riser in (first, second))
        start = np.where(past_second, second, np.where(past_first, first, -np.inf))
        return start, np.where(past_second, np.inf, np.where(past_first, second, first))

    def nearest_finite(self, at: Floats) -> Floats:
        least = np.where(np.isinf(self.low), self.first_riser, -np.inf)
        return np.clip(at, least, np.where(np.isinf(self.high), self.second_riser, np.inf))

    def seen_from(self, at: Floats) -> "Staircase":
        """The staircase of the change from these values."""
        return replace(self, first_riser=self.first_riser - at, second_riser=self.second_riser - at)

    def moved(self, at: Floats, change: Floats) -> Floats:
        """`at + change`, but exactly on a riser where the change leads to one."""
        first, second = self.first_riser, self.second_riser
        return np.where(change == first - at, first, np.where(change == second - at, second, at + change))
