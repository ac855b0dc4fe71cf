"""The network, coloured by price, with its full lines marked."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.plotting import style
from pyomo_sharing.plotting.positions import bus_positions
from pyomo_sharing.plotting.tables import Tables
from pyomo_sharing.results.overview import is_binding

_MOST_LABELS, _LARGE = 20, 300  # buses
_LABEL_SPOTS = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)]


class BusLabels(NamedTuple):
    positions: Floats  # of all buses
    ends: Ints  # of the lines
    names: dict[int, str]  # by bus, the most telling first
    radius: float  # of a bus, in points


def most_congested_time(result: Tables) -> Any:
    """The period whose prices lie furthest apart."""
    prices = result.prices.groupby("time")["price"]
    return (prices.max() - prices.min()).round(6).idxmax()


def draw_network(ax: Axes, result: Tables, time: Any, positions: Floats | None = None) -> BusLabels:
    """All but the buses' names, which can be placed only once the rest of the figure is."""
    case, topology = result.case, result.case.topology
    positions = bus_positions(case) if positions is None else positions
    x, y = positions.T
    price = result.prices.loc[result.prices["time"] == time, "price"].to_numpy()
    full = is_binding(result.flows, result.prices)[result.flows["time"] == time].to_numpy()
    ends = np.column_stack([topology.from_bus, topology.to_bus])[: len(full)]

    ax.set_axis_off()
    width = 1.2 if len(price) < _LARGE else 0.5
    ax.add_collection(
        LineCollection(list(positions[ends[~full]]), colors="#999999", linewidths=width, zorder=1)
    )
    if full.any():
        marked = LineCollection(
            list(positions[ends[full]]), colors=style.VERMILION, linewidths=3.5 * width, zorder=2
        )
        ax.add_collection(marked).set_label("line at its limit")
    size, is_large = float(np.clip(2600 / len(price), 9, 170)), len(price) >= _LARGE
    low, high = np.quantile(
        price, [0.02, 0.98] if is_large else [0, 1]
    )  # or a few buses would use up the colours
    if high - low < (noise := 1e-6 * (np.abs(price).max() or 1)):
        margin = 1e5 * noise * (np.ptp(price) < noise)
        low, high = price.min() - margin, price.max() + margin
    colours = {"c": price, "cmap": "cividis", "vmin": low, "vmax": high, "edgecolors": style.INK}
    dots = ax.scatter(x, y, s=size, linewidths=0 if is_large else 0.4, zorder=3, **colours)
    if len(grid := case.network.grid_bus):
        square: dict[str, Any] = {"marker": "s", "facecolors": "none", "edgecolors": style.INK, "zorder": 3}
        ax.scatter(x[grid], y[grid], s=max(2 * size, 60), label="grid connection", **square)
    (left, bottom), (right, top) = positions.min(axis=0), positions.max(axis=0)
    room = 0.1 * np.where(np.ptp(positions, axis=0) > 0, np.ptp(positions, axis=0), 1)  # for the names
    ax.set(xlim=(left - room[0], right + room[0]), ylim=(bottom - 1.3 * room[1], top + 1.3 * room[1]))

    bar = ax.figure.colorbar(
        dots, ax=ax, location="bottom", aspect=30, shrink=0.85, extend="both" if is_large else "neither"
    )
    bar.set_label(f"price ({style.literal(case.settings.currency)}/kWh)", size=style.TEXT_SIZE)
    style.number_ticks(bar.ax.xaxis, 4)
    telling = [*grid, *ends[full].ravel(), price.argmax(), price.argmin()]
    wanted = pd.unique(np.array(telling + list(range(len(price))) * (len(price) <= _MOST_LABELS), int))
    names = {} if is_large else {bus: topology.buses[bus] for bus in wanted[:_MOST_LABELS].tolist()}
    return BusLabels(positions, ends, names, np.sqrt(size) * 0.7)


def label_buses(ax: Axes, labels: BusLabels) -> None:
    """Name each bus at a spot that is nearest to it and covers no bus, line or name; or not at all."""
    positions, ends, names, radius = labels
    figure: Any = ax.figure.figure  # also of a subfigure
    figure.draw_without_rendering()
    pixels = radius * figure.dpi / 72
    centres = ax.transData.transform(positions)
    taken = [Bbox([centre - pixels, centre + pixels]) for centre in centres]
    wires = [Path(line) for line in centres[ends]]
    for bus in names:
        for dx, dy in _LABEL_SPOTS:
            text = ax.annotate(
                style.literal(names[bus], 14),
                positions[bus],
                ((radius + 3) * dx, (radius + 3) * dy),
                textcoords="offset points",
                ha=("center", "left", "right")[dx],
                va=("center", "bottom", "top")[dy],
                size=style.SMALL_TEXT_SIZE,
                color=style.INK,
                zorder=4,
                in_layout=False,
            )
            box = text.get_window_extent().padded(1)
            is_clear = not box.count_overlaps(taken) and not any(
                wire.intersects_bbox(box, False) for wire in wires
            )
            nearest = np.linalg.norm(centres - box.get_points().mean(axis=0), axis=1).argmin()
            if is_clear and nearest == bus and all(figure.bbox.contains(*c) for c in box.corners()):
                taken.append(box)
                break
            text.remove()
