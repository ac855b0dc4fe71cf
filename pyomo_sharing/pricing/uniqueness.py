"""Whether a result's prices are unique. Only periods in doubt are solved again, and only a few small ones."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pyomo_sharing.arrays import Ints
from pyomo_sharing.errors import SolverError
from pyomo_sharing.files.timeseries.timeline import time_labels
from pyomo_sharing.pricing.excerpts import Excerpt, excerpt, spans
from pyomo_sharing.pricing.margins import has_members, periods_in_doubt
from pyomo_sharing.pricing.zones import Limits
from pyomo_sharing.region.display import json_number
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.text import amount

_MOST_SPANS = 4
_MOST_VALUES = 30_000  # periods times users and buses, for an explanation that nobody has asked for


class Uniqueness(NamedTuple):
    is_unique: bool | None  # None if that is not known
    example: dict[str, Any] | None = (
        None  # the time, bus, lowest and highest of one that is not; maybe a user
    )


def uniqueness(accounts: Accounts, knows_all_costs: bool) -> Uniqueness:
    left = periods_in_doubt(limits := Limits(accounts))
    if not left.any() or not knows_all_costs:
        return Uniqueness(None if left.any() else True)
    for periods, wanted in islice(spans(accounts, left.copy()), _MOST_SPANS):
        if not is_small(accounts, periods):
            break
        try:
            if example := next(_open_prices(excerpt(limits, periods, Templates()), wanted), None):
                return Uniqueness(False, example)
        except SolverError:
            break
        left[wanted] = False
    return Uniqueness(None if left.any() else True)


def _open_prices(solved: Excerpt, periods: Ints) -> Iterator[dict[str, Any]]:
    accounts = solved.limits.accounts
    case, price, buses = accounts.case, accounts.state.price, np.flatnonzero(has_members(accounts))

    def example(period: int, bus: int, lowest: float, highest: float) -> dict[str, Any]:
        place = {"time": time_labels(case.times[[period]])[0], "bus": case.topology.buses[bus]}
        return place | {"lowest": json_number(lowest), "highest": json_number(highest)}

    for period in periods.tolist():
        lowest, highest = solved.price_range(period, buses)
        for k in np.flatnonzero(highest - lowest > case.scale.tolerances.price(price[period, buses])):
            yield example(period, buses[k], lowest[k], highest[k])
    for period, user, least, most in solved.own_price_ranges():
        if most - least > case.scale.tolerances.price(accounts.user_price[period, user]):
            yield example(period, case.user_bus[user], least, most) | {"user": case.user_ids[user]}


def is_small(accounts: Accounts, periods: slice, factor: int = 1) -> bool:
    case = accounts.case
    return (periods.stop - periods.start) * (
        len(case.user_bus) + len(case.topology.buses)
    ) <= factor * _MOST_VALUES


def any_price(lowest: float | None, highest: float | None, money: str) -> str:
    """`any price from 0.1 to 0.5 $/kWh`. An open end is None or infinite."""
    low, high = (None if end is None or np.isinf(end) else amount(end, digits=4) for end in (lowest, highest))
    if low and high:
        return f"any price from {low} to {high} {money}/kWh"
    if low or high:
        return f"any price of {low or high} {money}/kWh or {'more' if low else 'less'}"
    return "any price"


def in_words(example: dict[str, Any], money: str) -> str:
    when = "" if example["time"] == "0" else f" at {example['time']}"
    span = any_price(example["lowest"], example["highest"], money)
    where = f"for user {example['user']}" if "user" in example else f"at bus {example['bus']}"
    return f"Not all prices are unique: {where}{when}, {span} is optimal."
