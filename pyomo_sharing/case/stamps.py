"""Reads the time column of a profile."""

import numpy as np
import pandas as pd

from pyomo_sharing.case.problems import Problems


def regular_times(
    stamps: pd.Series, timezone: str | None, file: str, frame: pd.DataFrame, problems: Problems
) -> pd.DatetimeIndex | None:
    """The stamps as evenly spaced instants, or None with the reason reported."""
    times = pd.DatetimeIndex(pd.to_datetime(stamps, format="ISO8601"))
    steps = np.diff(times.asi8)
    if len(set(steps)) > 1:
        problems.add(file, "there is a gap in time.")
        return None
    return times
