"""The least curvature of functions of one variable over their ranges, by branch and bound.

Samples alone would miss a narrow dip. So a range is cut up wherever interval arithmetic leaves room for
less curvature than has been seen.
"""

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case.curves import Shape
from pyomo_sharing.solvers.convexity.intervals import Interval, enclose

_FARTHEST = 1e15  # stands for an open end; beyond it, floats do not resolve whole numbers
_BLUR = 1e-9  # a sample covers this much around its point, relative, so that rounding proves nothing
_PARTS = 8  # into which a piece is cut
_CUTS = 14  # by then a piece is narrower than the blur
_SURVEY = 2  # cuts before a piece is given up because the function overflows at both of its ends
_PIECES = 4000  # cut at once, since bounds may stay loose over a whole range
_PIECES_EACH = 2, 64  # least and most for one function


def least_curvatures(
    shape: Shape, constants: Floats, lower: Floats, upper: Floats, of_interest: tuple[Floats, Floats]
) -> Floats:
    """For each function, the least curvature that it provably has somewhere.

    `constants` has a column for each function. The answer is capped at the top of `of_interest`, and the
    search ends below its bottom. A concave kink, a pole or a gap in the domain counts as negative
    curvature. Where a function is undefined towards an end of its range, that part is left out.
    """
    hopeless, least, owner = of_interest[0], of_interest[1].copy(), np.arange(len(lower))
    left, right = np.clip(lower, -_FARTHEST, _FARTHEST), np.clip(upper, -_FARTHEST, _FARTHEST)
    most_pieces = int(np.clip(_PIECES // len(lower), *_PIECES_EACH))
    domain = _Domain(len(lower))
    with np.errstate(all="ignore"):
        for cuts in range(_CUTS):
            own, ends = constants[:, owner], np.stack([left, right])
            bound = enclose(shape, own, Interval(left, right))[2].low
            if (bound >= least[owner]).all():
                break
            level, slope, curvature = enclose(shape, own, _around(ends, lower[owner], upper[owner]))
            domain.note(np.stack([owner, owner]), ends, level)
            secant = np.where(right > left, (slope.high[1] - slope.low[0]) / (right - left), np.inf)
            for seen in (*curvature.high, secant):
                np.fmin.at(least, owner, seen)

            doubtful = (bound < least[owner]) & (least >= hopeless)[owner]
            if cuts >= _SURVEY:
                doubtful &= np.isfinite(slope.high - slope.low).any(axis=0)
            if not doubtful.any():
                break
            kept = _worst_of_each(owner, bound, np.flatnonzero(doubtful), most_pieces)
            owner, (left, right) = np.tile(owner[kept], _PARTS), _cut(left[kept], right[kept])
    return np.where(domain.has_gap(), -np.inf, least)


def _cut(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Wide ranges are cut by orders of magnitude."""
    points = np.clip(np.sinh(np.linspace(np.arcsinh(left), np.arcsinh(right), _PARTS + 1)), left, right)
    return points[:-1].ravel(), points[1:].ravel()


def _around(point: Floats, lower: Floats, upper: Floats) -> Interval:
    blur = _BLUR * (np.abs(point) + np.minimum(upper - lower, 1))
    return Interval(np.maximum(point - blur, lower), np.minimum(point + blur, upper))


def _worst_of_each(owner: Ints, bound: Floats, pieces: Ints, count: int) -> Ints:
    pieces = pieces[np.lexsort((bound[pieces], owner[pieces]))]
    rank = np.arange(len(pieces)) - np.searchsorted(owner[pieces], owner[pieces])
    return pieces[rank < count]


class _Domain:
    """Where the samples found each function defined."""

    def __init__(self, count: int) -> None:
        self._first, self._last = np.full(count, np.inf), np.full(count, -np.inf)
        self._undefined: list[tuple[Ints, Floats]] = []

    def note(self, owner: Ints, points: Floats, level: Interval) -> None:
        defined = ~np.isnan(level.low)
        np.minimum.at(self._first, owner[defined], points[defined])
        np.maximum.at(self._last, owner[defined], points[defined])
        self._undefined.append((owner[~defined], points[~defined]))

    def has_gap(self) -> np.ndarray:
        gap = np.zeros(len(self._first), bool)
        for owner, points in self._undefined:
            gap[owner[(self._first[owner] < points) & (points < self._last[owner])]] = True
        return gap
