"""A day's demand, output and devices, stacked, with the net demand that they add up to."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.plotting import style
from pyomo_sharing.plotting.tables import as_steps, line
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.tolerances import NOISE

_COLOURS = ("#BBBBBB", style.ORANGE, style.BLUE, style.GREEN, style.VERMILION, style.PURPLE, style.SKY)


def draw_schedules(ax: Axes, accounts: Accounts, periods: slice, users: Ints) -> None:
    day, solved = accounts.case.during(periods), accounts.solved[periods]

    def steps(power: Floats) -> pd.Series:
        return as_steps(day, pd.Series(np.where(solved, power, np.nan), day.times), "mean")

    parts = _parts(accounts, periods, users)
    above, below = np.zeros((2, len(solved)))
    for (label, power), colour in zip(parts, cycle(_COLOURS)):
        if np.abs(power[solved]).max() > NOISE:
            base = np.where(power < 0, below, above)
            ax.fill_between(
                steps(base).index, steps(base), steps(base + power), color=colour, linewidth=0, label=label
            )
            above, below = above + np.maximum(power, 0), below + np.minimum(power, 0)
    line(ax, steps(above + below), style.INK, "net demand")
    style.date_axis(ax, day, by_day=False)
    style.style_axes(ax, ax.get_xlabel(), "power taken (kW)", y_ticks=5)


def _parts(accounts: Accounts, periods: slice, users: Ints) -> list[tuple[str, Floats]]:
    """Of these users together, in kW."""
    case, choices = accounts.case, accounts.choices[periods]
    used = np.nan_to_num(case.values("renewable")[periods]) - choices.curtailed
    demand = case.values("fixed_demand")[periods] + choices.elastic
    parts: list[tuple[str, Floats]] = [("demand", demand[:, users]), ("renewable output", -used[:, users])]
    for fleet, _, net_demand in accounts.schedules():
        parts.append((style.literal(fleet.device.noun(2)), net_demand[periods][:, fleet.rows_of(users)]))
    return [(label, power.sum(axis=1)) for label, power in parts]
