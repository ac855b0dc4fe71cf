"""From the flags of `curve` to the two cases at its ends."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.errors import CaseError
from pyomo_sharing.text import did_you_mean


@dataclass(frozen=True)
class Quantity:
    name: str
    value: float  # in kW, as the case has it
    case_at: Callable[[float], Case]


def quantity_of(case: Case, args: Namespace) -> Quantity:
    """`case` has one period."""
    if args.demand:
        return _demand(case)
    return _output(case, args.output) if args.output is not None else _limit(case, args.limit)


def span_of(quantity: Quantity, args: Namespace) -> tuple[float, float]:
    first = quantity.value if args.first is None else args.first
    last = 2 * quantity.value if args.last is None else args.last
    if not np.isfinite([first, last]).all() or first == last:
        raise CaseError(
            f"A curve needs two different, finite values of {quantity.name}, not {first:g} and {last:g} kW. "
            "Give them by --from and --to."
        )
    return first, last


def _with(case: Case, table: str, column: str, values: np.ndarray) -> Case:
    profiles = {name: frame for name, frame in case.profiles.items() if name != column}
    return case.replace(**{table: case.table(table).assign(**{column: values})}, profiles=profiles)


def _one(case: Case, table: str, column: str, row: int, name: str, sign: int = 1) -> Quantity:
    values = case.table(table)[column].to_numpy() if table == "lines" else case.values(column)[0]
    is_it = np.arange(len(values)) == row
    return Quantity(
        name, sign * values[row], lambda kw: _with(case, table, column, np.where(is_it, sign * kw, values))
    )


def _demand(case: Case) -> Quantity:
    demand = case.values("fixed_demand")[0]
    if not (total := float(demand[demand > 0].sum())):
        raise CaseError("The case has no fixed demand to scale.")

    def case_at(kw: float) -> Case:
        return _with(case, "users", "fixed_demand", np.where(demand > 0, demand * kw / total, demand))

    return Quantity("the fixed demand", total, case_at)


def _output(case: Case, user: str) -> Quantity:
    (row,) = case.positions_of(user)
    if case.is_prosumer[row]:
        return _one(case, "users", "renewable", row, f"the output of {user}")
    if case.values("elastic_min")[0, row] < 0 and case.values("elastic_max")[0, row] <= 0:
        return _one(case, "users", "elastic_min", row, f"the capacity of {user}", -1)
    raise CaseError(f'The user "{user}" has no output. Give it a renewable output of 0 in users.csv.')


def _limit(case: Case, name: str) -> Quantity:
    limits = {line: ("lines", "limit", row) for row, line in enumerate(case.table("lines")["line"])}
    for row, bus in enumerate(case.table("grid")["bus"]):
        limits = {
            f"{side} at {bus}": ("grid", side, row) for side in ("import_limit", "export_limit")
        } | limits
    if name not in limits:
        raise CaseError(f'There is no line or limit "{name}".{did_you_mean(name, limits)}')
    return _one(
        case, *limits[name], f"the limit of line {name}" if limits[name][0] == "lines" else f"the {name}"
    )
