"""A market's mismatch, round by round."""

import pandas as pd
from matplotlib.axes import Axes

from pyomo_sharing.plotting import style

_MOST_MARKERS = 60


def draw_convergence(ax: Axes, mismatch: pd.Series, tolerance: float) -> None:
    shown, marker = mismatch.clip(lower=tolerance / 1e3), "o" if len(mismatch) <= _MOST_MARKERS else None
    ax.semilogy(shown, color=style.BLUE, marker=marker, markersize=3, label="mismatch")
    ax.axhline(tolerance, color=style.MUTED, linestyle="--", label="tolerance")
    style.style_axes(ax, "round", "largest mismatch (kW)")
    style.count_ticks(ax.xaxis)
