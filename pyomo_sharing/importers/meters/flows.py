"""Joins what the files say of a member into two flows: taken from the grid, and fed in."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.units import ENERGY, POWER, PRICE, REGISTER, Unit
from pyomo_sharing.files.timeseries.series import Series, aligned, overlaid
from pyomo_sharing.importers.meters.account import SeriesWording
from pyomo_sharing.importers.meters.words import FED, MADE, NET, TAKEN, USED
from pyomo_sharing.text import listed

_PREFERRED = (ENERGY, POWER, REGISTER, PRICE)  # where a file gives one flow in several ways
_ROUNDING_KW = 0.005  # a meter's last digit, 0.001 kWh in a quarter-hour, and a little more
_SAME_METER = 10  # times the highest power; a greater leap between two files is another meter's count
_AGREEMENT = 0.01  # of the energy, between a sum and its parts


@dataclass(frozen=True, eq=False)
class Flow:
    member: str
    direction: str
    part: str
    series: Series
    steps: tuple[int, ...]
    units: tuple[Unit, ...]
    files: tuple[str, ...]
    labels: tuple[str, ...]
    counts: tuple[float, float] | None = None  # of a register, at the series' start and end
    strays: tuple[tuple[int, str], ...] = ()  # stamps far from all others, each with its message

    @property
    def is_outward(self) -> bool:
        return self.direction in (FED, MADE)

    @property
    def side(self) -> str:
        return "fed in" if self.is_outward else "taken from the grid"

    @property
    def columns(self) -> str:
        return listed([f'"{label}"' for label in self.labels])

    @property
    def place(self) -> str:
        return f"{self.columns} of {listed(self.files)}"


def joined(flows: list[Flow], wording: SeriesWording) -> Flow:
    """One flow from several of the same member and direction. Parts add up, and overlaps count once."""
    if len(flows) == 1:
        return flows[0]
    by_part: dict[str, list[Flow]] = defaultdict(list)
    for flow in sorted(
        flows, key=lambda f: (_PREFERRED.index(f.units[0].kind), min(f.steps), f.series.start)
    ):
        by_part[flow.part].append(flow)
    parts = {part: reduce(lambda a, b: _overlaid(a, b, wording), same) for part, same in by_part.items()}
    if len(parts) == 1:
        return next(iter(parts.values()))
    whole = parts.pop("", None)
    added = _merged(list(parts.values()), _added([flow.series for flow in parts.values()]))
    if whole is None:
        return replace(added, part="", counts=_added_counts(list(parts.values())))
    if not _have_same_energy(whole.series, added.series):
        raise CaseError(
            f"{added.place} does not add up to {whole.place}, so it is not known whether it is a part of it. "
            "Leave one out with --ignore, or make it a member of its own with --user."
        )
    return _merged([whole, added], overlaid(whole.series, added.series))


def _merged(flows: list[Flow], series: Series) -> Flow:
    def every(name: str) -> tuple:
        return tuple(dict.fromkeys(item for flow in flows for item in getattr(flow, name)))

    return replace(
        flows[0],
        series=series,
        counts=None,
        steps=every("steps"),
        units=every("units"),
        files=every("files"),
        labels=every("labels"),
        strays=every("strays"),
    )


def _overlaid(upper: Flow, lower: Flow, wording: SeriesWording) -> Flow:
    first, second = aligned([upper.series, lower.series])
    both = ~first.is_gap & ~second.is_gap
    if both.any() and upper.units[0].kind == lower.units[0].kind:
        slack = 0 if upper.units[0].kind == PRICE else _ROUNDING_KW
        differs = both & ~np.isclose(first.values, second.values, rtol=1e-3, atol=slack)
        if set(upper.steps) != set(lower.steps):
            differs = both & (not _have_same_energy(first, second))
        elif upper.files == lower.files:
            differs = both  # two columns of one file are no repeated download, however alike
        if differs.any():
            when = wording.moment(int(first.edges[np.argmax(differs)]))
            raise CaseError(
                f"{upper.place} and {lower.place} both give {upper.member}'s value for {when}, and are not "
                "the same readings. Leave one out with --ignore, or name its own member with --user."
            )
    merged = _merged([upper, lower], overlaid(first, second))
    if not (upper.counts and lower.counts and upper.series.start <= lower.series.start):
        return merged
    counts = upper.counts[0], (lower.counts if lower.series.end > upper.series.end else upper.counts)[1]
    bridge = _between_downloads(upper, lower, lower.counts[0] - upper.counts[1])
    return replace(merged, series=overlaid(merged.series, bridge) if bridge else merged.series, counts=counts)


def _between_downloads(earlier: Flow, later: Flow, energy: float) -> Series | None:
    """A register's last count in one file and its first in the next give the energy between them."""
    edges = np.array([earlier.series.end, later.series.start])
    pause = int(edges[1] - edges[0])
    highest = max(np.nanmax(flow.series.values, initial=1) for flow in (earlier, later))
    if pause <= 0 or not 0 <= (power := round(energy, 9) * 3600 / pause) <= _SAME_METER * highest:
        return None
    return Series(edges, np.array([power]), np.array([pause > max(earlier.steps) and power > 0]))


def _added_counts(parts: list[Flow]) -> tuple[float, float] | None:
    counts = [part.counts for part in parts if part.counts]
    if len(counts) < len(parts) or len({(part.series.start, part.series.end) for part in parts}) > 1:
        return None
    return sum(first for first, _ in counts), sum(last for _, last in counts)


def _have_same_energy(first: Series, second: Series) -> bool:
    first, second = aligned([first, second])
    both = ~first.is_gap & ~second.is_gap
    hours = np.diff(first.edges)[both] / 3600
    one, other = first.values[both] @ hours, second.values[both] @ hours
    return bool(abs(one - other) <= _AGREEMENT * abs(one) + _ROUNDING_KW * hours.sum())


def _added(parts: list[Series]) -> Series:
    """Day and night registers take turns, so one is enough. Parts that run side by side are all needed."""
    spans = [(part.start, part.end) for part in parts]
    parts = aligned(parts)
    edges, values = parts[0].edges, np.array([part.values for part in parts])
    is_known = ~np.isnan(values)
    is_shared = is_known.sum(axis=0) > 1
    is_gap = ~is_known.any(axis=0)
    for (start, end), known in zip(spans, is_known, strict=True):
        if 2 * np.count_nonzero(known & is_shared) > np.count_nonzero(known):
            is_gap |= ~known & (edges[:-1] >= start) & (edges[:-1] < end)
    is_spread = np.any([part.is_spread for part in parts], axis=0)
    return Series(edges, np.where(is_gap, np.nan, np.nansum(values, axis=0)), is_spread)


def taking_turns(flows: list[Flow]) -> list[Flow]:
    """A file may give each period one row, with its direction. The other direction is then 0."""
    if len(flows) != 2 or not any(np.isnan(flow.series.values).any() for flow in flows):
        return flows
    one, other = aligned([flow.series for flow in flows])
    if (~np.isnan(one.values) & ~np.isnan(other.values)).any():
        return flows
    return [
        replace(flow, series=replace(own, values=np.where(np.isnan(beside.values), own.values, 0.0)))
        for flow, own, beside in ((flows[0], one, other), (flows[1], other, one))
    ]


def taken_while_fed(flows: list[Flow]) -> list[Flow]:
    """A member whose feed-in is still read has not left, so what it took meanwhile is a gap."""
    inward = [flow for flow in flows if not flow.is_outward]
    if len(inward) != 1:
        return flows
    taken = inward[0]
    series = taken.series
    for flow in flows:
        if flow.is_outward and flow.units[0].kind == taken.units[0].kind:
            series = series.extended(flow.series.start, flow.series.end)
    if series is taken.series:
        return flows
    return [replace(flow, series=series, counts=None) if flow is taken else flow for flow in flows]


def at_the_connection(flows: list[Flow]) -> list[Flow]:
    """Those of a member's flows that count. Output and consumption behind the meter must not count twice."""
    if len(flows) == 1:
        return flows
    sides = {flow.direction for flow in flows}
    if {TAKEN, FED} <= sides:
        counting = {TAKEN, FED}
    elif NET in sides:
        counting = {NET}
    elif {USED, MADE, FED} <= sides:
        used, made = (next(flow for flow in flows if flow.direction == side) for side in (USED, MADE))
        raise CaseError(
            f"{used.place} may or may not include the member's own output, {made.place}. If it is what was "
            "taken from the grid, leave the output out with --ignore. Otherwise leave out what was fed in."
        )
    elif {USED, MADE} <= sides:
        counting = {USED, MADE}
    else:
        counting = {TAKEN if TAKEN in sides else USED, FED if FED in sides else MADE}
    kept = [flow for flow in flows if flow.direction in counting]

    def is_covered(flow: Flow) -> bool:
        """A portal may have changed its words between two downloads."""
        start, end = flow.series.start, flow.series.end
        alike = [k.series for k in kept if NET in (k.direction, flow.direction) or k.side == flow.side]
        shared = sum(max(0, min(end, other.end) - max(start, other.start)) for other in alike)
        return 2 * shared > end - start

    return [flow for flow in flows if flow in kept or not is_covered(flow)]
