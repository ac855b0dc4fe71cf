"""Splits the lines below a CSV header into cells, a run of rows at a time, keeping each row's number."""

import csv
import io
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple, TextIO

import numpy as np

from pyomo_sharing.arrays import Ints, Mask
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.csv_header import Header
from pyomo_sharing.files.csv_writer import Texts, unguarded
from pyomo_sharing.files.tables.numerals import CELL_END
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.text import counted

_CHARACTERS_PER_RUN = 250_000  # small enough for the processor's cache
_END = "\0"  # a line added after the last; an open quote swallows it


class Run(NamedTuple):
    rows: Ints  # as the file numbers them
    texts: Texts  # rows x the columns that hold no numbers, trimmed
    numbers: str  # the other cells, row by row, with CELL_END between them


def runs_of_rows(
    stream: TextIO, header: Header, is_number: Mask, file: str, problems: Problems
) -> Iterator[Run]:
    """The rows that are not empty. Those of the wrong length are reported and left out."""
    separator = header.separator
    least = max(number for number, name in enumerate(header.names, start=1) if name)
    ragged: list[tuple[int, int]] = []
    yield from runs_below(stream, header.row, separator, is_number, least, file, ragged)
    problems.add_each(
        file, [row for row, _ in ragged], lambda i: _ragged_cause(ragged[i][1], least, separator)
    )


def runs_below(
    stream: TextIO,
    skipped: int,
    separator: str,
    is_number: Mask,
    least: int,
    file: str,
    ragged: list[tuple[int, int]],
) -> Iterator[Run]:
    """The rows after the first `skipped`, padded if they have at least `least` cells.

    The number and length of each row that is shorter, or too long, join `ragged`.
    """
    for row in range(1, skipped + 1):
        _parse([stream.readline()], stream, separator, file, row)
    first = skipped + 1
    while text := stream.read(_CHARACTERS_PER_RUN) + stream.readline():
        if plain := _split_plain_rows(text, separator, is_number, first):
            first += len(plain.rows)
            yield plain
            continue
        rows = _parse(io.StringIO(text, newline="").readlines(), stream, separator, file, first)
        kept = _fit_to_width(rows, len(is_number), least, first, ragged)
        cells = np.array([rows[position] for position in kept.tolist()], dtype=object)
        if len(kept):
            texts = _trimmed(cells[:, ~is_number].ravel().tolist(), len(kept))
            yield Run(first + kept, texts, CELL_END.join(cells[:, is_number].ravel().tolist()))
        first += len(rows)


def _split_plain_rows(text: str, separator: str, is_number: Mask, first: int) -> Run | None:
    """The fast path, which makes no Python object per number. None if a row is ragged or empty."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    data = np.frombuffer(bytearray(text.removesuffix("\n") + "\n", "utf-8"), np.uint8)
    ends = np.flatnonzero((data == ord(separator)) | (data == ord("\n")))
    if '"' in text:
        is_plain = _quotes_only_wrap_cells(data, ends)
        return _split_plain_rows(text.replace('"', ""), separator, is_number, first) if is_plain else None
    width = len(is_number)
    count = len(ends) // width
    if not np.array_equal(np.flatnonzero(data[ends] == ord("\n")), np.arange(1, count + 1) * width - 1):
        return None
    data[ends] = ord(CELL_END)
    in_number = np.repeat(np.tile(is_number, count), np.diff(ends, prepend=-1))
    texts = _trimmed(data[~in_number][:-1].tobytes().decode().split(CELL_END), count)
    if not texts.astype(bool).any(axis=1).all():
        return None
    return Run(np.arange(first, first + count), texts, data[in_number][:-1].tobytes().decode())


def _quotes_only_wrap_cells(data: Ints, ends: Ints) -> bool:
    """Whether each pair of quotation marks holds a whole cell without a separator, and so means nothing."""
    quotes = np.flatnonzero(data == ord('"'))
    opening, closing = quotes[::2], quotes[1::2]
    cells = np.searchsorted(ends, opening)
    starts = np.append(0, ends + 1)
    return np.array_equal(starts[cells], opening) and np.array_equal(ends[cells], closing + 1)


def _trimmed(cells: list[str], rows: int) -> Texts:
    cells = list(map(str.strip, cells))
    if "'" in "".join(cells):
        cells = list(map(unguarded, cells))
    return np.fromiter(cells, object, len(cells)).reshape(rows, -1)


def _parse(lines: list[str], rest: TextIO, separator: str, file: str, first: int) -> list[list[str]]:
    """The rows that start on these lines. A quoted cell may run on into the rest of the file."""
    reader = csv.reader(chain(lines, rest, [_END]), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        while reader.line_num < len(lines):
            start, row = reader.line_num, next(reader)
            if reader.line_num > start + 1 and _swallows_rows(row, separator):
                raise csv.Error
            rows.append(row)
    except csv.Error as error:
        raise CaseError(
            f"{file}, row {first + len(rows)}: a cell does not end. Close its quotation mark, or remove it."
        ) from error
    return rows


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a stray quote runs to the end of the file, or to another one in the same column."""
    return row[-1].endswith(_END) or any(
        cell.count(separator) == cell.count("\n") * (len(row) - 1) > 0 for cell in row
    )


def _fit_to_width(
    rows: list[list[str]], width: int, least: int, first: int, ragged: list[tuple[int, int]]
) -> Ints:
    """The positions of the rows to keep, after evening out blank cells beyond the last named column."""
    filled = np.fromiter(map(bool, map(str.strip, map("".join, rows))), bool, len(rows))
    keep = filled & (np.fromiter(map(len, rows), int, len(rows)) == width)
    for position in np.flatnonzero(filled & ~keep).tolist():
        row = rows[position]
        if len(row) == 1 and row[0].startswith(("#", "```")):
            continue
        if len(row) < least or "".join(row[width:]).strip():
            ragged.append((first + position, len(row)))
        else:
            rows[position], keep[position] = (row + [""] * width)[:width], True
    return np.flatnonzero(keep)


def _ragged_cause(cells: int, columns: int, separator: str) -> str:
    mark = "tab" if separator == "\t" else f'"{separator}"'
    if cells < columns:
        way_out = f"Complete the row; a blank cell needs its {mark} too."
    elif separator == ",":
        way_out = "Write decimals with a point, and put text that holds a comma in quotation marks."
    else:
        way_out = f"Put text that holds a {mark} in quotation marks."
    return f"the row has {counted(cells, 'cell')}, but the header has {columns}. {way_out}"
