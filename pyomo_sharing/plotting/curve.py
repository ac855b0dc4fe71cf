"""A price curve: each bus's price along a change of the case."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.plotting import style
from pyomo_sharing.text import counted

_MOST_MARKS, _MOST_GREY = 40, 200
_SAME = 1e-4  # of the highest price


def draw_curve(
    ax: Axes, case: Case, prices: pd.DataFrame, breakpoints: Floats, span: tuple[float, float], label: str
) -> None:
    """`prices` has a column for each bus, and `at` as its index."""

    def along(at: object) -> Floats:
        return span[0] + np.asarray(at) * (span[1] - span[0])

    values = prices.to_numpy()
    shapes = np.round(values / (_SAME * (np.abs(values).max() or 1.0)))
    _, first, count = np.unique(shapes, axis=1, return_index=True, return_counts=True)
    named = np.sort(_most_different(values[:, first]))
    rest = np.delete(first, named)[:_MOST_GREY]
    if len(rest):
        ax.plot(along(prices.index), values[:, rest], color="#BBBBBB", linewidth=0.6)
    named = named[np.argsort(first[named])]
    for k, colour, width in zip(named, style.PALETTE, np.linspace(3.4, 1.2, len(named)), strict=False):
        others = f" and {counted(count[k] - 1, 'other')}" * bool(count[k] > 1)
        name = f"bus {style.literal(prices.columns[first[k]], 12)}{others}"
        ax.plot(along(prices.index), values[:, first[k]], color=colour, linewidth=width, label=name)
    for at in along(breakpoints) if len(breakpoints) <= _MOST_MARKS else ():
        ax.axvline(at, color=style.MUTED, linewidth=0.5, linestyle=":", zorder=0)
    if prices.index[-1] < 1:
        ax.axvspan(*along([prices.index[-1], 1]), color=style.FAINT, label="not absorbable")
    ax.set_xlim(*sorted(span) if span[0] != span[1] else (None, None))
    style.style_axes(ax, style.literal(label), f"price ({style.currency(case)}/kWh)", x_ticks=5, y_ticks=5)
    ax.grid(False, axis="x")


def _most_different(curves: Floats) -> list[int]:
    """The highest, and then each time the one that is furthest from those chosen."""
    chosen = [int(curves.max(axis=0).argmax())]
    while len(chosen) < min(len(style.PALETTE), curves.shape[1]):
        distance = np.min([np.abs(curves - curves[:, [k]]).max(axis=0) for k in chosen], axis=0)
        chosen.append(int(distance.argmax()))
    return chosen
