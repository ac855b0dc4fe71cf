"""Tables that give each day a row, and each period of the day a column."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.units import without_units
from pyomo_sharing.importers.meters import words
from pyomo_sharing.importers.meters.keys import Key
from pyomo_sharing.importers.meters.outline import (
    BLANK,
    CLOCK,
    DATES,
    NUMBERS,
)
from pyomo_sharing.importers.meters.stamps import (
    DAY,
    Stamps,
    on_days,
    periods_of_day,
)
from pyomo_sharing.importers.meters.tracks import Track

_PERIODS_PER_DAY = (24, 25, 48, 50, 96, 100)
_ANY_CLOCK = re.compile(r"\d[:h]\d\d")


def columns_of_a_day(
    names: list[str], kinds: dict[int, int], sample: list[list[str]], file: str
) -> tuple[list[int], Stamps | None]:
    """The columns that hold a day's values, with their periods, if each row is a day."""
    free = [column for column, kind in kinds.items() if kind in (*NUMBERS, BLANK)]
    columns = [column for column in free if _ANY_CLOCK.search(names[column])]
    if not columns:
        has_clock = any(kind == CLOCK for kind in kinds.values())
        days = next(column for column, kind in kinds.items() if kind in DATES)
        if has_clock or any(re.search(r"[1-9]\d?:\d\d|:[1-9]", row[days]) for row in sample):
            return [], None
        columns = [column for column in free if _numbered_period(names[column])]
    labels = [_numbered_period(names[column]) or names[column] for column in columns]
    if sum(label > following for label, following in pairwise(labels)) > 0.75 * len(labels):
        columns, labels = columns[::-1], labels[::-1]
    periods = periods_of_day(labels) if len(columns) > 1 else None
    if periods is None and (len(columns) in _PERIODS_PER_DAY or any(map(_ANY_CLOCK.search, labels[1:]))):
        raise CaseError(
            f'{file}: the columns from "{names[columns[0]]}" to "{names[columns[-1]]}" look '
            "like the periods of a day, but their times cannot be told. Head them like 00:00-00:15."
        )
    if periods is None or periods.lengths is None:
        return [], None
    # The day on which the clocks go back may run on past the header.
    more = [column for column in free if column > max(columns) and not names[column]]
    step = int(periods.lengths[0])
    clock = np.append(periods.clock, periods.clock[-1] + step * np.arange(1, len(more) + 1))
    return columns + more, replace(periods, clock=clock, lengths=np.full(len(clock), step))


def _numbered_period(header: str) -> str | None:
    """A header such as `H1`, `0h`, `0-1` or `kWh_0030` as a number or a time of day."""
    match = re.fullmatch(
        r"(\D*?)[\s_(]*(\d{1,4})\s?h?(?:\s?-\s?(\d{1,4}))?\s?(?:h|uhr)?\)?", without_units(header).lower()
    )
    if not match or not (
        len(match[1]) < 2 or words.is_generic(match[1]) or words.says(words.PERIOD, match[1])
    ):
        return None
    if len(match[2]) < 4 and not match[3]:
        return match[2]
    numbers = filter(None, match.group(2, 3))
    return "-".join(f"{n[:2]}:{n[2:]}" if len(n) == 4 else f"{n}:00" for n in numbers)


def by_days(days: Stamps, periods: Stamps, values: Floats, rows: Ints) -> Track:
    """One track from days x periods, without the blanks, which also pad the days of 23 and 24 hours."""
    order = np.argsort(days.clock, kind="stable")
    day, period = np.nonzero(~np.isnan(values[order]))
    day = order[day]
    midnights = replace(days, clock=days.clock // DAY * DAY).take(day)
    stamps = on_days(midnights, periods.take(period))
    return Track("", Key(), stamps, values[day, period], np.broadcast_to(rows, values.shape)[day, period])
