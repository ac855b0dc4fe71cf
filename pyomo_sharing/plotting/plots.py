"""`result.plot`: one method for each figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from pyomo_sharing.case import Case
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.timeseries.timeline import instant
from pyomo_sharing.plotting import style
from pyomo_sharing.plotting.convergence import draw_convergence
from pyomo_sharing.plotting.network import draw_network, label_buses, most_congested_time
from pyomo_sharing.plotting.prices import draw_price_parts, draw_prices
from pyomo_sharing.plotting.schedules import draw_schedules
from pyomo_sharing.plotting.tables import Tables

_SIZE, _LABEL_HEIGHT = (5.6, 4.0), 0.45  # inches


class Plots:
    """The figures of a result, as in `result.plot.prices()`.

    Each method draws on the Matplotlib axes that it is given, or else on those of a new pyplot figure, and
    returns them. Save one with `ax.figure.savefig("prices.png")`.

    Methods
    -------
    prices, price_parts, network, schedules, convergence
    """

    def __init__(self, result: Tables) -> None:
        self._result = result

    def prices(self, ax: Axes | None = None, *, time: object = None) -> Axes:
        """Draw the locational marginal prices (LMPs): by bus for one period, and over time for a series.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        time : str or datetime, optional
            The start of one period of a series, to draw its prices by bus.

        Returns
        -------
        matplotlib.axes.Axes
            With prices in money per kWh.

        Raises
        ------
        CaseError
            If no solved period starts at `time`.
        """
        shown = self._prices_at(time)
        draw_prices(ax := axes_or_new(ax), *shown)
        return finished(ax, "Prices")

    def price_parts(self, ax: Axes | None = None, *, time: object = None) -> Axes:
        """Draw what congestion, voltage limits and losses add to the prices.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        time : str or datetime, optional
            The start of one period of a series, to draw its parts by bus.

        Returns
        -------
        matplotlib.axes.Axes
            With the parts in money per kWh.

        Raises
        ------
        CaseError
            If no solved period starts at `time`.
        """
        shown = self._prices_at(time)
        draw_price_parts(ax := axes_or_new(ax), *shown)
        return finished(ax, "What the network adds to prices")

    def network(self, ax: Axes | None = None, *, time: object = None) -> Axes:
        """Draw the grid, with its buses coloured by price and its congested lines marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. A colour bar takes some of its space.
        time : str or datetime, optional
            The start of the period. By default it is the one whose prices differ most.

        Returns
        -------
        matplotlib.axes.Axes
            Those of the grid.

        Raises
        ------
        CaseError
            If no solved period starts at `time`.
        """
        result = self._result
        shown = most_congested_time(result) if time is None else self._prices_at(time)[0].times[0]
        labels = draw_network(ax := axes_or_new(ax), result, shown)
        finished(ax, f"Prices at {shown:%Y-%m-%d %H:%M}" if len(result.case.times) > 1 else "Prices")
        label_buses(ax, labels)
        return ax

    def schedules(
        self, ax: Axes | None = None, *, day: object = None, users: str | Sequence[str] | None = None
    ) -> Axes:
        """Draw a day's demand, renewable output and devices, stacked, and the net demand that they give.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        day : str or date, optional
            Such as "2025-01-14", on the case's clock. By default it is the first day with an answer.
        users : str or sequence of str, optional
            The ids of the users to add up. By default it is all.

        Returns
        -------
        matplotlib.axes.Axes
            With power in kW: positive where it is taken, and negative where it is given.

        Raises
        ------
        CaseError
            If the case has only one period, the day has no solved period, or a user is unknown.
        """
        case, accounts = self._result.case, self._result._accounts
        if len(case.times) == 1:
            raise CaseError("A case of one period has no schedules. Its powers are in result.allocations.")
        days, solved = case.times.date, case.times[accounts.solved]
        wanted = (solved[0] if day is None else instant(day, case.times)).date()
        if not accounts.solved[periods := np.flatnonzero(days == wanted)].any():
            raise CaseError(
                f"The result has no period on {wanted}. It runs from {solved[0]} to {solved[-1]}."
            )
        positions = np.arange(len(case.user_bus)) if users is None else np.unique(case.positions_of(users))
        draw_schedules(ax := axes_or_new(ax), accounts, slice(periods[0], periods[-1] + 1), positions)
        one = f" of {style.literal(case.user_ids[positions[0]])}" if len(positions) == 1 else ""
        return finished(ax, f"Schedules{one}")

    def convergence(self, ax: Axes | None = None) -> Axes:
        """Draw a market's largest mismatch in each round, and its tolerance.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
            With the mismatch in kW, on a logarithmic scale.

        Raises
        ------
        CaseError
            If the result is that of `dispatch`, which has no rounds.
        """
        market: Any = self._result
        if not hasattr(market, "history"):
            raise CaseError("A result of dispatch has no rounds to draw. Use clear_market.")
        draw_convergence(ax := axes_or_new(ax), market.history.mismatch, market.tolerance)
        return finished(ax, f"Convergence of {market.algorithm}")

    def _prices_at(self, time: object) -> tuple[Case, pd.DataFrame]:
        case, prices = self._result.case, self._result.prices
        if time is None:
            return case, prices
        period = self._result._accounts.solved_period(time)
        return case.during(slice(period, period + 1)), prices[prices["time"] == case.times[period]]


def axes_or_new(given: Axes | None) -> Axes:
    if given is None:
        from matplotlib import pyplot  # only here, since it picks a back end and keeps its figures open

        return pyplot.subplots(figsize=_SIZE, layout="constrained")[1]
    if not isinstance(given, Axes):
        raise CaseError(f"ax must be one set of Matplotlib axes, not {type(given).__name__}.")
    return given


def finished(ax: Axes, title: str) -> Axes:
    ax.set_title(title, fontsize=style.TEXT_SIZE, color=style.INK, fontweight="bold")
    if ax.get_legend_handles_labels()[0]:
        below = ax.transAxes + ScaledTranslation(0, -_LABEL_HEIGHT, ax.figure.dpi_scale_trans)
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        outside = place | {"ncols": 3} if ax.axison else {}  # the network has its colour bar there
        ax.legend(frameon=False, fontsize=style.SMALL_TEXT_SIZE, **outside)
    return ax
