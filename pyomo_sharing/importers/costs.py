"""Generators' cost curves, from money per hour over MW to the case's kW."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.draft import Generator

_ROUNDING = 1e-3  # printed breakpoints make equal slopes differ by up to this share


def polynomial_generator(
    user: str, bus: str, limits: tuple[float, float], coefficients: Sequence[float], place: str
) -> list[Generator]:
    """`limits` are in MW, and `coefficients` start with the constant, which no decision changes."""
    _require_order(user, limits, place)
    _, linear, quadratic, *higher = [*coefficients, 0.0, 0.0, 0.0]
    if any(higher):
        raise CaseError(
            f"{place}: the cost of {user} has a term above the square. Give it a quadratic or a piecewise "
            "linear cost."
        )
    if quadratic < 0:
        raise CaseError(f"{place}: the cost of {user} is not convex. Make its square term at least 0.")
    return [Generator(user, bus, 1e3 * limits[0], 1e3 * limits[1], quadratic / 1e6, linear / 1e3)]


def piecewise_generators(
    user: str,
    bus: str,
    limits: tuple[float, float],
    kinks: Sequence[float],
    slopes: Sequence[float],
    place: str,
) -> list[Generator]:
    """One generator for each segment, which is exact: the cheaper segments fill first.

    `kinks` are the outputs between the slopes. The outer segments reach to the limits.
    """
    _require_order(user, limits, place)
    if any(later < earlier - _ROUNDING * abs(earlier) for earlier, later in pairwise(slopes)):
        raise CaseError(f"{place}: the cost of {user} is not convex. Make its slopes rise with its output.")
    edges = 1e3 * np.clip([-np.inf, *kinks, np.inf], *limits)
    segments = [(*ends, slope) for ends, slope in zip(pairwise(edges), slopes, strict=True)]
    used = [(low, high, slope) for low, high, slope in segments if low < high]
    if not used:  # the output is fixed
        used = [segments[int(np.searchsorted(kinks, limits[0]))]]
    generators = []
    for number, (low, high, slope) in enumerate(used):
        below = low if number else 0.0  # what the earlier segments supply
        name = f"{user}.{number + 1}" if len(used) > 1 else user
        generators.append(Generator(name, bus, low - below, high - below, 0.0, slope / 1e3))
    return generators


def _require_order(user: str, limits: tuple[float, float], place: str) -> None:
    if limits[0] > limits[1]:
        raise CaseError(
            f"{place}: the least output of {user}, {limits[0]:g} MW, is above its most, {limits[1]:g} MW."
        )
