"""One question for each kind of file: what its columns hold, and flags that are known to get it read."""

import re
import shlex
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters import shapes, words
from pyomo_sharing.importers.meters.channels import find_channels, is_other_quantity
from pyomo_sharing.importers.meters.choices import MeterChoices
from pyomo_sharing.importers.meters.doubts import DoubtError, Flag, Question
from pyomo_sharing.importers.meters.measures import own_units
from pyomo_sharing.importers.meters.naming import Origin
from pyomo_sharing.importers.meters.tracks import MeterTable, Track
from pyomo_sharing.text import amount, listed

_MOST_STEPS = 40  # of adding flags to a proposal
_MOST_COLUMNS, _MOST_MEANINGS = 30, 5
_NO_READINGS = ("blank", "part of the stamp")


class Doubt(NamedTuple):
    table: MeterTable
    origin: Origin
    error: DoubtError


def questions(doubts: list[Doubt], tables: list[MeterTable], choices: MeterChoices) -> list[str]:
    """Files are of one kind if they have the same columns."""
    kinds: dict[tuple[str, ...], list[Doubt]] = defaultdict(list)
    for doubt in doubts:
        kinds[tuple(dict.fromkeys(track.column for track in doubt.table.tracks))].append(doubt)
    found = []
    for alike in kinds.values():
        own = {doubt.table for doubt in alike}
        elsewhere = {
            n.casefold() for table in tables if table not in own for t in table.tracks for n in t.names
        }
        found.append(_question(alike, elsewhere, choices))
    return found


def _question(alike: list[Doubt], elsewhere: set[str], choices: MeterChoices) -> str:
    first, proposal = alike[0], dict[Flag, str]()
    lines = [
        f"{listed([doubt.table.file for doubt in alike], 3)}: {first.error.cause}",
        *_columns(first.table),
    ]
    for doubt in alike:
        if not _settle(doubt, choices, elsewhere, proposal):
            return "\n".join([*lines, "Name the columns to read with --taken COLUMN and --fed-in COLUMN."])
    amended = choices.with_flags(proposal)
    for doubt in alike:
        with suppress(CaseError):
            find_channels(replace(doubt.table, notes=Notes()), doubt.origin, amended)
    proposal = {flag: meaning for flag, meaning in proposal.items() if amended.was_used(*flag)}
    arguments = [word for name, value in proposal for word in _spelled(name, value)]
    meaning = listed(list(dict.fromkeys(proposal.values())), _MOST_MEANINGS)
    question = Question("\n".join([*lines, f"A guess: {meaning}. That would be {shlex.join(arguments)}"]))
    question.arguments = arguments
    return question


def _settle(doubt: Doubt, choices: MeterChoices, elsewhere: set[str], proposal: dict[Flag, str]) -> bool:
    """Adds flags, each with its meaning, until the table can be read. False if it finds no way."""
    for _ in range(_MOST_STEPS):
        try:
            find_channels(replace(doubt.table, notes=Notes()), doubt.origin, choices.with_flags(proposal))
        except DoubtError as error:
            more, meaning = (
                (error.flags, error.meaning) if error.flags else _likely_columns(doubt.table, elsewhere)
            )
            if not (more := [flag for flag in dict.fromkeys(map(_as_pattern, more)) if flag not in proposal]):
                return False
            proposal |= dict.fromkeys(more, meaning)
        except CaseError:
            return False
        else:
            return True
    return False


def _as_pattern(flag: Flag) -> Flag:
    """A character that cannot be pasted becomes a wildcard."""
    name, value = flag
    return name, "".join(character if character.isprintable() else "?" for character in value)


def _spelled(name: str, value: str) -> list[str]:
    flag = "--" + name.replace("_", "-")
    return [f"{flag}={value}"] if value.startswith("-") else [flag, value]


def _shape(track: Track) -> str:
    return shapes.in_words(track.values, track.stamps.clock)


def _by_column(table: MeterTable) -> dict[str, Track]:
    """In a table with ids, the first id stands for all."""
    found: dict[str, Track] = {}
    has_channels = len({track.key.channel for track in table.tracks}) > 1
    for track in table.tracks:
        found.setdefault(track.column if has_channels else track.twin or track.header or track.column, track)
    return found


def _columns(table: MeterTable) -> list[str]:
    columns = list(_by_column(table).items())
    rows = [("column", "first values", "total", "shape")]
    for name, track in columns[:_MOST_COLUMNS]:
        first = ", ".join(f"{value:.10g}" for value in track.readings[:3])
        label = f"{name}, {track.header}" if track.twin else name
        rows.append((label, first, amount(float(np.nansum(track.values)), digits=6), _shape(track)))
    name_width, first_width, total_width, _ = (max(map(len, cells)) for cells in zip(*rows, strict=True))
    lines = [f"  {a:<{name_width}}  {b:<{first_width}}  {c:>{total_width}}  {d}" for a, b, c, d in rows]
    return lines + [f"  and {len(columns) - _MOST_COLUMNS:,} more"] * (len(columns) > _MOST_COLUMNS)


def _likely_columns(table: MeterTable, elsewhere: set[str]) -> tuple[list[Flag], str]:
    """By their words if any has a direction, and else by their shapes."""
    columns = {
        name: track
        for name, track in _by_column(table).items()
        if _shape(track) not in _NO_READINGS and not is_other_quantity(track, table, False)
    }
    direction = {
        name: words.direction_in(t.header) or words.direction_in(t.key.channel) for name, t in columns.items()
    }

    def best(*directions: str) -> list[str]:
        for wanted in directions:
            if names := [name for name in columns if direction[name] == wanted]:
                return _with_its_parts(names, columns, table)
        return []

    taken, fed = best(words.TAKEN, words.USED, words.NET), best(words.FED, words.MADE)
    if not taken and not fed:
        moving = [name for name, track in columns.items() if not shapes.is_constant(track.readings)]
        fed = [name for name in moving if _shape(columns[name]) == "0 at night"][:1]
        taken = [name for name in moving if name not in fed][:1]
        fed = (
            fed or [n for n in moving if n not in taken and columns[n].header == columns[taken[0]].header][:1]
        )
    flags, meanings = [], []
    for keyword, names, side in (("taken", taken, "taken from the grid"), ("fed_in", fed, "fed in")):
        flags += [(keyword, f"{table.file}={n}" if n.casefold() in elsewhere else n) for n in names]
        meanings += [" plus ".join(f'"{name}"' for name in names) + f" is {side}"] * bool(names)
    return flags, "; ".join(meanings)


def _with_its_parts(names: list[str], columns: dict[str, Track], table: MeterTable) -> list[str]:
    """The plainest of several columns of one direction, and those that differ in a tariff or number."""

    def rank(name: str) -> tuple[bool, bool, int, bool]:
        track = columns[name]
        has_unit, is_plain = bool(own_units(track, table)), words.is_generic(track.header)
        return not has_unit, shapes.only_rises(track.readings), -len(track.readings), not is_plain

    def stem(name: str) -> str:
        return re.sub(r"\d+", "#", words.TARIFF.sub("#", words.plain(name)))

    first = min(names, key=rank)
    is_part = "#" in stem(first) and not columns[first].twin
    return [name for name in names if name == first or (is_part and stem(name) == stem(first))]
