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

_LINE_WIDTHS = (5.5, 4.0, 2.8, 1.2)  # for as many buses; more are drawn as a band
_CHARACTERS_PER_INCH, _NAMES_PER_INCH = 10, 9.5  # that fit an axis, side by side or upright
_PART_COLOURS = {"congestion": style.VERMILION, "voltage": style.GREEN, "losses": style.PURPLE}


def draw_prices(ax: Axes, case: Case, prices: pd.DataFrame) -> None:
    """`prices` are rows of a result's table, for all periods of the case."""
    if len(case.times) == 1:
        prices, edges = _in_order_of_price(ax, prices)
        ax.stairs(prices["price"], edges, baseline=None, color=style.BLUE, linewidth=2.5, label="price")
        dashed: dict[str, Any] = {"color": style.INK, "linestyle": "--", "zorder": 3}
        ax.stairs(prices["energy"], edges, baseline=None, label="energy part", **dashed)
    else:
        _draw_over_time(ax, case, prices)
        style.date_axis(ax, case, is_daily(case))
    if level := _level_if_uniform(prices):
        ax.set_ylim(prices["price"].min() - level / 10, prices["price"].max() + level / 10)
    _style(ax, f"price ({style.currency(case)}/kWh)")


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
    _style(ax, f"part ({style.currency(case)}/kWh)")


def _style(ax: Axes, label: str) -> None:
    style.style_axes(ax, ax.get_xlabel(), label, y_ticks=4)
    if any(label.get_rotation() for label in ax.get_xticklabels()):
        ax.tick_params("x", labelsize=7)


def _draw_over_time(ax: Axes, case: Case, prices: pd.DataFrame) -> None:
    if 1 < len(case.topology.buses) <= len(_LINE_WIDTHS) and not is_daily(case):
        # Ever thinner lines keep equal prices visible.
        for (bus, rows), colour, width in zip(
            prices.groupby("bus", sort=False),
            style.PALETTE,
            _LINE_WIDTHS[-len(case.topology.buses) :],
            strict=False,
        ):
            steps = as_steps(case, rows.set_index("time")["price"], "mean")
            ax.plot(steps.index, steps, color=colour, linewidth=width, label=f"bus {style.literal(bus, 14)}")
        return
    band(ax, *_spread(case, prices, "price"), style.SKY, "lowest to highest price")
    label = "energy part" if len(case.topology.references) == 1 else "mean energy part"
    line(ax, as_steps(case, prices.groupby("time")["energy"].mean(), "mean"), style.INK, label)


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
    names, inches = [style.literal(bus, 10) for bus in prices["bus"]], ax.bbox.width / ax.figure.dpi
    if len(names) * max(3, *map(len, names)) <= _CHARACTERS_PER_INCH * inches:
        ax.set_xticks(edges[:-1] + 0.5, names)
    elif len(names) <= _NAMES_PER_INCH * inches:
        ax.set_xticks(edges[:-1] + 0.5, names, rotation=90)
    else:
        ax.set_xticks([1, len(names)], [f"bus {names[0]}", f"bus {names[-1]}"])
    ax.set_xlabel(f"{len(names):,} buses, in order of price" if len(names) > 1 else "bus")
    return prices, edges
