"""Warns where a profile's title or shape contradicts how it is read, and names the setting."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pyomo_sharing.case.alignment import profile_file
from pyomo_sharing.case.settings import Settings
from pyomo_sharing.files.profile_settings import KINDS, ProfileSettings
from pyomo_sharing.files.tables import units
from pyomo_sharing.files.timeseries.stamp_ranges import split_ranges
from pyomo_sharing.files.timeseries.stamp_text import read_stamps
from pyomo_sharing.files.timeseries.stamps import END_SETTING, look_like_ends
from pyomo_sharing.files.timeseries.zone_names import zones_in_titles
from pyomo_sharing.files.timeseries.zones import offsets_at


def warn_of_doubts(
    name: str, unit: str, frame: pd.DataFrame, titles: list[list[str]], own: ProfileSettings, case: Settings
) -> None:
    """`unit` is that of the profile's column. A setting that is given silences its warning."""
    if frame.empty or list(frame.columns).count("time") != 1:
        return
    doubts = list(_of_stamps(name, frame, titles, own, case))
    if own.unit is None and unit in KINDS:
        doubts += list(_of_unit(name, unit, frame, titles, case))[:1]
    for doubt in doubts:
        warnings.warn(f"{profile_file(name)}: {doubt}", stacklevel=1)


def _advice(name: str, setting: str, value: str) -> str:
    return f'If so, set {setting} = "{value}" under [profiles.{name}] in case.toml.'


def _of_unit(
    name: str, unit: str, frame: pd.DataFrame, titles: list[list[str]], case: Settings
) -> Iterator[str]:
    is_number = (frame.dtypes == np.float64).to_numpy() & ~frame.columns.str.startswith("#")
    numbers = frame.loc[:, is_number]
    stated = [each for each in units.units_in_titles(titles) if each.kind in KINDS[unit]]
    if name in ("fixed_demand", "renewable") and (column := _register_among(numbers)):
        value = f"{stated[0].name}-register" if stated and stated[0].kind == units.ENERGY else "register"
        yield (
            f'column "{column}" is read as kW, but hardly ever falls, like a meter\'s running count. '
            + _advice(name, "unit", value)
        )
    if stated and all(each.exponent or each.kind == units.ENERGY for each in stated):
        yield f"it is read as {unit}, but its title says {stated[0].name}. " + _advice(
            name, "unit", stated[0].name
        )
    is_bare_tariff = name in ("import_price", "export_price") and not stated and numbers.size
    if is_bare_tariff and units.is_too_dear(usual := numbers.median().abs().max(), case.currency):
        advice = _advice(name, "unit", "EUR/MWh")
        yield f'it is read per kWh, but {usual:g} looks like a price per MWh. {advice} Cents are "ct/kWh".'


def _register_among(numbers: pd.DataFrame) -> str | None:
    values = numbers.to_numpy()
    if len(values) <= units.RISES_IN_DOUBT:
        return None
    # There may be a column per user, so only those that start like a register are looked at.
    candidates = (np.diff(values[: units.RISES_IN_DOUBT], axis=0) >= 0).all(axis=0) & (values[0] > 0)
    for position in np.flatnonzero(candidates & (values[-1] != values[0]))[:100].tolist():
        column = values[:, position]
        if units.rises_like_a_register(column) >= units.RISES_IN_DOUBT and units.dwarfs_its_steps(column):
            return str(numbers.columns[position])
    return None


def _of_stamps(
    name: str, frame: pd.DataFrame, titles: list[list[str]], own: ProfileSettings, case: Settings
) -> Iterator[str]:
    texts = frame["time"].iloc[[0, min(1, len(frame) - 1), -1]].tolist()
    ranges = split_ranges(frame["time"].iloc[:50].tolist())
    readings = read_stamps(ranges[0][:1] if ranges else texts)
    clocks = [clock for clock in readings.clocks.values() if not clock.hasnans]
    if not clocks:
        return
    is_utc = not np.isnan(readings.offsets[0]) and not readings.offsets[0]  # whose midnight is not the day's
    if not (own.stamps or own.is_register or ranges or is_utc) and any(map(look_like_ends, clocks)):
        advice = END_SETTING.format(name)
        yield f"its stamps are read as starts, but run from just after midnight to midnight. {advice}"
    named = zones_in_titles(titles)
    if named and not own.timezone and np.isnan(readings.offsets[0]) and not readings.zone:
        seconds, zone = clocks[0].as_unit("s").asi8, case.timezone
        if (offsets_at(seconds, named[0]) != offsets_at(seconds, zone)).any() if zone else named[0] == "UTC":
            yield (
                f"its stamps are read as {f'time in {zone}' if zone else 'local time'}, but its title says "
                f"{named[0]}. " + _advice(name, "timezone", named[0])
            )
