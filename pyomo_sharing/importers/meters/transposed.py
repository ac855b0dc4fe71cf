"""Tables whose stamps, or days, run along a row."""

from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import Cells, Sheet, Unread
from pyomo_sharing.files.tables.units import units_in
from pyomo_sharing.importers.meters.day_rows import by_days
from pyomo_sharing.importers.meters.keys import grouped, key_roles
from pyomo_sharing.importers.meters.outline import (
    CLOCK,
    DATES,
    Outline,
    kind_of,
)
from pyomo_sharing.importers.meters.rows import first_faults, with_values
from pyomo_sharing.importers.meters.stamps import (
    UNREAD,
    Spelling,
    Stamps,
    marks_in_titles,
    periods_of_day,
    read_texts,
    zone_of_column,
)
from pyomo_sharing.importers.meters.tracks import Table, Track


def read_across(sheet: Sheet, outline: Outline, stamp_row: int, spelling: Spelling, tab: str) -> Table:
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
        track = by_days(stamps, periods, values[:, rows], sheet.rows[rows])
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
    are_headers = len(labels) == 1 and any(map(units_in, labels[0].texts))
    roles = {} if are_headers else key_roles(labels, names, np.zeros(len(kept), np.int32), kept)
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
