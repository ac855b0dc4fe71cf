"""The exact best response of a user with one store, elastic demand and curtailment, compiled by Numba.

Let v be the value of a unit in store. In one period, what the store gains is a rising, piecewise linear
function of v. So is the level after any number of periods: going forward, each period's gain is added to
it and the sum is clipped at the bounds. Each corner remembers the level that it came from, and going back
follows those. A curve is a list of corners, so it may have steps, and it is flat beyond its ends.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from pyomo_sharing.arrays import Floats, Ints

_MOST_CORNERS = 26  # of one period's gain
_ENDLESS = 1e30  # kW that stand for an open end of the elastic range
_REMEMBERED = 1 << 18  # corners; a store that seldom fills has many, and its earlier ones are found again


class Problem(NamedTuple):
    """Read-only arrays of periods x users. The first ten are a Store's.

    A user pays `price` for its net demand p, `markup` more where p > 0, and `(p - cleared)**2 / (2 *
    sensitivity)`. Its disutility is `alpha1 * d**2 + alpha2 * d`.
    """

    kept: Floats
    drift: Floats
    lower: Floats
    upper: Floats
    most_intake: Floats
    most_release: Floats
    intake_gain: Floats
    release_loss: Floats
    intake_cost: Floats
    release_cost: Floats
    inflexible: Floats
    elastic_min: Floats
    elastic_max: Floats
    alpha1: Floats
    alpha2: Floats
    curtailable: Floats
    curtailment_cost: Floats
    price: Floats
    markup: Floats
    sensitivity: Floats
    cleared: Floats


def _compiled(signature: Any) -> Callable[[Any], Any]:
    def compile_function(function: Any) -> Any:
        try:
            return numba.njit(signature, cache=True, nogil=True, error_model="numpy")(function)
        except RuntimeError:  # no folder for the cache can be written
            return numba.njit(signature, nogil=True, error_model="numpy")(function)

    return compile_function


_part = numba.njit(nogil=True, error_model="numpy", forceinline=True)


@_part
def _room_for_the_store(user: tuple[float, ...], price: Floats, room: Floats) -> int:
    """Fill in the kW that the user leaves to its store at each marginal price, and count the corners."""
    inflexible, least, most, alpha1, alpha2, curtailable, curtails_below, selling, buying, sensitivity = user
    wants_most, wants_least = -(alpha2 + 2 * alpha1 * most), -(alpha2 + 2 * alpha1 * least)
    count, at = 0, -np.inf
    while True:
        following = np.inf
        for corner, exists in (
            (selling, True),
            (buying, True),
            (wants_most, least < most),
            (wants_least, least < most),
            (curtails_below, curtailable > 0),
        ):
            if exists and at < corner < following:
                following = corner
        if following == np.inf:
            return count
        at = following
        left = sensitivity * (min(at - selling, 0.0) + max(at - buying, 0.0)) - inflexible
        if wants_most < at < wants_least:
            before = after = left - min(max(-(alpha2 + at) / (2 * alpha1), least), most)
        else:
            before = left - (most if at <= wants_most else least)
            after = left - (least if at >= wants_least else most)
        before -= curtailable if at <= curtails_below else 0.0
        after -= curtailable if at < curtails_below else 0.0
        price[count], room[count] = at, max(before, room[count - 1]) if count else before
        count += 1
        if after > room[count - 1]:
            price[count], room[count] = at, after
            count += 1


@_part
def _along(x: Floats, y: Floats, count: int, at: float, end_slope: float) -> float:
    """The least y at which a rising curve reaches x = `at`."""
    k = 0
    while k < count and x[k] < at:
        k += 1
    if k == 0 or k == count:
        end = min(k, count - 1)
        return y[end] + (at - x[end]) * end_slope
    near = k if x[k] - at < at - x[k - 1] else k - 1  # the other may be very far away
    return y[near] + (at - x[near]) * ((y[k] - y[k - 1]) / (x[k] - x[k - 1]))


@_part
def _gain_curve(
    store: tuple[float, ...],
    price: Floats,
    room: Floats,
    corners: int,
    sensitivity: float,
    value: Floats,
    gain: Floats,
) -> tuple[int, float]:
    """Fill in a period's gain by value. Returns the count, and the kW up to which overlap pays.

    The store's kW rise from full release to full intake. Below that threshold it goes in and out at once, so
    intake rises first and release falls after. Above it, release falls first.
    """
    most_in, most_out, gained, lost, in_cost, out_cost = store
    threshold = -np.inf
    if lost > gained and most_in > 0 and most_out > 0:
        break_even = -(in_cost * lost + out_cost * gained) / (lost - gained)
        threshold = _along(price, room, corners, break_even, sensitivity)
    count, power, k = 0, -most_out, 0
    marginal = _along(room, price, corners, power, 1 / sensitivity)
    was_overlapping, was_intake = False, False
    while power < most_in:
        overlaps = power < threshold
        turn = most_in - most_out if overlaps else 0.0
        is_intake = (power < turn) == overlaps
        while k < corners and room[k] <= power:
            k += 1
        end = min(min(most_in, turn if power < turn else np.inf), threshold if overlaps else np.inf)
        if k < corners and room[k] <= end:
            end, end_marginal = room[k], price[k]
        else:
            end_marginal = _along(room, price, corners, end, 1 / sensitivity)
        goes_on = count > 0 and overlaps == was_overlapping and is_intake == was_intake
        if k > 0 and price[k - 1] > marginal:  # the step from the selling price to the buying price
            marginal, goes_on = price[k - 1], False
        for side in range(1 if goes_on else 0, 2):
            kw, at = (end, end_marginal) if side else (power, marginal)
            if is_intake:
                release = most_out if overlaps else 0.0
                value[count], gain[count] = (at + in_cost) / gained, gained * (kw + release) - lost * release
            else:
                intake = most_in if overlaps else 0.0
                value[count], gain[count] = (at - out_cost) / lost, gained * intake - lost * (intake - kw)
            if count:  # against rounding
                value[count], gain[count] = (
                    max(value[count], value[count - 1]),
                    max(gain[count], gain[count - 1]),
                )
            count += 1
        power, marginal, was_overlapping, was_intake = end, end_marginal, overlaps, is_intake
    if count == 0:
        value[0], gain[0], count = 0.0, 0.0, 1
    return count, threshold


@_part
def _before(x: Floats, y: Floats, count: int, k: int, at: float) -> float:
    """A curve's y at x = `at`, which lies before its corner k."""
    if k == 0 or k == count or x[k] <= x[k - 1]:
        return y[max(k - 1, 0)]
    return y[k - 1] + (y[k] - y[k - 1]) * ((at - x[k - 1]) / (x[k] - x[k - 1]))


@_part
def _add_gain(
    curve: Floats,
    corners: int,
    kept: float,
    drift: float,
    value: Floats,
    gain: Floats,
    steps: int,
    total: Floats,
) -> int:
    """`curve` and `total` have rows for the value and the level, and `total` one for the level before."""
    if kept != 1:
        for i in range(corners):
            curve[0, i] = min(max(curve[0, i] / kept, -1e150), 1e150)
    i = j = 0
    for n in range(corners + steps):
        if j == steps or (i < corners and curve[0, i] <= value[j]):
            at, level, gained = curve[0, i], curve[1, i], _before(value, gain, steps, j, curve[0, i])
            i += 1
        else:
            at, level, gained = value[j], _before(curve[0], curve[1], corners, i, value[j]), gain[j]
            j += 1
        total[0, n], total[1, n], total[2, n] = at, kept * level + drift + gained, level
    return corners + steps


@_part
def _clip(total: Floats, count: int, lower: float, upper: float, curve: Floats) -> int:
    """Into `curve`. Bounds that are out of reach give the nearest level."""
    level = total[1]
    lower = min(max(lower, level[0]), level[count - 1])
    upper = max(min(upper, level[count - 1]), lower)
    k = 0
    while k < count and level[k] <= lower:
        k += 1
    curve[0, 0], curve[1, 0] = _before(level, total[0], count, k, lower), lower
    curve[2, 0] = _before(level, total[2], count, k, lower)
    if upper <= lower:
        return 1
    corners = 1
    while level[k] < upper:
        if not level[k - 1] == level[k] == level[k + 1]:
            curve[0, corners], curve[1, corners], curve[2, corners] = total[0, k], level[k], total[2, k]
            corners += 1
        k += 1
    curve[0, corners], curve[1, corners] = _before(level, total[0], count, k, upper), upper
    curve[2, corners] = _before(level, total[2], count, k, upper)
    return corners + 1


@_part
def _forward(
    p: Problem,
    user: int,
    start: int,
    stop: int,
    curve: Floats,
    corners: int,
    total: Floats,
    memory: Floats,
    first: Ints,
    threshold: Floats,
    small: Floats,
) -> tuple[int, int]:
    """Go on from `start` for as long as the memory lasts. Returns the period reached, and the corners."""
    price, room, value, gain = small[0], small[1], small[2], small[3]
    first[start] = 0
    for t in range(start, stop):
        if first[t] + corners + _MOST_CORNERS > memory.shape[1]:
            return t, corners
        sensitivity = p.sensitivity[t, user]
        selling = p.price[t, user] - p.cleared[t, user] / sensitivity
        own = (
            p.inflexible[t, user],
            max(p.elastic_min[t, user], -_ENDLESS),
            min(p.elastic_max[t, user], _ENDLESS),
            p.alpha1[t, user],
            p.alpha2[t, user],
            p.curtailable[t, user],
            -p.curtailment_cost[t, user],
            selling,
            selling + p.markup[t, user],
            sensitivity,
        )
        store = (
            p.most_intake[t, user],
            p.most_release[t, user],
            p.intake_gain[t, user],
            p.release_loss[t, user],
            p.intake_cost[t, user],
            p.release_cost[t, user],
        )
        steps, threshold[t] = _gain_curve(
            store, price, room, _room_for_the_store(own, price, room), sensitivity, value, gain
        )
        kept = p.kept[t, user] or 1.0  # a fresh start has the level 0 before it
        count = _add_gain(curve, corners, kept, p.drift[t, user], value, gain, steps, total)
        corners = _clip(total, count, p.lower[t, user], p.upper[t, user], curve)
        for k in range(corners):
            memory[0, first[t] + k], memory[1, first[t] + k] = curve[1, k], curve[2, k]
        first[t + 1] = first[t] + corners
    return stop, corners


@_part
def _backward(
    p: Problem,
    user: int,
    start: int,
    stop: int,
    level: float,
    memory: Floats,
    first: Ints,
    threshold: Floats,
    answer: Floats,
) -> float:
    """Write intake, release and level into `answer`, and return the level before `start`."""
    for t in range(stop - 1, start - 1, -1):
        before = _along(memory[0, first[t] :], memory[1, first[t] :], first[t + 1] - first[t], level, 0.0)
        gain = level - p.drift[t, user] - p.kept[t, user] * before
        gained, lost = p.intake_gain[t, user], p.release_loss[t, user]
        most_in, most_out = p.most_intake[t, user], p.most_release[t, user]
        intake, release = min(max(gain / gained, 0.0), most_in), min(max(-gain / lost, 0.0), most_out)
        if threshold[t] > intake - release:
            returned = gained / lost
            wanted = (threshold[t] - intake + release) / (1 - returned)
            overlap = min(wanted, min(most_in - intake, (most_out - release) / returned))
            intake, release = intake + overlap, release + overlap * returned
        answer[0, t, user], answer[1, t, user], answer[2, t, user] = intake, release, level
        level = before
    return level


_PROBLEM = numba.types.NamedUniTuple(
    numba.types.Array(numba.float64, 2, "A", readonly=True), len(Problem._fields), Problem
)


@_compiled(numba.void(_PROBLEM, numba.int64, numba.int64, numba.float64[:, :, :]))
def _respond(p: Problem, first_user: int, last_user: int, answer: Floats) -> None:
    """Write these users' intake, release and level into `answer`, which is 3 x periods x users."""
    periods = len(p.kept)
    longest = _MOST_CORNERS * (periods + 1)
    curve, total = np.empty((3, longest)), np.empty((3, longest))
    memory = np.empty((2, 2 * longest + min(_REMEMBERED, longest * periods)))
    first, threshold, small = np.empty(periods + 1, np.int64), np.empty(periods), np.empty((4, _MOST_CORNERS))
    for user in range(first_user, last_user):
        stop = 0
        while stop < periods:
            start, stop = stop, stop + 1
            while stop < periods and p.kept[stop, user] != 0:
                stop += 1
            curve[:, 0] = 0.0
            corners, t = 1, start
            marks = [(start, curve[:, :1].copy())]  # where the memory was cleared, with the curve then
            end, level = stop, np.nan
            while marks:
                reached, corners = _forward(
                    p, user, t, end, curve, corners, total, memory, first, threshold, small
                )
                if reached < end:
                    t = reached
                    marks.append((t, curve[:, :corners].copy()))
                    continue
                if end == stop:  # what is left at the end is worth nothing
                    level = _along(curve[0], curve[1], corners, 0.0, 0.0)
                level = _backward(p, user, t, end, level, memory, first, threshold, answer)
                end = marks.pop()[0]
                if marks:
                    t, saved = marks[-1]
                    corners = saved.shape[1]
                    for k in range(corners):
                        curve[0, k], curve[1, k] = saved[0, k], saved[1, k]


# Called directly, it takes arrays of any layout, and spends no time on telling their types.
respond = _respond.get_overload(_respond.signatures[0])
