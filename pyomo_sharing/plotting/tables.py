"""What the plots read of a result, and how they show its series over time."""

from typing import Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pyomo_sharing.case import Case
from pyomo_sharing.results.accounts import Accounts

_MOST_POINTS = 800  # periods; a longer series is shown by the day


class Tables(Protocol):
    @property
    def case(self) -> Case: ...
    @property
    def prices(self) -> pd.DataFrame: ...
    @property
    def flows(self) -> pd.DataFrame: ...
    @property
    def _accounts(self) -> Accounts: ...


def is_daily(case: Case) -> bool:
    return len(case.times) > _MOST_POINTS and len(case.times) * case.period_hours > 14 * 24


def as_steps(case: Case, series: pd.Series, how: str) -> pd.Series:
    """Each value at both ends of its period or day. A failed period is a gap."""
    series = series.reindex(case.times)
    step = pd.Timedelta(hours=24 if is_daily(case) else case.period_hours)
    if is_daily(case):
        series = series.groupby(series.index.normalize()).agg(how)
    return series.repeat(2).set_axis(series.index.repeat(2) + step * np.tile([0, 1], len(series)))


def band(ax: Axes, low: pd.Series, high: pd.Series, colour: str, label: str) -> None:
    ax.fill_between(low.index, low, high, color=colour, alpha=0.8, linewidth=0.8, label=label)


def line(ax: Axes, series: pd.Series, colour: str, label: str) -> None:
    ax.plot(series.index, series, color=colour, linewidth=1, label=label)
