"""The periods of a case: their stamps, their length and how they group into horizons."""

from itertools import pairwise

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Ints
from pyomo_sharing.errors import CaseError

HOUR = pd.Timedelta(hours=1)


def period_hours(times: pd.Index, lone: float | None = None) -> float:
    """The length of a period. Where there is only one, it is `lone`, or else an hour."""
    return float((times[1] - times[0]) / HOUR) if len(times) > 1 else lone or 1.0


def usual_step(times: Ints) -> int:
    """The most common pause, the shortest among equals; 0 if there is none."""
    pauses = np.abs(np.diff(times))
    if len(pauses) and pauses[0] and 2 * np.count_nonzero(pauses == pauses[0]) > len(pauses):
        return int(pauses[0])
    lengths, counts = np.unique(pauses[pauses > 0], return_counts=True)
    return int(lengths[np.argmax(counts)]) if len(lengths) else 0


def time_labels(times: pd.Index) -> list[str]:
    """The stamps as files and messages spell them."""
    return [time.isoformat() if isinstance(time, pd.Timestamp) else str(time) for time in times]


def horizons(times: pd.Index, hours: float, horizon: float | str) -> list[slice]:
    """Runs of `horizon` hours from the first period. Whole days follow the local clock."""
    if not isinstance(times, pd.DatetimeIndex) or len(times) == 1:
        return [slice(0, 1)]
    if isinstance(horizon, str):  # "all"
        return [slice(0, len(times))]
    if abs(horizon / hours - round(horizon / hours)) > 1e-9 or horizon < hours:
        raise CaseError(f"A horizon of {horizon:g} h is not a whole number of periods of {hours:g} h.")
    clock = times.tz_localize(None) if horizon % 24 == 0 else times
    number = np.maximum.accumulate(np.asarray((clock - clock[0]) // pd.Timedelta(hours=horizon)))
    edges = [0, *(np.flatnonzero(np.diff(number)) + 1).tolist(), len(times)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def instant(when: object, times: pd.Index) -> pd.Timestamp:
    """A stamp that a caller gave, on the case's clock."""
    if not isinstance(times, pd.DatetimeIndex):
        raise CaseError(f'This case has no profiles, so it has no time "{when}". Its only period is 0.')
    try:
        # ISO only: 01.02.2024 would be read month first without a word.
        stamp = pd.to_datetime(when, format="ISO8601") if isinstance(when, str) else pd.Timestamp(when)
    except (ValueError, TypeError):
        stamp = pd.NaT
    if pd.isna(stamp):
        raise CaseError(f'"{when}" is not a time. Write it like {times[0].isoformat()}.')
    if stamp.tz is None:
        return stamp.tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")
    if times.tz is None:
        raise CaseError(f'"{when}" has a UTC offset, but the case\'s time stamps have none. Leave it out.')
    return stamp.tz_convert(times.tz)
