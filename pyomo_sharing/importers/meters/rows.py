"""Tells rows of data from totals and legends, and heeds what a row says about its own value."""

import re

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import Cells, Sheet, Unread
from pyomo_sharing.importers.meters import words
from pyomo_sharing.importers.meters.headers import Heading
from pyomo_sharing.tables.units import units_in
from pyomo_sharing.text import counted

_MOST_STATUSES = 200  # a column with more different texts is no status


def rows_of_data(
    sheet: Sheet,
    heading: Heading,
    stamps: Cells,
    is_stamped: Mask,
    values: Floats,
    file: str,
    notes: list[str],
) -> tuple[Mask, list[list[str]]]:
    """Which rows hold readings, and the legend below them. A value without a sound time is refused."""
    if not is_stamped.any():
        raise CaseError(f'{file}, row {sheet.rows[0]}: "{stamps.at(0)}" is not a date and time.')
    last = len(is_stamped) - 1 - int(np.argmax(is_stamped[::-1]))
    has_value = with_values(values[:, ~is_stamped])
    legend, totals = [], 0
    for position, is_valued in zip(np.flatnonzero(~is_stamped).tolist(), has_value, strict=True):
        stamp = stamps.at(position).strip(" ?")
        if not is_valued and not stamp and position < last:
            continue
        row, place = sheet.row(position), f"{file}, row {sheet.rows[position]}"
        text = " ".join(row)
        if any(_repeats(row, header) for header in heading.rows):
            continue
        if not is_valued:
            is_new_table = any(map(units_in, row)) or words.direction_in(text)
            if position < last and is_new_table and row not in heading.titles:
                raise CaseError(f"{place}: another table seems to start here. Give it a file of its own.")
            if position > last and any(re.search(r"[^\W\d_]", cell) for cell in row):
                legend.append(row)
        elif (
            words.says(words.TOTAL, text)
            or words.says(words.SUMMARY, text)
            or (position > last and (re.match(r"[^\W\d_]", stamp) or _is_sum(values, position, is_stamped)))
        ):
            totals += 1
        else:
            raise CaseError(
                f'{place}: "{stamp}" is not a date and time. Write it like the other rows, or remove the row.'
            )
    if totals:
        notes.append(f"{counted(totals, 'row')} of totals left out")
    return is_stamped, legend


def with_values(values: Floats) -> Mask:
    """The rows of columns x rows that are not blank throughout."""
    return np.asarray(~np.isnan(values).all(axis=0))


def _repeats(row: list[str], header: list[str]) -> bool:
    return any(row) and all(cell in ("", name) for cell, name in zip(row, header, strict=False))


def _is_sum(values: Floats, position: int, is_stamped: Mask) -> bool:
    return bool(np.isclose(np.nansum(values[:, is_stamped], axis=1), values[:, position], rtol=1e-3).any())


def apply_statuses(
    values: Floats, texts: dict[int, Cells], names: list[str], kept: Mask, notes: list[str]
) -> None:
    """A blank beside "no consumption" becomes 0, and a value beside "missing" or "invalid" a gap."""
    for column, cells in texts.items():
        if len(cells.texts) > _MOST_STATUSES or words.is_heading_of_ids(names[column] or "?"):
            continue

        def rows_that_say(pattern: re.Pattern[str], cells: Cells = cells) -> Ints:
            return np.flatnonzero(cells.each(lambda text: words.says(pattern, text)) & kept)

        if len(rows := rows_that_say(words.NOTHING_USED)):
            values[:, rows] = np.where(np.isnan(values[:, rows]), 0.0, values[:, rows])
        estimated = rows_that_say(words.ESTIMATED)
        if len(rows := np.setdiff1d(rows_that_say(words.NO_READING), estimated)):
            values[:, rows] = np.nan
            notes.append(f"{counted(len(rows), 'row')} marked as missing or invalid, and taken as gaps")
        if len(estimated):
            notes.append(f"{counted(len(estimated), 'row')} marked as estimated, and used")


def first_faults(unread: Unread, rows: Ints, sheet: Sheet, file: str) -> dict[int, str]:
    """For each column, a message on the first of these rows whose cell is no number."""
    faults: dict[int, str] = {}
    for (column, position), text in unread.items():
        place = int(np.searchsorted(rows, position))
        if column in faults or place == len(rows) or rows[place] != position:
            continue
        if re.fullmatch(r"[+-]?\d{1,3}[.,]\d{3}", text):
            cause = (
                f'"{text}" can mean {text.replace(",", ".")} or {re.sub("[.,]", "", text)}. Name the decimal '
                'mark: --decimal "." or --decimal ",".'
            )
        else:
            cause = f'"{text}" is not a number. Correct it, or leave the cell blank to make it a gap.'
        faults[column] = f"{file}, row {sheet.rows[position]}: {cause}"
    return faults
