"""Whether a result's prices are unique. Only periods in doubt are solved again, and only a few small ones."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pyomo_sharing.errors import SolverError
from pyomo_sharing.files.timeseries.timeline import time_labels
from pyomo_sharing.pricing.excerpts import excerpt, spans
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
    example: dict[str, Any] | None = None  # the time, bus, lowest and highest of one price that is not


def uniqueness(accounts: Accounts, knows_all_costs: bool) -> Uniqueness:
    case, limits = accounts.case, Limits(accounts)
    left, buses = periods_in_doubt(limits), np.flatnonzero(has_members(accounts))
    if not left.any() or not knows_all_costs:
        return Uniqueness(None if left.any() else True)
    for periods, wanted in islice(spans(accounts, left.copy()), _MOST_SPANS):
        if not is_small(accounts, periods):
            break
        try:
            solved = excerpt(limits, periods, Templates())
            for period in wanted.tolist():
                lowest, highest = solved.price_range(period, buses)
                allowed = case.scale.tolerances.price(accounts.state.price[period, buses])
                if (is_open := highest - lowest > allowed).any():
                    k, time = is_open.argmax(), time_labels(case.times[[period]])[0]
                    ends = {"lowest": json_number(lowest[k]), "highest": json_number(highest[k])}
                    return Uniqueness(False, {"time": time, "bus": case.topology.buses[buses[k]], **ends})
        except SolverError:
            break
        left[wanted] = False
    return Uniqueness(None if left.any() else True)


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
    return f"Not all prices are unique: at bus {example['bus']}{when}, {span} is optimal."
