"""Figures of a market's prices, rounds, devices and bills. Each stays the same size for any case."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyomo_sharing.analysis.control import ControlComparison
from pyomo_sharing.devices import Fleet
from pyomo_sharing.report import style
from pyomo_sharing.schemes.result import MarketResult, Result

_MOST_POINTS = 800  # periods; a longer series is shown by the day
_MOST_BARS = 20
_BAND_COLOURS = (style.SKY, style.BLUE, style.ORANGE, style.GREEN)
_LINE_COLOURS = (style.VERMILION, style.INK, style.PURPLE)
_PART_COLOURS = {"congestion": style.VERMILION, "voltage": style.GREEN, "losses": style.PURPLE}


def price_figure(result: Result) -> Figure:
    """Prices and their parts: over time for a series, and by bus for one period."""
    parts = [part for part in _PART_COLOURS if part in result.prices]
    figure = style.new_figure(4.4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    (_prices_over_time if len(result.case.times) > 1 else _prices_by_bus)(result, top, bottom, parts)
    for ax, label in ((top, "price"), (bottom, "part")):
        style.style_axes(ax, ax.get_xlabel(), f"{label} ({style.currency(result.case)}/kWh)", y_ticks=4)
    if result.prices[parts].abs().max(axis=None) < 1e-6 * (level := result.prices["price"].abs().max() or 1):
        top_level = result.prices["price"]
        bottom.set_ylim(-level / 2, level / 2)  # rounding noise would otherwise fill the panel
        top.set_ylim(top_level.min() - level / 10, top_level.max() + level / 10)
    return style.finish(figure, "Prices and their parts")


def _prices_by_bus(result: Result, top: Axes, bottom: Axes, parts: list[str]) -> None:
    prices = result.prices.sort_values("price", kind="stable")
    edges = np.arange(len(prices) + 1) + 0.5
    top.stairs(prices["price"], edges, baseline=None, color=style.BLUE, linewidth=2.5, label="price")
    top.stairs(
        prices["energy"], edges, baseline=None, color=style.INK, linestyle="--", label="energy part", zorder=3
    )
    above, below = np.zeros((2, len(prices)))  # the parts so far, stacked on each side of 0
    for part in parts:
        values = prices[part].to_numpy()
        base = np.where(values < 0, below, above)
        colour: dict[str, Any] = {"color": _PART_COLOURS[part], "alpha": 0.7}
        bottom.stairs(base + values, edges, baseline=base, fill=True, label=f"{part} part", **colour)
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    if len(prices) * prices["bus"].str.len().max() <= 36 and len(prices) <= 12:
        bottom.set_xticks(edges[:-1] + 0.5, [style.literal(bus) for bus in prices["bus"]])
        bottom.set_xlabel("bus, in order of price")
    else:
        style.count_ticks(bottom.xaxis)
        bottom.set_xlabel("buses in order of price (count)")


def _prices_over_time(result: Result, top: Axes, bottom: Axes, parts: list[str]) -> None:
    def over_time(column: str, how: str) -> pd.Series:
        return _shown(result, result.prices.groupby("time")[column].agg(how), how)

    _band(top, over_time("price", "min"), over_time("price", "max"), style.SKY, "lowest to highest price")
    _line(top, over_time("energy", "mean"), style.INK, "energy part")
    for part in parts:
        _band(bottom, over_time(part, "min"), over_time(part, "max"), _PART_COLOURS[part], f"{part} part")
    style.date_axis(bottom, result.case, _is_daily(result))


def _is_daily(result: Result) -> bool:
    return (
        len(result.case.times) > _MOST_POINTS and len(result.case.times) * result.case.period_hours > 14 * 24
    )


def _shown(result: Result, series: pd.Series, how: str) -> pd.Series:
    """Each value at both ends of its period or day, on the local clock. A failed period is a gap."""
    series = series.reindex(result.case.times).tz_localize(None)
    step = pd.Timedelta(hours=24 if _is_daily(result) else result.case.period_hours)
    if _is_daily(result):
        series = series.groupby(series.index.normalize()).agg(how)
    return series.repeat(2).set_axis(np.column_stack([series.index, series.index + step]).ravel())


def _band(ax: Axes, low: pd.Series, high: pd.Series, colour: str, label: str) -> None:
    ax.fill_between(low.index, low, high, color=colour, alpha=0.8, linewidth=0.8, label=label)


def _line(ax: Axes, series: pd.Series, colour: str, label: str) -> None:
    ax.plot(series.index, series, color=colour, linewidth=1, label=label)


def convergence_figure(result: MarketResult) -> Figure:
    figure, ax = style.new_plot(3)
    mismatch = result.history.mismatch
    marker = "o" if len(mismatch) <= 60 else None
    ax.semilogy(
        mismatch.clip(lower=result.tolerance / 1e3),
        color=style.BLUE,
        marker=marker,
        markersize=3,
        label="mismatch",
    )
    ax.axhline(result.tolerance, color=style.MUTED, linestyle="--", label="tolerance")
    style.style_axes(ax, "round", "largest mismatch (kW)")
    style.count_ticks(ax.xaxis)
    return style.finish(figure, f"Convergence of {result.algorithm}")


def device_figure(result: Result, fleet: Fleet) -> Figure:
    """All units of a device together, in the panels that it asks for."""
    device, accounts = fleet.device, result._accounts
    # Not from the device's table, which need not have every period or every column.
    _, schedule, net_demand = next(
        each for each in accounts.schedules() if each[0].device.name == device.name
    )
    by_unit = device.results(fleet.units, schedule, net_demand)
    total = {name: np.nansum(values, axis=1)[accounts.solved] for name, values in by_unit.items()}
    panels, times = device.panels(fleet.units, total), result.case.times[accounts.solved]
    figure, colours = style.new_figure(1.2 + 1.5 * len(panels)), cycle(_BAND_COLOURS[len(panels) == 1 :])
    is_series = len(result.case.times) > 1
    axes = figure.subplots(len(panels), sharex=is_series, squeeze=False)[:, 0]
    for ax, panel in zip(axes, panels, strict=True):
        for (label, values), colour in zip(panel.bands.items(), colours, strict=False):
            if is_series:
                low, high = (_shown(result, pd.Series(values, times), how) for how in ("min", "max"))
                _band(ax, low.clip(upper=0), high.clip(lower=0), colour, label)
            else:
                ax.bar([label], values, color=colour, label=label)
        for (label, values), colour in zip(panel.lines.items(), cycle(_LINE_COLOURS)):
            if is_series:
                _line(ax, _shown(result, pd.Series(values, times), "mean"), colour, label)
            else:
                ax.plot([label], values, "o", color=colour, label=label)
        for label, level in panel.marks.items():
            ax.axhline(level, color=style.MUTED, linestyle="--", label=label)
        if is_series and ax is axes[-1]:
            style.date_axis(ax, result.case, _is_daily(result))
        style.style_axes(ax, ax.get_xlabel(), panel.label, y_ticks=4)
    return style.finish(figure, f"All {device.noun(2)} together")


def bills_figure(result: Result) -> Figure:
    """Each user's gain over going alone; or its payment, where some could not go alone.

    With a tariff, only a settlement knows the gains.
    """
    bills = result.bills.set_index("user")
    if bills["gain"].notna().all() and not len(result.case.table("grid")):
        return by_user_figure(result, bills["gain"], "Gain over going alone")
    return by_user_figure(result, bills["payment"], "Payments to the market")


def by_user_figure(result: Result, money: pd.Series, title: str, noun: str = "user") -> Figure:
    name = money.name
    values, label = money.sort_values().round(9), f"{name} ({style.currency(result.case)})"
    if len(values) <= _MOST_BARS:
        figure, ax = style.new_plot(1.5 + 0.21 * len(values))
        ax.barh(range(len(values)), values, color=np.where(values < 0, style.ORANGE, style.BLUE))
        ax.set_yticks(range(len(values)), [style.literal(user, 16) for user in values.index])
        style.style_axes(ax, label, noun, x_ticks=4)
    else:
        figure, ax = style.new_plot(3)
        shares = np.linspace(0, 1, min(len(values), 1000))
        heights, edges = np.quantile(values, shares), np.linspace(0, len(values), len(shares) + 1)
        ax.stairs(np.maximum(heights, 0), edges, fill=True, color=style.BLUE)
        ax.stairs(np.minimum(heights, 0), edges, fill=True, color=style.ORANGE)
        style.style_axes(ax, f"{noun}s in order of {name} (count)", label, y_ticks=5)
        style.count_ticks(ax.xaxis, 4)
    return style.finish(figure, title)


def control_figure(result: Result, comparison: ControlComparison) -> Figure:
    """The load on the grid in each mode, with a broken limit that carries all of it."""
    figure, ax = style.new_plot(3.2)
    for mode, colour in zip(comparison.load, (style.GREEN, style.ORANGE, style.BLUE), strict=True):
        _line(ax, _shown(result, comparison.load[mode], "max"), colour, str(mode))
    in_kw = comparison.overloads.query("kind in ('line', 'import_limit')")
    in_kw = in_kw[np.isclose(in_kw["worst"], in_kw["mode"].map(comparison.load.max()).astype(float))]
    if len(in_kw):
        worst = in_kw.sort_values("excess").iloc[-1]
        label = f"limit of {style.literal(worst['id'], 20)}"
        ax.axhline(worst["limit"], color=style.MUTED, linestyle="--", label=label)
    style.date_axis(ax, result.case, _is_daily(result))
    style.style_axes(ax, ax.get_xlabel(), "from the grid (kW)")
    return style.finish(figure, "The load of all members together")
