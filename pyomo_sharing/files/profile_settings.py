"""Applies the `unit`, `stamps` and `timezone` that a table `[profiles.NAME]` of case.toml gives one file."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.case.alignment import profile_file
from pyomo_sharing.case.schema import Schema
from pyomo_sharing.case.settings import Settings, zone_fault
from pyomo_sharing.files.layout import SETTINGS_FILE
from pyomo_sharing.files.tables.cleaning import schema_name
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.files.tables.units import ENERGY, POWER, PRICE, REGISTER, Unit, unit_named
from pyomo_sharing.files.timeseries.stamps import regular_times
from pyomo_sharing.files.timeseries.timeline import period_hours
from pyomo_sharing.text import did_you_mean

# The kinds of unit that a file may have, by the unit of its column.
KINDS = {"kW": (POWER, ENERGY, REGISTER), "money/kWh": (PRICE,)}
_EXAMPLES = {"kW": '"W", "kW", "Wh", "kWh" or "register"', "money/kWh": '"EUR/kWh", "EUR/MWh" or "ct/kWh"'}


@dataclass(frozen=True)
class ProfileSettings:
    unit: Unit | None = None
    stamps: str | None = None
    timezone: str | None = None

    @property
    def is_register(self) -> bool:
        return self.unit is not None and self.unit.kind == REGISTER


def column_unit(name: str, layout: Schema) -> str:
    return layout.profile_tables[name][name].unit


def checked_profile_settings(
    given: Any, present: list[str], layout: Schema, problems: Problems
) -> dict[str, ProfileSettings]:
    """The sound settings of the profiles that are `present`, with the others reported."""
    if not isinstance(given, Mapping) or not all(isinstance(table, Mapping) for table in given.values()):
        problems.add(SETTINGS_FILE, "profiles needs a table for each file, such as [profiles.fixed_demand].")
        return {}
    found, known = {}, [field.name for field in fields(ProfileSettings)]
    for key, table in given.items():
        place, name = f"{SETTINGS_FILE}, [profiles.{key}]", schema_name(key, present)
        if name is None:
            problems.add(place, f"there is no {profile_file(key)}.{did_you_mean(key, present)}")
            continue
        values = {}
        for spelled, value in table.items():
            setting = schema_name(spelled, known)
            if setting is None:
                problems.add(
                    place,
                    f'"{spelled}" is not one of {", ".join(known)}. Settings of the whole case go above '
                    "the first such table.",
                )
            elif fault := _fault(setting, str(value), column_unit(name, layout)):
                problems.add(place, fault)
            else:
                values[setting] = str(value)
        found[name] = ProfileSettings(
            unit_named(values.get("unit", "")), values.get("stamps"), values.get("timezone")
        )
    return found


def _fault(setting: str, value: str, own_unit: str) -> str | None:
    if setting == "timezone":
        return zone_fault(value)
    if setting == "stamps":
        return None if value in ("start", "end") else f'stamps must be "start" or "end", not "{value}".'
    if own_unit not in KINDS:
        return f"this profile is always in {own_unit}. Leave unit out."
    unit = unit_named(value)
    if unit is None or unit.kind not in KINDS[own_unit]:
        return f'unit "{value}" does not fit this profile. Give one such as {_EXAMPLES[own_unit]}.'
    return None


def with_one_time_column(frame: pd.DataFrame) -> pd.DataFrame:
    """A column of dates beside one of times of day makes one stamp."""
    names = [str(name).lower() for name in frame.columns]
    if names.count("date") != 1 or names.count("time") != 1 or frame.empty:
        return frame
    dates = frame.iloc[:, names.index("date")]
    if dates.dtype != object or not frame["time"].str.match(r"\d{1,2}:\d\d").iloc[0]:
        return frame  # "date" is an id
    return frame.drop(columns=dates.name).assign(time=dates.fillna("").astype(str) + " " + frame["time"])


def applied(
    frames: dict[str, pd.DataFrame],
    own: dict[str, ProfileSettings],
    case: Settings,
    layout: Schema,
    problems: Problems,
) -> dict[str, pd.DataFrame]:
    """The profiles with stamps that are starts, in their columns' own units. Faulty ones are left out."""
    may_shift = any(each.timezone or each.is_register for each in own.values())
    done = {}
    for name, frame in frames.items():
        is_plain = name not in own and not may_shift
        if is_plain or frame.empty or list(frame.columns).count("time") != 1:
            done[name] = frame
        elif (
            converted := _converted(name, frame, own.get(name, ProfileSettings()), case, problems)
        ) is not None:
            done[name] = converted
    if may_shift:
        timed = [name for name, frame in done.items() if np.ndim(frame["time"]) == 1 and len(frame)]
        done |= _in_common({name: done[name] for name in timed if column_unit(name, layout) != "money/kWh"})
    return done


def _converted(
    name: str, frame: pd.DataFrame, own: ProfileSettings, case: Settings, problems: Problems
) -> pd.DataFrame | None:
    file = profile_file(name)
    times = regular_times(
        frame["time"],
        own.timezone or case.timezone,
        file,
        frame,
        problems,
        date_order=case.date_order,
        lone_hours=case.period_hours,
        are_ends=own.stamps == "end" and not own.is_register,
    )
    if times is None:
        return None
    frame = frame.assign(time=times)
    if own.unit is None:
        return frame
    is_number = (frame.dtypes == np.float64).to_numpy()  # the Case reports a column that holds text
    numbers = frame.loc[:, is_number]
    values = own.unit.scaled(numbers.to_numpy())
    if own.is_register:
        values = np.round(np.diff(values, axis=0, append=np.nan), 9)  # rids the difference of its noise
        is_reading = ~numbers.columns.str.startswith("#")
        falls = np.append(False, (values[:-1, is_reading] < 0).any(axis=1))
        cause = "the register falls. `pyomo-sharing import-meters` reads resets and new meters."
        problems.add_rows(file, frame, falls, lambda _: cause)
        if falls.any():
            return None
    if own.unit.kind in (ENERGY, REGISTER):
        values = values / period_hours(times, case.period_hours)
    frame = pd.concat([frame.loc[:, ~is_number], pd.DataFrame(values, frame.index, numbers.columns)], axis=1)
    return frame.iloc[:-1] if own.is_register else frame


def _in_common(frames: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Days in UTC overhang local ones, and a register's last reading starts no period."""
    times = {name: pd.DatetimeIndex(frame["time"]) for name, frame in frames.items()}
    if len(times) < 2 or len({(index.tz is None, period_hours(index)) for index in times.values()}) > 1:
        return frames
    first, last = max(index[0] for index in times.values()), min(index[-1] for index in times.values())
    overhang = max(max(first - index[0], index[-1] - last) for index in times.values())
    if first > last or not pd.Timedelta(0) < overhang < pd.Timedelta(days=1):
        return frames
    warnings.warn(
        f"The profiles share only the periods from {first.isoformat()} to {last.isoformat()}, so the others "
        "are left out.",
        stacklevel=1,
    )
    return {name: frame[(times[name] >= first) & (times[name] <= last)] for name, frame in frames.items()}
