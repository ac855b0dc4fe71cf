"""Tells a table's header, which may take several rows, from the titles above it."""

from dataclasses import dataclass

from pyomo_sharing.files.tables.units import units_in
from pyomo_sharing.importers.meters import words
from pyomo_sharing.importers.meters.outline import DATES, NUMBERS, TableOutline, kind_of

_MOST_HEADER_ROWS = 4


@dataclass(frozen=True)
class Heading:
    names: list[str]  # one per column; all blank if there is no header
    titles: list[list[str]]
    rows: list[list[str]]  # that make up the header, as they may be repeated further down


def find_heading(outline: TableOutline, width: int) -> Heading:
    rows = [(row + [""] * width)[: max(width, len(row))] for row in outline.above if any(row)]
    stamps = next(column for column, kind in enumerate(outline.kinds) if kind in DATES)
    values = [column for column, kind in enumerate(outline.kinds) if kind in NUMBERS]
    near = range(len(rows) - 1, max(len(rows) - 1 - _MOST_HEADER_ROWS, -1), -1)
    candidates = [i for i in near if _may_be_header(rows[i], stamps, values)]
    if not candidates:
        return Heading([""] * width, rows, [])
    main = next((i for i in candidates if words.says(words.TIME, rows[i][stamps])), candidates[0])
    if any(rows[i][stamps] and not _is_row_of_units(rows[i]) for i in candidates if i > main):
        main = candidates[0]  # the row with a word of time is a title, such as "Period: June"
    stacked = [rows[i] for i in sorted(candidates) if i >= main]
    titles = rows[:main] + [row for row in rows[main:] if row not in stacked]
    names = _joined(stacked, width)
    for row in reversed(rows[max(main - _MOST_HEADER_ROWS, 0) : main]):
        upper = _across_merged_cells(row, values)
        are_alike = len({names[column] for column in values}) < len(values)
        tells_apart = len({upper[column] for column in values}) > 1 and all(upper[c] for c in values)
        is_full = not row[stamps] and all(row[column] for column in values)
        if tells_apart and (are_alike or is_full):
            names = _joined([upper, names], width)
            titles.remove(row)
    return Heading(names, titles, stacked)


def _may_be_header(row: list[str], stamps: int, values: list[int]) -> bool:
    is_total = words.says(words.TOTAL, row[stamps]) or words.says(words.SUMMARY, row[stamps])
    if is_total or kind_of(row[stamps]) in DATES or row[0].endswith(":"):
        return False
    return any(row[column] for column in values) if values else sum(map(bool, row)) > 1


def _is_row_of_units(row: list[str]) -> bool:
    return any(units_in(cell) and not words.plain(cell) for cell in row)


def _across_merged_cells(row: list[str], columns: list[int]) -> list[str]:
    """The row's cells over these columns, each blank one taking the cell to its left."""
    cells, last = [""] * len(row), ""
    for column in columns:
        cells[column] = last = row[column] or last
    return cells


def _joined(rows: list[list[str]], width: int) -> list[str]:
    def spelled(cell: str) -> str:
        return f"({cell})" if len(rows) > 1 and cell.upper() == "W" else cell

    return [" ".join(spelled(row[column]) for row in rows if row[column]) for column in range(width)]
