"""Adapts each part's sensitivity, the inverse of its ADMM penalty, to the slope that its answers show.

A part at a limit does not answer to prices, and gets a small sensitivity. One that sets a price gets a large
one. Arrays have a row for each horizon.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.jit import compiled

_STILL = 1e-4  # of the mean move: a part that moved less reveals nothing
_WORTHWHILE_CHANGE = 2.0
_TRUST = 0.6  # the power of the change that a slope calls for: on a staircase, the whole of it overshoots


class Round(NamedTuple):
    """What was cleared at which price, and what was then wanted."""

    price: Floats
    cleared: Floats
    demand: Floats


class Ranges(NamedTuple):
    """By row."""

    largest_change: Floats
    least: Floats
    most: Floats


@compiled
def measure(latest: Round, sensitivity: Floats, gap: Floats, in_power: Floats, in_price: Floats) -> None:
    """Write each part's gap, and each period's largest: in kW, and over the sensitivity. Rows are periods."""
    for t in range(len(gap)):
        largest, steepest = 0.0, 0.0
        for k in range(gap.shape[1]):
            gap[t, k] = latest.demand[t, k] - latest.cleared[t, k]
            size = abs(gap[t, k])
            if not size <= largest:  # also for NaN
                largest = size if size == size else np.inf
            if size > steepest * sensitivity[t, k]:
                steepest = size / sensitivity[t, k]
        in_power[t], in_price[t] = largest, steepest


@compiled
def adapt(
    latest: Round, marks: Floats, horizons: Ints, due: Ints, sensitivities: Floats, ranges: Ranges, sides: int
) -> Mask:
    """Change the sensitivities of the `due` rows where that is worthwhile, and say of which rows.

    `marks` has each side's powers and prices at the last look, by the numbers in `horizons`. The first side
    is the one that answers, at the price at which it would choose its demand freely. The second one clears.
    """
    size, is_changed = sensitivities.shape[1], np.zeros(len(sensitivities), np.bool_)
    moves, wanted = np.zeros((4, size)), np.empty(size)
    for row in due:
        price = latest.price[row]
        cleared = latest.cleared[row]
        demand = latest.demand[row]
        a = sensitivities[row]
        mark, least_move = marks[horizons[row]], np.zeros(2)
        for side in range(sides):
            total, power = 1e-300, cleared if side else demand
            marked_power, marked_value = mark[2 * side], mark[2 * side + 1]
            in_power, in_value = moves[2 * side], moves[2 * side + 1]
            for k in range(size):
                value = price[k] + (power[k] - cleared[k]) / a[k]
                in_power[k] = (power[k] - marked_power[k]) ** 2 / a[k]
                in_value[k] = (value - marked_value[k]) ** 2 * a[k]
                marked_power[k], marked_value[k] = power[k], value
                total += in_power[k] + in_value[k]
            least_move[side] = _STILL * total / size
        largest, effect, total = np.log(ranges.largest_change[row]), 0.0, 1e-300
        least, most = ranges.least[row], ranges.most[row]
        for k in range(size):
            ratio = (moves[0, k] + least_move[0]) / (moves[1, k] + least_move[0])
            if sides > 1:
                ratio *= (moves[2, k] + least_move[1]) / (moves[3, k] + least_move[1])
            change = min(max(_TRUST / (2 * sides) * np.log(ratio), -largest), largest)
            free = a[k] * np.exp(change)
            wanted[k] = min(max(free, min(least, a[k])), max(most, a[k]))
            if wanted[k] != free:
                change = 0.0 if wanted[k] == a[k] else np.log(wanted[k] / a[k])
            effect = effect + (moves[0, k] + moves[1, k]) * abs(change)
            total = total + moves[0, k] + moves[1, k]
        if largest > 0 and effect > np.log(_WORTHWHILE_CHANGE) * total:
            is_changed[row] = True
            for k in range(size):
                a[k] = wanted[k]
    return is_changed


@compiled
def restart(
    latest: Round, rows: Ints, sensitivities: Floats, weights: Floats, bids: Floats, at_value: bool
) -> None:
    """Give these rows the bids and the weights, `sensitivity**-0.5`, that go with their new sensitivities.

    The bids are at the price, or with `at_value` at the one at which each demand would be chosen freely.
    """
    for row in rows:
        price = latest.price[row]
        cleared = latest.cleared[row]
        demand = latest.demand[row]
        a = sensitivities[row]
        weight, bid = weights[row], bids[row]
        for k in range(len(a)):
            bid[k] = demand[k] + a[k] * (price[k] + at_value * (demand[k] - cleared[k]) * weight[k] ** 2)
            weight[k] = 1 / np.sqrt(a[k])
