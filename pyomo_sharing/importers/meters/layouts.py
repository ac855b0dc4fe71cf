"""Turns a table of any layout into tracks: runs of stamped values, each with the words that describe it."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import Cells, Sheet, TableText, Unread, read_sheet
from pyomo_sharing.importers.meters import words
from pyomo_sharing.importers.meters.choices import Choices
from pyomo_sharing.importers.meters.headers import Heading, find_heading
from pyomo_sharing.importers.meters.keys import Key, composed, grouped, id_role, key_roles, rows_in_turns
from pyomo_sharing.importers.meters.outline import (
    BLANK,
    CLOCK,
    DATES,
    DECIMAL,
    NUMBERS,
    TEXT,
    WHOLE,
    WITH_UNIT,
    Outline,
    find_outline,
    kind_of,
)
from pyomo_sharing.importers.meters.rows import apply_statuses, first_faults, rows_of_data, with_values
from pyomo_sharing.importers.meters.stamps import (
    DAY,
    UNREAD,
    Spelling,
    Stamps,
    marks_in_titles,
    on_days,
    periods_of_day,
    read_texts,
    zone_of_column,
)
from pyomo_sharing.importers.meters.time_columns import read_row_times
from pyomo_sharing.importers.meters.tracks import Table, Track
from pyomo_sharing.tables.units import units_in

_ANY_CLOCK = re.compile(r"\d[:h]\d\d")


@dataclass(frozen=True)
class _Body:
    """One table of a sheet."""

    sheet: Sheet
    outline: Outline
    heading: Heading
    kinds: dict[int, int]  # by column
    spelling: Spelling
    notes: list[str] = field(default_factory=list)


def read_table(text: TableText, choices: Choices) -> Table:
    outline = find_outline(text)
    decimal = choices.decimal.of(text.name) or ("," if outline.has_decimal_commas else None)
    sheet = read_sheet(text, outline.separator, len(outline.above), outline.is_number, decimal)
    spelling = Spelling(text.name, choices.date_order.of(text.name), sheet.is_decimal.get(",", False))
    kinds = dict(enumerate(outline.kinds + [BLANK] * (sheet.width - len(outline.kinds))))
    if outline.stamp_row is not None:
        return _across(sheet, outline, outline.stamp_row, spelling, text.tab)

    heading = find_heading(outline, sheet.width)
    bodies = [
        _Body(sheet, outline, heading, block, spelling) for block in _side_by_side(kinds, heading.names)
    ]
    tables = [_down(body, text.tab) for body in bodies]
    if len(tables) == 1:
        return tables[0]
    sizes = [sum(len(track.values) for track in table.tracks) for table in tables]
    finer = [table for table, size in zip(tables, sizes, strict=True) if 20 * size > max(sizes)]
    notes = ["a table of sums beside the readings is left out"] * (len(finer) < len(tables))
    notes += [note for table in finer for note in table.notes]
    return replace(finer[0], tracks=[track for table in finer for track in table.tracks], notes=notes)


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


def _down(body: _Body, tab: str) -> Table:
    """A table whose stamps, or days, run down a column."""
    sheet, names, file = body.sheet, body.heading.names, body.spelling.file
    day_columns, periods = _columns_of_a_day(body)
    times = read_row_times(sheet, body.kinds, body.heading, body.spelling, are_days=periods is not None)
    others = [column for column in body.kinds if column not in {*times.columns, *day_columns}]
    value_columns = day_columns or [column for column in others if _holds_values(body, column, others)]
    if not value_columns:
        raise CaseError(f"{file}: no column of numbers was found beside the time stamps.")
    suffix = _unit_in_cells(body, value_columns)
    values, unread = sheet.numbers(value_columns, suffix)
    is_stamped = (times.stamps.clock != UNREAD)[times.cells.codes]
    kept, legend = rows_of_data(sheet, body.heading, times.cells, is_stamped, values, file, body.notes)
    texts = {column: composed(sheet.cells(column)) for column in others if column not in value_columns}
    apply_statuses(values, texts, names, kept, body.notes)
    roles = key_roles(texts, names, times.cells.codes, kept)

    tracks, previous = [], None
    groups = grouped(texts, roles, kept)
    shared = {} if periods is not None else rows_in_turns(groups, times.cells.codes)
    for key, own_rows in groups:
        rows = shared.get(key, own_rows)
        stamps = times.stamps.take(times.cells.codes[rows])
        faults = first_faults(unread, own_rows, sheet, file)
        if periods is not None:
            header = " ".join(f"({unit.name})" for unit in units_in(f"{names[day_columns[0]]} {suffix}"))
            fault = next(iter(faults.values()), None)
            track = _by_days(stamps, periods, values[:, rows].T, sheet.rows[rows][:, None])
            tracks.append(replace(track, header=header, key=key, fault=fault))
            continue
        stamps = previous = previous if previous is not None and previous.equals(stamps) else stamps
        part = slice(None) if len(rows) == len(kept) else rows
        for column, numbers in zip(value_columns, values, strict=True):
            header = f"{names[column]} ({suffix.strip()})" if suffix else names[column]
            own = np.where(np.isin(rows, own_rows), numbers[part], np.nan) if key in shared else numbers[part]
            tracks.append(Track(header, key, stamps, own, sheet.rows[part], faults.get(column)))
    titles = [*body.heading.titles, *legend]
    few = [cells.texts for column, cells in texts.items() if column not in roles and len(cells.texts) < 4]
    if zone := times.stamps.zone is None and zone_of_column("", [*legend, *few, [file]]):
        zoned = {id(track.stamps): replace(track.stamps, zone=zone) for track in tracks}
        tracks = [replace(track, stamps=zoned[id(track.stamps)]) for track in tracks]
    if periods is not None:
        titles.append([names[column] for column in times.columns])
    return Table(file, tab, titles, tracks, body.notes, times.is_utc_by_design)


def _holds_values(body: _Body, column: int, others: list[int]) -> bool:
    name, kind, names = body.heading.names[column], body.kinds[column], body.heading.names
    if kind == BLANK:  # so far; a member may join later
        texts = [text for text in body.sheet.cells(column).texts[:20] if kind_of(text) != BLANK]
        kind = DECIMAL if texts and kind_of(texts[0]) in NUMBERS else TEXT
    if kind not in NUMBERS or words.says(words.STATUS, name):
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


def _unit_in_cells(body: _Body, columns: list[int]) -> str:
    """The unit that follows the numbers in their cells, if all columns have the same."""
    sample = body.outline.sample[0]
    matches = [WITH_UNIT.fullmatch(sample[column]) for column in columns if column < len(sample)]
    suffixes = {match[1] if match else "" for match in matches}
    return suffixes.pop() if len(suffixes) == 1 else ""


def _columns_of_a_day(body: _Body) -> tuple[list[int], Stamps | None]:
    """The columns that hold a day's values, with their periods, if each row is a day."""
    names = body.heading.names
    free = [column for column, kind in body.kinds.items() if kind in (*NUMBERS, BLANK)]
    columns = [column for column in free if _ANY_CLOCK.search(names[column])]
    if not columns:
        has_clock = any(kind == CLOCK for kind in body.kinds.values())
        days = next(column for column, kind in body.kinds.items() if kind in DATES)
        if has_clock or any(re.search(r"[1-9]\d?:\d\d|:[1-9]", row[days]) for row in body.outline.sample):
            return [], None
        columns = [column for column in free if re.fullmatch(r"[^\W\d_]*[\s_]*\d{1,3}", names[column])]
    periods = periods_of_day([names[column] for column in columns]) if columns else None
    if periods is None or periods.lengths is None:
        return [], None
    # The day on which the clocks go back may run on past the header.
    more = [column for column in free if column > columns[-1] and not names[column]]
    step = int(periods.lengths[0])
    clock = np.append(periods.clock, periods.clock[-1] + step * np.arange(1, len(more) + 1))
    return columns + more, replace(periods, clock=clock, lengths=np.full(len(clock), step))


def _by_days(days: Stamps, periods: Stamps, values: Floats, rows: Ints) -> Track:
    """One track from days x periods, without the blanks, which also pad the days of 23 and 24 hours."""
    order = np.argsort(days.clock, kind="stable")
    day, period = np.nonzero(~np.isnan(values[order]))
    day = order[day]
    midnights = replace(days, clock=days.clock // DAY * DAY).take(day)
    stamps = on_days(midnights, periods.take(period))
    return Track("", Key(), stamps, values[day, period], np.broadcast_to(rows, values.shape)[day, period])


def _across(sheet: Sheet, outline: Outline, stamp_row: int, spelling: Spelling, tab: str) -> Table:
    """A table whose stamps, or days, run along a row."""
    padded = [(row + [""] * sheet.width)[: sheet.width] for row in outline.above]
    names, titles, file = padded[stamp_row], outline.above[:stamp_row], spelling.file
    first = next(column for column, name in enumerate(names) if kind_of(name) in DATES)
    columns = [c for c in range(first, sheet.width) if names[c][:1].isdigit() or kind_of(names[c]) in DATES]
    texts = [names[column] for column in columns]
    for row in padded[stamp_row + 1 :]:
        if kind_of(row[first]) == CLOCK:
            texts = [f"{text} {row[column]}" for text, column in zip(texts, columns, strict=True)]
        elif kind_of(row[first]) in DATES:
            texts = [f"{text} - {row[column]}" for text, column in zip(texts, columns, strict=True)]
        else:
            titles.append(row[: first + 1])
    labels = {column: sheet.cells(column) for column in range(first)}
    values, unread = sheet.numbers(columns)
    kept = with_values(values)
    days = _day_per_column(labels, kept)
    stamps = read_texts(texts, spelling, are_days=days is not None)
    if (stamps.clock == UNREAD).any():
        text = texts[int(np.argmax(stamps.clock == UNREAD))]
        raise CaseError(f'{file}, row {stamp_row + 1}: "{text}" is not a date and time.')
    corner = " ".join(names[:first])
    stamps = replace(
        stamps,
        marks=stamps.marks or marks_in_titles(titles),
        zone=stamps.zone or zone_of_column(corner, titles),
    )
    titles = [*titles, names[:first]]
    if days is not None:
        rows, periods = days
        fault = next(iter(first_faults(unread, rows, sheet, file).values()), None)
        track = _by_days(stamps, periods, values[:, rows], sheet.rows[rows])
        return Table(file, tab, titles, [replace(track, fault=fault)], [])
    return Table(file, tab, titles, _row_tracks(sheet, labels, names, stamps, values, unread, file), [])


def _day_per_column(labels: dict[int, Cells], kept: Mask) -> tuple[Ints, Stamps] | None:
    for cells in labels.values():
        rows = np.flatnonzero(cells.each(lambda text: kind_of(text) == CLOCK))
        if 2 * len(rows) > np.count_nonzero(kept) and (
            periods := periods_of_day(list(map(cells.at, rows.tolist())))
        ):
            return rows, periods
    return None


def _row_tracks(
    sheet: Sheet,
    labels: dict[int, Cells],
    names: list[str],
    stamps: Stamps,
    values: Floats,
    unread: Unread,
    file: str,
) -> list[Track]:
    kept = with_values(values)
    if not kept.any():
        return []
    roles = key_roles(labels, names, np.zeros(len(kept), np.int32), kept)
    tracks = []
    for key, rows in grouped(labels, roles, kept):
        for position, row in enumerate(rows.tolist()):
            fault = next(
                iter(first_faults(unread, rows[position : position + 1], sheet, file).values()), None
            )
            numbers = np.broadcast_to(sheet.rows[row], len(values))
            header = "" if roles else " ".join(cells.at(row) for cells in labels.values())
            tracks.append(Track(header, key, stamps, values[:, row].copy(), numbers, fault))
    return tracks
