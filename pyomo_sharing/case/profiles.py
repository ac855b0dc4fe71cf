"""Checks profiles against the tables that they override."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd

from pyomo_sharing.case.problems import Problems
from pyomo_sharing.case.schema import PROFILE_TABLES
from pyomo_sharing.case.stamps import regular_times
from pyomo_sharing.case.tables import clean_numbers, plain_name, schema_name
from pyomo_sharing.text import did_you_mean


def profile_file(column: str) -> str:
    return f"profiles/{column}.csv"


def clean_profiles(
    given: Mapping[str, pd.DataFrame], ids: Mapping[str, pd.Index], timezone: str | None, problems: Problems
) -> dict[str, pd.DataFrame]:
    """Read-only frames of numbers, by column name, on one shared time index. `ids` are by table name."""
    profiles: dict[str, pd.DataFrame] = {}
    for given_name, frame in given.items():
        name = schema_name(given_name, list(PROFILE_TABLES))
        if name is None:
            hint = did_you_mean(plain_name(given_name), PROFILE_TABLES)
            problems.add(profile_file(given_name), f"no numeric column has this name.{hint}")
        elif name in profiles:
            problems.add(profile_file(given_name), f"there is a second profile of {name}.")
        elif not isinstance(frame, pd.DataFrame):
            problems.add(profile_file(name), f"expected a pandas DataFrame, not {type(frame).__name__}.")
        elif (profile := _clean_profile(name, frame, ids, timezone, problems)) is not None:
            first = next(iter(profiles), None)
            if first is None or _same_times(name, profile.index, first, profiles[first].index, problems):
                profiles[name] = profile
    return profiles


def _clean_profile(
    name: str, frame: pd.DataFrame, ids: Mapping[str, pd.Index], timezone: str | None, problems: Problems
) -> pd.DataFrame | None:
    file, table, known_before = profile_file(name), PROFILE_TABLES[name], len(problems.found)
    if isinstance(frame.index, pd.DatetimeIndex) or frame.index.name == "time":
        stamps, cells = frame.index.to_series(), frame
    elif len(frame.columns) and plain_name(frame.columns[0]) == "time":
        stamps, cells = frame.iloc[:, 0], frame.iloc[:, 1:]
    else:
        problems.add(file, 'the first column must be "time".')
        return None
    if len(frame) == 0:
        problems.add(file, "there are no rows.")
        return None
    times = regular_times(stamps, timezone, file, frame, problems)

    headers = pd.Index([str(header) for header in cells.columns], dtype=object)
    for header in headers[headers.duplicated()]:
        problems.add(file, f'the column "{header}" appears twice.')
    unknown = headers[~headers.isin(ids[table.name])]
    for header in unknown[:8]:
        hint = did_you_mean(header, ids[table.name])
        problems.add(file, f'the header "{header}" is no {table.key} of {table.file}.{hint}')
    if len(unknown) > 8:
        problems.add(file, f"{len(unknown) - 8:,} more headers are unknown.")

    # A blank in a series is more likely a lost reading than a zero. Only limits may be left open.
    column = table[name] if table[name].blank == inf else replace(table[name], blank=None)
    values = np.empty(cells.shape)
    for position, (header, series) in enumerate(cells.items()):
        if len(problems.found) > known_before + 40:
            problems.add(file, "the remaining columns were not checked.")
            break
        values[:, position] = clean_numbers(
            series, replace(column, name=f'"{header}":'), file, frame, problems
        )
    if times is None or len(problems.found) > known_before:
        return None
    values.flags.writeable = False
    return pd.DataFrame(values, times.rename("time"), headers, copy=False)


def _same_times(name: str, times: pd.Index, first_name: str, first: pd.Index, problems: Problems) -> bool:
    if len(times) == len(first) and (times.tz is None) == (first.tz is None) and (times == first).all():
        return True

    def span(index: pd.Index) -> str:
        return f"{len(index):,} periods from {index[0].isoformat()} to {index[-1].isoformat()}"

    problems.add(
        profile_file(name),
        f"it has {span(times)}, but {profile_file(first_name)} has {span(first)}. "
        "Give all profiles the same time stamps.",
    )
    return False
