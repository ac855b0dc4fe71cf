"""Figures of absorbable regions, and the drawing functions that they are made of.

A view is the positions of the one to three axes shown. A region with more is seen as its shadow on them.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from pyomo_sharing.plotting import style
from pyomo_sharing.region import Region
from pyomo_sharing.region.geometry.polytope import Polytope
from pyomo_sharing.report.hulls import faces, outline

View = Sequence[int]

_MARGIN = 0.08
_FAR = 1e3  # window widths that a ray is drawn along
_MOST_PAIRED = 4  # axes that fit in a triangle of panels at the usual width


def region_figure(
    region: Region, *, title: str | None = None, pairwise: bool = False, cleared_with: str = ""
) -> Figure:
    """Draw a region with the case's output.

    One to three axes are drawn in one panel. With more, or with three and no bound, each panel shows the
    region's shadow on a pair of axes.

    Parameters
    ----------
    region : Region
        What `absorbable_region` gave. For an empty one, the figure says that no output is absorbable.
    title : str, optional
        Shown as plain text, cut to 120 characters. By default it names the kind of region and its period.
    pairwise : bool, default False
        Whether to draw a region with three axes in pairs too.
    cleared_with : str, default ""
        What let a market clear an output beyond the region, such as "curtailment". The legend names it,
        and the output is marked with a dot instead of a cross.

    Returns
    -------
    matplotlib.figure.Figure
        A figure that pyplot does not know of, so it needs no closing.
    """
    count = len(region.axes)
    # A solid cannot be cut off at the edge of a 3-D frame, so an unbounded one is shown in pairs.
    pairwise = count > 3 or (count == 3 and (pairwise or not region.rays.empty))
    if region.status == "empty":
        figure = style.new_figure(1.2)
        words = f"No output is absorbable{f' without {style.literal(cleared_with)}' * bool(cleared_with)}."
        figure.text(0.5, 0.35, words, wrap=True, ha="center", size=style.TEXT_SIZE, color=style.MUTED)
    elif pairwise:
        figure = _pairs(region, cleared_with)
    else:
        figure, ax = style.new_plot((2.0, 4.2, 4.6)[count - 1], projection="3d" if count == 3 else None)
        _panel(ax, region, range(count), cleared_with)
    title = _title(region, pairwise) if title is None else style.literal(title, 120)
    return style.finish(figure, title, legend_columns=1 if cleared_with else 2)


def _title(region: Region, pairwise: bool) -> str:
    title = "Absorbable region" if region.scheme == "sharing" else "Self-sufficient region"
    notes = [region.status] if region.status != "bounded" else []
    notes += ["unbounded"] * (region.status == "flat" and not region.rays.empty)
    title += f" ({', '.join(notes)})" if notes else ""
    details = ["shadow on each pair of buses"] * (pairwise and region.status != "empty")
    details += [region.time.replace("T", " ")] * (region.time != "0")
    return "\n".join([title, *details])


def _panel(ax: Axes, region: Region, view: View, cleared_with: str) -> None:
    frame_axes(ax, [region.outer], view, region.output)
    if region.gap and len(view) < 3:
        draw_polytope(ax, region.outer, view, color=style.MUTED, label="outer bound", filled=False)
    draw_polytope(ax, region, view, label="absorbable")
    _mark_output(ax, region, view, cleared_with)


def _pairs(region: Region, cleared_with: str) -> Figure:
    count = len(region.axes)
    pairs = list(combinations(range(count), 2))
    if count > _MOST_PAIRED:  # two panels to a row: long, but legible on a narrow screen
        rows = (len(pairs) + 1) // 2
        figure = style.new_figure(1 + 1.9 * rows)
        for place, view in enumerate(pairs, start=1):
            _small_panel(figure.add_subplot(rows, 2, place), region, view, cleared_with)
        return figure
    figure = style.new_figure(5.3)
    grid = figure.add_gridspec(count - 1, count - 1)
    for view in pairs:
        ax = figure.add_subplot(grid[view[1] - 1, view[0]])
        _small_panel(ax, region, view, cleared_with)
        ax.label_outer()
    return figure


def _small_panel(ax: Axes, region: Region, view: View, cleared_with: str) -> None:
    _panel(ax, region, view, cleared_with)
    for axis, position in zip((ax.xaxis, ax.yaxis), view, strict=True):
        axis.set_label_text(f"{style.literal('bus ' + region.axes[position], 12)} (kW)")
        style.number_ticks(axis, 2 if axis is ax.xaxis else 3)


def frame_axes(
    ax: Any, shapes: Sequence[Polytope], view: View | None = None, output: pd.Series | None = None
) -> None:
    """Label the axes, and fit them to these shapes and the output. Call it before drawing."""
    view = _view(shapes[0], view)
    points = np.vstack([*(shape.vertices for shape in shapes), *([] if output is None else [output])])[
        :, view
    ]
    rays = np.vstack([shape.rays for shape in shapes])[:, view]
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, len(view)))
    span = np.where(high - low > 1e-9 * high, high - low, np.where(high > 0, high, high.max() or 1.0) / 4)
    high = low + span * np.where(rays.any(axis=0), 1.6, 1)
    labels = [f"Output at bus {style.literal(shapes[0].axes[position], 16)} (kW)" for position in view]
    if len(view) == 3:
        _style_solid(ax, [label.replace("Output at b", "B") for label in labels])
    else:
        style.style_axes(ax, *labels)
    for name, least, most, margin in zip("xyz", low, high, _MARGIN * span, strict=False):
        ax.set(**{f"{name}lim": (least - margin, most + margin)})
        style.number_ticks(getattr(ax, f"{name}axis"), 3 if most >= 1e5 else 4 if len(view) == 3 else 5)
    if len(view) == 1:
        ax.set(ylim=(-1, 1), yticks=[])
        ax.spines["left"].set_visible(False)


def _style_solid(ax: Any, labels: list[str]) -> None:
    for axis, label in zip((ax.xaxis, ax.yaxis, ax.zaxis), labels, strict=True):
        axis.set_label_text(label, fontsize=style.TEXT_SIZE, color=style.INK)
        axis.set_pane_color("white")
        axis.labelpad = 8
    ax.tick_params(labelsize=style.SMALL_TEXT_SIZE, labelcolor=style.INK, pad=2)
    ax.tick_params(axis="z", pad=7)  # a number with thousands would touch the axis
    ax.zaxis.labelpad = 15
    ax.set_box_aspect(None, zoom=0.87)  # the layout does not make room for the third label
    ax.view_init(elev=22, azim=-55)
    ax.computed_zorder = False


def draw_polytope(
    ax: Any,
    shape: Polytope,
    view: View | None = None,
    *,
    color: str = style.BLUE,
    label: str | None = None,
    filled: bool = True,
) -> None:
    """Draw a region, its outer bound or a step of Algorithm 2, on axes that `frame_axes` has prepared.

    An unfilled shape is dashed. Three axes need 3-D axes and a bounded shape.
    """
    view = _view(shape, view)
    points, rays = shape.vertices.to_numpy()[:, view], shape.rays.to_numpy()[:, view]
    if not len(points):
        return
    window = np.array([np.ptp(getattr(ax, f"get_{name}lim")()) for name in "xyz"[: len(view)]])
    for ray in rays[rays.any(axis=1)]:
        far = shape.vertices.to_numpy()[:, view] + _FAR * ray / (ray / window).max()
        points = np.vstack([points, far])
    line = {"linestyle": "-" if filled else "--", "label": label}
    area: dict[str, Any] = {"facecolor": to_rgba(color, 0.25 * filled), "edgecolor": color, **line}
    if len(view) == 1:
        points = np.vstack([np.column_stack([points, np.full(len(points), y)]) for y in (-0.4, 0.4)])
        window = np.append(window, 2)
    sides = faces(points / window) if len(view) == 3 else [outline(points / window)]
    if len(sides[0]) < 3:  # a point or a segment
        ax.plot(*points[sides[0]].T, color=color, linewidth=3, marker="o", markersize=7, **line)
    elif len(view) == 3:
        area["facecolor"] = to_rgba(color, 0.18 * filled)
        width = 0.9 if len(sides) < 100 else 0.3
        ax.add_collection3d(Poly3DCollection([points[side] for side in sides], linewidth=width, **area))
    else:
        ax.add_patch(Polygon(points[sides[0]], linewidth=1.6, **area))


def _mark_output(ax: Any, region: Region, view: View, cleared_with: str) -> None:
    """The operating point: a dot if it is inside the region or was cleared all the same, else a cross."""
    point = region.output.to_numpy()[list(view)]
    is_absorbed = bool(cleared_with) or region.contains(region.output)
    label = "the case's output" if is_absorbed else "the case's output (outside)"
    if len(point) == 3:  # a line to the floor shows where the point is
        ax.plot(
            *np.array([point, [*point[:2], ax.get_zlim()[0]]]).T, color=style.INK, linestyle=":", zorder=4
        )
    ax.plot(
        *(np.append(point, 0) if len(point) == 1 else point)[:, None],
        linestyle="",
        marker="o" if is_absorbed else "X",
        markersize=8 if is_absorbed else 10,
        color=style.INK if is_absorbed else style.VERMILION,
        markeredgecolor="white",
        label=f"output, cleared with {style.literal(cleared_with, 36)}" if cleared_with else label,
        zorder=5,
    )


def _view(shape: Polytope, view: View | None) -> list[int]:
    return list(range(min(len(shape.axes), 3)) if view is None else view)
