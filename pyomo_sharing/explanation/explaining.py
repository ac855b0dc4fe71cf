"""`explain_prices`: the decomposition and the sensitivity analysis of a result's prices (LMPs)."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Ints
from pyomo_sharing.case import Case
from pyomo_sharing.case.schema import FORMAT_VERSION
from pyomo_sharing.errors import CaseError, SolverError
from pyomo_sharing.explanation import limits, setters
from pyomo_sharing.explanation.words import sentences
from pyomo_sharing.files.timeseries.timeline import time_labels
from pyomo_sharing.pricing.excerpts import Excerpt, excerpt, spans
from pyomo_sharing.pricing.margins import has_members, periods_in_doubt
from pyomo_sharing.pricing.zones import Limits
from pyomo_sharing.region.display import json_number
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.text import did_you_mean

_Rows = Callable[[Excerpt, Ints, Ints], Iterable[pd.DataFrame]]
_OTHER_OPTIMUM = 1e3  # times the KKT check's tolerance on a price


def explain_prices(
    result: Result, time: object = None, *, buses: str | Sequence[str] | None = None
) -> "PriceExplanation":
    """Say which limits cause each price, who sets it, and whether it is unique.

    Parameters
    ----------
    result : Result
        Of `dispatch` or `clear_market`.
    time : str or datetime, optional
        The start of one period. By default it is every solved period, which takes minutes for a year.
    buses : str or sequence of str, optional
        The buses whose prices to explain. By default it is all.

    Returns
    -------
    PriceExplanation
        Four tables, each of which is worked out when it is first read, and a text for any one price.

    Raises
    ------
    CaseError
        If `result` is no result or has participants, or a time or bus is not in it.
    """
    if not isinstance(result, Result):
        raise CaseError(f"Expected a result of clear_market or dispatch, not {type(result).__name__}.")
    if result._participants:
        raise CaseError("Explaining prices needs every user's costs, and those of participants are private.")
    if result._outcome.failed().all():
        raise CaseError("No period of this result has an answer, so it has no prices to explain.")
    accounts = result._accounts
    periods = np.flatnonzero(accounts.solved) if time is None else np.array([accounts.solved_period(time)])
    return PriceExplanation(result, periods, bus_positions(result.case, buses), Limits(accounts))


def bus_positions(case: Case, buses: object) -> Ints:
    known = case.topology.buses
    if buses is None:
        return np.arange(len(known))
    names = (
        [str(bus) for bus in buses]
        if isinstance(buses, Iterable) and not isinstance(buses, str)
        else [str(buses)]
    )
    if unknown := [name for name in names if name not in known]:
        raise CaseError(*(f'There is no bus "{name}".{did_you_mean(name, known)}' for name in unknown[:8]))
    if not names:
        raise CaseError("Name at least one bus, or leave buses out.")
    return np.unique(known.get_indexer(names))


@dataclass(frozen=True, eq=False, repr=False)
class PriceExplanation:
    """Why a result's prices are what they are. Under `ac`, all of it holds for small changes only.

    Printing it explains the highest and the lowest price. Prices and costs are in money per kWh.

    Attributes
    ----------
    parts : pandas.DataFrame
        `time, bus, limit, part, kind`: what each binding line or voltage limit adds to the price. The parts
        add up to the result's `congestion` and `voltage`.
    setters : pandas.DataFrame
        `time, bus, setter, setter_time, share, marginal_cost, kind`: who serves one more kWh at the bus. A
        share is the kWh that a user or connection then gives more, or takes less, at `setter_time`. Shares
        times marginal costs add up to the price, or to `highest` if it is not unique.
    ranges : pandas.DataFrame
        `time, bus, price, lowest, highest`: all optimal prices, which lie between the slopes of the cost for
        less and for more demand. An end is infinite if the demand cannot change that way.
    limits : pandas.DataFrame
        `time, limit, shadow_price, holds_up_to, kind, value`: each binding limit of a line, a voltage or a
        connection. Relaxed from its `value` as far as `holds_up_to`, the same limits keep binding. Both are
        in kW, kVA or p.u., and the shadow price is money per hour for one such unit.
    summary : dict
        The highest and the lowest price with their ranges and texts, as plain JSON values.
    result : Result
        The one that is explained.
    """

    result: Result
    _periods: Ints
    _buses: Ints
    _limits: Limits
    _last: list[Excerpt] = field(default_factory=list)  # kept, since one period's tables all need the same

    @property
    def parts(self) -> pd.DataFrame:
        return self._in_order(limits.parts(self._limits, self._periods, self._buses), limits.PART_COLUMNS)

    @property
    def setters(self) -> pd.DataFrame:
        return self._setters.copy()

    @property
    def ranges(self) -> pd.DataFrame:
        return self._ranges.copy()

    @property
    def limits(self) -> pd.DataFrame:
        return self._limit_rows.copy()

    def describe(self, bus: str, time: object = None) -> str:
        """Explain one price in a few sentences.

        Parameters
        ----------
        bus : str
            Its id.
        time : str or datetime, optional
            The start of the period. It is needed unless only one period is explained.

        Returns
        -------
        str
            A sentence on each line.

        Raises
        ------
        CaseError
            If the bus or the time is not in the result, or the time is missing.
        """
        if time is None and len(self._periods) > 1:
            raise CaseError(
                f"Say at which time, such as {time_labels(self.result.case.times[self._periods[:1]])[0]}."
            )
        period = self._periods[0] if time is None else self.result._accounts.solved_period(time)
        return self._point(int(period), int(bus_positions(self.result.case, str(bus))[0]))["text"]

    @property
    def summary(self) -> dict[str, Any]:
        settings = self.result.case.settings
        return {
            "format": FORMAT_VERSION,
            "title": settings.title,
            "currency": settings.currency,
            "prices": [dict(point) for point in self._extremes],
        }

    def __str__(self) -> str:
        if len(self._extremes) == 1:
            return self._extremes[0]["text"]
        return "\n\n".join(
            f"The {end} price:\n{point['text']}"
            for end, point in zip(("highest", "lowest"), self._extremes, strict=True)
        )

    def __repr__(self) -> str:
        return "<PriceExplanation; print it, or see .parts, .setters, .ranges, .limits>"

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(part).replace(chr(10), '<br>')}</p>" for part in str(self).split("\n\n"))

    @cached_property
    def _extreme_places(self) -> list[tuple[int, int]]:
        """The period and bus of the highest price and of the lowest, unless they are the same."""
        accounts = self.result._accounts
        buses = self._buses[has_members(accounts)[self._buses]] if len(self._buses) > 1 else self._buses
        buses = buses if len(buses) else self._buses
        price = accounts.state.price[np.ix_(self._periods, buses)]
        price = np.round(price / accounts.case.scale.price, 5)  # so that noise does not choose among equals
        places = dict.fromkeys(np.unravel_index(pick(price), price.shape) for pick in (np.argmax, np.argmin))
        return [(int(self._periods[period]), int(buses[bus])) for period, bus in places]

    @cached_property
    def _extremes(self) -> list[dict[str, Any]]:
        return [self._point(*place) for place in self._extreme_places]

    def _point(self, period: int, bus: int) -> dict[str, Any]:
        one = PriceExplanation(self.result, np.array([period]), np.array([bus]), self._limits)
        case, ends = self.result.case, one.ranges.iloc[0]
        return {
            "time": time_labels(case.times[[period]])[0],
            "bus": case.topology.buses[bus],
            **{name: json_number(ends[name]) for name in ("price", "lowest", "highest")},
            "text": "\n".join(sentences(self.result._accounts, period, bus, ends, one.parts, one.setters)),
        }

    @cached_property
    def _setters(self) -> pd.DataFrame:
        return self._in_order(self._rows(setters.setters, self._periods), setters.COLUMNS)

    @cached_property
    def _limit_rows(self) -> pd.DataFrame:
        periods = self._periods[limits.has_binding_limit(self._limits)[self._periods]]
        return self._in_order(self._rows(limits.limit_rows, periods), limits.LIMIT_COLUMNS)

    @cached_property
    def _ranges(self) -> pd.DataFrame:
        accounts, case = self.result._accounts, self.result.case
        price = accounts.state.price[np.ix_(self._periods, self._buses)]
        ends = np.array([price, price])
        has_outsiders = not has_members(accounts)[self._buses].all()  # of which the quick proof says nothing
        doubted = self._periods[periods_in_doubt(self._limits)[self._periods] | has_outsiders]
        for solved, periods in self._excerpts(doubted):
            for row, period in zip(np.searchsorted(self._periods, periods), periods.tolist(), strict=True):
                lowest, highest = solved.price_range(period, self._buses)
                is_open = highest - lowest > case.scale.tolerances.price(price[row])
                ends[:, row, is_open] = (
                    np.minimum(lowest, price[row])[is_open],
                    np.maximum(highest, price[row])[is_open],
                )
        columns = {"price": price.ravel(), "lowest": ends[0].ravel(), "highest": ends[1].ravel()}
        buses = np.tile(case.topology.buses[self._buses].to_numpy(), len(self._periods))
        return pd.DataFrame(
            {"time": case.times[self._periods.repeat(len(self._buses))], "bus": buses, **columns}
        )

    def _rows(self, rows: _Rows, periods: Ints) -> Iterator[pd.DataFrame]:
        for solved, some in self._excerpts(periods):
            yield from rows(solved, some, self._buses)

    def _excerpts(self, periods: Ints) -> Iterator[tuple[Excerpt, Ints]]:
        accounts, templates = self.result._accounts, Templates()
        for span, some in spans(accounts, np.isin(np.arange(len(accounts.solved)), periods)):
            if not self._last or self._last[0].periods != span:
                self._last[:] = [excerpt(self._limits, span, templates)]
            solved = self._last[0]
            if not accounts.model.is_convex:
                _require_same_optimum(solved, some)
            yield solved, some

    def _in_order(self, pieces: Iterable[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
        if not (pieces := [piece for piece in pieces if len(piece)]):
            return pd.DataFrame(columns=columns)
        table, buses = pd.concat(pieces)[columns], self.result.case.topology.buses
        by_bus = buses.get_indexer(table["bus"]) if "bus" in table else np.zeros(len(table))
        return table.iloc[
            np.lexsort([by_bus, self.result.case.times.get_indexer(table["time"])])
        ].reset_index(drop=True)


def _require_same_optimum(solved: Excerpt, periods: Ints) -> None:
    accounts = solved.limits.accounts
    flows = solved.optimum.level[solved.central.columns("flow")[periods - solved.periods.start]]
    for period, flow in zip(periods.tolist(), flows, strict=True):
        price = accounts.state.price[period]
        allowed = _OTHER_OPTIMUM * accounts.case.scale.tolerances.price(price)
        if (
            np.abs(flow - accounts.state.flow[period]).max(initial=0)
            > 1e-2 * accounts.case.scale.largest_power
        ):
            lowest, highest = solved.price_range(period, np.arange(len(price)))
            if (np.abs(price - np.clip(price, lowest, highest)) > allowed).any():
                raise SolverError(
                    f"At {accounts.case.times[period]} the result is another local optimum than the "
                    "one that was found to explain it. Explain a result of dispatch instead."
                )
