"""Figures of a market's prices, rounds, devices and bills. Each stays the same size for any case."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pyomo_sharing.analysis.control import ControlComparison
from pyomo_sharing.devices import Fleet
from pyomo_sharing.plotting import style
from pyomo_sharing.plotting.convergence import draw_convergence
from pyomo_sharing.plotting.network import draw_network, label_buses, most_congested_time
from pyomo_sharing.plotting.positions import bus_positions
from pyomo_sharing.plotting.prices import draw_price_parts, draw_prices
from pyomo_sharing.plotting.tables import as_steps, band, is_daily, line
from pyomo_sharing.schemes.result import MarketResult, Result

_MOST_BARS = 20
_BAND_COLOURS = (style.SKY, style.BLUE, style.ORANGE, style.GREEN)
_LINE_COLOURS = (style.VERMILION, style.INK, style.PURPLE)


def price_figure(result: Result) -> Figure:
    figure = style.new_figure(4.4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    draw_prices(top, result.case, result.prices)
    draw_price_parts(bottom, result.case, result.prices)
    top.set_xlabel("")
    return style.finish(figure, "Prices and their parts")


def network_figure(result: Result) -> Figure:
    positions, time = bus_positions(result.case), most_congested_time(result)
    figure, ax = style.new_plot(4.4 if np.ptp(positions[:, 1]) else 2.6)
    labels = draw_network(ax, result, time, positions)
    when = f"\n{time:%Y-%m-%d %H:%M}, when they differ most" if len(result.case.times) > 1 else ""
    style.finish(figure, f"Prices across the network{when}")
    label_buses(ax, labels)
    figure.set_layout_engine("none")  # or it could move the buses from under their names
    return figure


def convergence_figure(result: MarketResult) -> Figure:
    figure, ax = style.new_plot(3)
    draw_convergence(ax, result.history.mismatch, result.tolerance)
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
                low, high = (as_steps(result.case, pd.Series(values, times), how) for how in ("min", "max"))
                band(ax, low.clip(upper=0), high.clip(lower=0), colour, label)
            else:
                ax.bar([label], values, color=colour, label=label)
        for (label, values), colour in zip(panel.lines.items(), cycle(_LINE_COLOURS)):
            if is_series:
                line(ax, as_steps(result.case, pd.Series(values, times), "mean"), colour, label)
            else:
                ax.plot([label], values, "o", color=colour, label=label)
        for label, level in panel.marks.items():
            ax.axhline(level, color=style.MUTED, linestyle="--", label=label)
        if is_series and ax is axes[-1]:
            style.date_axis(ax, result.case, is_daily(result.case))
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
        line(ax, as_steps(result.case, comparison.load[mode], "max"), colour, str(mode))
    in_kw = comparison.overloads.query("kind in ('line', 'import_limit')")
    in_kw = in_kw[np.isclose(in_kw["worst"], in_kw["mode"].map(comparison.load.max()).astype(float))]
    if len(in_kw):
        worst = in_kw.sort_values("excess").iloc[-1]
        label = f"limit of {style.literal(worst['id'], 20)}"
        ax.axhline(worst["limit"], color=style.MUTED, linestyle="--", label=label)
    style.date_axis(ax, result.case, is_daily(result.case))
    style.style_axes(ax, ax.get_xlabel(), "from the grid (kW)")
    return style.finish(figure, "The load of all members together")
