"""Reads the meter files into each member's flows, and gives an account of every file."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.files.tables.units import POWER, REGISTER
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters.account import SeriesWording, kwh, remarks
from pyomo_sharing.importers.meters.channels import Channel, find_channels
from pyomo_sharing.importers.meters.choices import MeterChoices
from pyomo_sharing.importers.meters.clocks import PlacedStamps, conventions, place
from pyomo_sharing.importers.meters.cross_check import marks_by_register
from pyomo_sharing.importers.meters.doubts import DoubtError
from pyomo_sharing.importers.meters.flows import (
    Flow,
    at_the_connection,
    joined,
    taken_while_fed,
    taking_turns,
)
from pyomo_sharing.importers.meters.instants import Instants
from pyomo_sharing.importers.meters.naming import find_origins
from pyomo_sharing.importers.meters.questions import Doubt, questions
from pyomo_sharing.importers.meters.readings import flow_of, is_sampled
from pyomo_sharing.importers.meters.sources import Source, read_source
from pyomo_sharing.importers.meters.stamps import START, Stamps
from pyomo_sharing.importers.meters.tracks import MeterTable
from pyomo_sharing.importers.meters.words import MADE, NET, NET_FED, TAKEN
from pyomo_sharing.text import listed

_STAMPS_REMEMBERED = 8  # files with the same stamps share one copy of them


def read_meter_files(
    sources: list[Source], choices: MeterChoices, notes: Notes, errors: Problems
) -> tuple[dict[MeterTable, list[Channel]], dict[str, list[str]]]:
    """Each table's channels, and by file the columns that are not read."""
    tables: list[tuple[Path, MeterTable]] = []
    recent: list[Stamps] = []
    for source in sources:
        with errors.collecting():
            for table in read_source(source, choices, notes):
                tables.append((source.path, _sharing_stamps(table, recent)))
    files, left_out, doubts = {}, {}, []
    for (_, table), origin in zip(tables, find_origins(tables, choices), strict=True):
        with errors.collecting():
            try:
                channels = find_channels(table, origin, choices)
            except DoubtError as error:
                doubts.append(Doubt(table, origin, error))
            else:
                read = [channel.track for channel in channels]
                files[replace(table, tracks=read)] = channels
                columns = {track.column for track in read}
                left_out[table.file] = [track.column for track in table.tracks if track.column not in columns]
    errors.found += questions(doubts, [table for _, table in tables], choices)
    _note_same_meters(files, notes)
    if (general := choices.general_unit(of_price=False)) and general.name not in choices.unit.used:
        notes.caution("Each file's own unit is used. --unit FILE=UNIT overrules a file.")
    return files, left_out


def _sharing_stamps(table: MeterTable, recent: list[Stamps]) -> MeterTable:
    shared = {}
    for stamps in {track.stamps: None for track in table.tracks}:
        shared[stamps] = next((known for known in recent if known.equals(stamps)), stamps)
        if shared[stamps] is stamps:
            recent[:] = [stamps, *recent[: _STAMPS_REMEMBERED - 1]]
    return replace(table, tracks=[replace(track, stamps=shared[track.stamps]) for track in table.tracks])


def _note_same_meters(files: dict[MeterTable, list[Channel]], notes: Notes) -> None:
    members: dict[str, dict[str, None]] = defaultdict(dict)
    for channels in files.values():
        for channel in channels:
            members[channel.track.key.point or channel.track.key.meter][channel.member] = None
    for meter, names in members.items():
        if len(meter) > 4 and len(names) > 1:  # short ids count each member's own meters
            notes.caution(
                f"{listed(list(names))} have the same meter, {meter}. If they are one member, give --user "
                "FILE=NAME."
            )


def member_flows(
    files: dict[MeterTable, list[Channel]],
    wording: SeriesWording,
    choices: MeterChoices,
    notes: Notes,
    errors: Problems,
) -> dict[str, list[Flow]]:
    """What each member takes and then what it feeds in, as far as known. Empties `files`, to free memory."""
    known: dict[tuple[Stamps, str], Instants] = {}
    placed = {table: place(table, wording.zone, choices, known) for table in files}
    needing: dict[MeterTable, str | None] = {}
    for table in (table for table in files if _own_convention(files[table], placed[table]) is None):
        with errors.collecting():
            needing[table] = marks_by_register(files[table], table)
    marks, open_questions = conventions(placed, needing, choices)
    errors.found += open_questions

    by_member: dict[str, list[Flow]] = defaultdict(list)
    accounts: list[tuple[list[tuple[Flow, str]], list[str]]] = []
    for table in list(files):
        channels, lines = files.pop(table), []
        if own := _own_convention(channels, placed[table]):
            convention, stamps = START, own
        elif table in marks:
            convention, reason = marks[table]
            stamps = f"stamps mark the {convention}, {reason}"
        else:
            continue
        with errors.collecting():
            for flow in _file_flows(table, channels, placed[table], convention, wording):
                by_member[flow.member].append(flow)
                lines.append((flow, _account(flow, f"{stamps}, in {placed[table].clock}", wording)))
        accounts.append((lines, remarks(table)))
        table.tracks.clear()

    members, counting = {}, set()
    for name, flows in by_member.items():
        with errors.collecting():
            kept = at_the_connection(flows)
            counting.update(kept)
            _note_output_as_feed_in(kept, notes)
            sides = [[flow for flow in kept if flow.is_outward == outward] for outward in (False, True)]
            members[name] = [joined(side, wording) for side in sides if side]
    for lines, others in accounts:
        unused = " It is left out, since the member's other readings cover the connection."
        notes += [line if flow in counting else line + unused for flow, line in lines] + others
    return members


def _note_output_as_feed_in(flows: list[Flow], notes: Notes) -> None:
    by_direction = {flow.direction: flow for flow in flows}
    if set(by_direction) == {TAKEN, MADE}:
        made = by_direction[MADE]
        notes.caution(
            f"All of {made.place} counts as fed in. If {made.member} uses some of that output behind the "
            "meter, that part counts twice; give the readings of what was fed in instead."
        )


def _own_convention(channels: list[Channel], placed: PlacedStamps) -> str | None:
    """What the stamps mean, if they mark neither the start nor the end of a period."""
    if all(channel.unit.kind == REGISTER for channel in channels):
        return "stamps are the times of reading"
    if all(channel.unit.kind == POWER for channel in channels) and all(
        map(is_sampled, placed.instants.values())
    ):
        return "stamps lie within their hours"
    return None


def _file_flows(
    table: MeterTable, channels: list[Channel], placed: PlacedStamps, marks: str, wording: SeriesWording
) -> list[Flow]:
    """One flow for each member and direction."""
    groups: dict[str, dict[str, list[Flow]]] = defaultdict(lambda: defaultdict(list))
    for channel in channels:
        flow = flow_of(channel, placed.instants[channel.track.stamps], marks, table)
        if flow is None:
            continue
        series, direction = flow.series, flow.direction
        is_negative = not (series.values > 0).any() and (series.values < 0).any()
        if direction == NET_FED or (flow.is_outward and is_negative):  # feed-in often has a minus sign
            flow = replace(flow, series=replace(series, values=-series.values), counts=None)
            flow = replace(flow, direction=NET if direction == NET_FED else direction)
        elif is_negative:
            table.notes.caution(f"{flow.columns} is negative throughout, and so read as fed in")
        groups[channel.member][flow.direction].append(flow)
    if not groups:
        raise CaseError(f"{table.file}: no period has a reading.")
    found = []
    for by_direction in groups.values():
        one_each = [joined(flows, wording) for flows in by_direction.values()]
        found += taken_while_fed(taking_turns(one_each))
    return found


def _account(flow: Flow, stamps: str, wording: SeriesWording) -> str:
    series = flow.series
    opposite = "taken" if flow.is_outward else "fed in"
    total = kwh(series.total(1))
    if np.any(series.values < 0):
        total += f", and {kwh(series.total(-1))} {opposite} where the sign is opposite"
    facts = wording.facts(series, flow.units, flow.steps, stamps)
    return f"{flow.files[0]}: {flow.member}, {flow.side} ({flow.columns}); {facts}; {total}."
