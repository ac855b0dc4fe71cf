"""Time zones: their names, and which of them explain a change of the clock."""

import datetime
import re
import zoneinfo
from functools import cache

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats

# Some zone changes its clock on many a night of the year. Trying them all would pass a real gap as a
# change of the clock, so stamps without offsets are tried against the widespread rules only.
_COMMON_ZONES = (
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


@cache
def zone_names() -> list[str]:
    return sorted(zoneinfo.available_timezones() - {"localtime", "Factory"})


def is_zone(name: str) -> bool:
    """Whether this is a name of the IANA database or an offset such as +01:00."""
    return name in _COMMON_ZONES or bool(_FIXED_OFFSET.fullmatch(name)) or name in zone_names()


def zone_name(times: pd.Index) -> str | None:
    """The name of the stamps' zone, unless their offset says it all."""
    zone = getattr(times, "tz", None)
    return str(zone) if zone is not None and str(zone) != "UTC" and is_zone(str(zone)) else None


def is_regular(times: pd.DatetimeIndex) -> bool:
    steps = np.diff(times.asi8)
    return not times.hasnans and bool((steps == steps[:1]).all() and (steps > 0).all())


def on_local_clock(clock: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """Wall-clock stamps as instants; NaT for those in a skipped hour."""
    first_pass = np.append(True, clock.asi8[1:] > np.maximum.accumulate(clock.asi8)[:-1])
    times = clock.tz_localize(zone, ambiguous=first_pass, nonexistent="NaT")
    if is_regular(times):
        return times
    starting_in_second_pass = clock.tz_localize(zone, ambiguous=np.zeros(len(clock), bool), nonexistent="NaT")
    return starting_in_second_pass if is_regular(starting_in_second_pass) else times


def zones_that_explain(clock: pd.DatetimeIndex) -> list[str]:
    """The common zones that leave the fewest uneven steps in these wall-clock stamps, if any helps.

    So a year with one real gap is blamed for that gap, and not for its changes of the clock.
    """
    uneven = {zone: _uneven_steps(on_local_clock(clock, zone)) for zone in _COMMON_ZONES}
    fewest = min(uneven.values())
    return [zone for zone in uneven if uneven[zone] == fewest < _uneven_steps(clock)]


def _uneven_steps(times: pd.DatetimeIndex) -> int:
    if times.hasnans:
        return len(times)
    steps = np.diff(times.asi8)
    return len(steps) - int(np.unique(steps[steps > 0], return_counts=True)[1].max(initial=0))


def zone_with_offsets(instants: pd.DatetimeIndex, offsets: Floats) -> str | datetime.timezone:
    """A zone that has these offsets, in seconds, at these instants; failing that, the first offset."""
    changes = np.flatnonzero(np.diff(offsets))
    if len(changes):
        probes = [
            (instants[i].to_pydatetime(warn=False), offsets[i]) for c in changes[:4] for i in (c, c + 1)
        ]
        for name in (*_COMMON_ZONES, *zone_names()):
            zone = zoneinfo.ZoneInfo(name)
            if all(when.astimezone(zone).utcoffset() == datetime.timedelta(seconds=s) for when, s in probes):
                ahead = instants.tz_convert(name).tz_localize(None) - instants.tz_localize(None)
                if (ahead.total_seconds() == offsets).all():
                    return name
    return datetime.timezone(datetime.timedelta(seconds=offsets[0]))
