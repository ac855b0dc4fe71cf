"""Prices and their parts: over time for a series, and by bus for one period."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.plotting import style
from pyomo_sharing.plotting.tables import as_steps, band, is_daily, line
from pyomo_sharing.tolerances import NOISE

_PART_COLOURS = {"congestion": style.VERMILION, "voltage": style.GREEN, "losses": style.PURPLE}


def draw_prices(ax: Axes, case: Case, prices: pd.DataFrame) -> None:
    """`prices` are rows of a result's table, for all periods of the case."""
    if len(case.times) == 1:
        prices, edges = _in_order_of_price(ax, prices)
        ax.stairs(prices["price"], edges, baseline=None, color=style.BLUE, linewidth=2.5, label="price")
        dashed: dict[str, Any] = {"color": style.INK, "linestyle": "--", "zorder": 3}
        ax.stairs(prices["energy"], edges, baseline=None, label="energy part", **dashed)
    else:
        band(ax, *_spread(case, prices, "price"), style.SKY, "lowest to highest price")
        line(ax, as_steps(case, prices.groupby("time")["energy"].mean(), "mean"), style.INK, "energy part")
        style.date_axis(ax, case, is_daily(case))
    if level := _level_if_uniform(prices):
        ax.set_ylim(prices["price"].min() - level / 10, prices["price"].max() + level / 10)
    style.style_axes(ax, ax.get_xlabel(), f"price ({style.currency(case)}/kWh)", y_ticks=4)


def draw_price_parts(ax: Axes, case: Case, prices: pd.DataFrame) -> None:
    colours = {part: colour for part, colour in _PART_COLOURS.items() if part in prices}
    if len(case.times) == 1:
        prices, edges = _in_order_of_price(ax, prices)
        above, below = np.zeros((2, len(prices)))  # the parts so far, stacked on each side of 0
        for part, colour in colours.items():
            values = prices[part].to_numpy()
            base = np.where(values < 0, below, above)
            ax.stairs(
                base + values, edges, baseline=base, fill=True, label=f"{part} part", color=colour, alpha=0.7
            )
            above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    else:
        for part, colour in colours.items():
            band(ax, *_spread(case, prices, part), colour, f"{part} part")
        style.date_axis(ax, case, is_daily(case))
    if level := _level_if_uniform(prices):
        ax.set_ylim(-level / 2, level / 2)
    style.style_axes(ax, ax.get_xlabel(), f"part ({style.currency(case)}/kWh)", y_ticks=4)


def _level_if_uniform(prices: pd.DataFrame) -> float:
    """The prices' size if all buses have the same ones, whose rounding noise must not fill a plot. Else 0."""
    level, parts = prices["price"].abs().max() or 1.0, prices.columns.intersection(list(_PART_COLOURS))
    return float(level * (prices[parts].abs().max(axis=None) < NOISE * level))


def _spread(case: Case, prices: pd.DataFrame, column: str) -> tuple[pd.Series, pd.Series]:
    by_time = prices.groupby("time")[column]
    return as_steps(case, by_time.min(), "min"), as_steps(case, by_time.max(), "max")


def _in_order_of_price(ax: Axes, prices: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    """Label the x axis, and give the sorted rows and the edges of their steps."""
    prices, edges = prices.sort_values("price", kind="stable"), np.arange(len(prices) + 1) + 0.5
    if len(prices) * prices["bus"].str.len().max() <= 36 and len(prices) <= 12:
        ax.set_xticks(edges[:-1] + 0.5, [style.literal(bus) for bus in prices["bus"]])
        ax.set_xlabel("bus, in order of price")
    else:
        style.count_ticks(ax.xaxis)
        ax.set_xlabel("buses in order of price (count)")
    return prices, edges
