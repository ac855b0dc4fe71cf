"""Brings the members' flows to the periods of the case: their length, who joins or leaves, and gaps."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.case import schema
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.timeseries.series import Series
from pyomo_sharing.files.timeseries.stamps import duration, pandas_times
from pyomo_sharing.files.timeseries.zones import offsets_at
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters.account import SeriesWording, kwh
from pyomo_sharing.importers.meters.flows import Flow
from pyomo_sharing.importers.meters.stamps import DAY, HOUR, MINUTE
from pyomo_sharing.text import listed

GAPS = ("refuse", "zero", "estimate")

_FINEST_STEP = 5 * MINUTE  # finer readings make a case large, and no tariff follows them
_USUAL_STEP = 15 * MINUTE
_DAYS_AROUND = 7  # whose values at the same time of day estimate a gap; a week holds every weekday
_MOST_FAULTS = 20


@dataclass(frozen=True)
class Grid:
    edges: Ints
    wording: SeriesWording

    @property
    def step(self) -> int:
        return int(self.edges[1] - self.edges[0])

    @property
    def clock(self) -> Ints:
        """The periods' starts in local time."""
        return self.edges[:-1] + offsets_at(self.edges[:-1], self.wording.zone or "UTC").astype(np.int64)

    @property
    def times(self) -> pd.DatetimeIndex:
        return pandas_times(self.edges[:-1], self.wording.zone)


def find_grid(
    members: dict[str, list[Flow]],
    minutes: float | None,
    window: tuple[int | None, int | None],
    wording: SeriesWording,
    notes: Notes,
) -> Grid:
    flows = [flow for own in members.values() for flow in own]
    first, last = min(flow.series.start for flow in flows), max(flow.series.end for flow in flows)
    start, end = max(first, window[0] or first), min(last, window[1] or last)
    if start >= end:
        raise CaseError(
            f"No reading lies between --start and --end. The meters run from {wording.span(first, last)}."
        )
    if strays := [text for flow in flows for time, text in flow.strays if start <= time <= end]:
        raise CaseError(*dict.fromkeys(strays))
    steps = {step for flow in flows for step in flow.steps}
    step = round(minutes * MINUTE) if minutes else math.gcd(*steps)
    if not minutes and (step < _FINEST_STEP or DAY % step):
        step = _USUAL_STEP
    if step > HOUR and any(((flow.series.edges - first) % step).any() for flow in flows) and not minutes:
        step = math.gcd(step, HOUR)  # days of 23 and 25 hours
    in_phase = not any((flow.series.start - start) % step for flow in flows)
    if not (in_phase and step in steps):
        start -= (start + int(offsets_at(np.array([start]), wording.zone or "UTC")[0])) % step
    count = -((start - end) // step)
    if count * len(members) > schema.MAX_USER_PERIODS:
        raise CaseError(
            f"The meters run from {wording.span(start, end)}, which makes {count * len(members):,} users "
            f"times periods; the limit is {schema.MAX_USER_PERIODS:,}. Choose a part with --start and --end."
        )
    if steps != {step}:
        notes.append(
            f"Periods last {duration(step)} (--step). Longer readings are spread evenly over them, and "
            "shorter ones added up, which keeps the energy."
        )
    return Grid(start + step * np.arange(count + 1), wording)


def member_profiles(
    members: dict[str, list[Flow]], grid: Grid, gaps: str, notes: Notes
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The kW that each member takes, and those that each prosumer feeds in."""
    start, end = int(grid.edges[0]), int(grid.edges[-1])
    taken: dict[str, Floats] = {}
    fed: dict[str, Floats] = {}
    errors = []
    is_read = np.zeros(len(grid.edges) - 1, bool)
    for name, own in members.items():
        flows = [flow for flow in own if flow.series.start < end and flow.series.end > start]
        if not flows:
            notes.append(f"{name} has no readings between --start and --end, and is left out.")
            continue
        _note_comings_and_goings(name, flows, grid, notes)
        taken[name] = np.zeros(len(is_read))
        for flow in flows:
            series = flow.series.within(start, end)
            is_read |= (grid.edges[1:] > series.start) & (grid.edges[:-1] < series.end)
            if series.is_gap.any() and gaps == "refuse":
                errors.append(_refusal(flow, series, grid.wording))
                continue
            along, against = _on_grid(flow, series, grid, gaps, notes)
            inward, outward = (against, along) if flow.is_outward else (along, against)
            if inward is not None:
                taken[name] += inward
            if outward is not None:
                fed[name] = fed.get(name, 0) + outward
    if len(errors) > _MOST_FAULTS:
        errors[_MOST_FAULTS:] = [f"{len(errors) - _MOST_FAULTS:,} more series have gaps."]
    if not is_read.all():
        silence = Series(grid.edges, np.where(is_read, 0, np.nan), np.zeros(len(is_read), bool))
        text = f"No member has readings in {grid.wording.gaps(silence)}."
        if gaps == "refuse":
            errors.append(f"{text} Check the files' dates, or give --gaps zero, --start or --end.")
        notes.caution(f"{text} Nothing flows then.")
    if errors:
        raise CaseError(*errors)
    return taken, fed


def _refusal(flow: Flow, series: Series, wording: SeriesWording) -> str:
    text = (
        f"{listed(flow.files)}: what {flow.member} has {flow.side} has {wording.gaps(series)}. Give --gaps "
        "estimate or --gaps zero."
    )
    around = series.gaps()[0] + np.array([-HOUR, HOUR])
    if np.ptp(around) == 3 * HOUR and np.ptp(offsets_at(around, wording.zone or "UTC")):
        text += " The clocks change there, and the file seems to hold the repeated hour just once."
    return text


def _note_comings_and_goings(name: str, flows: list[Flow], grid: Grid, notes: Notes) -> None:
    moment = grid.wording.moment
    start, end = min(flow.series.start for flow in flows), max(flow.series.end for flow in flows)
    if start > grid.edges[0]:
        notes.append(f"{name} joins at {moment(start)}, and counts as 0 before.")
    if end < grid.edges[-1]:
        notes.append(f"{name} leaves at {moment(end)}, and counts as 0 after.")
    for flow in flows:
        if flow.series.start > max(start, grid.edges[0]) or flow.series.end < min(end, grid.edges[-1]):
            span = grid.wording.span(flow.series.start, flow.series.end)
            notes.append(f"What {name} has {flow.side} is known from {span}, and counts as 0 outside.")


def _on_grid(flow: Flow, series: Series, grid: Grid, gaps: str, notes: Notes) -> tuple[Floats, Floats | None]:
    """The flow in its own direction, and against it. They are parted first, so that neither cancels out."""
    signs = (1, -1) if (series.values < 0).any() else (1,)
    profiles, filled = [], 0.0
    for sign in signs:
        part = Series(series.edges, np.maximum(sign * series.values, 0), series.is_spread)
        means, missing = part.means(grid.edges)
        if gaps == "estimate" and missing.any():
            guess = missing * estimated(means, is_whole(part, missing, grid), grid.step)
            means, filled = means + guess, filled + float(guess.sum()) * grid.step / HOUR
        profiles.append(means)
    if series.is_gap.any():
        ways = []
        if np.isnan(series.values).any():
            ways.append(f"filled with {kwh(filled)} (--gaps {gaps})")
        if series.is_spread.any():
            known = Series(series.edges, series.values * series.is_spread, series.is_spread).total()
            ways.append(f"bridged by the register, whose {kwh(known)} are spread evenly")
        notes.append(f"{flow.member}, {flow.side}: {grid.wording.gaps(series)}; {' and '.join(ways)}.")
        lacking = int(np.diff(series.edges)[np.isnan(series.values)].sum())
        if 2 * lacking > series.end - series.start:
            notes.caution(f"More of what {flow.member} has {flow.side} is filled than measured.")
    return profiles[0], profiles[1] if len(signs) > 1 else None


def is_whole(series: Series, missing: Floats, grid: Grid) -> Mask:
    """The periods that are known from start to end."""
    return (missing == 0) & (grid.edges[:-1] >= series.start) & (grid.edges[1:] <= series.end)


def estimated(values: Floats, is_known: Mask, step: int) -> Floats:
    """Each period's mean at that time on the days around; failing that, a line between its neighbours."""
    if not is_known.any():
        return values
    periods = np.arange(len(values))
    totals, counts = np.zeros(len(values)), np.zeros(len(values))
    for day in range(-_DAYS_AROUND, _DAYS_AROUND + 1):
        other = periods + day * (DAY // step)
        counts_too = (other >= 0) & (other < len(values)) & is_known[other % len(values)]
        totals += np.where(counts_too, values[other % len(values)], 0)
        counts += counts_too
    if len(values) > DAY // step:  # deep in a long gap, the mean of all days keeps the day's shape
        time_of_day = periods % (DAY // step)
        all_totals = np.bincount(time_of_day, values * is_known)[time_of_day]
        all_counts = np.bincount(time_of_day, is_known)[time_of_day]
        totals, counts = np.where(counts > 0, totals, all_totals), np.where(counts > 0, counts, all_counts)
    line = np.interp(periods, periods[is_known], values[is_known])
    return np.where(counts > 0, totals / np.maximum(counts, 1), line)
