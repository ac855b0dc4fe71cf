"""Figures of the paper's experiments."""

from collections.abc import Mapping
from itertools import combinations, cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pyomo_sharing.plotting import style
from pyomo_sharing.region import Region
from pyomo_sharing.report.region_figures import draw_polytope, frame_axes
from pyomo_sharing.schemes.result import MarketResult, Result
from pyomo_sharing.studies.sweep import Sweep

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))  # so that colour is never the only cue
_SWEEP_ROUNDS = 25  # the first ones, which are shown


def paths_figure(
    title: str, panels: Mapping[str, pd.DataFrame], targets: pd.DataFrame | None = None
) -> Figure:
    """One panel per axis label, with a line per column over the rounds. `targets` has a column per panel."""
    figure = style.new_figure(1.7 + 1.4 * len(panels))
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, (label, paths) in zip(axes, panels.items(), strict=True):
        for (name, path), colour, dash in zip(paths.items(), cycle(style.PALETTE), cycle(_DASHES)):
            ax.plot(path, color=colour, linestyle=dash, linewidth=1.6, label=style.literal(name))
        if targets is not None:
            rounds = np.full(len(targets), paths.index[-1])
            ax.plot(rounds, targets[label], "o", color=style.INK, markersize=4, label="centralized optimum")
        style.style_axes(ax, "round" * (ax is axes[-1]), label, y_ticks=4)
    style.count_ticks(axes[-1].xaxis)
    return style.finish(figure, title, legend_columns=2 if targets is not None else 3)


def bidding_figure(title: str, market: MarketResult, central: Result, users: Mapping[str, str]) -> Figure:
    """The prices and demands of some users, given with their labels, round by round."""
    optimum, history = central.allocations.set_index("user").loc[list(users)], market.history
    price, demand = f"price ({style.literal(market.case.settings.currency)}/kWh)", "demand (kW)"
    labels = list(users.values())
    panels = {
        price: history.prices[optimum["bus"]].set_axis(labels, axis=1),
        demand: history.demands[list(users)].set_axis(labels, axis=1),
    }
    return paths_figure(title, panels, optimum.rename(columns={"price": price, "elastic_demand": demand}))


def demand_planes_figure(title: str, demands: pd.DataFrame) -> Figure:
    """The path of three demands, projected on each pair of them."""
    figure = style.new_figure(4.4)
    for place, pair in zip((1, 3, 4), combinations(demands.columns, 2), strict=True):
        ax, path = figure.add_subplot(2, 2, place), demands[list(pair)].to_numpy()
        ax.plot(*path.T, color=style.BLUE, marker=".", linewidth=1, label="round by round")
        ax.plot(*path[-1], "o", color=style.INK, label="equilibrium")
        style.style_axes(ax, *(f"{style.literal(user)} (kW)" for user in pair), x_ticks=3, y_ticks=3)
    return style.finish(figure, title)


def misreporting_figure(study: pd.DataFrame, limit: int) -> Figure:
    figure = style.new_figure(4.6)
    top, bottom = figure.subplots(2, sharex=True)
    for (scheme, rows), colour, dash in zip(
        study.groupby("scheme"), (style.VERMILION, style.BLUE), ("--", "-"), strict=True
    ):
        top.plot(rows["factor"], rows["cost"], color=colour, linestyle=dash, label=scheme)
        best = rows.loc[rows["cost"].round(7).idxmin()]
        top.plot(best["factor"], best["cost"], "o", color=style.INK, markersize=4, label="best report")
    bottom.plot(rows["factor"], rows["total_disutility"], color=style.INK, label="both schemes")
    style.style_axes(top, "", r"a member's cost (\$)", y_ticks=4)
    style.style_axes(bottom, "reported coefficients (times the true ones)", r"all disutility (\$)", y_ticks=4)
    return style.finish(figure, f"Group 1 misreports, with a limit of {limit} kW")


def samples_figure(region: Region, samples: pd.DataFrame) -> Figure:
    figure, ax = style.new_plot(4.4)
    frame_axes(ax, [region])
    draw_polytope(ax, region, label="Algorithm 2")
    for feasible, marker, colour, label in (
        (True, ".", style.BLUE, "feasible"),
        (False, "x", style.ORANGE, "infeasible"),
    ):
        points = samples.loc[samples["dispatch_feasible"] == feasible, ["wind1", "wind2"]].to_numpy()
        ax.plot(*points.T, marker, color=colour, markersize=3, label=label)
    return style.finish(figure, "Five buses: the region and random outputs", legend_columns=3)


def cuts_figures(region: Region) -> dict[int, Figure]:
    """Algorithm 2's polytope after four numbers of cuts, from none to all, each in the same frame."""
    drawn = {}
    for cuts in np.unique(np.linspace(0, len(region.steps) - 1, 4).round().astype(int)).tolist():
        figure, ax = style.new_plot(4.2, projection="3d")
        frame_axes(ax, region.steps[:1])
        draw_polytope(ax, region.steps[cuts])
        drawn[cuts] = style.finish(figure, f"38 buses: after {cuts} of {len(region.steps) - 1} cuts")
    return drawn


def limits_figure(tight: Region, loose: Region) -> Figure:
    figure, ax = style.new_plot(4.4, projection="3d")
    frame_axes(ax, [tight, loose])
    draw_polytope(ax, loose, color=style.ORANGE, label="limits 2F")
    draw_polytope(ax, tight, label="limits F")
    return style.finish(figure, "69 buses: looser limits, larger region")


def sweep_figure(sweep: Sweep, user: str, converged: bool) -> Figure:
    shown = sweep.runs.loc[sweep.runs["converged"] == converged, "sensitivity"]
    early = sweep.paths[(sweep.paths["round"] <= _SWEEP_ROUNDS) & sweep.paths["sensitivity"].isin(shown)]
    panels = {
        label: early.pivot(index="round", columns="sensitivity", values=column).rename(
            columns="a = {:g}".format
        )
        for label, column in ((r"price (\$/kWh)", "price"), ("demand (kW)", "elastic_demand"))
    }
    return paths_figure(
        f"69 buses: {style.literal(user)} {'converges' if converged else 'oscillates'}", panels
    )
