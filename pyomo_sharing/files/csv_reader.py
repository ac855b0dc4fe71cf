"""Reads a case's CSV file, as people save it, into a frame that is labelled by the file's rows.

pandas' reader is not used, since it pads short rows, takes `true` for 1 and does not tell a row's number.
"""

import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Ints, Mask
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.csv_header import LINES_SEARCHED, Header, find_header, time_column
from pyomo_sharing.files.csv_rows import runs_of_rows
from pyomo_sharing.files.encoding import read_bytes, text_encoding
from pyomo_sharing.files.tables.cleaning import schema_name
from pyomo_sharing.files.tables.columns import Table
from pyomo_sharing.files.tables.numerals import CELL_END, decimal_mark, read_numbers
from pyomo_sharing.files.tables.problems import FILE_ROW, Problems

_SHEET_ROWS = 2**20  # a spreadsheet may pad a table with this many empty rows
_CHARACTERS_SEARCHED = 200_000
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")


@dataclass(frozen=True)
class CsvFile:
    path: Path
    name: str  # in messages
    table: Table | None  # None for a profile
    most_rows: int
    limit: str  # the limit behind most_rows, in words
    encoding: str | None = None
    decimal: str | None = None


def read_table(file: CsvFile, problems: Problems, titles: list[list[str]] | None = None) -> pd.DataFrame:
    """Trimmed text in the columns of ids and stamps, and floats in the others.

    A cell that is no number stays text, for the Case to report. Faulty rows join `problems`, and a
    fault that stops the reading raises a CaseError. The rows above a profile's header join `titles`.
    """
    data = read_bytes(file.path, file.name)
    if data.count(b"\n") > file.most_rows + _SHEET_ROWS:
        raise _too_long(file)
    stream = io.TextIOWrapper(io.BytesIO(data), text_encoding(data, file.name, file.encoding), newline="")
    header = find_header(stream.readlines(_CHARACTERS_SEARCHED)[:LINES_SEARCHED], file.table)
    if header is None:
        raise CaseError(f"{file.name}: the file is empty. Fill it in, or remove it.")
    names, is_number = _columns(header, file)
    _refuse_data_above(header, names, is_number, file)

    stream.seek(0)
    rows: list[Ints] = [np.empty(0, int)]
    texts, runs = [np.empty((0, int((~is_number).sum())), object)], []
    count = 0
    for run in runs_of_rows(stream, header, is_number, file.name, problems):
        if (count := count + len(run.rows)) > file.most_rows:
            raise _too_long(file)
        rows.append(run.rows)
        texts.append(run.texts)
        if is_number.any():
            runs.append(run.numbers)

    index = pd.Index(np.concatenate(rows), name=FILE_ROW)
    numeric = _numeric_frame(runs, index, names[is_number], header.separator, file, problems)
    textual = pd.DataFrame(np.concatenate(texts), index, names[~is_number], dtype=object)
    frame = pd.concat(
        [_without_unnamed(textual, np.flatnonzero(~is_number), file, problems), numeric], axis=1
    )
    if file.table:
        _report_totals(frame, numeric, file, problems)
    elif titles is not None:
        titles += header.above
    return frame


def _too_long(file: CsvFile) -> CaseError:
    return CaseError(
        f"{file.name}: the file has more than {file.most_rows:,} rows; the limit is {file.limit}. "
        "Split the case into smaller cases."
    )


def _columns(header: Header, file: CsvFile) -> tuple[pd.Index, Mask]:
    """The columns' names, and which of them hold numbers."""
    names = np.array(header.names, dtype=object)
    if file.table:
        known = [schema_name(name, file.table.column_names) for name in names]
        if not any(known):
            raise CaseError(
                f"{file.name}: no header was found. Start the file with a row that names its columns: "
                f"{','.join(column.name for column in file.table.columns if column.blank is None)}"
            )
        is_number = np.array([name is not None and not file.table[name].is_text for name in known])
        is_number[0] &= not is_number.all()  # rows need some text; the Case then names the missing ids
    elif (stamps := time_column(header.names)) is None:
        raise CaseError(
            f'{file.name}: no header was found. Name the first column "time", and the others by id. '
            "`pyomo-sharing import-meters` reads meter exports as they are."
        )
    else:
        is_number = names != ""
        names[stamps], is_number[stamps] = "time", False
    return pd.Index(names, dtype=object), is_number


def _refuse_data_above(header: Header, names: pd.Index, is_number: Mask, file: CsvFile) -> None:
    """Sorting a whole sheet moves its header down, and the rows above it must not pass for a title."""
    for number, row in enumerate(header.above, start=1):
        if len(row) != len(names) or not is_number.any():
            continue
        cells = np.array(row, dtype=object)
        ids = cells[~is_number & (names != "")]
        has_ids = np.count_nonzero(ids) >= min(2, len(ids)) if file.table else re.match(r"\s*\d", ids[0])
        read = read_numbers(CELL_END.join(cells[is_number]), {})
        if has_ids and not read.unreadable.any() and not np.isnan(read.values).all():
            raise CaseError(
                f"{file.name}, row {number}: this row of data lies above the header in row {header.row}. "
                "Move the header to the top."
            )


def _numeric_frame(
    runs: list[str], index: pd.Index, names: pd.Index, separator: str, file: CsvFile, problems: Problems
) -> pd.DataFrame:
    is_decimal = decimal_mark(runs, separator, file.decimal)
    values = np.empty((len(index), len(names)))
    unreadable: dict[int, dict[int, str]] = {}  # by column, then row
    ambiguous: dict[int, str] = {}  # by row
    start = 0
    for run in runs:
        read = read_numbers(run, is_decimal)
        values.reshape(-1)[start : start + len(read.values)] = read.values
        faulty = np.flatnonzero(read.unreadable | read.ambiguous).tolist()
        cells = run.split(CELL_END) if faulty else []
        for position in faulty:
            row, column = divmod(start + position, len(names))
            if read.unreadable[position]:
                unreadable.setdefault(column, {})[row] = cells[position].strip()
            else:
                ambiguous.setdefault(row, cells[position].strip())
        start += len(read.values)

    doubts = list(ambiguous.values())
    problems.add_each(file.name, index[list(ambiguous)].tolist(), lambda i: _two_readings(doubts[i]), most=1)
    if not unreadable:
        return pd.DataFrame(values, index, names, copy=False)
    faulty_columns = values[:, list(unreadable)].astype(object)
    for position, texts in enumerate(unreadable.values()):
        faulty_columns[list(texts), position] = list(texts.values())
    sound = np.delete(np.arange(len(names)), list(unreadable))
    parts = [
        pd.DataFrame(values[:, sound], index, sound),
        pd.DataFrame(faulty_columns, index, list(unreadable), dtype=object),
    ]
    return pd.concat(parts, axis=1).sort_index(axis=1).set_axis(names, axis=1)


def _two_readings(cell: str) -> str:
    return (
        f'"{cell}" is ambiguous: it can mean {cell.replace(",", ".")} or {re.sub("[.,]", "", cell)}. '
        'Name the decimal mark in case.toml: decimal = "." or decimal = ",".'
    )


def _without_unnamed(text: pd.DataFrame, places: Ints, file: CsvFile, problems: Problems) -> pd.DataFrame:
    """Drop the columns without a header. One that holds more than pandas' row numbers is reported."""
    unnamed = np.asarray(text.columns == "")
    for position in np.flatnonzero(unnamed).tolist():
        cells, place = text.iloc[:, position].to_numpy(), places[position]
        filled = np.flatnonzero(cells)
        if len(filled) and not (place == 0 and all(map(str.isdecimal, cells))):
            problems.add(
                f"{file.name}, row {text.index[filled[0]]}",
                f'column {place + 1} holds "{cells[filled[0]]}" but has no header. Name the column, '
                'with "#" first if it is a note.',
            )
    return text.loc[:, ~unnamed]


def _report_totals(frame: pd.DataFrame, numeric: pd.DataFrame, file: CsvFile, problems: Problems) -> None:
    if len(frame) < 3 or not any(str(cell).lower().rstrip(":") in _TOTALS for cell in frame.iloc[-1]):
        return
    numbers = numeric.select_dtypes(float).fillna(0).to_numpy()
    with np.errstate(invalid="ignore"):
        is_sum = np.isclose(numbers[-1], numbers[:-1].sum(axis=0), rtol=1e-3)
    if (is_sum & np.isfinite(numbers[-1]) & (numbers[-1] != 0)).any():
        problems.add(f"{file.name}, row {frame.index[-1]}", "this row sums up the others. Remove it.")
