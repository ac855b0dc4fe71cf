"""`price_curve`: the prices along a straight line between two cases, by parametric quadratic programming."""

from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.case.arguments import require_case
from pyomo_sharing.case.schema import FORMAT_VERSION
from pyomo_sharing.central.program import CentralProgram
from pyomo_sharing.errors import CaseError, NotAbsorbableError
from pyomo_sharing.explanation.curve_checks import require_exact_curve
from pyomo_sharing.explanation.events import Events
from pyomo_sharing.explanation.explaining import bus_positions
from pyomo_sharing.networks import model_for
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.pricing.excerpts import Excerpt, excerpt
from pyomo_sharing.pricing.zones import Limits
from pyomo_sharing.region.directions import with_feasible_directions
from pyomo_sharing.schemes import dispatch
from pyomo_sharing.solvers.sensitivity import Change, Segment
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.text import amount, counted
from pyomo_sharing.tolerances import OF_A_DIRECTION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EDGE = "the edge of what can be absorbed"
_MOST_SHOWN = 20


class _Row(NamedTuple):
    at: float
    prices: Floats
    cost: float  # per hour, but for a constant
    slope: float


@dataclass(frozen=True, eq=False, repr=False)
class PriceCurve:
    """The prices on the way from one case to another. `at` runs from 0 at the first to 1 at the second.

    Attributes
    ----------
    prices : pandas.DataFrame
        `at, bus, price`, in money per kWh. A price is linear between its rows, and a jump has two rows with
        the same `at`. Where a price is not unique, it is one of the optimal ones.
    breakpoints : pandas.DataFrame
        `at, event`: each change of the binding limits, in words, and the edge of what can be absorbed.
    cost : pandas.DataFrame
        `at, cost, slope`, with the rows of the prices: the total cost in money, and its slope in `at`. The
        slope is linear between rows, so the cost is quadratic.
    absorbable_until : float
        The `at` beyond which no dispatch is feasible, and where the tables end. It is 1 if there is none.
    summary : dict
        The breakpoints and `absorbable_until`, as plain JSON values.
    """

    _case: Case
    _at: Floats
    _prices: Floats  # rows x buses
    _cost: Floats
    _slope: Floats
    _events: list[tuple[float, str]]
    _quantity: tuple[str, tuple[float, float]] | None = None

    @property
    def absorbable_until(self) -> float:
        return float(self._at[-1])

    @property
    def prices(self) -> pd.DataFrame:
        buses = self._case.topology.buses.to_numpy()
        return self._with_value(
            pd.DataFrame(
                {
                    "at": self._at.repeat(len(buses)),
                    "bus": np.tile(buses, len(self._at)),
                    "price": self._prices.ravel(),
                }
            )
        )

    @property
    def cost(self) -> pd.DataFrame:
        return self._with_value(pd.DataFrame({"at": self._at, "cost": self._cost, "slope": self._slope}))

    @property
    def breakpoints(self) -> pd.DataFrame:
        return self._with_value(pd.DataFrame(self._events, columns=["at", "event"]))

    @property
    def summary(self) -> dict[str, Any]:
        return {
            "format": FORMAT_VERSION,
            "title": self._case.settings.title,
            "currency": self._case.settings.currency,
            "absorbable_until": self.absorbable_until,
            "breakpoints": self.breakpoints.to_dict("records"),
        }

    def along(self, name: str, span: tuple[float, float]) -> "PriceCurve":
        """Say which power changes, so that the text, the figure and the tables show it.

        Parameters
        ----------
        name : str
            Such as "the total demand".
        span : pair of float
            Its kW in the first case and in the second.

        Returns
        -------
        PriceCurve
            The same curve. Its tables have the further column `value`, in kW.
        """
        return replace(self, _quantity=(name, (float(span[0]), float(span[1]))))

    def _value(self, at: Any) -> Any:
        first, last = self._quantity[1] if self._quantity else (0, 1)
        return first + at * (last - first)

    def _with_value(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(value=self._value(table["at"])) if self._quantity else table

    def plot(self, ax: "Axes | None" = None, *, buses: object = None) -> "Axes":
        """Draw the prices, with the breakpoints and the edge of what can be absorbed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default it is a new pyplot figure.
        buses : str or sequence of str, optional
            By default, up to six buses whose curves differ most are drawn, and the others are grey.

        Returns
        -------
        matplotlib.axes.Axes
            With prices in money per kWh.

        Raises
        ------
        CaseError
            If a bus is not in the case.
        """
        from pyomo_sharing.plotting.curve import draw_curve  # Matplotlib is slow to load
        from pyomo_sharing.plotting.plots import axes_or_new, finished

        chosen = bus_positions(self._case, buses)
        prices = pd.DataFrame(self._prices, self._at, self._case.topology.buses).iloc[:, chosen]
        label, span = (f"{self._quantity[0]} (kW)", self._quantity[1]) if self._quantity else ("at", (0, 1))
        draw_curve(
            ax := axes_or_new(ax), self._case, prices, np.unique([at for at, _ in self._events]), span, label
        )
        return finished(ax, "Price curve")

    def __str__(self) -> str:
        events, unit = self._events, " kW" * bool(self._quantity)
        shown = events if len(events) <= _MOST_SHOWN else [*events[: _MOST_SHOWN - 1], events[-1]]
        first, last, *places = (
            amount(self._value(at), digits=6) + unit for at in (0, 1, *(at for at, _ in shown))
        )
        width = max(map(len, places), default=0)
        lines = [f"{place:>{width}}  {event}" for place, (_, event) in zip(places, shown, strict=True)]
        if len(shown) < len(events):
            lines.insert(-1, f"... and {len(events) - len(shown):,} more")
        way = f"As {self._quantity[0] if self._quantity else 'at'} goes from {first} to {last}"
        return "\n".join([f"{way}, the prices have {counted(len(events), 'breakpoint')}.", *lines])

    def __repr__(self) -> str:
        return (
            f"<PriceCurve with {counted(len(self._events), 'breakpoint')}; see .prices, .breakpoints, "
            ".plot()>"
        )

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def price_curve(start: Case, end: Case, *, network: str | NetworkModel = "dc") -> PriceCurve:
    """Follow the prices exactly along the straight line between two cases.

    It moves from one change of the binding limits to the next, and takes no samples.

    Parameters
    ----------
    start, end : Case
        Each of one period, with linear or quadratic costs. They may differ in `fixed_demand`, `renewable`,
        `elastic_min`, `elastic_max`, `reactive_demand`, and the limits of lines and connections.
    network : {"dc", "lindistflow"}, default "dc"
        The network model.

    Returns
    -------
    PriceCurve
        Up to `end`, or to the edge of what can be absorbed.

    Raises
    ------
    CaseError
        If the cases differ in anything else, or the curve could not be exact, as under `ac`.
    NotAbsorbableError
        If `start` has no dispatch.
    """
    require_case(end)
    model = model_for(start, network)
    require_exact_curve(start, end, model)
    try:
        result = dispatch(start, network=model)
    except NotAbsorbableError as error:
        raise NotAbsorbableError(f"The curve must start from a case that has a dispatch. {error}") from None
    solved = excerpt(Limits(result._accounts), slice(0, 1), Templates())
    change = _change(solved, end._with(direction=with_feasible_directions(end, model).direction), model)
    rows, events = _follow(solved, change)
    at, prices, cost, slope = (np.array(column) for column in zip(*rows, strict=True))
    hours = start.period_hours
    return PriceCurve(
        result.case, at, prices + 0.0, result.total_cost + hours * (cost - cost[0]), hours * slope, events
    )


def _change(solved: Excerpt, end: Case, model: NetworkModel) -> Change:
    first, last = solved.central.program, CentralProgram(end, model, Templates(), True).program
    if (
        first.matrix.shape != last.matrix.shape
        or (first.matrix != last.matrix).nnz
        or (first.cost != last.cost).any()
    ):
        raise CaseError(
            "The two cases differ in their devices or tariffs, so no curve leads from one to the other."
        )
    speeds = []
    for side in ("lower", "upper"):
        before, after = (np.append(getattr(p, side), getattr(p, f"row_{side}")) for p in (first, last))
        speeds.append(np.subtract(after, before, out=np.zeros(len(before)), where=after != before))
    return Change(*speeds)


def _follow(solved: Excerpt, change: Change) -> tuple[list[_Row], list[tuple[float, str]]]:
    """The rows of `at`, prices, cost and slope; and the events."""
    optimum, program, words = solved.optimum, solved.central.program, Events(solved)
    balance, pace = solved.entries("bus_balance", 0), np.abs(change).max()

    def row(at: float, segment: Segment, way: float) -> _Row:
        dual = segment.start.dual + way * segment.dual_speed
        x, speed = (
            (segment.start.level + way * segment.speed)[: optimum.columns],
            segment.speed[: optimum.columns],
        )
        return _Row(at, dual[balance], program.objective(x), float(program.gradient(x) @ speed))

    rows: list[_Row] = []
    events, at = [], 0.0
    last: Segment | None = None
    for segment in optimum.path(change, 1.0):
        begins = row(at, segment, 0.0)
        if last is not None and (happenings := list(words.between(last.side, segment.side))):
            events.append((at, "; ".join(happenings)))
        if not rows or _jumps(rows[-1], begins, optimum.price, pace):
            rows.append(begins)
        at, last = min(at + segment.length, 1.0), segment
        rows.append(row(at := 1.0 if at > 1 - 1e-9 else at, segment, segment.length))
        if at == 1:
            break
    if last is None:
        rows.append(_Row(0.0, optimum.dual[balance], 0.0, np.nan))
    if at < 1:
        edge = last.end(change) if last else optimum
        reached = list(words.between(last.side, 1 * edge.at_upper - 1 * edge.at_lower)) if last else []
        events.append((at, "; ".join([*reached, EDGE])))
    return rows, events


def _jumps(before: _Row, after: _Row, price: float, pace: float) -> bool:
    gap = max(np.abs(after.prices - before.prices).max(), abs(after.slope - before.slope) / (pace or 1.0))
    return bool(gap > OF_A_DIRECTION * price)
