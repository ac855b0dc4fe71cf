"""Puts a table's columns of single times, such as arrivals, on the clock of a case's periods."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from functools import partial

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.files.timeseries import zones
from pyomo_sharing.files.timeseries.stamp_text import read_stamps

_AFTER_THE_CHANGE = re.compile(r"\db:|(?<![a-z/])(?:cet|mez|eet)\)?$", re.IGNORECASE)  # in a repeated hour


def on_the_clock_of(
    times: pd.DatetimeIndex,
    cells: pd.DataFrame,
    file: str,
    problems: Problems,
    *,
    date_order: str | None,
    timezone: str | None,
) -> dict[str, pd.DatetimeIndex] | None:
    """By column, or None if a cell has been reported. All columns have one order of day and month.

    A time without an offset is local. In a repeated hour it is the first, unless it names winter time.
    """
    texts = [str(cell).strip() for column in cells for cell in cells[column]]
    known = len(problems.found)

    def report(faulty: Mask, cause: str) -> None:
        for column, rows in zip(cells, np.reshape(faulty, (-1, len(cells))), strict=True):
            quoted = f'{column} "{{}}" {cause}'
            problems.add_rows(file, cells, rows, partial(_filled_in, quoted, cells[column]))

    first, last = times[[0, -1]].tz_localize(None) + pd.to_timedelta([-1, 1], "D")
    readings = read_stamps(texts, date_order).best_by(
        lambda clock: ((first <= clock) & (clock <= last)).sum()
    )
    clock = readings.clock
    report(np.asarray(clock.isna()) & (np.array(texts) != ""), "is no time. Write it like 2024-06-21 13:00.")
    if clock.hasnans:
        return None
    for rival in readings.rivals[:1]:
        report(
            np.asarray(readings.clocks[rival] != clock),
            "is ambiguous. Set date_order in case.toml, or use ISO 8601.",
        )
    has_offset = ~np.isnan(readings.offsets)
    if times.tz is None:
        report(has_offset, "has a UTC offset, unlike the profiles. Set timezone in case.toml.")
        instants = clock
    else:
        if not (timezone or readings.zone or times[0].utcoffset() or zones.zone_name(times)):
            report(
                ~has_offset,
                'has no zone, and the profiles are in UTC. Name it in case.toml, such as timezone = "UTC" or '
                '"Europe/Berlin".',
            )
        zone = zones.zone_info(readings.zone) if readings.zone else times.tz
        instants = _in_zone(clock, readings.offsets, texts, zone).tz_convert(times.tz)
        report(np.asarray(instants.isna()), "does not exist: the clocks skip it. Add its UTC offset.")
    if len(problems.found) > known:
        return None
    return {str(name): instants[k * len(cells) : (k + 1) * len(cells)] for k, name in enumerate(cells)}


def _filled_in(cause: str, cells: pd.Series, row: int) -> str:
    return cause.format(cells.iloc[row])


def _in_zone(
    clock: pd.DatetimeIndex, offsets: Floats, texts: Sequence[str], zone: tzinfo
) -> pd.DatetimeIndex:
    is_first = np.array([not _AFTER_THE_CHANGE.search(text) for text in texts])
    local = clock.tz_localize(zone, ambiguous=is_first, nonexistent="NaT")
    in_utc = (clock - pd.to_timedelta(np.nan_to_num(offsets), unit="s")).tz_localize("UTC")
    return local.where(np.isnan(offsets), in_utc.tz_convert(zone))
