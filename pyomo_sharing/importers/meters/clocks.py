"""Settles the community's time zone, and whether each file's stamps mark the start or the end of a period."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Ints
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.timeseries.timeline import usual_step
from pyomo_sharing.files.timeseries.zone_names import zones_in_titles
from pyomo_sharing.files.timeseries.zones import (
    COMMON_ZONES,
    clock_changes,
    offset_name,
    offsets_at,
    zone_with_offsets,
)
from pyomo_sharing.importers.meters.choices import MeterChoices
from pyomo_sharing.importers.meters.instants import Instants, locate, period_lengths
from pyomo_sharing.importers.meters.stamps import DAY, END, HOUR, START, Stamps
from pyomo_sharing.importers.meters.tracks import MeterTable, Track

_ROWS_AT_AN_EDGE = 30  # enough to tell the step there


def _zone_of(stamps: Stamps, file: str, choices: MeterChoices) -> str | None:
    return choices.timezone.named(file) or stamps.zone


def _distinct(tables: list[MeterTable]) -> Iterator[tuple[MeterTable, Track]]:
    """One track for each set of stamps."""
    seen = set()
    for table in tables:
        for track in table.tracks:
            if track.stamps not in seen and len(track.values):
                seen.add(track.stamps)
                yield table, track


def community_zone(
    meters: list[MeterTable], prices: list[MeterTable], choices: MeterChoices, notes: list[str]
) -> str | None:
    """The zone of the case, and of all stamps that name none. None if no file knows of one."""
    if choices.timezone.default:
        return choices.timezone.default
    bare: list[str] = []
    placed: list[str] = []
    for table, track in _distinct(meters + prices):
        is_bare = track.stamps.offsets is None and not _zone_of(track.stamps, table.file, choices)
        (bare if is_bare else placed).append(table.file)
    for tables in (meters, prices):
        found = _stated_zone(tables, choices) or _zone_by_changes(tables, bool(placed)) or _offset(tables)
        if found:
            zone, reason = found
            if bare and placed:
                reason += ", and stamps without a zone are read in it"
            notes.append(f"The time zone is {zone}, {reason}. --timezone sets another.")
            return zone
    if bare and placed:
        raise CaseError(
            f"{bare[0]} gives local time, and {placed[0]} does not. Name the community's time zone, such as "
            "--timezone Europe/Berlin."
        )
    if placed:
        notes.append("Times are in UTC. --timezone sets the community's own clock, by which its days run.")
    return "UTC" if placed else None


def _stated_zone(tables: list[MeterTable], choices: MeterChoices) -> tuple[str, str] | None:
    samples = []
    for table, track in _distinct(tables):
        stamps = track.stamps
        named = [_zone_of(stamps, table.file, choices)]
        if stamps.zone == "UTC":
            named += zones_in_titles(table.titles)
        if zone := next((zone for zone in named if zone and "/" in zone), None):
            return zone, f"as {table.file} says"
        if stamps.offsets is not None and stamps.offsets.any():
            changes = np.flatnonzero(np.diff(stamps.offsets))
            rows = np.concatenate([[0, -1], changes, changes + 1])
            samples.append([stamps.clock[rows] - stamps.offsets[rows], stamps.offsets[rows]])
    if samples:
        instants, offsets = np.concatenate(samples, axis=1)
        if "/" in (zone := zone_with_offsets(instants.astype(np.int64), offsets)):
            return zone, "which has the stamps' UTC offsets"
    return None


def _offset(tables: list[MeterTable]) -> tuple[str, str] | None:
    for table, track in _distinct(tables):
        stamps = track.stamps
        if stamps.offsets is not None and stamps.offsets[0]:
            return offset_name(stamps.offsets[0]), f"as in {table.file}"
        if stamps.offsets is None and stamps.zone and stamps.zone != "UTC":
            return stamps.zone, f"as in {table.file}"
    return None


def _zone_by_changes(tables: list[MeterTable], must_be_sure: bool) -> tuple[str, str] | None:
    """The zone whose changes of the clock account for a skipped or repeated hour."""
    for table, track in _distinct(tables):
        if track.stamps.offsets is not None or track.stamps.zone:
            continue
        stamps = track.stamps.take(~np.isnan(track.values))
        pauses = np.diff(stamps.clock)
        forward = -1 if 2 * np.count_nonzero(pauses < 0) > len(pauses) else 1  # the newest row may be first
        odd = stamps.clock[1:][forward * pauses != usual_step(stamps.clock)]
        if stamps.midnights is not None:
            odd = np.append(odd, stamps.clock[-1:])  # counted periods show no skip, only a day's odd length
        near = [z for z in COMMON_ZONES if len(odd) and _has_change_near(odd, z)]
        if not near:
            continue
        everywhere = np.ones(len(stamps.clock), bool)
        faults = {zone: locate(stamps, zone, everywhere).faults for zone in ("UTC", *near)}
        fitting = [zone for zone in near if faults[zone] == min(faults.values()) < faults["UTC"]]
        if len(fitting) > 1 and must_be_sure:
            raise CaseError(
                f"{table.file}: its clock changes fit both {fitting[0]} and {fitting[1]}. Name the "
                f"community's time zone, such as --timezone {fitting[0]}."
            )
        if fitting:
            return fitting[0], f"whose clock changes as that of {table.file} does"
    return None


def _has_change_near(clock: Ints, zone: str) -> bool:
    return any((np.abs(clock - change) < 2 * DAY).any() for change in clock_changes(clock, zone)[0])


@dataclass(frozen=True)
class PlacedStamps:
    """A table's stamps on the time line."""

    instants: dict[Stamps, Instants]
    clock: str  # which clock the stamps follow, in words
    shape: str | None  # START or END, going by where the stamps begin and stop
    is_whole_days: bool  # both ends agree on the shape


def place(
    table: MeterTable, zone: str | None, choices: MeterChoices, known: dict[tuple[Stamps, str], Instants]
) -> PlacedStamps:
    """`known` holds the stamps that were placed before, since many files have the same."""
    instants, clock = {}, ""
    for _, track in _distinct([table]):
        stamps = track.stamps
        own = _zone_of(stamps, table.file, choices) or zone
        if (stamps, own or "UTC") not in known:
            known[stamps, own or "UTC"] = locate(stamps, own or "UTC", np.nan_to_num(track.values) != 0)
        instants[stamps] = known[stamps, own or "UTC"]
        if stamps.offsets is None:
            clock = own or "local time"
        else:
            clock = "their own UTC offsets" if stamps.offsets.any() else "UTC"
    spans = [each.times for each in instants.values() if len(each.times)]
    if not spans:
        return PlacedStamps(instants, clock, None, False)
    head = np.unique(np.concatenate([times[:_ROWS_AT_AN_EDGE] for times in spans]))[:_ROWS_AT_AN_EDGE]
    tail = np.unique(np.concatenate([times[-_ROWS_AT_AN_EDGE:] for times in spans]))[-_ROWS_AT_AN_EDGE:]
    if len(head) < 2:
        return PlacedStamps(instants, clock, None, False)
    steps = int(period_lengths(head, END)[0]), int(period_lengths(tail, START)[-1])
    ends = np.array([head[0], tail[-1]])
    if clock != "UTC" or zone is None:
        if stamps.offsets is None:
            local = ends + offsets_at(ends, own or "UTC")
        else:
            local = np.array([min(s.clock.min() for s in instants), max(s.clock.max() for s in instants)])
        return PlacedStamps(instants, clock, *_shape((local + 30) // 60 * 60, steps))
    return PlacedStamps(instants, clock, *_shape_in_utc(ends, steps, zone, table.is_utc_by_design))


def _shape(ends: Ints, steps: tuple[int, int], day: int = DAY) -> tuple[str | None, bool]:
    """Downloads cover whole days: starts run from 00:00 to 23:45, and ends from 00:15 to 24:00."""
    first, last = (ends % day).tolist()
    opening = START if first == 0 else END if first == steps[0] else None
    closing = START if last == day - steps[1] else END if last == 0 else None
    if opening and closing:
        return (opening, True) if opening == closing else (None, False)
    if opening == START:
        return START, False
    # An hourly series may well begin at 01:00 or stop at 23:00 by chance; any may stop at midnight.
    is_fine = max(steps) < HOUR
    return (opening or (closing if closing == START else None) if is_fine else None), False


def _shape_in_utc(ends: Ints, steps: tuple[int, int], zone: str, by_design: bool) -> tuple[str | None, bool]:
    """The days may be those of UTC or the community's. If the two disagree, nothing is known."""
    in_utc, in_zone = _shape(ends, steps), _shape(ends + offsets_at(ends, zone), steps)
    if in_utc[1] and (by_design or not in_zone[1] or in_zone == in_utc):
        return in_utc
    if zone != "UTC":
        return (None, False) if in_utc[1] else in_zone
    is_whole_days = (int(ends[1] - ends[0]) + steps[0] + HOUR) % DAY in (0, HOUR, 2 * HOUR)
    if is_whole_days and max(steps) < HOUR:
        return _shape(ends, steps, day=HOUR)  # the days of some zone
    return in_utc if in_utc[0] == START else (None, False)


def conventions(
    placed: dict[MeterTable, PlacedStamps], needing: dict[MeterTable, str | None], choices: MeterChoices
) -> tuple[dict[MeterTable, tuple[str, str]], list[str]]:
    """START or END with the reason, for the tables that need one, and an error for each left open.

    `needing` has what each table's own register shows, if anything.
    """
    general = choices.stamps.default
    said = {table: next((each.marks for each in placed[table].instants.values()), None) for table in needing}
    named = {table: choices.stamps.named(table.file) for table in needing}
    silent = [placed[table] for table in needing if not said[table] and not named[table]]
    # A flag that fits no file as it stands must be meant to overrule them.
    overrules = all(each.is_whole_days and each.shape != general for each in silent)
    found, errors = {}, []
    for table in needing:
        shape, is_whole_days = placed[table].shape, placed[table].is_whole_days
        if marks := named[table]:
            found[table] = marks, "by --stamps"
        elif marks := said[table]:
            found[table] = marks, "as the file says"
        elif (marks := needing[table]) and not general:
            found[table] = marks, "as its register shows"
            if is_whole_days and shape != marks:
                table.notes.caution(
                    f"its register shows that stamps are {marks}s, though they fill whole days as {shape}s. "
                    f'If they are {shape}s, give --stamps "{table.file}={shape}"'
                )
        elif general and (overrules or not is_whole_days):
            found[table] = general, "by --stamps"
        elif shape:
            found[table] = shape, "as they then fill whole days" if is_whole_days else "going by midnight"
            if general and general != shape:
                table.notes.caution(
                    f"--stamps {general} is not applied, since its stamps fill whole days as {shape}s. "
                    f'To apply it, give --stamps "{table.file}={general}"'
                )
        else:
            errors.append(
                f"{table.file}: it cannot be told whether a stamp marks the start or the end of its period. "
                f'Give --stamps start or --stamps end; for this file alone, --stamps "{table.file}=end".'
            )
    return found, errors
