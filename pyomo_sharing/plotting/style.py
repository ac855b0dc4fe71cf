"""The look that all figures share. It is set on each figure, so matplotlib's own settings stay as they are.

Figures are small and their type is large, which keeps them legible at 360 pixels.
"""

from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pyomo_sharing.case import Case
from pyomo_sharing.text import printable

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY)
INK, MUTED, FAINT = "#222222", "#666666", "#E4E4E4"

WIDTH = 4.8  # inches
TEXT_SIZE, SMALL_TEXT_SIZE = 11, 10  # points


def new_figure(height: float = 3.8) -> Figure:
    """A figure that pyplot does not know of, so it needs no closing and no display."""
    figure = Figure((WIDTH, height), dpi=150, layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def new_plot(height: float, projection: str | None = None) -> tuple[Figure, Axes]:
    """A figure with one set of axes."""
    figure = new_figure(height)
    return figure, figure.add_subplot(projection=projection)


def literal(text: object, most: int = 60) -> str:
    """Text that matplotlib shows as it is, never as mathematics, cut to `most` characters."""
    plain = printable(str(text)).replace("\n", " ")
    return (plain if len(plain) <= most else plain[: most - 1] + "…").replace("$", r"\$")


def currency(case: Case) -> str:
    """The case's currency, short enough for an axis label."""
    return literal(case.settings.currency, 8)


def style_axes(ax: Axes, x_label: str, y_label: str = "", *, x_ticks: int = 0, y_ticks: int = 0) -> None:
    """Labels go through `literal` first if they hold an id, a title or a currency.

    `x_ticks` and `y_ticks` go to `number_ticks`. With 0, an axis keeps the ticks that it has.
    """
    ax.set_xlabel(x_label, fontsize=TEXT_SIZE, color=INK)
    ax.set_ylabel(y_label, fontsize=TEXT_SIZE, color=INK)
    ax.tick_params(labelsize=SMALL_TEXT_SIZE, colors=MUTED, labelcolor=INK)
    ax.grid(color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    for name, spine in ax.spines.items():
        spine.set(color=MUTED, visible=name in ("left", "bottom"))
    if x_ticks:
        number_ticks(ax.xaxis, x_ticks)
    if y_ticks:
        number_ticks(ax.yaxis, y_ticks)


def number_ticks(axis: Any, most: int) -> None:
    """Few ticks, each written out in full, with no offset or exponent to overlook."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(lambda value, position: f"{round(value, 10) + 0.0:,.10g}")


def count_ticks(axis: Any, most: int = 5) -> None:
    """Ticks at whole numbers only."""
    number_ticks(axis, most)
    axis.get_major_locator().set_params(integer=True)


def date_axis(ax: Axes, case: Case, by_day: bool, has_zone: bool = True) -> None:
    """Make the x axis a calendar that starts at the case's first period."""
    zone = case.times.tz if has_zone else None
    locator = dates.AutoDateLocator(zone, minticks=2, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone, show_offset=False))
    ax.set_xlabel(f"{'day' if by_day else 'time'}, from {case.times[0]:%Y-%m-%d}")


def finish(figure: Figure, title: str, legend_columns: int = 2) -> Figure:
    """Add the title, and one legend below all the axes if anything has a label. Each is listed once."""
    figure.suptitle(title, fontsize=TEXT_SIZE, color=INK, fontweight="bold", wrap=True)
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center",
            ncols=legend_columns,
            frameon=False,
            fontsize=SMALL_TEXT_SIZE,
        )
    return figure
