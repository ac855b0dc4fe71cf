"""Finds a CSV file's separator and its header, which may lie below a title."""

import csv
from contextlib import suppress
from dataclasses import dataclass

from pyomo_sharing.files.csv_writer import unguarded
from pyomo_sharing.files.tables.cleaning import schema_name
from pyomo_sharing.files.tables.columns import Table

LINES_SEARCHED = 100
_SEPARATORS = ",;\t|"
_TIME_NAMES = ("time", "timestamp", "time stamp", "datetime", "date time", "date/time", "date")


@dataclass(frozen=True)
class Header:
    separator: str
    names: list[str]
    above: list[list[str]]  # the rows before it

    @property
    def row(self) -> int:
        return len(self.above) + 1


def rows_by_separator(lines: list[str]) -> dict[str, list[list[str]]]:
    """The lines as rows of cells, under each separator that they hold."""
    used = [mark for mark in _SEPARATORS if any(mark in line for line in lines)] or [","]
    rows: dict[str, list[list[str]]] = {separator: [] for separator in used}
    for separator in used:
        with suppress(csv.Error):  # with the wrong separator, a long row is one oversized cell
            rows[separator].extend(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    return rows


def find_header(lines: list[str], table: Table | None) -> Header | None:
    """The row that best fits the table's header, or a profile's if `table` is None. None if all are empty."""
    best: Header | None = None
    best_score: tuple[int, ...] = ()
    for separator, rows in rows_by_separator(lines).items():
        for position, row in enumerate(rows):
            names = list(map(str.strip, row))
            if not any(names):
                continue
            fit = _table_fit(names, table) if table else _profile_fit(names)
            # Details above a profile may name a time too; its own rows never do.
            score = (fit, position if table is None and fit > 1 else -position, len(names))
            if score > best_score:
                best, best_score = Header(separator, list(map(unguarded, names)), rows[:position]), score
    return best


def time_column(names: list[str]) -> int | None:
    """Where a profile's header has its stamps. pandas leaves the header of an index blank."""
    lowered = list(map(str.lower, names))
    for name in _TIME_NAMES:
        if name in lowered:
            return lowered.index(name)
    return 0 if not names[0] and all(names[1:]) else None


def _table_fit(names: list[str], table: Table) -> int:
    return len({schema_name(name, table.column_names) for name in names[:200]} - {None})


def _profile_fit(names: list[str]) -> int:
    column = time_column(names)
    return 0 if column is None else 2 if names[column] else 1
