"""Green Button, North America's download of meter readings: the Atom feed of NAESB's ESPI, and CSV in blocks.

Directions are named from the utility's side: it delivers what the member takes.
"""

import re
from collections import defaultdict
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import TableText
from pyomo_sharing.files.tables.units import units_in
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters.formats.records import (
    FED_HEADER,
    TAKEN_HEADER,
    number_in,
    numbered_rows,
    stamps_of,
)
from pyomo_sharing.importers.meters.keys import Key
from pyomo_sharing.importers.meters.stamps import START, Stamps
from pyomo_sharing.importers.meters.tracks import MeterTable, Track
from pyomo_sharing.text import counted

XML_SIGNATURE = re.compile(r"\A\s*<.*?naesb\.org/espi", re.DOTALL)
CSV_SIGNATURE = re.compile(r'^"?Energy\s+Received\s+time\s+period"?,', re.MULTILINE | re.IGNORECASE)
_BLOCK = re.compile(r"Energy\s+(Delivered|Received|Consumption)\s+time\s+period", re.IGNORECASE)
_MOST_CHARACTERS = 100_000_000  # a year of quarter-hours in both directions has a fifth of it

# The codes of a ReadingType.
_WATT_HOURS, _ELECTRICITY = "72", ("0", "1", "2")
_DIRECTIONS = {"0": TAKEN_HEADER, "1": TAKEN_HEADER, "19": FED_HEADER, "4": "net"}


def read_blocks(text: TableText) -> MeterTable:
    """Each day has a block for each direction, under a header of its own."""
    blocks: dict[str, list[tuple[int, list[str]]]] = defaultdict(list)
    header = ""
    for row, cells in numbered_rows(text, ","):
        if match := _BLOCK.fullmatch(cells[0]):
            units = " ".join(f"({unit.name})" for unit in units_in(" ".join(cells[1:2])))
            header = f"{FED_HEADER if match[1].lower() == 'received' else TAKEN_HEADER} {units}".strip()
        elif header and cells[0][:1].isdigit():
            blocks[header].append((row, [cell.replace(",", "") for cell in cells]))  # commas mark thousands
    tracks = []
    for header, records in blocks.items():
        rows = [row for row, _ in records]
        stamps = stamps_of([cells[0] for _, cells in records], rows, text.name, None)
        values = np.array([number_in(cells, 1, text.name, row) for row, cells in records])
        tracks.append(Track(header, Key(), stamps, values, np.array(rows)))
    return MeterTable(text.name, text.tab, [], tracks, Notes())


class _Entry(NamedTuple):
    content: ElementTree.Element
    own: str  # its address
    up: str  # that of the collection which it is in
    related: list[str]


def read_xml(text: TableText) -> MeterTable:
    entries, notes = _entries(text), Notes()
    readings: dict[tuple[str, int], list[ElementTree.Element]] = defaultdict(list)
    for block in entries["IntervalBlock"]:
        point = re.search(r"UsagePoint/([^/]+)", block.own or block.up)
        kind = _reading_type(block, entries, text.name)
        readings[point[1] if point else "", kind] += block.content.iterfind(".//{*}IntervalReading")
    tracks = []
    for (point_id, kind), found in readings.items():
        codes = {
            _name(code): (code.text or "").strip() for code in entries["ReadingType"][kind].content.iter()
        }
        side = _DIRECTIONS.get(codes.get("flowDirection", "1"))
        if side and found and codes.get("uom") == _WATT_HOURS and codes.get("commodity", "1") in _ELECTRICITY:
            tracks.append(_track(side, Key(point=point_id), found, codes, text.name))
        elif found:
            notes.append(f"{counted(len(found), 'reading')} left out as no electric energy taken or fed in")
    return MeterTable(text.name, text.tab, [], tracks, notes)


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _entries(text: TableText) -> dict[str, list[_Entry]]:
    """By the kind of their content."""
    with text.stream() as stream:
        document = stream.read(_MOST_CHARACTERS + 1)
    if len(document) > _MOST_CHARACTERS:
        raise CaseError(
            f"{text.name}: XML is read up to {_MOST_CHARACTERS:,} characters. Download it in parts."
        )
    if "<!ENTITY" in document:  # with which a small file could fill the memory
        raise CaseError(f"{text.name}: it defines XML entities, which Green Button does not use.")
    try:
        feed = ElementTree.fromstring(document.lstrip())
    except ElementTree.ParseError as error:
        raise CaseError(f"{text.name}: the XML is damaged: {error}. Download the file again.") from None
    entries = defaultdict(list)
    for entry in feed.iterfind(".//{*}entry"):
        links = defaultdict(list)
        for link in entry.iterfind("{*}link"):
            links[link.get("rel")].append(link.get("href", "").rstrip("/"))
        for content in entry.iterfind("{*}content/*"):
            own, up = ("".join(links[relation][:1]) for relation in ("self", "up"))
            entries[_name(content)].append(_Entry(content, own, up, links["related"]))
    return entries


def _reading_type(block: _Entry, entries: dict[str, list[_Entry]], file: str) -> int:
    """Its position. A MeterReading links the blocks to it."""
    kinds = entries["ReadingType"]
    for reading in entries["MeterReading"]:
        if block.up in reading.related or (reading.own and block.own.startswith(f"{reading.own}/")):
            for position, kind in enumerate(kinds):
                if kind.own in reading.related:
                    return position
    if len(kinds) != 1:
        raise CaseError(
            f"{file}: a block of readings has no ReadingType, so its unit and direction are unknown."
        )
    return 0


def _track(
    side: str, key: Key, readings: list[ElementTree.Element], codes: dict[str, str], file: str
) -> Track:
    paths = ("{*}timePeriod/{*}start", "{*}timePeriod/{*}duration", "{*}value")
    try:
        cells = [[float(reading.findtext(path) or "nan") for path in paths] for reading in readings]
        starts, lengths, values = np.array(cells).T
        wh = values * 10.0 ** int(codes.get("powerOfTenMultiplier") or 0)
        if not ((starts > 0) & (lengths > 0) & (starts + lengths < 2**32)).all() or np.isinf(wh).any():
            raise ValueError
    except (ValueError, OverflowError):
        raise CaseError(f"{file}: an IntervalReading lacks a sound start, duration or value.") from None
    stamps = Stamps(starts.astype(np.int64), np.zeros(len(starts)), lengths.astype(np.int64), marks=START)
    return Track(f"{side} (Wh)", key, stamps, wh, np.arange(1, len(starts) + 1))
