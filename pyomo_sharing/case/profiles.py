"""Checks profiles against the tables that they override."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf, isclose
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case.alignment import on_shared_times, profile_file
from pyomo_sharing.case.schema import PROFILE_TABLES
from pyomo_sharing.case.settings import Settings
from pyomo_sharing.files.tables.cleaning import clean_numbers, plain_name, schema_name
from pyomo_sharing.files.tables.columns import Column, Table
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.files.timeseries.stamps import regular_times
from pyomo_sharing.files.timeseries.timeline import period_hours
from pyomo_sharing.text import did_you_mean

_THE_REST = "*"  # the header that stands for every id without a column of its own
_REMARKS = ("note", "comment", "remark", "description", "bemerkung", "kommentar", "remarque", "opmerking")


class Rest(NamedTuple):
    """A profile's column `*`, which a case keeps for the ids that a changed copy may have."""

    position: int  # in the expanded profile, whose earlier columns were given by id
    values: Floats

    def during(self, periods: slice) -> "Rest":
        return self._replace(values=self.values[periods])

    def folded(self, profile: pd.DataFrame) -> pd.DataFrame:
        """The expanded profile with `*` again in place of the ids that took it."""
        return profile.iloc[:, : self.position].assign(**{_THE_REST: self.values})


def expanded(profile: pd.DataFrame, ids: pd.Index) -> tuple[pd.DataFrame, Rest | None]:
    """A clean profile with a column for each id that `*` stands for, and that column if there is one."""
    if _THE_REST not in profile.columns or _THE_REST in ids:
        return profile, None
    own = profile.columns.drop(_THE_REST)
    others = ids.difference(own, sort=False)
    values = profile.to_numpy()[:, profile.columns.get_indexer([*own, *[_THE_REST] * len(others)])]
    values.flags.writeable = False
    frame = pd.DataFrame(values, profile.index, pd.Index([*own, *others], dtype=object), copy=False)
    return frame, Rest(len(own), profile[_THE_REST].to_numpy(copy=True))


def clean_profiles(
    given: Mapping[str, pd.DataFrame],
    ids: Mapping[str, pd.Index],
    settings: Settings,
    problems: Problems,
    tables: Mapping[str, Table] = PROFILE_TABLES,
) -> dict[str, pd.DataFrame]:
    """Read-only frames of numbers, by column name, on one shared time index. A column `*` stays.

    `tables` are by column name, and `ids` by table name. Headers of a table without ids are not checked.
    """
    profiles: dict[str, pd.DataFrame] = {}
    for given_name, frame in given.items():
        name = schema_name(given_name, list(tables))
        if name is None:
            hint = did_you_mean(plain_name(given_name), tables)
            problems.add(profile_file(given_name), f"no numeric column has this name.{hint}")
        elif name in profiles:
            problems.add(profile_file(given_name), f"there is a second profile of {name}.")
        elif not isinstance(frame, pd.DataFrame):
            problems.add(profile_file(name), f"expected a pandas DataFrame, not {type(frame).__name__}.")
        elif (profile := _clean_profile(name, tables[name], frame, ids, settings, problems)) is not None:
            profiles[name] = profile
    prices = [name for name in profiles if tables[name][name].unit == "money/kWh"]
    profiles = on_shared_times(profiles, prices, settings.period_hours, problems)
    for name, profile in list(profiles.items())[:1]:
        hours = period_hours(profile.index, settings.period_hours)
        if settings.period_hours and not isclose(hours, settings.period_hours):
            problems.add(
                "case.toml",
                f"period_hours is {settings.period_hours:g}, but the periods of {profile_file(name)} last "
                f"{hours:g} h. Leave the setting out.",
            )
    return profiles


def _clean_profile(
    name: str,
    table: Table,
    frame: pd.DataFrame,
    ids: Mapping[str, pd.Index],
    settings: Settings,
    problems: Problems,
) -> pd.DataFrame | None:
    file, known_before = profile_file(name), len(problems.found)
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) or frame.index.name == "time":
        stamps, cells = frame.index.to_series(), frame
    elif len(frame.columns) and plain_name(frame.columns[0]) == "time":
        stamps, cells = frame.iloc[:, 0], frame.iloc[:, 1:]
    elif list(frame.columns).count("time") == 1:
        stamps, cells = frame["time"], frame.drop(columns="time")
    else:
        problems.add(file, 'there are no time stamps. Give the frame a "time" column or a DatetimeIndex.')
        return None
    if len(frame) == 0:
        problems.add(file, "there are no rows. Add one per period, or remove the profile.")
        return None
    times = regular_times(
        stamps,
        settings.timezone,
        file,
        frame,
        problems,
        date_order=settings.date_order,
        lone_hours=settings.period_hours,
    )

    headers = pd.Index(list(map(str, cells.columns.tolist())), dtype=object)
    unknown = ~headers.isin(ids.get(table.name, headers))
    if unknown.any():
        headers = _in_the_case_of(ids[table.name], headers)
        unknown = ~headers.isin(ids[table.name])
    if unknown.any() or table.name not in ids:
        is_note = np.array([_is_note(header, cells, i) for i, header in enumerate(headers)], bool)
        is_note &= unknown | (table.name not in ids)
        cells, headers, unknown = cells.loc[:, ~is_note], headers[~is_note], unknown[~is_note]
    unknown &= headers != _THE_REST
    for header in headers[headers.duplicated()][:8]:
        problems.add(file, f'the column "{header}" appears twice. Keep one.')
    for header in headers[unknown][:8]:
        hint = did_you_mean(header, ids[table.name])
        problems.add(file, f'the header "{header}" is no {table.key} of {table.file}.{hint}')
    if unknown.sum() > 8:
        problems.add(file, f"{unknown.sum() - 8:,} more headers are unknown.")

    values = _clean_values(cells, headers, table[name], file, problems)
    if times is None or len(problems.found) > known_before:
        return None
    values.flags.writeable = False
    return pd.DataFrame(values, times, headers, copy=False)


def _is_note(header: str, cells: pd.DataFrame, position: int) -> bool:
    """A column of numbers under "notes" may be a misspelt id, so it needs the "#"."""
    if not header.lower().startswith(_REMARKS):
        return header.startswith("#")
    return bool(pd.to_numeric(cells.iloc[:, position], errors="coerce").isna().any())


def _in_the_case_of(ids: pd.Index, headers: pd.Index) -> pd.Index:
    """The headers, each spelled as the one id that it matches in all but letter case, if there is one."""
    folded = pd.Series(ids.to_numpy(), pd.Index(list(map(str.casefold, ids)), dtype=object), dtype=object)
    matches = folded[~folded.index.duplicated(keep=False)].reindex(list(map(str.casefold, headers)))
    return pd.Index(np.where(matches.isna(), headers, matches), dtype=object)


def _clean_values(
    cells: pd.DataFrame, headers: pd.Index, column: Column, file: str, problems: Problems
) -> Floats:
    # A blank in a series is more likely a lost reading than a zero. Only limits may be left open.
    column = column if column.blank == inf else replace(column, blank=None)
    is_numeric = cells.dtypes.isin([np.dtype(float), np.dtype(int)]).to_numpy()
    if is_numeric.all():
        values = np.array(cells.to_numpy(dtype=float))
    else:
        values = np.zeros(cells.shape)
        values[:, is_numeric] = cells.loc[:, is_numeric].to_numpy(dtype=float)
    if column.blank == inf:
        values[np.isnan(values)] = inf
    sound = (values >= column.least) & (column.may_be_infinite | np.isfinite(values))

    # There may be a column per user, so only the doubtful ones are looked at one by one.
    known_before = len(problems.found)
    for position in np.flatnonzero(~is_numeric | ~sound.all(axis=0)).tolist():
        if len(problems.found) > known_before + 40:
            problems.add(file, "the remaining columns were not checked.")
            break
        named = replace(column, name=f'column "{headers[position]}"')
        values[:, position] = clean_numbers(cells.iloc[:, position], named, file, cells, problems)
    return values
