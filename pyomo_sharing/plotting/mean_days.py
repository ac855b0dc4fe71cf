"""Each member's mean day, on which a wrong direction, unit or clock shows at a glance."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pyomo_sharing.case import Case
from pyomo_sharing.plotting.style import (
    BLUE,
    ORANGE,
    SMALL_TEXT_SIZE,
    finish,
    literal,
    new_figure,
    style_axes,
)

MOST_MEMBERS = 240
_COLUMNS, _PER_FIGURE = 4, 24
_PANEL = 2.3, 1.6  # inches


def save_mean_days(case: Case, folder: Path) -> None:
    for number, figure in enumerate(_figures(case), 1):
        figure.savefig(folder / ("mean_days.png" if number == 1 else f"mean_days_{number}.png"))


def _figures(case: Case) -> Iterator[Figure]:
    """Of the first `MOST_MEMBERS`, each over the days from its first energy to its last."""
    ids, hour = case.user_ids[:MOST_MEMBERS], np.asarray(case.times.hour + case.times.minute / 60)
    sides = {"taken from the grid": ("fixed_demand", BLUE), "fed in": ("renewable", ORANGE)}
    profiles, date = case.profiles, case.times.tz_localize(None).normalize()
    for first in range(0, len(ids), _PER_FIGURE):
        names = ids[first : first + _PER_FIGURE]
        columns = min(len(names), _COLUMNS)
        rows, figure = -(-len(names) // columns), new_figure()
        figure.set_size_inches(max(columns, 2) * _PANEL[0], rows * _PANEL[1] + 1)
        for position, name in enumerate(names):
            ax = figure.add_subplot(rows, columns, position + 1)
            own = {c: profiles[c][name] for c, _ in sides.values() if c in profiles and name in profiles[c]}
            days = date[sum(own.values()) > 0]
            is_member = (date >= days[0]) & (date <= days[-1]) if len(days) else np.ones(len(date), bool)
            for label, (column, colour) in sides.items():
                if column in own:
                    day = own[column][is_member].groupby(hour[is_member]).mean()
                    edges = np.append(day.index, day.index[-1] + case.period_hours)
                    ax.stairs(day.to_numpy(), edges, baseline=None, color=colour, linewidth=1.5, label=label)
            is_lowest = position + columns >= len(names)
            style_axes(ax, "hour" * is_lowest, "kW" * (position % columns == 0), y_ticks=3)
            ax.set(xlim=(0, 24), xticks=range(0, 25, 6), ylim=(0, 1.05 * ax.dataLim.ymax or 1))
            ax.set_title(literal(name if len(name) <= 22 else f"…{name[-21:]}"), fontsize=SMALL_TEXT_SIZE)
        yield finish(figure, "Each member's mean day")
