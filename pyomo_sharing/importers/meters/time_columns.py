"""Picks the columns that give each row's time: a stamp, a date and a time, or a start and an end."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import Cells, Sheet
from pyomo_sharing.importers.meters import words
from pyomo_sharing.importers.meters.headers import Heading
from pyomo_sharing.importers.meters.outline import CLOCK, DATE, DATES, MOMENT, TEXT, WHOLE
from pyomo_sharing.importers.meters.stamps import (
    END,
    HOUR,
    UNREAD,
    Spelling,
    Stamps,
    counted_periods,
    marks_in,
    marks_in_titles,
    on_days,
    read_texts,
    with_ends,
    zone_of_column,
)

_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00)?$")
_OFFSET = re.compile(r"[+-]\d\d:\d\d")


@dataclass(frozen=True)
class RowTimes:
    stamps: Stamps  # each different one once
    cells: Cells  # which of them each row has, and its text
    columns: list[int]  # all that speak of time
    is_utc_by_design: bool = False  # the file gives local time beside UTC, and still runs by UTC days


@dataclass(frozen=True)
class _Source:
    header: str
    cells: Cells
    has_clock: bool


def read_row_times(
    sheet: Sheet, kinds: dict[int, int], heading: Heading, spelling: Spelling, *, are_days: bool
) -> RowTimes:
    """`kinds` are those of the table's columns. `are_days` says that each row holds a day's values."""
    names = heading.names
    columns = [c for c, kind in kinds.items() if kind in (*DATES, CLOCK)]
    columns = [c for c in columns if kinds[c] != CLOCK or not words.says(words.OTHER_QUANTITY, names[c])]
    sources = _sources(sheet, {column: kinds[column] for column in columns}, names)
    first, second = _start_and_end(sources)
    if not first.has_clock and not are_days and (counted := _counted(sheet, kinds, names, first, spelling)):
        zone = zone_of_column(first.header, heading.titles)
        return RowTimes(replace(counted.stamps, zone=zone), counted.cells, [*columns, *counted.columns])

    if len(columns) == 2 and (hours := _hours_ending(sheet, kinds, columns, spelling)):
        zone = zone_of_column(first.header, heading.titles)
        return RowTimes(replace(hours.stamps, zone=zone), hours.cells, columns)

    offsets = _offset_columns(sheet, kinds)
    if offsets and not words.says(words.UTC, first.header):
        first = _with_offsets(first, sheet.cells(offsets[0]))
        second = _with_offsets(second, sheet.cells(offsets[1])) if second and len(offsets) > 1 else None
        columns += offsets

    cells = first.cells
    stamps = read_texts(cells.texts, spelling, are_days=are_days)
    if second is not None and not are_days:
        cells, starts, ends = _pairs(first.cells, second.cells)
        stamps = with_ends(stamps.take(starts), read_texts(second.cells.texts, spelling).take(ends))
    stamps = replace(
        stamps,
        marks=stamps.marks or marks_in(first.header) or marks_in_titles(heading.titles),
        zone=stamps.zone or zone_of_column(first.header, heading.titles),
    )
    has_local_twin = any(words.says(words.LOCAL, source.header) for source in sources if source is not first)
    return RowTimes(stamps, cells, columns, has_local_twin)


def _sources(sheet: Sheet, kinds: dict[int, int], names: list[str]) -> list[_Source]:
    """Each way to a stamp. A time of day goes with the nearest date to its left, or else to its right."""
    cells = {column: sheet.cells(column) for column in kinds}
    clocks = [column for column, kind in kinds.items() if kind == CLOCK]
    days = [
        column
        for column, kind in kinds.items()
        if kind == DATE or (kind == MOMENT and clocks and all(map(_MIDNIGHT.search, cells[column].texts[:9])))
    ]
    sources = {
        column: _Source(names[column], cells[column], kind != DATE)
        for column, kind in kinds.items()
        if kind != CLOCK
    }
    for clock in clocks if days else ():
        day = max((column for column in days if column < clock), default=days[0])
        sources.pop(day, None)
        header = names[clock] if marks_in(names[clock]) else f"{names[day]} {names[clock]}"
        sources[clock] = _Source(header, _joined(_filled_down(cells[day]), cells[clock]), True)
    found = [sources[column] for column in sorted(sources)]
    found = [source for source in found if source.has_clock] or found
    most = max(len(source.cells.texts) for source in found)
    return [source for source in found if 2 * len(source.cells.texts) > most]  # not the day of the download


def _offset_columns(sheet: Sheet, kinds: dict[int, int]) -> list[int]:
    texts = (column for column, kind in kinds.items() if kind == TEXT)
    return [column for column in texts if _OFFSET.fullmatch(sheet.row(0)[column])]


def _with_offsets(source: _Source, offsets: Cells) -> _Source:
    if not source.has_clock or re.search(r":\d\d(\.\d+)?\s?(Z|[+-]\d\d(:?\d\d)?)$", source.cells.at(0)):
        return source
    pairs, _, rights = _pairs(source.cells, offsets)
    texts = [text + offsets.texts[code] for text, code in zip(pairs.texts, rights.tolist(), strict=True)]
    return replace(source, cells=Cells(pairs.codes, texts))


def _filled_down(days: Cells) -> Cells:
    """Some sheets give the date only in a day's first row."""
    if "" not in days.texts:
        return days
    is_filled = days.codes != days.texts.index("")
    latest = np.maximum.accumulate(np.where(is_filled, np.arange(len(is_filled)), 0))
    return Cells(days.codes[latest], days.texts)


def _pairs(left: Cells, right: Cells) -> tuple[Cells, np.ndarray, np.ndarray]:
    """The different pairs of two columns, under the left text, and each pair's two codes."""
    codes, distinct = pd.factorize(left.codes.astype(np.int64) * len(right.texts) + right.codes)
    lefts, rights = np.divmod(distinct, len(right.texts))
    return Cells(codes.astype(np.int32), [left.texts[code] for code in lefts.tolist()]), lefts, rights


def _joined(days: Cells, clocks: Cells) -> Cells:
    dates = Cells(days.codes, [_MIDNIGHT.sub("", text) for text in days.texts])
    pairs, _, rights = _pairs(dates, clocks)
    times = [clocks.texts[code] or "?" for code in rights.tolist()]  # a date alone would pass for midnight
    return Cells(pairs.codes, list(map(" ".join, zip(pairs.texts, times, strict=True))))


def _start_and_end(sources: list[_Source]) -> tuple[_Source, _Source | None]:
    def is_utc(source: _Source) -> bool:
        return words.says(words.UTC, source.header) or bool(re.search(r"Z$|\+\d\d", source.cells.texts[0]))

    sources = sorted(sources, key=lambda source: (not is_utc(source), words.says(words.LOCAL, source.header)))
    ends = [source for source in sources if marks_in(source.header) == END]
    starts = [source for source in sources if marks_in(source.header) != END]
    if starts and ends:
        return starts[0], ends[0] if is_utc(ends[0]) == is_utc(starts[0]) else None
    first, *others = sources
    for other in others:  # two columns without telling names, of which one follows on the other
        is_twin = words.says(words.LOCAL, other.header) or is_utc(other) != is_utc(first)
        if not is_twin and other.cells.texts[0] in first.cells.texts[1:2]:
            return first, other
    return first, None


def _hours_ending(
    sheet: Sheet, kinds: dict[int, int], columns: list[int], spelling: Spelling
) -> RowTimes | None:
    """A date beside hours from 01:00 to 24:00, which on a long day may be counted up to 25:00."""
    day, clock = sorted(columns, key=lambda column: kinds[column] == CLOCK)
    if (kinds[day], kinds[clock]) != (DATE, CLOCK):
        return None
    hours, days = sheet.cells(clock), sheet.cells(day)
    numbers = [int(text[:-3]) if re.fullmatch(r"\d\d?:00", text) else -1 for text in hours.texts]
    if 0 in numbers or not set(range(1, 25)) <= set(numbers) or numbers.count(-1) > 2:
        return None
    seconds = np.array([HOUR * number if number > 0 else UNREAD for number in numbers])
    periods = Stamps(seconds, lengths=np.full(len(seconds), HOUR), marks=END)
    cells, dates, counts = _pairs(_filled_down(days), hours)
    stamps = on_days(read_texts(days.texts, spelling, are_days=True).take(dates), periods.take(counts))
    return RowTimes(stamps, cells, columns)


def _counted(
    sheet: Sheet, kinds: dict[int, int], names: list[str], days: _Source, spelling: Spelling
) -> RowTimes | None:
    """A date beside the number of the hour or period within it."""
    column = next(
        (c for c, kind in kinds.items() if kind == WHOLE and words.says(words.PERIOD, names[c])), None
    )
    if column is None:
        return None
    ordinals = sheet.cells(column)
    is_count = np.array([text.isdecimal() and len(text) < 4 for text in ordinals.texts])
    numbers = np.array([int(text) if ok else 1 for text, ok in zip(ordinals.texts, is_count, strict=True)])
    periods = counted_periods(numbers)
    if periods is None:
        raise CaseError(
            f'{spelling.file}: the numbers under "{names[column]}" do not fill a day, so the length of a '
            "period cannot be told. Export whole days, or give times such as 13:00."
        )
    periods.clock[~is_count] = UNREAD
    cells, dates, counts = _pairs(_filled_down(days.cells), ordinals)
    stamps = on_days(read_texts(days.cells.texts, spelling, are_days=True).take(dates), periods.take(counts))
    return RowTimes(stamps, cells, [column])
