"""Turns the time column of a profile into evenly spaced instants, or says why it cannot."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Ints, Mask
from pyomo_sharing.files.tables.problems import Problems, row_number
from pyomo_sharing.files.timeseries import zones
from pyomo_sharing.files.timeseries.stamp_ranges import split_ranges
from pyomo_sharing.files.timeseries.stamp_text import Readings, read_stamps
from pyomo_sharing.files.timeseries.timeline import usual_step

Report = Callable[[Mask, Callable[[int], str]], None]

END_SETTING = 'If they mark the ends of their periods, set stamps = "end" under [profiles.{}] in case.toml.'

_DAY = pd.Timedelta(days=1)
_UNIT = pd.date_range("2024-01-01", periods=1).unit  # pandas' own, which differs between its versions
_EXAMPLE = "2024-06-21 13:00"


def regular_times(
    stamps: pd.Series,
    timezone: str | None,
    file: str,
    frame: pd.DataFrame,
    problems: Problems,
    *,
    date_order: str | None = None,
    lone_hours: float | None = None,
    are_ends: bool = False,
) -> pd.DatetimeIndex | None:
    """The starts of evenly spaced periods, or None with the reason reported.

    The result has no zone only if neither the stamps, `timezone` nor a change of the clock gives it one.
    """
    report, known = partial(problems.add_rows, file, frame), len(problems.found)
    lone = pd.Timedelta(hours=lone_hours or 1)
    if stamps.dtype.kind == "M":
        times = pd.DatetimeIndex(stamps)
        report(np.asarray(times.isna()), lambda _: "time is blank.")
    else:
        texts = [str(stamp).strip() for stamp in stamps.astype(object).where(stamps.notna(), "")]
        ranges = split_ranges(texts)
        times = _from_text(ranges[0] if ranges else texts, timezone, date_order, report)
        if ranges and times is not None and not times.hasnans:
            are_ends = False
            _check_range(ranges, _usual_step(times, lone), report)
    if times is None or len(problems.found) > known:
        return None

    step = _usual_step(times, lone)
    if _are_ends_by_the_old_clock(times, step, timezone) and (are_ends or look_like_ends(times)):
        if not are_ends:
            advice = END_SETTING.format(PurePath(file).stem)
            problems.add(file, f"the stamps fit the change of the clock only as ends. {advice}")
            return None
        times, are_ends = times - step, False
    if times.tz is not None:
        times = times.tz_convert(zones.zone_info(timezone) if timezone else times.tz)
    elif timezone:
        times = zones.on_local_clock(times, timezone)
        report(np.asarray(times.isna()), lambda i: _skipped_hour(stamps.iloc[i], timezone))
    elif not zones.is_regular(times):
        times = _across_clock_changes(times, file)
    if len(problems.found) == known and not zones.is_regular(times):
        _report_irregular(times, stamps, frame, report)
    if len(problems.found) > known:
        return None
    starts = times - step if are_ends else times
    return pd.DatetimeIndex(starts.as_unit(_UNIT), freq=None, name="time")


def look_like_ends(times: pd.DatetimeIndex) -> bool:
    """Whether the stamps run from one step after midnight to a midnight."""
    if len(times) < 3:
        return False
    first, second, last = times[[0, 1, -1]].tz_localize(None)
    return first - first.normalize() == second - first < _DAY / 4 and last == last.normalize()


def _usual_step(times: pd.DatetimeIndex, lone: pd.Timedelta) -> pd.Timedelta:
    return pd.Timedelta(usual_step(times.asi8), times.unit) or lone


def _are_ends_by_the_old_clock(clock: pd.DatetimeIndex, step: pd.Timedelta, timezone: str | None) -> bool:
    """Whether each is its period's start plus the step: 02:00 and then 03:15 in spring."""
    if clock.tz is not None or (zones.is_regular(clock) and not timezone):
        return False

    def fits(stamps: pd.DatetimeIndex) -> bool:
        names = [timezone] if timezone else zones.zones_that_explain(stamps)[:1]
        return any(zones.is_regular(zones.on_local_clock(stamps, name)) for name in names)

    return not fits(clock) and fits(clock - step)


def _check_range(ranges: tuple[list[str], list[str]], step: pd.Timedelta, report: Report) -> None:
    """Ranges that are shorter or longer than the step would leave gaps, or overlap."""
    count = min(len(ranges[0]), 9)  # few of which can meet a change of the clock
    clock = read_stamps(ranges[0][:count] + ranges[1][:count]).clock
    misfits = (clock[count:] - clock[:count] - step + _DAY / 2) % _DAY - _DAY / 2
    if not (abs(misfits) <= pd.Timedelta(minutes=1)).any():  # an end may be 00:14
        cause = (
            f'the range that ends at "{ranges[1][0]}" does not last {duration(step.total_seconds())}, as the '
            "periods do. Add the missing rows; for a lone period, set period_hours in case.toml."
        )
        report(np.arange(len(ranges[0])) == 0, lambda _: cause)


def _from_text(
    texts: list[str], timezone: str | None, date_order: str | None, report: Report
) -> pd.DatetimeIndex | None:
    # A short year comes last in dates with points, even where only year-first would make them all dates.
    readings = read_stamps(texts, date_order, "year-first" if re.match(r"\d\d\.", texts[0]) else None)
    # Periods shorter than a day run through midnight into the next day in only one of the readings.
    readings = readings.best_by(lambda clock: (abs(clock[1:] - clock[:-1]) < _DAY).all())
    clock, offsets, bare = readings.clock, readings.offsets, np.isnan(readings.offsets)
    if (is_unread := np.asarray(clock.isna()) | (np.abs(offsets) >= 86_400)).any():
        report(is_unread, lambda i: _unreadable(texts[i], date_order))
        return None
    if readings.rivals:
        _report_ambiguous(readings, texts, report)
        return None
    if bare.all() and readings.zone:
        times = zones.on_local_clock(clock, readings.zone)
        report(np.asarray(times.isna()), lambda i: f'"{texts[i]}" does not exist: the clocks skip it.')
        return times
    if bare.all():
        return clock
    if bare.any():
        odd, has = (bare, "has no") if bare.mean() <= 0.5 else (~bare, "has a")
        report(
            odd, lambda i: f'"{texts[i]}" {has} UTC offset, unlike other rows. Give all or none an offset.'
        )
        return None
    instants = (clock - pd.to_timedelta(offsets, unit="s")).tz_localize("UTC")
    zone = timezone or zones.zone_with_offsets(instants.as_unit("s").asi8, offsets)
    return instants.tz_convert(zones.zone_info(zone))


def _report_ambiguous(readings: Readings, texts: list[str], report: Report) -> None:
    first_order, order = next(iter(readings.clocks)), readings.rivals[0]
    first, other = readings.clock, readings.clocks[order]

    def cause(i: int) -> str:
        meanings = " or ".join(f"{day.day} {day.month_name()} {day.year}" for day in (first[i], other[i]))
        return (
            f'"{texts[i]}" is ambiguous: it can mean {meanings}. Name the date order in case.toml, '
            f'date_order = "{first_order}" or "{order}", or write the stamps like {_EXAMPLE}.'
        )

    report(np.arange(len(texts)) == np.argmax(first != other), cause)


def _unreadable(text: str, date_order: str | None) -> str:
    if not text:
        return "time is blank."
    if re.fullmatch(r"[\d.,]+", text) and not re.search(r"\..*\.", text):
        return (
            f'time "{text}" is a number, not a date and time. Write it like {_EXAMPLE}; in a spreadsheet, '
            "give the column a date format before saving."
        )
    order = f" in {date_order} order" if date_order else ""
    return f'time "{text}" is not a date and time{order}. Write it like {_EXAMPLE}.'


def _skipped_hour(stamp: object, timezone: str) -> str:
    return (
        f'"{stamp}" does not exist in {timezone}, whose clocks skip it. If the stamps ignore daylight-saving '
        'time, set timezone to their fixed offset, such as "+01:00", or leave it out.'
    )


def _across_clock_changes(clock: pd.DatetimeIndex, file: str) -> pd.DatetimeIndex:
    """The stamps in a zone whose daylight-saving time accounts for their jumps, as far as one does."""
    fitting = zones.zones_that_explain(clock)
    if not fitting:
        return clock
    times = zones.on_local_clock(clock, fitting[0])
    if len(fitting) > 1 and zones.is_regular(times):
        warnings.warn(
            f"{file}: the stamps follow daylight-saving time and were read in {fitting[0]}, although "
            f"{fitting[1]} fits too. This affects only the UTC offsets in results; set timezone to choose.",
            stacklevel=1,
        )
    return times


def _report_irregular(
    times: pd.DatetimeIndex, stamps: pd.Series, frame: pd.DataFrame, report: Report
) -> None:
    steps = times[1:] - times[:-1]
    repeated = np.asarray(times.duplicated())
    backwards = np.append(False, steps < pd.Timedelta(0)) & ~repeated
    clock_hint = "" if times.tz else ' If the clocks changed, set timezone, such as "Europe/Berlin".'

    def duplicate(i: int) -> str:
        first = row_number(frame, int(np.argmax(times == times[i])))
        return f'time "{stamps.iloc[i]}" is already in row {first}. Remove the duplicate.{clock_hint}'

    def disorder(i: int) -> str:
        return (
            f'time "{stamps.iloc[i]}" is out of order, after "{stamps.iloc[i - 1]}". Sort the rows by time.'
        )

    if 3 * np.count_nonzero(repeated) > len(times) > 4 and times.nunique() > 1:
        cause = (
            "times repeat throughout, as in a meter export with a row for each register or member. A profile "
            "has one row per period; `pyomo-sharing import-meters` reads such exports."
        )
        report(np.arange(len(times)) == np.argmax(repeated), lambda _: cause)
        return
    report(repeated, duplicate)
    report(backwards, disorder)
    if backwards.any() or repeated.any():
        return  # a misplaced stamp leaves a gap, which needs no message of its own
    period = pd.Timedelta(usual_step(times.asi8), times.unit)

    def uneven(i: int) -> str:
        step, pair = steps[i - 1], f'"{stamps.iloc[i - 1]}" and "{stamps.iloc[i]}"'
        if step % period:
            return (
                f"{pair} are {duration(step.total_seconds())} apart, but other periods last "
                f"{duration(period.total_seconds())}. Give all periods one length."
            )
        hint = clock_hint if step - period == pd.Timedelta(hours=1) else ""
        gap = duration((step - period).total_seconds())
        return f"there is a gap of {gap} between {pair}. Add the missing rows.{hint}"

    report(np.append(False, steps != period), uneven)


def pandas_times(seconds: Ints, zone: str | None) -> pd.DatetimeIndex:
    """Seconds since 1970 as the index of a profile."""
    times = pd.DatetimeIndex(seconds.astype("datetime64[s]"), name="time").as_unit(_UNIT)
    return times.tz_localize("UTC").tz_convert(zones.zone_info(zone)) if zone else times


def duration(seconds: float) -> str:
    size, unit = next(((s, u) for s, u in ((3600, "h"), (60, "min")) if seconds % s == 0), (1, "s"))
    return f"{seconds / size:,.10g} {unit}"
