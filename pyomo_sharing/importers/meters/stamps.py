"""Reads the cells that tell when a value was measured, as the file spells them and before any time zone."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.timeseries.stamp_ranges import split_ranges
from pyomo_sharing.files.timeseries.stamp_text import Readings, read_stamps
from pyomo_sharing.files.timeseries.zone_names import zones_in, zones_in_titles
from pyomo_sharing.importers.meters import words

MINUTE, HOUR, DAY = 60, 3600, 86_400
UNREAD = np.iinfo(np.int64).min
START, END = "start", "end"


@dataclass(frozen=True, eq=False)
class Stamps:
    clock: Ints  # seconds since 1970 on the file's own clock, or UNREAD
    offsets: Floats | None = None  # seconds ahead of UTC, if the stamps give them
    lengths: Ints | None = None  # of the periods, if the file gives them
    midnights: Ints | None = None  # of each stamp's day, if the periods of a day may be merely counted
    marks: str | None = None  # START or END, if the file says so
    zone: str | None = None  # if the file names one

    def take(self, rows: Ints | Mask | slice) -> "Stamps":
        arrays: dict[str, Any] = {name: getattr(self, name) for name in _ARRAYS}
        return replace(self, **{name: array[rows] for name, array in arrays.items() if array is not None})

    def equals(self, other: "Stamps") -> bool:
        same_arrays = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in _ARRAYS)
        return same_arrays and (self.marks, self.zone) == (other.marks, other.zone)


_ARRAYS = ("clock", "offsets", "lengths", "midnights")


@dataclass(frozen=True)
class Spelling:
    """What helps to read one file's dates."""

    file: str = field(compare=False)  # for messages
    date_order: str | None
    has_decimal_comma: bool


def read_texts(texts: list[str], spelling: Spelling, *, are_days: bool = False) -> Stamps:
    """Stamps, or ranges of them. `are_days` says that dates without a time follow each other day by day."""
    return _read_all(tuple(texts), spelling, are_days)


@lru_cache(maxsize=4)  # the files of a community mostly have the same stamps
def _read_all(given: tuple[str, ...], spelling: Spelling, are_days: bool) -> Stamps:
    texts = list(given)
    if ranges := split_ranges(texts):
        return with_ends(_read(ranges[0], spelling, are_days), _read(ranges[1], spelling, are_days))
    stamps = _read(texts, spelling, are_days)
    at_midnight = np.flatnonzero(stamps.clock % DAY == 0)
    is_last_second = (stamps.clock[stamps.clock != UNREAD] % (5 * MINUTE) == 5 * MINUTE - 1).all()
    if is_last_second or any(re.search(r"(?<![:\d])24:00", texts[i]) for i in at_midnight[:3]):
        return replace(stamps, marks=END)
    return stamps


def _read(texts: list[str], spelling: Spelling, are_days: bool) -> Stamps:
    if any(re.fullmatch(r"\d{10}(000)?", text) for text in texts[:1]):
        clock = np.array(
            [int(text[:10]) if re.fullmatch(r"\d{10}(\d{3})?", text) else UNREAD for text in texts]
        )
        return Stamps(clock, np.zeros(len(texts)))
    is_iso = re.match(r"\d{4}", texts[0]) and re.match(r"\d{4}", texts[-1])
    readings = read_stamps(texts, spelling.date_order or ("day-first" if is_iso else None))
    clock = _in_evident_order(readings, texts, spelling, are_days).as_unit("s").asi8
    has_offset = ~np.isnan(readings.offsets[clock != UNREAD])
    if has_offset.any() and not has_offset.all():
        bare = texts[int(np.argmax(np.isnan(readings.offsets) & (clock != UNREAD)))]
        raise CaseError(
            f'{spelling.file}: "{bare}" has no UTC offset, unlike other stamps. Give all or none an offset.'
        )
    return Stamps(clock, np.nan_to_num(readings.offsets) if has_offset.any() else None, zone=readings.zone)


def _in_evident_order(
    readings: Readings, texts: list[str], spelling: Spelling, are_days: bool
) -> pd.DatetimeIndex:
    def days_in_a_row(clock: pd.DatetimeIndex) -> int:
        return int((np.diff(np.unique(clock.as_unit("s").asi8 // DAY)) == 1).sum())

    if readings.rivals and (are_days or (readings.clock.dropna().as_unit("s").asi8 % DAY).any()):
        readings = readings.best_by(days_in_a_row)  # dates alone may be the firsts of months
    readings = readings.without_short_year_first()  # which no portal is known to write
    if not readings.rivals:
        return readings.clock
    text = texts[int(np.argmax(readings.clock.asi8 != readings.clocks[readings.rivals[0]].asi8))]
    if spelling.has_decimal_comma or re.search(r"\d\.\d+\.\d", text):  # neither goes with the month first
        return readings.clocks["day-first"]
    raise CaseError(
        f'{spelling.file}: in "{text}", the day or the month may come first. Give --date-order day-first or '
        "--date-order month-first."
    )


def with_ends(starts: Stamps, ends: Stamps) -> Stamps:
    is_read = (starts.clock != UNREAD) & (ends.clock != UNREAD)
    lengths = np.where(is_read, ends.clock - starts.clock, 0)
    if starts.offsets is not None and ends.offsets is not None:
        lengths -= (ends.offsets - starts.offsets).astype(np.int64)
    lengths[lengths < -HOUR] += DAY  # 23:45 to 00:00 under one date; a repeated hour goes back less
    lengths[lengths % MINUTE == 59] += 1  # an end at 00:14:59
    lengths[lengths % (5 * MINUTE) == 4 * MINUTE] += MINUTE  # an end at 00:14
    if not (starts.clock[is_read] % DAY).any() and not lengths.any():
        lengths += DAY  # from a day to the same day
    offsets = ends.offsets if starts.offsets is None else starts.offsets
    clock = np.where(is_read, starts.clock, UNREAD)
    return Stamps(clock, offsets, lengths, marks=START, zone=starts.zone or ends.zone)


def marks_in(header: str) -> str | None:
    is_start, is_end = words.says(words.START, header), words.says(words.END, header)
    return None if is_start == is_end else START if is_start else END


def marks_in_titles(titles: list[list[str]]) -> str | None:
    """From a sentence such as "Stamps mark the end of each interval"."""
    of_period = r"(?:of|des|der|de|du|del|dell|van)(?: \w+)? (?:\w*interval|period|\w*zeitraum)\w*"
    lines = [words.plain(" ".join(row)) for row in titles if not re.search(r"\d{4}", "".join(row))]
    found = {
        marks
        for marks, word in ((START, words.START), (END, words.END))
        for line in lines
        if re.search(rf"{word.pattern} {of_period}|(?:interval|period|hour) {word.pattern}", line)
    }
    return found.pop() if len(found) == 1 else None


def zone_of_column(header: str, titles: list[list[str]]) -> str | None:
    if own := zones_in(header):
        return own[0]
    zones = zones_in_titles(titles)
    if words.says(words.LOCAL, header):
        zones = [zone for zone in zones if zone != "UTC"]
    return zones[0] if zones else None


def periods_of_day(labels: list[str]) -> Stamps | None:
    """The periods that headers such as `00:15`, `00:00-00:15` or `1` stand for, in seconds of the day."""
    if all(map(str.isdecimal, labels)):
        numbers = np.array(list(map(int, labels)))
        is_count = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
        return counted_periods(numbers) if is_count else None
    clocks = [re.findall(r"(\d{1,2})[:h](\d\d)(?::\d\d)?\s*(?:([ap])m)?", label.lower()) for label in labels]
    if len(labels) < 2 or not all(clocks):
        return None
    seconds = np.array([_second_of_day(*found[0]) for found in clocks])
    step = int(np.median(np.abs(np.diff(seconds))))
    marks: str | None = START
    if seconds[0] and not all(len(found) == 2 for found in clocks):
        marks = END if seconds[0] == step else None
        seconds[1:][seconds[1:] == 0] = DAY
    is_sound = step >= 5 * MINUTE and not DAY % step and seconds.max() <= DAY + HOUR
    return Stamps(seconds, lengths=np.full(len(labels), step), marks=marks) if is_sound else None


def _second_of_day(hour: str, minute: str, half: str) -> int:
    return HOUR * (int(hour) % 12 + 12 * (half == "p") if half else int(hour)) + MINUTE * int(minute)


def counted_periods(numbers: Ints) -> Stamps | None:
    """The periods of a day that are numbered from 0 or 1, if they fill 23, 24 or 25 hours."""
    first = min(int(numbers.min()), 1)
    count = int(numbers.max()) - first + 1
    step = next((s for s in (HOUR, 1800, 900, 600, 300) if count * s in (DAY - HOUR, DAY, DAY + HOUR)), None)
    if step is None:
        return None
    return Stamps((numbers - first) * step, lengths=np.full(len(numbers), step), marks=START)


def on_days(days: Stamps, periods: Stamps) -> Stamps:
    """Each period on the day beside it."""
    is_read = (days.clock != UNREAD) & (periods.clock != UNREAD)
    clock = np.where(is_read, days.clock + periods.clock, UNREAD)
    return replace(periods, clock=clock, midnights=days.clock, zone=days.zone)
