"""Brings a case's profiles to one set of periods. Prices may have another step and a longer span."""

import warnings
from collections.abc import Collection

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Ints
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.files.timeseries import zones
from pyomo_sharing.files.timeseries.series import Series
from pyomo_sharing.files.timeseries.stamps import END_SETTING, look_like_ends
from pyomo_sharing.files.timeseries.timeline import period_hours

PROFILES = "profiles/"
_METERED = ("fixed_demand", "renewable")  # whose clock is the community's


def profile_file(column: str) -> str:
    return f"{PROFILES}{column}.csv"


def on_shared_times(
    profiles: dict[str, pd.DataFrame], prices: Collection[str], lone_hours: float | None, problems: Problems
) -> dict[str, pd.DataFrame]:
    """The profiles that fit, on one index. `prices` names those that follow the others' periods."""
    if len(profiles) < 2:
        return profiles

    def rank(name: str) -> tuple[bool, bool, float, int]:
        times = profiles[name].index
        hours = period_hours(times) * len(times) if name in prices else 0
        return name in prices, name not in _METERED, hours, -len(times) * (name in prices)

    names = sorted(profiles, key=rank)
    indices = _in_one_zone({name: profiles[name].index for name in names}, problems)
    leader, times = next(iter(indices.items()))
    aligned = {}
    for name in (name for name in profiles if name in indices):
        own, profile = indices[name], profiles[name]
        if len(own) == len(times) and (own == times).all():
            profile.index = times
            aligned[name] = profile
        elif name in prices and len(own) > 1 and _covers(_edges(own, None), _edges(times, lone_hours)):
            aligned[name] = _means(profile, _edges(own, None), times, lone_hours)
        else:
            problems.add(profile_file(name), _mismatch(name, own, leader, times, name in prices))
    return aligned


def _in_one_zone(indices: dict[str, pd.DatetimeIndex], problems: Problems) -> dict[str, pd.DatetimeIndex]:
    """Stamps without a zone are on the local clock that another profile shows. UTC shows none."""
    zoned = [name for name, times in indices.items() if times.tz is not None]
    if len(zoned) in (0, len(indices)):
        return indices
    bare = [name for name in indices if name not in zoned]
    local = next(
        (name for name in zoned if indices[name][0].utcoffset() or zones.zone_name(indices[name])), None
    )
    if local is None:
        problems.add(
            profile_file(zoned[0]),
            f"its stamps are in UTC, but those of {profile_file(bare[0])} have no zone. Name theirs in "
            'case.toml, such as timezone = "Europe/Berlin".',
        )
        return {name: indices[name] for name in bare}
    shown = indices[local]
    zone = zones.zone_name(shown) or zones.offset_name(shown[0].utcoffset().total_seconds())
    placed = {}
    for name, times in indices.items():
        placed[name] = zones.on_local_clock(times, zone) if name in bare else times.tz_convert(shown.tz)
        if name in bare and not zones.is_regular(placed[name]):
            del placed[name]
            problems.add(
                profile_file(name),
                f"its stamps ignore the changes of the clock that {profile_file(local)} follows. Give their "
                f'offset in case.toml, such as timezone = "+01:00" under [profiles.{name}].',
            )
        elif name in bare and placed[name][0] != shown[0]:
            warnings.warn(
                f"{profile_file(name)}: its stamps have no zone, and were read in {zone} like those of "
                f"{profile_file(local)}. Set timezone in case.toml to choose.",
                stacklevel=1,
            )
    return placed


def _edges(times: pd.DatetimeIndex, lone_hours: float | None) -> Ints:
    starts = times.as_unit("us").asi8
    return np.append(starts, starts[-1] + round(period_hours(times, lone_hours) * 3.6e9))


def _covers(outer: Ints, inner: Ints) -> bool:
    return bool(outer[0] <= inner[0] and inner[-1] <= outer[-1])


def _means(
    profile: pd.DataFrame, edges: Ints, times: pd.DatetimeIndex, lone_hours: float | None
) -> pd.DataFrame:
    grid, values = _edges(times, lone_hours), np.empty((len(times), profile.shape[1]))
    for position, column in enumerate(profile.to_numpy().T):
        values[:, position] = Series(edges, column, np.zeros(len(column), bool)).means(grid)[0]
    values.flags.writeable = False
    return pd.DataFrame(values, times, profile.columns, copy=False)


def _mismatch(name: str, own: pd.DatetimeIndex, leader: str, times: pd.DatetimeIndex, is_price: bool) -> str:
    def span(index: pd.DatetimeIndex) -> str:
        return f"{len(index):,} periods from {index[0].isoformat()} to {index[-1].isoformat()}"

    ending = [each for each, index in ((leader, times), (name, own)) if look_like_ends(index)]
    if len(ending) == 1:
        way_out = f"The stamps of {profile_file(ending[0])} look like ends. {END_SETTING.format(ending[0])}"
    elif is_price:
        way_out = "Prices must cover all periods."
    else:
        way_out = "Give all profiles the same time stamps, or let `pyomo-sharing import-meters` align them."
    return f"it has {span(own)}, but {profile_file(leader)} has {span(times)}. {way_out}"
