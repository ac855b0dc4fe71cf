"""Figures of the sharing rules, and of a long series by month and by hour against day."""

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure

from pyomo_sharing.arrays import Floats
from pyomo_sharing.plotting import style
from pyomo_sharing.report.gains import gains_by_rule, under_first_rule
from pyomo_sharing.report.market_figures import by_user_figure
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.settlement import Settlement
from pyomo_sharing.tolerances import NOISE

_MOST_DOTS = 200  # for each rule; of more members, evenly spaced ranks are shown
_MOST_MONTH_LABELS = 4
_FEWEST_DAYS, _LONGEST_PERIOD, _MOST_SLOTS = 7, 6.0, 96  # of a map: days, hours, and rows


def settlement_figures(settlement: Settlement) -> dict[str, Figure]:
    result, drawn = settlement.result, {"bills": _bills_figure(settlement)}
    if len(settlement.rules) > 1 and settlement.table["gain"].notna().any():
        drawn["rules"] = _rules_figure(settlement)
    if settlement.months["month"].nunique() > 1:
        drawn["months"] = _months_figure(settlement)
    case = result.case
    is_long = len(case.times) * case.period_hours >= 24 * _FEWEST_DAYS - 1  # a clock change takes an hour
    if isinstance(case.times, pd.DatetimeIndex) and is_long and case.period_hours <= _LONGEST_PERIOD:
        drawn["hours"] = _hours_figure(result)
    return drawn


def _bills_figure(settlement: Settlement) -> Figure:
    result, rule = settlement.result, settlement.rules[0]
    rows = under_first_rule(settlement.table).set_index("user")
    if rows["gain"].isna().any():
        return by_user_figure(result, rows["payment"], f"Payments under {rule}", "member")
    return by_user_figure(result, rows["gain"].round(4), f"Gain from sharing, under {rule}", "member")


def _rules_figure(settlement: Settlement) -> Figure:
    rules = settlement.rules
    figure, ax = style.new_plot(1.6 + 0.38 * len(rules))
    for row, (rule, gain) in enumerate(gains_by_rule(settlement).items()):
        gain = np.sort(gain[~np.isnan(gain)])
        ranks = np.linspace(0, len(gain) - 1, min(len(gain), _MOST_DOTS)).round().astype(int)
        height = row + 0.12 * ((np.arange(len(ranks)) + 1) % 3 - 1)  # so that equal gains stay apart
        loses = ranks < len(settlement.losers(rule))
        for chosen, colour, marker, label in (
            (~loses, style.BLUE, "o", "a member"),
            (loses, style.VERMILION, "X", "a member who loses"),
        ):
            if chosen.any():
                shown = gain[ranks[chosen]].round(4)
                ax.plot(shown, height[chosen], marker, color=colour, markersize=5, alpha=0.7, label=label)
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.set_yticks(range(len(rules)), rules)
    ax.set_ylim(len(rules) - 0.5, -0.5)
    style.style_axes(ax, f"gain from sharing ({style.currency(settlement.result.case)})", x_ticks=4)
    return style.finish(figure, "Who gains under each rule")


def _months_figure(settlement: Settlement) -> Figure:
    months = under_first_rule(settlement.months)
    figure, place = style.new_figure(4.6), np.arange(len(months))
    top, bottom = figure.subplots(2, sharex=True)
    top.bar(place - 0.2, months["payments"], 0.4, color=style.BLUE, label="with sharing")
    top.bar(place + 0.2, months["baseline_payments"], 0.4, color=style.ORANGE, label="without sharing")
    shared = months["shared_energy"]
    bottom.bar(place, shared, color=style.GREEN, label="from the community")
    bottom.bar(place, months["from_grid"], bottom=shared, color="#BBBBBB", label="from the grid")
    step = -(-len(months) // _MOST_MONTH_LABELS)
    bottom.set_xticks(place[::step], months["month"].iloc[::step])
    style.style_axes(top, "", f"payments ({style.currency(settlement.result.case)})", y_ticks=4)
    style.style_axes(bottom, "", "bought (kWh)", y_ticks=4)
    return style.finish(figure, "Month by month")


def by_hour_and_day(times: pd.DatetimeIndex, period_hours: float, values: Floats) -> pd.DataFrame:
    """Means by the local clock: an hour that it skips is blank, and one that it repeats has both passes."""
    clock, slots = times.tz_localize(None), min(int(24 / period_hours + NOISE), _MOST_SLOTS)
    day = clock.normalize()
    slot = (clock - day).total_seconds().to_numpy().astype(int) * slots // 86_400
    means = pd.Series(values).groupby([slot, day]).mean().unstack()
    return means.reindex(index=range(slots), columns=pd.date_range(day.min(), day.max()))


def _hours_figure(result: Result) -> Figure:
    case, accounts = result.case, result._accounts
    assert isinstance(case.times, pd.DatetimeIndex)
    panels = {"shared (kW)": (accounts.sharing.shared.sum(axis=1) / case.period_hours, "Greens", 0)}
    if len(case.table("grid")):
        panels["net import (kW)"] = (accounts.state.imported.sum(axis=1), "RdBu_r", -1)
    figure = style.new_figure(1 + 1.8 * len(panels))
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, (label, (power, colours, lowest)) in zip(axes, panels.items(), strict=True):
        cells = by_hour_and_day(case.times, case.period_hours, np.where(accounts.solved, power, np.nan))
        first, most = dates.date2num(cells.columns[0]), round(float(cells.abs().max(axis=None)), 3) or 1.0
        image = ax.imshow(
            cells,
            colours,
            vmin=lowest * most,
            vmax=most,
            aspect="auto",
            origin="lower",
            interpolation="nearest",
            extent=(first, first + cells.shape[1], 0, 24),
        )
        style.style_axes(ax, "", "hour")
        ax.grid(False)
        ax.set(yticks=range(0, 25, 6), facecolor="#999999")  # where there is no period
        bar = figure.colorbar(image, ax=ax, aspect=12)
        bar.set_label(label, fontsize=style.TEXT_SIZE, color=style.INK)
        bar.ax.tick_params(labelsize=style.SMALL_TEXT_SIZE)
        style.number_ticks(bar.ax.yaxis, 4)
    style.date_axis(axes[-1], case, by_day=True, has_zone=False)
    return style.finish(figure, "Hour against day")
