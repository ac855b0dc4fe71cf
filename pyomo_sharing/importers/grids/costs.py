"""Generators' cost curves, from money per hour over MW to the case's kW."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.grids.draft import Generator

Limits = tuple[float, float]

_PRINTED_ERROR = 1e-3  # printed breakpoints make equal slopes differ by up to this share


def polynomial_generator(
    user: str, bus: str, limits: Limits, coefficients: Sequence[float], place: str
) -> list[Generator]:
    """`limits` are in MW, and `coefficients` start with the constant."""
    require_order(user, limits, place)
    _require_numbers(user, coefficients, place)
    constant, linear, quadratic, *higher = [*coefficients, 0.0, 0.0, 0.0]
    if any(higher):
        raise CaseError(
            f"{place}: the cost of {user} has a term above the square. Give it a quadratic or a piecewise "
            "linear cost."
        )
    if quadratic < 0:
        raise CaseError(f"{place}: the cost of {user} is not convex. Make its square term at least 0.")
    return [
        Generator(user, bus, 1e3 * limits[0], 1e3 * limits[1], quadratic / 1e6 + 0.0, linear / 1e3, constant)
    ]


def piecewise_generators(
    user: str,
    bus: str,
    limits: Limits,
    kinks: Sequence[float],
    slopes: Sequence[float],
    at_zero: float,
    place: str,
) -> list[Generator]:
    """One generator for each segment, which is exact: the cheaper segments fill first.

    `kinks` are the outputs between the slopes. The outer segments reach to the limits. `at_zero` is
    the cost at which the first segment, drawn on, meets an output of 0.
    """
    require_order(user, limits, place)
    _require_numbers(user, [*kinks, *slopes], place)
    if any(later < earlier - _PRINTED_ERROR * abs(earlier) for earlier, later in pairwise(slopes)):
        raise CaseError(f"{place}: the cost of {user} is not convex. Make its slopes rise with its output.")
    edges = 1e3 * np.clip([-np.inf, *kinks, np.inf], *limits)
    used = np.flatnonzero(edges[:-1] < edges[1:]).tolist()
    used = used or [int(np.searchsorted(kinks, limits[0]))]  # the output is fixed
    # The first segment in use is charged from an output of 0, and a constant makes up the difference.
    constant = at_zero - float(np.dot(np.diff(slopes)[: used[0]], kinks[: used[0]]))
    generators = []
    for number, segment in enumerate(used):
        below = edges[segment] if number else 0.0  # what the earlier segments supply
        least, most = edges[segment] - below, edges[segment + 1] - below
        name = f"{user}.{number + 1}" if len(used) > 1 else user
        generators.append(
            Generator(name, bus, least, most, 0.0, slopes[segment] / 1e3, 0.0 if number else constant)
        )
    return generators


def _require_numbers(user: str, values: Sequence[float], place: str) -> None:
    if not np.isfinite(values).all():
        raise CaseError(f"{place}: the cost of {user} has a blank or endless term. Fill in a number.")


def require_order(user: str, limits: Limits, place: str) -> None:
    if limits[0] > limits[1]:
        raise CaseError(
            f"{place}: the least output of {user}, {limits[0]:g} MW, is above its most, {limits[1]:g} MW."
        )
