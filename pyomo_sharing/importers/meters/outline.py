"""Finds the table in a file from its first rows: the separator, where the data begins, what columns hold."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from pyomo_sharing.arrays import Mask
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.csv_header import rows_by_separator
from pyomo_sharing.files.sheet import MISSING, TableText
from pyomo_sharing.files.tables.units import units_in
from pyomo_sharing.files.timeseries.stamp_ranges import split_ranges
from pyomo_sharing.files.timeseries.stamp_text import STAMP, is_date
from pyomo_sharing.importers.meters import words

BLANK, TEXT, WHOLE, DECIMAL, CLOCK, DATE, MOMENT, EPOCH = range(8)
NUMBERS, DATES = (WHOLE, DECIMAL), (DATE, MOMENT, EPOCH)

WITH_UNIT = re.compile(r"[+-]?\d[\d.,]*(\s*[km]?wh?|\s*\S{1,4}/[km]wh)", re.IGNORECASE)
_WHOLE = re.compile(r"[+\u2212-]?\d+")
_DECIMAL = re.compile(r"[(+\u2212-]?(?:\d{1,3}(?:[.,'\u2019\s]\d{3})+|\d*)(?:[.,]\d*)?(?:e[+-]?\d+)?[)-]?")
_CLOCK = re.compile(r"\d{1,2}[:h]\d\d(?![\d.,]).{0,30}")
_BARE_CLOCK = re.compile(
    r"[012]?\d\.[0-5]\d(?:\.\d\d)?|[012]\d[0-5]\d(?:00)?"
)  # a number, but for its header
_EPOCH = re.compile(r"[12]\d{9}(?:000)?")
MAX_COLUMNS = 2**14  # a sheet's own limit; stamps that run across may be more
_LINES, _CHARACTERS = 150, 2_000_000
_COLUMNS_OF_IDS = 16
_COLUMNS_SEARCHED = 60  # for stamps; a wide table has them at its left


class NoTableError(CaseError):
    """The file holds no time stamps."""


@dataclass(frozen=True)
class TableOutline:
    separator: str
    above: list[list[str]]  # titles and headers
    sample: list[list[str]]  # the first rows of data, all of one width
    kinds: list[int]  # of each column, going by the sample
    stamp_row: int | None  # among those above, if the stamps run across

    @property
    def has_decimal_commas(self) -> bool:
        """Between semicolons, 1,234 is near one, unless whole numbers such as 987 stand beside it."""
        columns = [column for column, kind in enumerate(self.kinds) if kind == DECIMAL]
        cells = {row[column] for row in self.sample for column in columns}
        numbers = [cell for cell in cells if kind_of(cell) in NUMBERS and cell != "0"]
        return self.separator == ";" and bool(numbers) and all("," in n and "." not in n for n in numbers)

    @property
    def is_number(self) -> Mask:
        """Whole numbers may be ids and so stay text, but not far right. Each row keeps a cell of text."""
        kinds = np.array(self.kinds)
        is_bare = np.array([not WITH_UNIT.fullmatch(cell) for cell in self.sample[0]])
        mask = (kinds == DECIMAL) | ((kinds == WHOLE) & is_bare & (np.arange(len(kinds)) >= _COLUMNS_OF_IDS))
        mask[0] &= not mask.all()
        return mask


@lru_cache(maxsize=20_000)
def kind_of(cell: str) -> int:
    text = cell.lower()
    if MISSING.fullmatch(text):
        return BLANK
    if not any(map(str.isdigit, text)):
        return TEXT
    if _WHOLE.fullmatch(text) and not (len(text) in (8, 12, 14) and text[:2] == "20" and is_date(text[:8])):
        return WHOLE
    match = STAMP.fullmatch(text)
    if not match and (ranges := split_ranges([text])):
        match = STAMP.fullmatch(ranges[1][0]) and STAMP.fullmatch(ranges[0][0])
    if match and is_date(match["date"]):
        return MOMENT if match["clock"] else DATE
    if _CLOCK.fullmatch(text):
        return CLOCK
    return DECIMAL if _DECIMAL.fullmatch(text) else WHOLE if WITH_UNIT.fullmatch(text) else TEXT


def find_outline(text: TableText) -> TableOutline:
    lines, size = [], 0
    with text.stream() as stream:
        for line in islice(stream, _LINES):
            lines.append(line)
            if (size := size + len(line)) > _CHARACTERS and len(lines) > 10:
                break
    splits = {
        separator: [[cell.strip() for cell in row] for row in rows]
        for separator, rows in rows_by_separator(lines).items()
    }
    for with_epochs in (False, True):
        kinds = {separator: [_kinds(row, with_epochs) for row in rows] for separator, rows in splits.items()}
        separator = max(kinds, key=lambda separator: _fit(kinds[separator]))
        if _fit(kinds[separator])[0]:
            return _outline(separator, splits[separator], kinds[separator], text.name)
    raise NoTableError(
        f"{text.name}: no table with dates and values was found in the first {_LINES} rows. Write stamps "
        "like 2024-06-21 13:00; in a spreadsheet, give their column a date format before saving."
    )


def _kinds(row: list[str], with_epochs: bool) -> list[int]:
    cells = row[:_COLUMNS_SEARCHED]
    return [EPOCH if with_epochs and _EPOCH.fullmatch(cell) else kind_of(cell) for cell in cells]


def _count(row: list[int], kinds: tuple[int, ...]) -> int:
    return sum(map(row.count, kinds))


def _fit(kinds: list[list[int]]) -> tuple[int, int]:
    dates = sum(_count(row, DATES) for row in kinds if len(row) > 1)
    return dates, sum(_count(row, NUMBERS) for row in kinds)


def _outline(separator: str, rows: list[list[str]], kinds: list[list[int]], file: str) -> TableOutline:
    stamp_row = _row_of_stamps(kinds)
    if stamp_row is None and max(map(len, rows)) > MAX_COLUMNS:
        raise CaseError(f"{file}: the table has more than {MAX_COLUMNS:,} columns. Split it.")
    if stamp_row is None:
        first = _first_row_of_data(rows, kinds)
    else:
        first = next(i for i in range(stamp_row + 1, len(rows)) if _count(kinds[i], NUMBERS))
    width = max(map(len, rows[first:]))
    # Only rows with a date show what a column holds; a legend below them does not.
    is_data = [stamp_row is not None or _count(row, DATES) > 0 for row in kinds]
    sample = [row + [""] * (width - len(row)) for i, row in enumerate(rows) if i >= first and is_data[i]]
    column_kinds = [_column_kind(cells) for cells in zip(*sample, strict=True)]
    for column, kind in enumerate(kinds[first]):
        if kind == EPOCH:
            column_kinds[column] = EPOCH
    for column, name in enumerate(rows[first - 1][: min(width, _COLUMNS_SEARCHED)] if first else ()):
        names_time = any(words.says(each, name) for each in (words.TIME, words.START, words.END))
        if names_time and DATE in column_kinds and all(_BARE_CLOCK.fullmatch(row[column]) for row in sample):
            column_kinds[column] = CLOCK if not units_in(name) else column_kinds[column]
    return TableOutline(separator, rows[:first], sample, column_kinds, stamp_row)


def _column_kind(cells: tuple[str, ...]) -> int:
    counts = Counter(map(kind_of, cells))
    del counts[BLANK]
    if not counts:
        return BLANK
    for family in ((MOMENT, DATE), (DECIMAL, WHOLE), (CLOCK,)):
        if 2 * sum(counts[kind] for kind in family) >= counts.total():
            return next(kind for kind in family if counts[kind])
    return TEXT


def _row_of_stamps(kinds: list[list[int]]) -> int | None:
    """The row along which the stamps run, if they do not run down a column."""
    dates = [_count(row, DATES) for row in kinds]
    position = max(range(len(dates)), key=dates.__getitem__)
    if dates[position] <= np.count_nonzero(dates):
        return None
    columns = [column for column, kind in enumerate(kinds[position]) if kind in DATES]
    below = [row[column] for row in kinds[position + 1 :] for column in columns if column < len(row)]
    return position if _count(below, NUMBERS) > _count(below, DATES) / 2 else None


def _first_row_of_data(rows: list[list[str]], kinds: list[list[int]]) -> int:
    """The first row with a value that has its dates and times where most rows have them."""
    patterns = [tuple((i, kind) for i, kind in enumerate(row) if kind >= CLOCK) for row in kinds]
    dated = [i for i, row in enumerate(kinds) if _count(row, DATES) and len(row) > 1]
    valued = [i for i in dated if _count(kinds[i], NUMBERS)]
    # Counted from below, so that the table wins a tie with a title.
    usual = Counter(patterns[i] for i in reversed(valued or dated)).most_common(1)[0][0]
    # A table beside the main one may end early, so rows with more dates count too.
    first = next(i for i in valued or dated if set(usual) <= set(patterns[i]))
    column = next(column for column, kind in usual if kind in DATES)
    for position in range(first - 1, -1, -1):  # rows whose value is blank or whose stamp is faulty
        row = rows[position]
        if len(row) > max(column, 1) and (position in dated or re.match(r"\d+[-./]\d", row[column])):
            if not re.search(r"\d", row[column]):
                break
            first = position
        elif any(row):
            break
    return first
