"""Time zones: their names, and which of them explain a change of the clock."""

import datetime
import re
import zoneinfo
from bisect import bisect_left
from functools import cache
from itertools import chain

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask

# Some zone changes its clock on many a night of the year. Trying them all would pass a real gap as a
# change of the clock, so stamps without offsets are tried against the widespread rules only.
COMMON_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
    "Australia/Adelaide",
    "Pacific/Auckland",
)
_FIXED_OFFSET = re.compile(r"[+-](?:0\d|1[0-4]):[0-5]\d")
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_WEEK = 7 * 86_400  # no zone changes its clock twice within one


@cache
def zone_names() -> list[str]:
    return sorted(zoneinfo.available_timezones() - {"localtime", "Factory"})


def is_zone(name: str) -> bool:
    """Whether this is a name of the IANA database or an offset such as +01:00."""
    return name in COMMON_ZONES or bool(_FIXED_OFFSET.fullmatch(name)) or name in zone_names()


def zone_name(times: pd.Index) -> str | None:
    """The name of the stamps' zone, unless their offset says it all."""
    zone = getattr(times, "tz", None)
    return str(zone) if zone is not None and str(zone) != "UTC" and is_zone(str(zone)) else None


def is_regular(times: pd.DatetimeIndex) -> bool:
    steps = np.diff(times.asi8)
    return not times.hasnans and bool((steps == steps[:1]).all() and (steps > 0).all())


def zone_info(name: str) -> datetime.tzinfo:
    """The zone of this name. Given the name itself, pandas 2 takes pytz, whose rules end in 2037."""
    if name[0] in "+-":
        ahead = datetime.timedelta(hours=int(name[1:3]), minutes=int(name[4:]))
        return datetime.timezone(-ahead if name[0] == "-" else ahead)
    return datetime.UTC if name == "UTC" else zoneinfo.ZoneInfo(name)


def local_time(instant: int, zone: str) -> datetime.datetime:
    """Seconds since 1970 on the zone's clock."""
    return (_EPOCH + datetime.timedelta(seconds=instant)).astimezone(zone_info(zone))


def _offset_at(instant: int, zone: str) -> int:
    return int((local_time(instant, zone).utcoffset() or datetime.timedelta()).total_seconds())


@cache
def _changes_in_week(week: int, zone: str) -> tuple[int, ...]:
    start, stop = week * _WEEK, (week + 1) * _WEEK
    before = _offset_at(start, zone)
    if _offset_at(stop, zone) == before:
        return ()
    return (start + bisect_left(range(start, stop), True, key=lambda t: _offset_at(t, zone) != before),)


def clock_changes(around: Ints, zone: str) -> tuple[Ints, Ints]:
    """When the clocks change around these seconds since 1970, and the offsets before, between and after."""
    weeks = range(int(around.min()) // _WEEK - 1, int(around.max()) // _WEEK + 2)
    changes = [change for week in weeks for change in _changes_in_week(week, zone)]
    offsets = [_offset_at(instant, zone) for instant in (weeks[0] * _WEEK, *changes)]
    return np.array(changes, np.int64), np.array(offsets, np.int64)


def offsets_at(instants: Ints, zone: str) -> Ints:
    changes, offsets = clock_changes(instants, zone)
    return offsets[np.searchsorted(changes, instants, "right")]


def offsets_of_clock(clock: Ints, zone: str, *, second_pass: bool = False) -> tuple[Ints, Mask]:
    """The UTC offset of each wall-clock second, and which of them the clocks skip.

    In a repeated hour, a stamp belongs to the second pass if an earlier row has reached its time.
    """
    changes, offsets = clock_changes(clock, zone)
    early = np.searchsorted(changes + offsets[:-1], clock, "right")
    late = np.searchsorted(changes + offsets[1:], clock, "right")
    skipped, repeated = early > late, np.flatnonzero(early < late)
    for change in np.unique(late[repeated]):
        rows = repeated[late[repeated] == change]
        is_again = np.append(False, clock[rows][1:] <= np.maximum.accumulate(clock[rows])[:-1])
        early[rows[is_again | second_pass]] = change
    return offsets[early], skipped


def on_local_clock(clock: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """Wall-clock stamps as instants; NaT for those in a skipped hour."""

    def placed(second_pass: bool) -> pd.DatetimeIndex:
        offsets, skipped = offsets_of_clock(clock.as_unit("s").asi8, zone, second_pass=second_pass)
        instants = (clock - offsets.astype("timedelta64[s]")).where(~skipped)
        return instants.tz_localize("UTC").tz_convert(zone_info(zone))

    times = placed(second_pass=False)
    if is_regular(times):
        return times
    starting_in_second_pass = placed(second_pass=True)
    return starting_in_second_pass if is_regular(starting_in_second_pass) else times


def zones_that_explain(clock: pd.DatetimeIndex) -> list[str]:
    """The common zones that leave the fewest uneven steps in these wall-clock stamps, if any helps.

    So a year with one real gap is blamed for that gap, and not for its changes of the clock.
    """
    uneven = {zone: _uneven_steps(on_local_clock(clock, zone)) for zone in COMMON_ZONES}
    fewest = min(uneven.values())
    return [zone for zone in uneven if uneven[zone] == fewest < _uneven_steps(clock)]


def _uneven_steps(times: pd.DatetimeIndex) -> int:
    if times.hasnans:
        return len(times)
    steps = np.diff(times.asi8)
    return len(steps) - int(np.unique(steps[steps > 0], return_counts=True)[1].max(initial=0))


def zone_with_offsets(instants: Ints, offsets: Floats) -> str:
    """A zone that has these offsets at these instants, both in seconds; failing that, the first offset."""
    changes = np.flatnonzero(np.diff(offsets))
    if len(changes):
        probes = [(int(instants[i]), offsets[i]) for change in changes[:4] for i in (change, change + 1)]
        for name in chain(COMMON_ZONES, zone_names()):
            fits_probes = all(_offset_at(instant, name) == offset for instant, offset in probes)
            if fits_probes and (offsets_at(instants, name) == offsets).all():
                return name
    return offset_name(offsets[0])


def offset_name(seconds: float) -> str:
    hours, minutes = divmod(abs(int(seconds)) // 60, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}" if seconds else "UTC"
