"""The look that all figures share. It is set on each figure, so matplotlib's own settings stay as they are.

Figures are small and their type is large, which keeps them legible at 360 pixels.
"""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pyomo_sharing.text import printable

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY)
INK, MUTED, FAINT = "#222222", "#666666", "#E4E4E4"

WIDTH = 4.8  # inches
TEXT_SIZE, SMALL_TEXT_SIZE = 11, 10  # points


def new_figure(height: float = 3.8, width: float = WIDTH) -> Figure:
    """A figure that pyplot does not know of, so it needs no closing and no display."""
    figure = Figure((width, height), dpi=150, layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def literal(text: object, most: int = 60) -> str:
    """Text that matplotlib shows as it is, never as mathematics, cut to `most` characters."""
    plain = printable(str(text)).replace("\n", " ")
    return (plain if len(plain) <= most else plain[: most - 1] + "…").replace("$", r"\$")


def style_axes(ax: Axes, x_label: str = "", y_label: str = "", title: str = "") -> None:
    """Labels go through `literal` first if they hold an id, a title or a currency."""
    ax.set_xlabel(x_label, fontsize=TEXT_SIZE, color=INK)
    ax.set_ylabel(y_label, fontsize=TEXT_SIZE, color=INK)
    ax.set_title(title, fontsize=TEXT_SIZE, color=INK, loc="left")
    ax.tick_params(labelsize=SMALL_TEXT_SIZE, colors=MUTED, labelcolor=INK)
    ax.grid(color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    for name, spine in ax.spines.items():
        spine.set(color=MUTED, visible=name in ("left", "bottom"))


def number_ticks(axis: Any, most: int = 5) -> None:
    """Few ticks, each written out in full, with no offset or exponent to overlook."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(lambda value, position: _short(value))


def count_ticks(axis: Any, most: int = 5) -> None:
    """Ticks at whole numbers only."""
    number_ticks(axis, most)
    axis.get_major_locator().set_params(integer=True)


def _short(value: float) -> str:
    return f"{round(value, 10) + 0.0:,.10g}"


def add_title(figure: Figure, title: str) -> None:
    figure.suptitle(title, fontsize=TEXT_SIZE, color=INK, fontweight="bold", wrap=True)


def add_legend(figure: Figure, columns: int = 2) -> None:
    """One legend below all the axes, where it covers nothing. A label that recurs is listed once."""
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
            ncols=columns,
            frameon=False,
            fontsize=SMALL_TEXT_SIZE,
        )
