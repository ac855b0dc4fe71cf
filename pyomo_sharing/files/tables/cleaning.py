"""Turns a given table into the schema's columns and types, reporting each cell that does not fit."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.files.tables.columns import Column, Table
from pyomo_sharing.files.tables.numerals import CELL_END, read_numbers
from pyomo_sharing.files.tables.problems import FILE_ROW, Problems, row_number
from pyomo_sharing.files.tables.repeats import may_repeat
from pyomo_sharing.text import did_you_mean, listed

# Headers that name nothing in the schema are refused, since a typo would otherwise change the result.
# These prefixes mark a column as the author's own.
_OWN_COLUMN = ("#", "note", "comment", "remark", "description")


def plain_name(name: object) -> str:
    """`Fixed Demand` and `fixed-demand` as `fixed_demand`."""
    return re.sub(r"[\s_-]+", "_", str(name).strip().lower())


def schema_name(name: object, known: list[str]) -> str | None:
    """The known name that differs from this one only in letter case and spacing."""
    squeezed = plain_name(name).replace("_", "")
    return next((option for option in known if option.replace("_", "") == squeezed), None)


def clean_table(given: pd.DataFrame | None, table: Table, problems: Problems) -> pd.DataFrame | None:
    """A read-only frame with every column of the schema and blanks filled in; None if a column is missing.

    A cell that was reported is NaN, so later checks pass over it.
    """
    if given is None:
        given = pd.DataFrame(columns=table.column_names)
    if not isinstance(given, pd.DataFrame):
        problems.add(table.name, f"expected a pandas DataFrame, not {type(given).__name__}.")
        return None
    if given.index.name == table.key and table.key not in given.columns:
        given = given.reset_index()
    cells = _cells_by_column(given, table, problems)
    missing = missing_columns(given, table)
    for name in missing:
        header = listed([f'"{header}"' for header in given.columns], most=12) or "nothing"
        problems.add(table.file, f'the column "{name}" is missing. The header has {header}.')

    index = given.index if given.index.name == FILE_ROW else pd.RangeIndex(len(given))
    columns = {}
    for column in table.columns:
        values: NDArray[Any]
        if column.name not in cells:
            values = np.broadcast_to(np.array(column.blank, object if column.is_text else float), len(given))
        elif column.is_text:
            values = _clean_text(cells[column.name], column, table.file, given, problems)
        else:
            values = clean_numbers(cells[column.name], column, table.file, given, problems)
        values.flags.writeable = False
        columns[column.name] = pd.Series(values, index, dtype=values.dtype, copy=False)
    if missing:
        return None
    frame = pd.DataFrame(columns, copy=False)
    _report_duplicates(frame, table, problems)
    return frame


def missing_columns(given: pd.DataFrame, table: Table) -> list[str]:
    """The required columns that no header names."""
    present = {schema_name(header, table.column_names) for header in given.columns}
    return [column.name for column in table.columns if column.blank is None and column.name not in present]


def _cells_by_column(given: pd.DataFrame, table: Table, problems: Problems) -> dict[str, pd.Series]:
    cells: dict[str, pd.Series] = {}
    for header, series in given.items():
        name = schema_name(header, table.column_names)
        if name in cells:
            problems.add(table.file, f'the column "{name}" appears twice.')
        elif name:
            cells[name] = series
        elif not plain_name(header).startswith(_OWN_COLUMN):
            hint = did_you_mean(plain_name(header), table.column_names)
            hint = hint or ' Start its name with "#" to keep it as a note.'
            problems.add(table.file, f'"{header}" is not a column of this table.{hint}')
    return cells


def _clean_text(
    cells: pd.Series, column: Column, file: str, frame: pd.DataFrame, problems: Problems
) -> NDArray[np.object_]:
    values = np.array(cells.to_numpy(dtype=object))
    if pd.api.types.infer_dtype(values, skipna=False) != "string":
        present = cells.notna().to_numpy()
        values[present] = cells[present].astype(str).to_numpy(dtype=object)
        values[~present] = ""
    if np.count_nonzero(values) == len(values):
        return values
    blank = values == ""
    if column.blank is None:
        problems.add_rows(file, frame, blank, lambda _: f"{column.name} is blank.")
    else:
        values[blank] = column.blank
    return values


def clean_numbers(
    cells: pd.Series, column: Column, file: str, frame: pd.DataFrame, problems: Problems
) -> Floats:
    """The cells as numbers within the column's range."""

    def report(faulty: Mask, cause: str) -> None:
        if faulty.any():
            problems.add_rows(file, frame, faulty, lambda i: f"{column.name} {cause.format(cells.iloc[i])}")
            values[faulty] = np.nan

    if cells.dtype.kind in "fiu" or cells.empty:
        values = np.array(cells.to_numpy(dtype=float, na_value=np.nan))
        blank = np.isnan(values)
    else:
        # Not pd.to_numeric, which can be off in the last digit.
        texts = list(map(str, np.where(cells.notna(), cells.to_numpy(dtype=object), "")))
        read = read_numbers(CELL_END.join(text.replace(CELL_END, "?") for text in texts), {".": True})
        values, blank = read.values, np.isnan(read.values) & ~read.unreadable
        report(read.unreadable, '"{}" is not a number.')
        report(read.ambiguous, '"{}" is ambiguous. Give it as a number, or with a decimal point.')
    if not column.may_be_infinite:
        report(np.isinf(values), "must be finite, not {}.")
    report(values < column.least, f"must be at least {column.least:g}, not {{}}.")
    if column.blank is None:
        report(blank, "is blank.")
    else:
        values[blank] = column.blank
    return values


def _report_duplicates(frame: pd.DataFrame, table: Table, problems: Problems) -> None:
    ids = frame[table.key].to_numpy()
    if not may_repeat(ids):
        return

    def cause(position: int) -> str:
        first = row_number(frame, int(np.argmax(ids == ids[position])))
        return f'{table.key} "{ids[position]}" is already in row {first}. Give each row its own id.'

    problems.add_rows(table.file, frame, frame[table.key].duplicated().to_numpy() & (ids != ""), cause)
