"""Random inputs that depend on a test's name and number alone.

They all come from `random.Random.random`, whose sequence Python keeps the same in every version.
"""

import math
import random
import sys

import pytest

EDGE_SHARE = 0.25  # uniform draws alone would hardly ever give a zero, a tie or the end of a range
EDGE_FLOATS = [0.0, 1.0, 0.1, 1 / 3, 1e-7, 1e16, 2.0**53 + 2, 5e-324, sys.float_info.min, sys.float_info.max]


def draws(count):
    """Run a test `count` times, each with a `draw` of its own."""
    return pytest.mark.parametrize("draw", range(count), indirect=True)


class Draw:
    """Number 0 takes the low end of every range, which is the smallest case, and number 1 the high end."""

    def __init__(self, name, number):
        self._uniform, self._number = random.Random(f"{name} {number}").random, number

    def chance(self, share):
        return self._uniform() < share

    def choice(self, options):
        return options[int(self._uniform() * len(options))]

    def seed(self):
        return self.choice(range(2**32))

    def integer(self, low, high):
        """Both ends are included."""
        if self._number < 2:
            return (low, high)[self._number]
        return self.choice((low, high) if self.chance(EDGE_SHARE) else range(low, high + 1))

    def boolean(self):
        return bool(self.integer(0, 1))

    def finite_float(self):
        sign = self.choice((-1, 1))
        if self.chance(EDGE_SHARE):
            return sign * self.choice(EDGE_FLOATS)
        exponents = self.choice((range(-20, 20), range(-1074, 1024)))
        return sign * math.ldexp(self._uniform(), self.choice(exponents))

    def several(self, options, fewest, most):
        return [self.choice(options) for _ in range(self.integer(fewest, most))]

    def text(self, alphabet, shortest, longest):
        return "".join(self.several(alphabet, shortest, longest))
