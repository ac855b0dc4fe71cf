"""Splits the lines below a CSV header into cells, a run of rows at a time, keeping each row's number."""

import csv
from collections.abc import Iterator
from itertools import chain, repeat
from typing import TextIO

import numpy as np

from pyomo_sharing.arrays import Ints
from pyomo_sharing.case.csv_header import Header
from pyomo_sharing.case.csv_writer import Texts
from pyomo_sharing.case.problems import Problems
from pyomo_sharing.errors import CaseError
from pyomo_sharing.text import counted

_CHARACTERS_PER_RUN = 250_000  # small enough for the processor's cache
_END = "\0"  # a line added after the last; an open quote swallows it


def runs_of_rows(
    stream: TextIO, header: Header, file: str, problems: Problems
) -> Iterator[tuple[Ints, Texts]]:
    """Row numbers, and cells as rows x columns. Rows of the wrong length are reported and left out."""
    separator, width = header.separator, len(header.names)
    for row in range(1, header.row + 1):
        _parse([stream.readline()], stream, separator, file, row)
    first = header.row + 1
    ragged: list[tuple[int, int]] = []  # a row's number and length
    numbers: Ints
    while lines := stream.readlines(_CHARACTERS_PER_RUN):
        text = "".join(lines)
        if '"' not in text and set(map(str.count, lines, repeat(separator))) == {width - 1}:
            # Splitting one string is several times faster than the csv module.
            text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n")
            cells = text.replace("\n", separator).split(separator)
            count, numbers = len(lines), np.arange(first, first + len(lines))
        else:
            rows = _parse(lines, stream, separator, file, first)
            count, numbers = len(rows), first + _fit_to_header(rows, header, first, ragged)
            cells = list(chain.from_iterable(rows[position] for position in (numbers - first).tolist()))
        yield numbers, np.fromiter(cells, object, len(cells)).reshape(-1, width)
        first += count
    problems.add_each(
        file,
        [row for row, _ in ragged],
        lambda i: _ragged_cause(ragged[i][1], _named_width(header), separator),
    )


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


def _named_width(header: Header) -> int:
    width = len(header.names)
    while not header.names[width - 1]:
        width -= 1
    return width


def _fit_to_header(rows: list[list[str]], header: Header, first: int, ragged: list[tuple[int, int]]) -> Ints:
    """The positions of the rows to keep, after evening out blank cells beyond the last named column."""
    width, least = len(header.names), _named_width(header)
    keep = np.fromiter(map(len, rows), int, len(rows)) == width
    for position in np.flatnonzero(~keep).tolist():
        row = rows[position]
        if not "".join(row).strip() or (len(row) == 1 and row[0].startswith(("#", "```"))):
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
