"""The exact best response of a user with one store, by dynamic programming. Compiled by Numba.

Let v be the value of a unit in store. In one period, what the store gains is a rising, piecewise linear
function of v. So is the level after any number of periods: going forward, each period's gain is added to
it and the sum is clipped at the bounds. Each corner remembers the level that it came from, and going back
follows those. A curve is a list of corners, so it may have steps, and it is flat beyond its ends.
"""

from typing import NamedTuple

import numba
import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.jit import compiled, part

_MOST_CORNERS = 28  # of one period's gain
_ENDLESS = 1e30  # kW that stand for an open end of the elastic range
_REMEMBERED = 1 << 18  # corners; a store that seldom fills has many, and its earlier ones are found again


class Problem(NamedTuple):
    """Read-only arrays of periods x users. The first ten are a Store's.

    A user pays `price` for its net demand p, `markup` more where p > 0, and `(p - cleared)**2 / (2 *
    sensitivity)`. Its disutility is `alpha1 * d**2 + alpha2 * d`.
    """

    retention: Floats
    inflow: Floats
    lower: Floats
    upper: Floats
    max_charge: Floats
    max_discharge: Floats
    charge_gain: Floats
    discharge_loss: Floats
    charge_cost: Floats
    discharge_cost: Floats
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


_ONE = np.uint64(1)  # an index without a sign spares the test for counting from the end


@part
def _insert(prices: Floats, count: int, price: float) -> int:
    k = count
    while k > 0 and prices[k - 1] > price:
        prices[k] = prices[k - 1]
        k -= 1
    prices[k] = price
    return count + 1


@part
def _room_for_the_store(
    p: Problem, t: int, user: int, kinks: Floats, price: Floats, room: Floats
) -> tuple[int, float]:
    """Fill in the kW that the user leaves to its store at each marginal price.

    Returns the count of corners, and the price of one that only anchors a straight piece, or else NaN.
    """
    least, most = max(p.elastic_min[t, user], -_ENDLESS), min(p.elastic_max[t, user], _ENDLESS)
    alpha1, alpha2, sensitivity = p.alpha1[t, user], p.alpha2[t, user], p.sensitivity[t, user]
    wants_most, wants_least = -(alpha2 + 2 * alpha1 * most), -(alpha2 + 2 * alpha1 * least)
    curtailable, curtails_below = p.curtailable[t, user], -p.curtailment_cost[t, user]
    selling = p.price[t, user] - p.cleared[t, user] / sensitivity
    buying = selling + p.markup[t, user]

    kinks[0], kinks[1] = wants_most, wants_least
    number = _insert(kinks, 2 if least < most else 0, selling)
    if buying > selling:
        number = _insert(kinks, number, buying)
    if curtailable > 0:
        number = _insert(kinks, number, curtails_below)
    count = 0
    for k in range(number):
        at = kinks[k]
        if count and at == price[count - 1]:
            continue
        left = sensitivity * (min(at - selling, 0.0) + max(at - buying, 0.0)) - p.inflexible[t, user]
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
    bends = buying > selling or selling in (wants_most, wants_least, curtails_below)
    return count, np.nan if bends else selling


@part
def _between(x: Floats, y: Floats, first: int, stop: int, k: int, at: float, end_slope: float) -> float:
    """The y at x = `at` of the curve with the corners `first` to `stop`. `at` lies just before corner k."""
    if not first < k < stop:
        end = np.uint64(min(k, stop - 1))
        return y[end] + (at - x[end]) * end_slope
    left, right = np.uint64(k - 1), np.uint64(k)
    near = right if x[right] - at < at - x[left] else left  # the other may be very far away
    return y[near] + (at - x[near]) * ((y[right] - y[left]) / (x[right] - x[left]))


@part
def _along(x: Floats, y: Floats, first: int, stop: int, at: float, end_slope: float) -> float:
    """The least y at which a rising curve reaches x = `at`."""
    k = first
    while k < stop and x[np.uint64(k)] < at:
        k += 1
    return _between(x, y, first, stop, k, at, end_slope)


@part
def _gain_curve(p: Problem, t: int, user: int, small: Floats) -> tuple[int, float]:
    """Fill in a period's gain by value. Returns the count, and the kW up to which overlap pays.

    The store's kW rise from full discharge to full charge. Below that threshold it does both at once, so
    charge rises first and discharge falls after. Above it, discharge falls first.
    """
    kinks, price, room, value, gain = small[0], small[1], small[2], small[3], small[4]
    corners, anchor = _room_for_the_store(p, t, user, kinks, price, room)
    most_in, gained, in_cost = p.max_charge[t, user], p.charge_gain[t, user], p.charge_cost[t, user]
    most_out, lost, out_cost = p.max_discharge[t, user], p.discharge_loss[t, user], p.discharge_cost[t, user]
    stiffness, threshold, break_even = 1 / p.sensitivity[t, user], -np.inf, 0.0
    if lost > gained and most_in > 0 and most_out > 0:
        break_even = -(in_cost * lost + out_cost * gained) / (lost - gained)
        threshold = _along(price, room, 0, corners, break_even, p.sensitivity[t, user])
    count, power, k = 0, -most_out, 0
    marginal = _along(room, price, 0, corners, power, stiffness)
    was_overlapping, was_charging = False, False
    while power < most_in:
        overlaps = power < threshold
        turn = most_in - most_out if overlaps else 0.0
        is_charging = (power < turn) == overlaps
        goes_on = count > 0 and overlaps == was_overlapping and is_charging == was_charging
        if was_overlapping and not overlaps:  # maybe between the selling and the buying price
            value[count] = value[count + 1] = max((break_even + in_cost) / gained, value[count - 1])
            gain[count] = gain[count - 1]
            gain[count + 1] = max(power * (gained if power > 0 else lost), gain[count])
            count += 2
        while k < corners and room[k] <= power:
            k += 1
        if k > 1 and room[k - 2] == power and price[k - 1] > marginal:  # from the selling to the buying price
            marginal, goes_on = price[k - 1], False
        end = min(min(most_in, turn if power < turn else np.inf), threshold if overlaps else np.inf)
        if k < corners and room[k] < end and price[k] == anchor:  # later periods would carry it along
            k += 1
        if k < corners and room[k] <= end:
            end, end_marginal = room[k], price[k]
        else:
            end_marginal = _between(room, price, 0, corners, k, end, stiffness)
        for side in range(1 if goes_on else 0, 2):
            kw, at = (end, end_marginal) if side else (power, marginal)
            if is_charging:
                discharge = most_out if overlaps else 0.0
                worth, stored = (at + in_cost) / gained, gained * (kw + discharge) - lost * discharge
            else:
                charge = most_in if overlaps else 0.0
                worth, stored = (at - out_cost) / lost, gained * charge - lost * (charge - kw)
            if count:  # against rounding
                worth, stored = max(worth, value[count - 1]), max(stored, gain[count - 1])
            value[count], gain[count] = worth, stored
            count += 1
        power, marginal, was_overlapping, was_charging = end, end_marginal, overlaps, is_charging
    if count == 0:
        value[0], gain[0], count = 0.0, 0.0, 1
    return count, threshold


@part
def _add_gain(
    worth: Floats,
    level: Floats,
    before: Floats,
    first: int,
    stop: int,
    retention: float,
    inflow: float,
    value: Floats,
    gain: Floats,
    steps: int,
) -> int:
    """Write the next period's curve behind the one from `first` to `stop`, and return where it ends."""
    if retention != 1:
        for k in range(np.uint64(first), np.uint64(stop)):
            worth[k] = min(max(worth[k] / retention, -1e150), 1e150)
    i, end, n = np.uint64(first), np.uint64(stop), np.uint64(stop)
    for j in range(steps + 1):
        until, last = value[j] if j < steps else np.inf, max(j - 1, 0)
        slope = (gain[j] - gain[last]) / (until - value[last]) if 0 < j < steps else 0.0
        near = j if 0 < j < steps and abs(gain[j]) < abs(gain[last]) else last  # the other may be huge
        start, base = value[near], inflow + gain[near]
        while i < end and worth[i] <= until:
            worth[n], level[n], before[n] = (
                worth[i],
                retention * level[i] + base + slope * (worth[i] - start),
                level[i],
            )
            i, n = i + _ONE, n + _ONE
        if j < steps:
            earlier = _between(worth, level, first, stop, np.int64(i), until, 0.0)
            worth[n], level[n], before[n] = until, retention * earlier + inflow + gain[j], earlier
            n += _ONE
    return int(np.int64(n))


@part
def _clip(
    worth: Floats, level: Floats, before: Floats, first: int, stop: int, lower: float, upper: float
) -> tuple[int, int]:
    """Cut the ends off in place, and return the new span. Bounds out of reach give the nearest level."""
    lower = min(max(lower, level[first]), level[stop - 1])
    upper = max(min(upper, level[stop - 1]), lower)
    above, below = first + 1, stop - 1
    while above < stop and level[above] <= lower:
        above += 1
    least = (
        _between(level, worth, first, stop, above, lower, 0.0),
        _between(level, before, first, stop, above, lower, 0.0),
    )
    if upper > lower:
        while below > above and level[below - 1] >= upper:
            below -= 1
        worth[below] = _between(level, worth, first, stop, below, upper, 0.0)
        before[below] = _between(level, before, first, stop, below, upper, 0.0)
        level[below] = upper
    worth[above - 1], level[above - 1], before[above - 1] = least[0], lower, least[1]
    return above - 1, below + 1 if upper > lower else above


@part
def _forward(
    p: Problem,
    user: int,
    start: int,
    stop: int,
    corners: int,
    memory: Floats,
    spans: Ints,
    threshold: Floats,
    small: Floats,
) -> int:
    """Go on from the curve at the memory's start for as long as it lasts, and return the period reached."""
    worth, level, before, value, gain = memory[0], memory[1], memory[2], small[3], small[4]
    first, end = 0, corners
    for t in range(np.uint64(start), np.uint64(stop)):
        if 2 * end - first + _MOST_CORNERS > len(worth):
            return int(np.int64(t))
        steps, threshold[t] = _gain_curve(p, t, user, small)
        retention = p.retention[t, user] or 1.0  # a fresh start has the level 0 before it
        unclipped = _add_gain(
            worth, level, before, first, end, retention, p.inflow[t, user], value, gain, steps
        )
        first, end = _clip(worth, level, before, end, unclipped, p.lower[t, user], p.upper[t, user])
        spans[t, 0], spans[t, 1] = first, end
    return stop


@part
def _backward(
    p: Problem,
    user: int,
    start: int,
    stop: int,
    level: float,
    memory: Floats,
    spans: Ints,
    threshold: Floats,
    answer: Floats,
) -> float:
    """Write charge, discharge and level into `answer`, and return the level before `start`."""
    levels, earlier = memory[1], memory[2]
    for t in range(stop - 1, start - 1, -1):
        before = _along(levels, earlier, spans[t, 0], spans[t, 1], level, 0.0)
        gain = level - p.inflow[t, user] - p.retention[t, user] * before
        gained, lost = p.charge_gain[t, user], p.discharge_loss[t, user]
        most_in, most_out = p.max_charge[t, user], p.max_discharge[t, user]
        charge, discharge = min(max(gain / gained, 0.0), most_in), min(max(-gain / lost, 0.0), most_out)
        if threshold[t] > charge - discharge:
            returned = gained / lost
            wanted = (threshold[t] - charge + discharge) / (1 - returned)
            overlap = min(wanted, min(most_in - charge, (most_out - discharge) / returned))
            charge, discharge = charge + overlap, discharge + overlap * returned
        answer[0, t, user], answer[1, t, user], answer[2, t, user] = charge, discharge, level
        level = before
    return level


@numba.njit(nogil=True, error_model="numpy", forceinline=True)
def _solve_run(
    p: Problem,
    user: int,
    start: int,
    stop: int,
    memory: Floats,
    spans: Ints,
    threshold: Floats,
    small: Floats,
    answer: Floats,
) -> None:
    """The periods from one fresh start to the next."""
    # Where the memory was cleared, with the curve then.
    marks: list[tuple[int, Floats]] = [(start, np.zeros((2, 1)))]
    end, level = stop, np.nan
    while marks:
        t, curve = marks[-1]
        for k in range(curve.shape[1]):
            memory[0, k], memory[1, k] = curve[0, k], curve[1, k]
        reached = _forward(p, user, t, end, curve.shape[1], memory, spans, threshold, small)
        first, last = spans[reached - 1, 0], spans[reached - 1, 1]
        if reached < end:
            marks.append((reached, memory[:2, first:last].copy()))
            continue
        if end == stop:  # what is left at the end is worth nothing
            level = _along(memory[0], memory[1], first, last, 0.0, 0.0)
        level = _backward(p, user, t, end, level, memory, spans, threshold, answer)
        end = marks.pop()[0]


_PROBLEM = numba.types.NamedUniTuple(
    numba.types.Array(numba.float64, 2, "A", readonly=True), len(Problem._fields), Problem
)


@compiled(signature=numba.void(_PROBLEM, numba.float64[:, :, :]))
def respond(p: Problem, answer: Floats) -> None:
    """Write each user's charge, discharge and level into `answer`, which is 3 x periods x users."""
    periods, users = p.retention.shape
    longest = _MOST_CORNERS * (periods + 1)
    memory = np.empty((3, 2 * longest + min(_REMEMBERED, longest * periods)))
    small = np.empty((5, _MOST_CORNERS))
    spans, threshold = np.empty((periods, 2), np.int64), np.empty(periods)
    for user in range(np.uint64(users)):
        stop = 0
        while stop < periods:
            start, stop = stop, stop + 1
            while stop < periods and p.retention[stop, user] != 0:
                stop += 1
            if stop - start > 1 or p.max_charge[start, user] > 0 or p.max_discharge[start, user] > 0:
                _solve_run(p, user, start, stop, memory, spans, threshold, small, answer)
            else:  # a car that is away
                answer[0, start, user], answer[1, start, user] = 0.0, 0.0
                answer[2, start, user] = p.inflow[start, user]
