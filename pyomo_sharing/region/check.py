"""Whether a case's own output is absorbable: with how much room if it is, and why not if it is not."""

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
    """Powers are in kW. `time` is the period in focus: the one asked for, else the worst or the tightest."""

    periods: pd.DataFrame  # time, absorbable, output, room_up, room_down, surplus, shortage
    buses: pd.DataFrame  # at `time`: bus, output, room_up, room_down, nearest
    explanations: tuple[str, ...]  # one for each horizon that is not absorbable, the one in focus first
    limit_up: str  # what ends the room at `time`
    limit_down: str
    time: str
    _focus: int  # the row of `time`

    @property
    def absorbable(self) -> bool:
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
    """Check the period at `time`, or every period. An output that is not absorbable raises no error.

    The verdict is that of dispatch: users curtail where they may, and devices work over their horizon.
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
