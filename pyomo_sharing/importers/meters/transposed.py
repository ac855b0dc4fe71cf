"""Tables whose stamps, or days, run along a row."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Ints, Mask
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import Cells, Sheet
from pyomo_sharing.files.tables.units import units_in
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters.day_rows import by_days
from pyomo_sharing.importers.meters.keys import Key, grouped, key_roles
from pyomo_sharing.importers.meters.outline import (
    CLOCK,
    DATES,
    TableOutline,
    kind_of,
)
from pyomo_sharing.importers.meters.rows import first_fault, with_values
from pyomo_sharing.importers.meters.stamps import (
    UNREAD,
    Spelling,
    Stamps,
    marks_in_titles,
    periods_of_day,
    read_texts,
    zone_of_column,
)
from pyomo_sharing.importers.meters.tracks import MeterTable, Track


def read_across(
    sheet: Sheet, outline: TableOutline, stamp_row: int, spelling: Spelling, tab: str
) -> MeterTable:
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
    tracks = []
    if days is not None:
        rows, periods = days
        track = by_days(stamps, periods, values[:, rows], sheet.rows[rows])
        tracks.append(replace(track, fault=first_fault(unread, rows, sheet)))
    elif kept.any():
        for header, key, position in _labelled_rows(labels, names, kept):
            numbers = np.broadcast_to(sheet.rows[position], len(values))
            fault = first_fault(unread, np.array([position]), sheet)
            tracks.append(Track(header, key, stamps, values[:, position].copy(), numbers, fault))
    return MeterTable(file, tab, titles, tracks, Notes())


def _labelled_rows(labels: dict[int, Cells], names: list[str], kept: Mask) -> Iterator[tuple[str, Key, int]]:
    """Each row's header, key and position. The cells left of its values give either header or key."""
    are_headers = len(labels) == 1 and any(map(units_in, labels[0].texts))
    roles = {} if are_headers else key_roles(labels, names, np.zeros(len(kept), np.int32), kept)
    for key, rows in grouped(labels, roles, kept):
        for row in rows.tolist():
            header = "" if roles else " ".join(cells.at(row) for cells in labels.values())
            yield header, key, row


def _day_per_column(labels: dict[int, Cells], kept: Mask) -> tuple[Ints, Stamps] | None:
    for cells in labels.values():
        rows = np.flatnonzero(cells.each(lambda text: kind_of(text) == CLOCK))
        if 2 * len(rows) > np.count_nonzero(kept) and (
            periods := periods_of_day(list(map(cells.at, rows.tolist())))
        ):
            return rows, periods
    return None
