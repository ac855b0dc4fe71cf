"""The cells of a table of any layout, held compactly: text as codes, and columns of decimals as floats."""

import io
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.case import schema
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.csv_rows import runs_below
from pyomo_sharing.files.csv_writer import Texts
from pyomo_sharing.files.tables.numerals import CELL_END, decimal_mark, read_numbers

MISSING = re.compile(
    r"[-\u2013\u2014?.*x]*|#?n[/.]?[aevd]\.?|nan|null|none|unknown|unavailable", re.IGNORECASE
)
_MOST_CELLS = 2 * schema.MAX_USER_PERIODS

Unread = dict[tuple[int, int], str]  # the text of cells that are no sure number, by column and position


@dataclass(frozen=True)
class TableText:
    """A CSV file, or a workbook's sheet written as one."""

    name: str  # in messages
    data: bytes | Path  # a file is read as it is needed, since its text is larger than its table
    encoding: str = "utf-8"
    tab: str = ""  # the sheet's name in a workbook

    def stream(self) -> TextIO:
        raw = io.BytesIO(self.data) if isinstance(self.data, bytes) else self.data.open("rb")
        return io.TextIOWrapper(raw, self.encoding, newline="")


class Cells(NamedTuple):
    codes: Ints
    texts: list[str]  # each different text once

    def at(self, position: int) -> str:
        return self.texts[self.codes[position]]

    def each(self, test: Callable[[str], object]) -> Mask:
        """The result of a test of the text, for each row."""
        return np.array([bool(test(text)) for text in self.texts], bool)[self.codes]


@dataclass(frozen=True)
class Sheet:
    file: str  # its name in messages
    rows: Ints  # as the file numbers them
    is_number: Mask
    texts: Texts
    codes: Ints  # rows x the columns of text
    values: Floats  # rows x the other columns
    unread: Unread
    separator: str
    is_decimal: dict[str, bool]
    stated_decimal: str | None

    @property
    def width(self) -> int:
        return len(self.is_number)

    def cells(self, column: int) -> Cells:
        if self.is_number[column]:
            codes, distinct = pd.factorize(self.numbers([column])[0][0], use_na_sentinel=False)
            return Cells(codes, ["" if np.isnan(value) else f"{value:.15g}" for value in distinct])
        codes, distinct = pd.factorize(self.codes[:, np.count_nonzero(~self.is_number[:column])])
        return Cells(codes.astype(np.int32), self.texts[distinct].tolist())

    def place(self, position: int) -> str:
        """Where a row stands, for messages."""
        return f"{self.file}, row {self.rows[position]}"

    def row(self, position: int) -> list[str]:
        """The row's cells, with those that were read as numbers blank."""
        cells = np.full(self.width, "", object)
        cells[~self.is_number] = self.texts[self.codes[position]]
        for column in np.flatnonzero(self.is_number).tolist():
            cells[column] = self.unread.get((column, position), "")
        return cells.tolist()

    def numbers(self, columns: list[int], suffix: str = "") -> tuple[Floats, Unread]:
        """These columns as columns x rows, NaN where blank or unread. Cells may end in the suffix."""
        wanted, chosen = np.array(columns, int), set(columns)
        is_number = self.is_number[wanted]
        places = np.where(self.is_number, np.cumsum(self.is_number), np.cumsum(~self.is_number))[wanted] - 1
        unread = {place: text for place, text in self.unread.items() if place[0] in chosen}
        if is_number.all():
            return self.values.T[places], unread
        values = np.empty((len(columns), len(self.rows)))
        values[is_number] = self.values.T[places[is_number]]
        codes, distinct = pd.factorize(self.codes.T[places[~is_number]].ravel())
        texts = [
            "" if MISSING.fullmatch(text) else text.removesuffix(suffix) for text in self.texts[distinct]
        ]
        run = CELL_END.join(texts)
        read = read_numbers(run, decimal_mark([run], self.separator, self.stated_decimal) | self.is_decimal)
        faulty = read.unreadable | read.ambiguous | np.isinf(read.values)
        values[~is_number] = np.where(faulty, np.nan, read.values)[codes].reshape(-1, len(self.rows))
        text_columns = wanted[~is_number].tolist()
        for place in np.flatnonzero(faulty[codes]).tolist():
            column, position = divmod(place, len(self.rows))
            unread[text_columns[column], position] = texts[codes[place]]
        return values, unread


def read_sheet(text: TableText, separator: str, skipped: int, is_number: Mask, decimal: str | None) -> Sheet:
    """The rows after the first `skipped`. Short rows are padded, and a long one widens the sheet."""
    pool: dict[str, int] = defaultdict(count().__next__)
    rows, codes, runs = [], [], []
    too_long: list[tuple[int, int]] = []
    cells = 0
    with text.stream() as stream:
        for run in runs_below(stream, skipped, separator, is_number, 1, text.name, too_long):
            if (cells := cells + len(run.rows) * len(is_number)) > _MOST_CELLS:
                raise CaseError(f"{text.name}: the table has more than {_MOST_CELLS:,} cells. Split it.")
            rows.append(run.rows.astype(np.int32))
            coded = np.fromiter(map(pool.__getitem__, run.texts.ravel().tolist()), np.int32, run.texts.size)
            codes.append(coded.reshape(run.texts.shape))
            runs.append(run.numbers)
    if too_long:
        more = np.zeros(max(length for _, length in too_long) - len(is_number), bool)
        return read_sheet(text, separator, skipped, np.append(is_number, more), decimal)
    if not rows:
        raise CaseError(f"{text.name}: there are no rows below the header.")

    numbers, texts = np.concatenate(rows), np.array(list(pool), dtype=object)
    is_decimal = decimal_mark(runs, separator, decimal) if is_number.any() else {}
    values, unread = _numbers(runs, len(numbers), np.flatnonzero(is_number).tolist(), is_decimal)
    coded = np.concatenate(codes)
    return Sheet(text.name, numbers, is_number, texts, coded, values, unread, separator, is_decimal, decimal)


def _numbers(
    runs: list[str], rows: int, columns: list[int], is_decimal: dict[str, bool]
) -> tuple[Floats, Unread]:
    values, start = np.empty((rows, len(columns))), 0
    unread: Unread = {}
    for run in runs if columns else ():
        read = read_numbers(run, is_decimal)
        faulty = read.unreadable | read.ambiguous | np.isinf(read.values)
        values.reshape(-1)[start : start + len(faulty)] = np.where(faulty, np.nan, read.values)
        cells = run.split(CELL_END) if faulty.any() else []
        for place in np.flatnonzero(faulty).tolist():
            position, column = divmod(start + place, len(columns))
            if not MISSING.fullmatch(cell := cells[place].strip()):
                unread[columns[column], position] = cell
        start += len(faulty)
    return values, unread
