"""Turns a table of any layout into tracks: runs of stamped values, each with the words that describe it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import Sheet, TableText, Unread, read_sheet
from pyomo_sharing.files.tables.units import units_in
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters import words
from pyomo_sharing.importers.meters.choices import MeterChoices
from pyomo_sharing.importers.meters.day_rows import by_days, columns_of_a_day
from pyomo_sharing.importers.meters.headers import Heading, find_heading
from pyomo_sharing.importers.meters.keys import (
    Key,
    composed,
    filled,
    grouped,
    id_role,
    key_roles,
    rows_in_turns,
)
from pyomo_sharing.importers.meters.outline import (
    BLANK,
    DATES,
    DECIMAL,
    NUMBERS,
    TEXT,
    WHOLE,
    WITH_UNIT,
    TableOutline,
    find_outline,
    kind_of,
)
from pyomo_sharing.importers.meters.rows import apply_statuses, first_fault, first_faults, read_legend
from pyomo_sharing.importers.meters.stamps import (
    UNREAD,
    Spelling,
    zone_of_column,
)
from pyomo_sharing.importers.meters.sum_rows import without_sums
from pyomo_sharing.importers.meters.time_columns import RowTimes, read_row_times
from pyomo_sharing.importers.meters.tracks import MeterTable, Track
from pyomo_sharing.importers.meters.transposed import read_across

_DIGITS_OF_A_CODE = 12  # a register of Wh needs a hundred GWh to get that long


@dataclass(frozen=True)
class _Body:
    """One table of a sheet."""

    sheet: Sheet
    outline: TableOutline
    heading: Heading
    kinds: dict[int, int]  # by column
    spelling: Spelling
    notes: Notes = field(default_factory=Notes)


def read_meter_table(text: TableText, choices: MeterChoices) -> MeterTable:
    outline = find_outline(text)
    decimal = choices.decimal.of(text.name) or _evident_decimal(outline, choices)
    sheet = read_sheet(text, outline.separator, len(outline.above), outline.is_number, decimal)
    spelling = Spelling(text.name, choices.date_order.of(text.name), sheet.is_decimal.get(",", False))
    kinds = dict(enumerate(outline.kinds + [BLANK] * (sheet.width - len(outline.kinds))))
    if outline.stamp_row is not None:
        return read_across(sheet, outline, outline.stamp_row, spelling, text.tab)

    heading = find_heading(outline, sheet.width)
    bodies = [
        _Body(sheet, outline, heading, block, spelling) for block in _side_by_side(kinds, heading.names)
    ]
    tables = [_down(body, text.tab) for body in bodies]
    if len(tables) == 1:
        return tables[0]
    sizes = [sum(len(track.values) for track in table.tracks) for table in tables]
    finer = [table for table, size in zip(tables, sizes, strict=True) if 20 * size > max(sizes)]
    notes = Notes(note for table in finer for note in table.notes)
    if len(finer) < len(tables):
        notes.insert(0, "a table of sums beside the readings is left out")
    return replace(finer[0], tracks=[track for table in finer for track in table.tracks], notes=notes)


def _evident_decimal(outline: TableOutline, choices: MeterChoices) -> str | None:
    """In W or Wh, 1,234 may well be over a thousand."""
    cells = [cell for row in outline.above + outline.sample[:1] for cell in row[:50]]
    texts = [*cells, *choices.unit.general, *choices.unit.by_pattern.values()]
    units = [unit for text in texts for unit in units_in(text)]
    may_be_thousands = units and all(unit.exponent < 0 for unit in units)
    return "," if outline.has_decimal_commas and not may_be_thousands else None


def _side_by_side(kinds: dict[int, int], names: list[str]) -> list[dict[int, int]]:
    """The columns of each table. A new one starts with a date after values, under a header seen before."""
    blocks: list[dict[int, int]] = [{}]
    for column, kind in kinds.items():
        block = blocks[-1]
        dates = [names[c] for c in block if block[c] in DATES] if kind in DATES else []
        if dates and any(earlier in NUMBERS for earlier in block.values()):
            is_apart = block[column - 1] == BLANK and not names[column - 1]
            has_values = any(kinds[c] in NUMBERS for c in kinds if c > column)
            if has_values and (is_apart or names[column] in dates):
                blocks.append({})
        blocks[-1][column] = kind
    return blocks


def _down(body: _Body, tab: str) -> MeterTable:
    """A table whose stamps, or days, run down a column."""
    sheet, names, file = body.sheet, body.heading.names, body.spelling.file
    day_columns, periods = columns_of_a_day(names, body.kinds, body.outline.sample, file)
    times = read_row_times(sheet, body.kinds, body.heading, body.spelling, are_days=periods is not None)
    others = [column for column in body.kinds if column not in {*times.columns, *day_columns}]
    value_columns = day_columns or _without_ids(
        body, [c for c in others if _holds_values(body, c, others)], times
    )
    if not value_columns:
        raise CaseError(f"{file}: no column of numbers was found beside the time stamps.")
    suffix = _unit_in_cells(body, value_columns)
    values, unread = sheet.numbers(value_columns, suffix)
    kept = (times.stamps.clock != UNREAD)[times.cells.codes]
    legend = read_legend(sheet, body.heading, times.cells, kept, values, body.notes)
    texts = {column: composed(sheet.cells(column)) for column in others if column not in value_columns}
    apply_statuses(values, value_columns, texts, names, kept, body.notes)
    roles = key_roles(texts, names, times.cells.codes, kept)
    few = [cells.texts for column, cells in texts.items() if column not in roles and len(cells.texts) < 4]
    zone = times.stamps.zone or zone_of_column("", [*legend, *few, [file]])
    times = replace(times, stamps=replace(times.stamps, zone=zone))

    texts |= {column: filled(texts[column], role, kept) for column, role in roles.items()}
    groups, titles = grouped(texts, roles, kept), [*body.heading.titles, *legend]
    if periods is None:
        headers = {
            c: f"{names[c]} ({suffix.strip()})" if suffix and _suffix(body, c) else names[c]
            for c in value_columns
        }
        tracks = [
            without_sums(t, body.notes) for t in _column_tracks(body, times, groups, headers, values, unread)
        ]
        return MeterTable(file, tab, titles, tracks, body.notes, times.is_utc_by_design)
    header = " ".join(f"({unit.name})" for unit in units_in(f"{names[day_columns[0]]} {suffix}"))
    by_key = []
    for key, rows in groups:
        days = times.stamps.take(times.cells.codes[rows])
        track = by_days(days, periods, values[:, rows].T, sheet.rows[rows][:, None])
        by_key.append(replace(track, header=header, key=key, fault=first_fault(unread, rows, sheet)))
    return MeterTable(file, tab, [*titles, [names[column] for column in times.columns]], by_key, body.notes)


def _column_tracks(
    body: _Body,
    times: RowTimes,
    groups: list[tuple[Key, Ints]],
    headers: dict[int, str],
    values: Floats,
    unread: Unread,
) -> Iterator[Track]:
    """A track for each key and each column of values."""
    sheet, shared, stamps = body.sheet, rows_in_turns(groups, times.cells.codes), None
    uses = Counter(headers.values())
    for key, own_rows in groups:
        rows = shared.get(key, own_rows)
        taken = times.stamps.take(times.cells.codes[rows])
        if stamps is None or not stamps.equals(taken):  # most keys can share those of the one before
            stamps = taken
        faults = first_faults(unread, own_rows, sheet)
        part = slice(None) if len(rows) == len(sheet.rows) else rows
        for (column, header), numbers in zip(headers.items(), values, strict=True):
            own = np.where(np.isin(rows, own_rows), numbers[part], np.nan) if key in shared else numbers[part]
            twin = f"column {column + 1}" if uses[header] > 1 else ""
            yield Track(header, key, stamps, own, sheet.rows[part], faults.get(column), twin)


def _holds_values(body: _Body, column: int, others: list[int]) -> bool:
    name, kind, names = body.heading.names[column], body.kinds[column], body.heading.names
    if kind == BLANK:  # so far; a member may join later
        texts = [text for text in body.sheet.cells(column).texts[:20] if kind_of(text) != BLANK]
        kind = DECIMAL if texts and kind_of(texts[0]) in NUMBERS else TEXT
    if kind not in NUMBERS or words.says(words.STATUS, name):
        return False
    if kind == WHOLE and _is_code(body, column):
        return False
    if kind == WHOLE and (id_role(name) or words.says(words.CHANNEL, name)):
        # "House 1" beside "House 2" names a member, and "House" a column of them.
        is_last = not any(body.kinds[c] in NUMBERS for c in others if c != column)
        return is_last or not words.is_heading_of_ids(name)
    if kind == WHOLE and words.CALENDAR.fullmatch(words.plain(name)):
        return not any(body.kinds[c] in NUMBERS for c in others if c != column)
    if not name and any(names[c] for c in others):
        if column == 0 and kind == WHOLE:
            return False  # the row numbers that pandas writes
        raise CaseError(
            f"{body.spelling.file}: column {column + 1} holds numbers but has no header. Name it. If commas "
            "both separate cells and mark decimals, export the file with semicolons."
        )
    return True


def _is_code(body: _Body, column: int) -> bool:
    """Ids of metering points and products are longer than any reading, in whatever language."""
    name, sample = body.heading.names[column], body.outline.sample[:3]
    is_long = all(column < len(row) and len(row[column]) >= _DIGITS_OF_A_CODE for row in sample)
    return is_long and not units_in(name) and not words.direction_in(name)


def _without_ids(body: _Body, columns: list[int], times: RowTimes) -> list[int]:
    """Whole numbers under an unknown header are ids if they precede the time, or tell its repeats apart."""
    names = body.heading.names
    times_repeat = len(times.cells.codes) > 1.5 * len(times.cells.texts)
    plain = [names[column] for column in columns if names[column] and words.is_generic(names[column])]
    has_plain_values = any(not words.says(words.TOTAL, n) and not words.says(words.SUN, n) for n in plain)

    def is_id(column: int) -> bool:
        name = names[column]
        if body.kinds[column] != WHOLE or units_in(name) or words.direction_in(name):
            return False
        return not words.is_generic(name) and (column < min(times.columns) or times_repeat)

    return [column for column in columns if not (has_plain_values and is_id(column))]


def _unit_in_cells(body: _Body, columns: list[int]) -> str:
    """The unit that follows the numbers in their cells, if all columns that have one have the same."""
    suffixes = {_suffix(body, column) for column in columns} - {""}
    return suffixes.pop() if len(suffixes) == 1 else ""


def _suffix(body: _Body, column: int) -> str:
    sample = body.outline.sample[0]
    match = WITH_UNIT.fullmatch(sample[column]) if column < len(sample) else None
    return match[1] if match else ""
