"""A feasibility check of a case's own output: its hosting capacity (headroom), or why it fails."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.case.arguments import require_manageable_devices
from pyomo_sharing.networks import model_for
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.region.algorithms import ProgressCallback
from pyomo_sharing.region.diagnosis import Diagnosis
from pyomo_sharing.region.display import Displayed, at_time, json_number, kw, number
from pyomo_sharing.region.headroom import Headroom
from pyomo_sharing.region.horizon import Horizon
from pyomo_sharing.region.limits import LimitWording
from pyomo_sharing.region.system import chosen_period, time_label
from pyomo_sharing.solvers.tiling.device_checks import require_tileable
from pyomo_sharing.text import counted

_MOST_WORK = 10_000_000  # buses times variables, above which no bus's own room is computed
_FIGURES = ("output", "room_up", "room_down", "surplus", "shortage")


@dataclass(frozen=True, eq=False, repr=False)
class OutputCheck(Displayed):
    """The verdict of `check_output`. All powers are in kW.

    Attributes
    ----------
    absorbable : bool
        Whether every period that was checked is absorbable.
    periods : pandas.DataFrame
        A row for each period checked: `time`, `absorbable` and the total `output`; `room_up` and
        `room_down`, by which it can change when every output changes by one factor; and the `surplus` and
        `shortage` by which it misses. Room is inf without a limit, and NaN if the period is not absorbable.
    buses : pandas.DataFrame
        A row for each prosumer bus at `time`: `bus` and `output`; `room_up` and `room_down` while all other
        output stays; and the `nearest` absorbable output. Room is also NaN on very large grids.
    explanations : tuple of str
        A message for each period, or horizon of devices, that is not absorbable. That of `time` is first.
    limit_up, limit_down : str
        The limits that end the room at `time`, in words. Empty if there is none to name.
    time : str
        The period asked for, else the one that misses by most, else the one with the least room for its
        output. It is "0" in a case without profiles.
    summary : dict
        The verdict and the powers at `time`, as plain JSON values.
    """

    periods: pd.DataFrame
    buses: pd.DataFrame
    explanations: tuple[str, ...]
    limit_up: str
    limit_down: str
    time: str
    _focus: int  # the row of `time`

    @property
    def absorbable(self) -> bool:
        """Whether every period that was checked is absorbable."""
        return not self.explanations

    @property
    def summary(self) -> dict[str, Any]:
        """Plain JSON values, with the powers at `time`. Room is None where it has no limit or no meaning."""
        return {
            "status": "absorbable" if self.absorbable else "not absorbable",
            "periods": len(self.periods),
            "periods_not_absorbable": int((~self.periods["absorbable"]).sum()),
            "time": self.time,
            **{name: json_number(self.periods[name].iloc[self._focus]) for name in _FIGURES},
            "explanation": self.explanations[0] if self.explanations else None,
        }

    def _sentences(self) -> list[str]:
        count, now = len(self.periods), self.periods.iloc[self._focus]
        if not self.absorbable:
            failed = (
                f"{(~self.periods['absorbable']).sum():,} of {counted(count, 'period')} cannot be absorbed."
            )
            return [*([failed] if count > 1 else []), self.explanations[0]]
        output = f"{kw(now['output'], 6)} of renewable output"
        sentences = [
            f"Absorbable in all {count:,} periods. The least room is at {self.time}, with {output}."
            if count > 1
            else f"Absorbable{at_time(self.time)}: {output}."
        ]
        ways = (("rise", now["room_up"], self.limit_up), ("fall", now["room_down"], self.limit_down))
        for verb, room, limit in ways if len(self.buses) else ():
            if np.isnan(room):
                sentences.append(f"How far it can {verb} was not found.")
            elif room == np.inf:
                sentences.append("It can rise without limit.")
            elif verb == "rise" or room < now["output"] * (1 - 1e-9):
                share = f" ({number(100 * room / now['output'], 3)}%)" if now["output"] else ""
                sentences.append(
                    f"It can {verb} by {kw(room)}{share}. The limit: {limit or 'the power balance'}."
                )
            elif room:
                sentences.append("It can fall to 0.")
        return sentences

    def _table(self) -> pd.DataFrame:
        room = {"room_up": "room up alone (kW)", "room_down": "room down alone (kW)"}
        headers = {"bus": "bus", "output": "output (kW)"}
        headers |= room if self.absorbable else {"nearest": "nearest absorbable (kW)"}
        return self.buses[list(headers)].rename(columns=headers).dropna(axis=1, how="all")


def check_output(
    case: Case,
    *,
    time: object = None,
    network: str | NetworkModel = "dc",
    solver: str = "auto",
    progress: ProgressCallback | None = None,
) -> OutputCheck:
    """Check whether a case's own renewable output is absorbable, and find its headroom.

    The verdict is that of `dispatch`: users curtail where they may, and devices work over their horizon.
    An output that is not absorbable raises no error.

    Parameters
    ----------
    case : Case
        The microgrid.
    time : str or datetime, optional
        The start of the one period to check, such as "2025-06-01T12:00". By default every period.
    network : str or NetworkModel, default "dc"
        "dc", or on a radial grid "lindistflow" or "ac".
    solver : str, default "auto"
        "auto", "highs", "piqp", "ipopt", or any solver that Pyomo drives.
    progress : callable, optional
        Called as `progress(done, total)` after each period, or with devices after each horizon.

    Returns
    -------
    OutputCheck
        The verdict for each period, with the headroom or with the reason why the output fails.

    Raises
    ------
    CaseError
        If an argument is invalid, the case's devices are too large to solve, or a device cannot meet its
        own constraints.
    SolverError
        If a solver gives no answer that can be verified.
    """
    model = model_for(case, network)
    require_manageable_devices(case)
    require_tileable(case)
    checker = _Checker(case, model, solver)
    asked = None if time is None else chosen_period(checker.totals, time)
    horizons = [h for h in case.horizons() if asked is None or h.start <= asked < h.stop]
    examined = horizons if asked is None else [slice(asked, asked + 1)]
    parts, messages, verdicts = [], {}, []
    for done, (horizon, periods) in enumerate(zip(horizons, examined, strict=True), start=1):
        figures, message = checker.examine(horizon, periods)
        parts.append(figures)
        verdicts += [not message] * len(figures)
        if message:
            messages[horizon.start] = message
        if progress:
            progress(done, len(horizons))

    table = pd.DataFrame(np.concatenate(parts), columns=_FIGURES)
    first = examined[0].start
    table.insert(0, "time", case.times[first : first + len(table)])
    table.insert(1, "absorbable", verdicts)
    focus = _tightest(table)
    period = first + focus
    horizon, periods = next(pair for pair in zip(horizons, examined, strict=True) if period < pair[0].stop)
    buses, limits = checker.detail(horizon, periods, period)
    explanations = tuple(messages[start] for start in sorted(messages, key=lambda s: s != horizon.start))
    return OutputCheck(table, buses, explanations, limits[0], limits[1], time_label(case, period), focus)


def _tightest(table: pd.DataFrame) -> int:
    """The row that misses by most, or else has the least room for its output; the sunniest of equals."""
    if not table["absorbable"].all():
        missed = (table["surplus"] + table["shortage"]).fillna(np.inf)
        return int(missed.where(~table["absorbable"], -1).argmax())
    down = table["room_down"].where(table["room_down"] < table["output"] * (1 - 1e-9), np.inf)
    share = (np.minimum(table["room_up"], down) / table["output"]).fillna(0)
    return int(np.lexsort([-table["output"], share.round(9)])[0])


class _Checker:
    def __init__(self, case: Case, model: NetworkModel, solver: str) -> None:
        self._diagnosis = Diagnosis(case, model, solver)
        self._flexibility = self._diagnosis.flexibility
        self._unnamed_limit = model.breakdown
        self.totals = self._flexibility.totals
        self._rooms = [Headroom(self.totals, solver, is_up) for is_up in (True, False)]

    def examine(self, span: slice, periods: slice) -> tuple[Floats, str]:
        """The _FIGURES of these periods of a horizon, and why it is not absorbable."""
        horizon, output = self._flexibility.horizon(span), self.totals.output[periods].sum(axis=1)
        within, finding = _within(horizon, periods), self._diagnosis.examine(horizon)
        if finding is None:
            horizon = horizon.starting_at(self._diagnosis.last_point)
            rooms = [room.together(horizon, within) for room in self._rooms]
            return np.column_stack([output, *rooms, 0 * output, 0 * output]), ""
        missed = [part[within].sum(axis=1) for part in (finding.surplus, finding.shortage)]
        return np.column_stack([output, np.nan * output, np.nan * output, *missed]), finding.message

    def detail(self, span: slice, periods: slice, period: int) -> tuple[pd.DataFrame, list[str]]:
        """The prosumer buses in one period, and the limits above and below."""
        horizon, sites, t = self._flexibility.horizon(span), self.totals.prosumer_sites, period - span.start
        output, finding = self.totals.output[period, sites], self._diagnosis.examine(horizon)
        buses = pd.DataFrame({"bus": self.totals.sites[sites], "output": output})
        buses = buses.assign(room_up=np.nan, room_down=np.nan, nearest=output)
        if finding is not None:
            return buses.assign(nearest=finding.nearest[t, sites]), ["", ""]
        limits, wording = [], LimitWording(self._flexibility, period)
        horizon = horizon.starting_at(self._diagnosis.last_point)
        for name, room in zip(("room_up", "room_down"), self._rooms, strict=True):
            kws = room.together(horizon, _within(horizon, periods))
            binding = room.limits(horizon)
            limits.append(
                wording.all_of(binding) if binding else self._unnamed_limit * bool(np.isfinite(kws).all())
            )
            if len(sites) * len(horizon.program.cost) <= _MOST_WORK:
                buses[name] = room.alone(horizon, t, sites)
        return buses, limits


def _within(horizon: Horizon, periods: slice) -> slice:
    return slice(periods.start - horizon.periods.start, periods.stop - horizon.periods.start)
