"""A printable page for each member. A page is made from that member's rows alone."""

from collections.abc import Iterator
from datetime import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.report.rule_words import rule_words
from pyomo_sharing.report.templating import environment
from pyomo_sharing.settlement import Settlement
from pyomo_sharing.text import counted, printable

_MARK = b'<meta name="generator" content="pyomo-sharing statement">'
_ENERGY = ("from_community", "from_grid", "to_community", "to_grid")
_PAYMENT = ("energy_cost", "fees", "refund", "payment")
_SAVING = ("baseline_payment", "payment", "other_gain", "saving")
_COLUMNS = list(dict.fromkeys([*_ENERGY, *_PAYMENT, *_SAVING]))
_HEADERS = {"baseline_payment": "without sharing"}


class StatementTable(NamedTuple):
    caption: str
    headers: list[str]
    rows: list[tuple[str, ...]]  # a label, and then numbers
    has_total: bool


class Bill(NamedTuple):
    """One member's, under one rule."""

    rule: str
    total: dict[str, float]
    tables: list[StatementTable]
    standard_error: float


def statement_pages(settlement: Settlement) -> Iterator[str]:
    """In the order of the case's users."""
    case, rules, rows = settlement.result.case, settlement.rules, settlement.statements
    shape, money = (len(rules), len(case.user_ids)), case.settings.currency
    numbers = rows[_COLUMNS].to_numpy().reshape(*shape, -1, len(_COLUMNS))
    numbers = np.where(np.isin(_COLUMNS, _ENERGY), numbers.round(1) + 0.0, numbers)  # so that totals add up
    months = [month or "all" for month in rows["month"].iloc[: numbers.shape[2]]]
    errors = settlement.table["standard_error"].to_numpy().reshape(shape)
    template, lead = environment().get_template("statement.html"), _lead(settlement)
    words = rule_words(settlement)
    for place, user in enumerate(case.user_ids):
        bills = [
            _bill(rule, months, numbers[row, place], errors[row, place], money)
            for row, rule in enumerate(rules)
        ]
        yield template.render(
            title=f"Statement for {printable(user)}",
            lead=lead,
            bills=bills,
            overview=_overview(bills, money),
            money=money,
            words=words,
        )


def is_statement(path: Path) -> bool:
    """Whether the file is such a page, and not somebody's own."""
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return _MARK in file.read(1000)


def _lead(settlement: Settlement) -> str:
    case, failed = settlement.result.case, len(settlement.result.failures)
    text = ", ".join(filter(None, [case.settings.title, _span(case)]))
    return f"{text}. Incomplete: {counted(failed, 'period')} could not be cleared." if failed else text


def _span(case: Case) -> str:
    if not isinstance(case.times, pd.DatetimeIndex):
        return f"{len(case.times) * case.period_hours:g} h"
    end = case.times[-1] + pd.Timedelta(hours=case.period_hours)
    if case.times[0].time() == end.time() == time(0):
        return f"{case.times[0]:%Y-%m-%d} to {case.times[-1]:%Y-%m-%d}"
    return f"{case.times[0]:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"


def _bill(rule: str, months: list[str], numbers: Floats, error: float, money: str) -> Bill:
    total, has_total = numbers.sum(axis=0).round(3) + 0.0, len(months) > 1
    if has_total:
        months, numbers = [*months, "total"], np.vstack([numbers, total])
    cells = {
        name: _spelled(values, 1 if name in _ENERGY else 2)
        for name, values in zip(_COLUMNS, numbers.T.tolist(), strict=True)
    }
    parts = {"Energy (kWh)": _ENERGY, f"Payment ({money})": _PAYMENT, f"Saving ({money})": _SAVING}
    tables = [
        StatementTable(
            caption,
            _headers("month", names),
            list(zip(months, *(cells[name] for name in names), strict=True)),
            has_total,
        )
        for caption, names in parts.items()
        if names is not _SAVING or not np.isnan(total).any()
    ]
    return Bill(rule, dict(zip(_COLUMNS, total.tolist(), strict=True)), tables, error)


def _overview(bills: list[Bill], money: str) -> StatementTable:
    rows = [(bill.rule, *_spelled([bill.total[name] for name in _SAVING], 2)) for bill in bills]
    return StatementTable(f"Your bill under each rule ({money})", _headers("rule", _SAVING), rows, False)


def _headers(first: str, names: tuple[str, ...]) -> list[str]:
    return [first, *(_HEADERS.get(name, name.replace("_", " ")) for name in names)]


def _spelled(values: list[float], decimals: int) -> list[str]:
    form = f",.{decimals}f"
    return [format(value, form).replace("nan", "") for value in values]
