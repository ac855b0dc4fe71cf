"""Puts a table's column of single times, such as arrivals, on the clock of a case's periods."""

from functools import partial

import numpy as np
import pandas as pd

from pyomo_sharing.tables import zones
from pyomo_sharing.tables.problems import Problems
from pyomo_sharing.tables.stamp_text import DATE_ORDERS, read_stamps


def on_the_clock_of(
    times: pd.Index, frame: pd.DataFrame, column: str, file: str, date_order: str | None, problems: Problems
) -> pd.DatetimeIndex | None:
    """None if a cell has been reported. A time without an offset is local; of a repeated hour, the first."""
    if not isinstance(times, pd.DatetimeIndex):
        problems.add(
            file, f"{column} is a time, but the case has none. Add a profile, whose stamps give the periods."
        )
        return None
    texts, report, known = (
        [str(cell).strip() for cell in frame[column]],
        partial(problems.add_rows, file, frame),
        len(problems.found),
    )
    readings = read_stamps(texts, [date_order] if date_order else list(DATE_ORDERS))
    clock, *rivals = _likeliest(list(readings.clocks.values()), times)
    report(
        np.asarray(clock.isna()) & (np.array(texts) != ""),
        lambda i: f'{column} "{texts[i]}" is no time. Write it like 2024-06-21 13:00.',
    )
    if clock.hasnans:
        return None
    for rival in rivals[:1]:
        report(
            np.asarray(rival != clock),
            lambda i: f'{column} "{texts[i]}" is ambiguous. Set date_order in case.toml, or use ISO 8601.',
        )
    has_offset = ~np.isnan(readings.offsets)
    if times.tz is None:
        report(
            has_offset,
            lambda i: (
                f'{column} "{texts[i]}" has a UTC offset, unlike the profiles. Set timezone in case.toml.'
            ),
        )
        return clock if len(problems.found) == known else None
    zone = zones.zone_info(readings.zone) if readings.zone else times.tz
    local = clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="NaT").tz_convert(
        times.tz
    )
    given = (
        (clock - pd.to_timedelta(np.nan_to_num(readings.offsets), unit="s"))
        .tz_localize("UTC")
        .tz_convert(times.tz)
    )
    instants = local.where(~has_offset, given)
    report(
        np.asarray(instants.isna()), lambda i: f'{column} "{texts[i]}" does not exist: the clocks skip it.'
    )
    return instants if len(problems.found) == known else None


def _likeliest(clocks: list[pd.DatetimeIndex], times: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
    """The distinct readings with the fewest impossible dates, and of those the most near the periods."""
    first, last = times[[0, -1]].tz_localize(None)
    day = pd.Timedelta(days=1)
    scores = [
        (-clock.isna().sum(), ((first - day <= clock) & (clock <= last + day)).sum()) for clock in clocks
    ]
    best = [clock for clock, score in zip(clocks, scores, strict=True) if score == max(scores)]
    return [best[0], *(clock for clock in best[1:] if not clock.equals(best[0]))]
