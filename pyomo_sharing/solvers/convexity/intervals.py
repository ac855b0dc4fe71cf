"""Bounds on a shape's value, slope and curvature over ranges of its variable, for many ranges at once.

The bounds may be too wide, but tighten as a range shrinks. They are NaN where the function is nowhere
defined in the range. NumPy's warnings on overflow are for the caller to silence.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pyomo_sharing.case.curves import Shape

_HUGE = 1e100  # larger numbers count as endless, and smaller than its inverse as 0, lest a product overflow


class Interval:
    def __init__(self, low: Any, high: Any) -> None:
        self.low, self.high = _rounded_down(low), -_rounded_down(-high)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __mul__(self, other: "Interval") -> "Interval":
        corners = [_times(a, b) for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(reduce(np.minimum, corners), reduce(np.maximum, corners))

    def __abs__(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0), np.maximum(-self.low, self.high))

    def __pow__(self, exponent: Any) -> "Interval":
        base = self.positive_part().where(exponent % 1 != 0, abs(self).where(exponent % 2 == 0, self))
        # Zero is approached from inside the range, which decides the sign at a pole.
        ends = np.where(base.low == 0, 0.0, base.low), np.where(base.high == 0, -0.0, base.high)
        left, right = (np.power(end, exponent) for end in ends)
        has_pole = (exponent < 0) & (base.low < 0) & (base.high > 0)
        return _ANY.where(has_pole, Interval(np.minimum(left, right), np.maximum(left, right)))

    def positive_part(self) -> "Interval":
        high = np.where(self.high < 0, np.nan, self.high)
        return Interval(np.clip(self.low, 0, high), high)

    def through(self, rising: Callable[[Any], Any]) -> "Interval":
        return Interval(rising(self.low), rising(self.high))

    def where(self, condition: Any, other: "Interval") -> "Interval":
        return Interval(np.where(condition, self.low, other.low), np.where(condition, self.high, other.high))


def _rounded_down(number: Any) -> Any:
    number = np.where(number < -_HUGE, -np.inf, np.minimum(number, _HUGE))
    return np.where(np.abs(number) < 1 / _HUGE, np.where(number < 0, -1 / _HUGE, 0.0), number)


def _times(a: Any, b: Any) -> Any:
    """An endless bound stands for finite numbers, so 0 times it is 0."""
    return np.where((a == 0) & np.isinf(b) | (b == 0) & np.isinf(a), 0.0, a * b)


def _exactly(number: Any) -> Interval:
    return Interval(number, number)


Jet = tuple[Interval, Interval, Interval]  # value, slope and curvature
_ZERO, _ONE, _TWO, _ANY = _exactly(0.0), _exactly(1.0), _exactly(2.0), Interval(-np.inf, np.inf)


def _sine(u: Interval) -> Interval:
    def reaches(angle: float) -> Any:
        return np.floor((u.high - angle) / (2 * np.pi)) >= np.ceil((u.low - angle) / (2 * np.pi))

    left, right = np.sin(u.low), np.sin(u.high)
    low = np.where(reaches(-np.pi / 2), -1.0, np.minimum(left, right))
    return Interval(low, np.where(reaches(np.pi / 2), 1.0, np.maximum(left, right)))


def _cosine(u: Interval) -> Interval:
    return _sine(u + _exactly(np.pi / 2))


def _cosh(u: Interval) -> Interval:
    return abs(u).through(np.cosh)


def _logarithm(u: Interval, base: float = np.e) -> Jet:
    u, factor = u.positive_part(), _exactly(1 / np.log(base))
    return factor * u.through(np.log), factor * u**-1, -factor * u**-2


def _power(u: Interval, n: Any) -> Jet:
    has_pole = (n < 0) & (u.low < 0) & (u.high > 0)  # it may be convex on each side, but not across
    curvature = _ANY.where(has_pole, _exactly(n * (n - 1)) * u ** (n - 2))
    return u**n, _exactly(n) * u ** (n - 1), curvature


def _absolute(u: Interval) -> Jet:
    has_kink = (u.low <= 0) & (u.high >= 0)
    slope = Interval(-1.0, 1.0).where(has_kink, u.through(np.sign))
    return abs(u), slope, Interval(0.0, np.inf).where(has_kink, _ZERO)


_FUNCTIONS: dict[str, Callable[[Interval], Jet]] = {
    "exp": lambda u: (u.through(np.exp),) * 3,
    "log": _logarithm,
    "log10": lambda u: _logarithm(u, 10),
    "sqrt": lambda u: _power(u, 0.5),
    "cosh": lambda u: (_cosh(u), u.through(np.sinh), _cosh(u)),
    "sinh": lambda u: (u.through(np.sinh), _cosh(u), u.through(np.sinh)),
    "tanh": lambda u: (u.through(np.tanh), _cosh(u) ** -2, -_TWO * u.through(np.tanh) * _cosh(u) ** -2),
    "cos": lambda u: (_cosine(u), -_sine(u), -_cosine(u)),
    "sin": lambda u: (_sine(u), _cosine(u), -_sine(u)),
    "atan": lambda u: (u.through(np.arctan), (_ONE + u**2) ** -1, -_TWO * u * (_ONE + u**2) ** -2),
    "abs": _absolute,
    "negation": lambda u: (-u, -_ONE, _ZERO),
}


def enclose(shape: Shape, constants: Any, x: Interval) -> Jet:
    """As `curves.evaluate`, over ranges of x."""
    name, zero = shape[0], np.zeros_like(x.low)
    if name == "constant":
        return _exactly(constants[shape[1]]), _exactly(zero), _exactly(zero)
    if name == "variable":
        return x, _exactly(zero + 1), _exactly(zero)
    first, *others = (enclose(operand, constants, x) for operand in shape[1:])
    if name == "sum":
        level, slope, curvature = (sum(parts, _ZERO) for parts in zip(first, *others, strict=True))
        return level, slope, curvature
    if name == "product":
        return _product(first, others[0])
    if name == "division":
        return _product(first, _chain(lambda u: _power(u, -1), others[0]))
    if name == "power" and "variable" not in str(shape[2]):
        return _chain(lambda u: _power(u, others[0][0].low), first)
    if name == "power":
        return _chain(_FUNCTIONS["exp"], _product(others[0], _chain(_logarithm, first)))
    return _chain(_FUNCTIONS[name], first)


def _product(u: Jet, v: Jet) -> Jet:
    return u[0] * v[0], u[1] * v[0] + u[0] * v[1], u[2] * v[0] + _TWO * u[1] * v[1] + u[0] * v[2]


def _chain(outer: Callable[[Interval], Jet], inner: Jet) -> Jet:
    level, slope, curvature = outer(inner[0])
    return level, slope * inner[1], curvature * inner[1] ** 2 + slope * inner[2]
