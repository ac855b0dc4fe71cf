"""Tells rows of data from totals and legends, and heeds what a row says about its own value."""

import re

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import Cells, Sheet, Unread
from pyomo_sharing.files.tables.units import units_in
from pyomo_sharing.files.timeseries.stamp_text import MONTHS
from pyomo_sharing.importers.meters import words
from pyomo_sharing.importers.meters.headers import Heading
from pyomo_sharing.importers.meters.keys import id_role
from pyomo_sharing.text import counted

_MOST_STATUSES = 200  # a column with more different texts is no status
_MOST_TITLE_ROWS = 20  # between a table's title and its header


def read_legend(
    sheet: Sheet, heading: Heading, stamps: Cells, is_stamped: Mask, values: Floats, notes: list[str]
) -> list[list[str]]:
    """The legend below the readings. Other rows without a stamp must be totals, titles or headers."""
    if not is_stamped.any():
        raise CaseError(f'{sheet.place(0)}: "{stamps.at(0)}" is not a date and time.')
    last = len(is_stamped) - 1 - int(np.argmax(is_stamped[::-1]))
    has_value = with_values(values[:, ~is_stamped])
    legend, totals, named_at = [], 0, -_MOST_TITLE_ROWS - 1
    for position, is_valued in zip(np.flatnonzero(~is_stamped).tolist(), has_value, strict=True):
        stamp = stamps.at(position).strip(" ?")
        if not is_valued and not stamp and position < last:
            continue
        row, place = sheet.row(position), sheet.place(position)
        text = " ".join(row)
        if any(_repeats(row, header) for header in heading.rows):
            is_titled = position - named_at <= _MOST_TITLE_ROWS and not is_stamped[named_at:position].any()
            if is_titled and position < last:
                raise _another_table(sheet.place(named_at))
            continue
        if heading.titles and _names_another(row, heading.titles):
            named_at = position
        if not is_valued:
            is_new_table = any(map(units_in, row)) or words.direction_in(text)
            if position < last and is_new_table and row not in heading.titles:
                raise _another_table(place)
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
    return legend


def _another_table(place: str) -> CaseError:
    return CaseError(f"{place}: another table seems to start here. Give it a file of its own.")


def _names_another(row: list[str], titles: list[list[str]]) -> bool:
    """Whether a title is that of another member, and not just of the next page, month or download."""
    text = " ".join(filter(None, row))
    if not text or any(text == " ".join(filter(None, title)) for title in titles):
        return False
    is_month = any(text.casefold() in spellings.split() for spellings in MONTHS)
    return not is_month and bool(id_role(row[0]) or not re.search(r"\d", text))


def with_values(values: Floats) -> Mask:
    """The rows of columns x rows that are not blank throughout."""
    return np.asarray(~np.isnan(values).all(axis=0))


def _repeats(row: list[str], header: list[str]) -> bool:
    return any(row) and all(cell in ("", name) for cell, name in zip(row, header, strict=False))


def _is_sum(values: Floats, position: int, is_stamped: Mask) -> bool:
    return bool(np.isclose(np.nansum(values[:, is_stamped], axis=1), values[:, position], rtol=1e-3).any())


def apply_statuses(
    values: Floats,
    columns: list[int],
    texts: dict[int, Cells],
    names: list[str],
    kept: Mask,
    notes: list[str],
) -> None:
    """A blank beside "no consumption" becomes 0, and a value beside "missing" or "invalid" a gap.

    `values` holds these `columns`, and `texts` the others.
    """
    statuses = [column for column in texts if words.says(words.STATUS, names[column])]
    for column, cells in texts.items():
        if len(cells.texts) > _MOST_STATUSES or words.is_heading_of_ids(names[column] or "?"):
            continue

        def rows_that_say(pattern: re.Pattern[str], cells: Cells = cells) -> Ints:
            return np.flatnonzero(cells.each(lambda text: words.says(pattern, text)) & kept)

        own = np.flatnonzero(np.isin(columns, _spoken_of(column, statuses, columns, names)))[:, None]
        if len(rows := rows_that_say(words.NOTHING_USED)):
            values[own, rows] = np.where(np.isnan(values[own, rows]), 0.0, values[own, rows])
        estimated = rows_that_say(words.ESTIMATED)
        if len(rows := np.setdiff1d(rows_that_say(words.NO_READING), estimated)):
            values[own, rows] = np.nan
            notes.append(f"{counted(len(rows), 'row')} marked as missing or invalid, and taken as gaps")
        if len(estimated):
            notes.append(f"{counted(len(estimated), 'row')} marked as estimated, and used")


def _spoken_of(status: int, statuses: list[int], columns: list[int], names: list[str]) -> list[int]:
    """The columns of values that a status is about: those it names, else those beside it, else all."""
    if status not in statuses:
        return columns
    subject = set(words.STATUS.sub("", words.plain(names[status])).split())
    if subject and (named := [c for c in columns if subject <= set(words.plain(names[c]).split())]):
        return named
    # Statuses that take turns with the values part the columns into blocks.
    block = np.searchsorted(statuses, columns)
    if len(set(block.tolist())) == 1 or len(statuses) == 1:
        return columns
    own_block = statuses.index(status) + (statuses[0] < columns[0])
    return [column for column, b in zip(columns, block, strict=True) if b == own_block] or columns


def first_faults(unread: Unread, rows: Ints, sheet: Sheet) -> dict[int, str]:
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
        faults[column] = f"{sheet.place(position)}: {cause}"
    return faults


def first_fault(unread: Unread, rows: Ints, sheet: Sheet) -> str | None:
    """Likewise, for a track that runs across the columns."""
    return next(iter(first_faults(unread, rows, sheet).values()), None)
