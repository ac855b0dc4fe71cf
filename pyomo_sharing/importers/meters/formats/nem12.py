"""NEM12, the file of interval readings in Australia's National Electricity Market (AEMO's MDFF).

Directions are named from the market's side: a suffix E is exported to the member, and B imported from it.
"""

import csv
import re
from collections import defaultdict
from typing import Any

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import TableText
from pyomo_sharing.files.tables.units import ENERGY, unit_named
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters.formats.records import FED_HEADER, TAKEN_HEADER, head_of, numbered_rows
from pyomo_sharing.importers.meters.keys import Key
from pyomo_sharing.importers.meters.stamps import HOUR, START, Stamps
from pyomo_sharing.importers.meters.tracks import MeterTable, Track
from pyomo_sharing.text import counted, listed

SIGNATURE = re.compile(r'\A\s*"?(?:100"?([,;\t]) ?"?NEM1[23]|200,\w{10},.*\n300,\d{8},)')
_QUALITY = re.compile(r"[AEFNSV]\d*")
_SIDES = {"E": TAKEN_HEADER, "B": FED_HEADER}
_MARKET_TIME = 10 * HOUR  # ahead of UTC, in all states and seasons
_NULL, _ACTUAL = "N", "A"


def read_nem12(text: TableText) -> MeterTable:
    from nemreader import NEMFile  # slow to load, and few imports need it

    file, notes, tracks, others = text.name, Notes(), [], []
    match = SIGNATURE.search(head_of(text))
    separator = (match and match[1]) or ","
    records = list(numbered_rows(text, separator))
    if records[0][1][1] == "NEM13":
        raise CaseError(f"{file}: NEM13 has only the counts of each bill. Ask for the detailed file, NEM12.")
    day_rows, comma = _rows_of_days(records, file), " " if separator == "," else "."
    lines = [",".join(" ".join(cell.split()).replace(",", comma) for cell in cells) for _, cells in records]
    try:
        found = NEMFile(file).parse_nem_file(lines)
    except (ValueError, AttributeError, IndexError, csv.Error):
        raise CaseError(f"{file}: a date or an event is not as NEM12 asks. Download it again.") from None
    for point, channels in found.readings.items():
        for suffix, readings in channels.items():
            if suffix[:1] not in _SIDES or not readings:
                others.append(suffix)
                continue
            key = Key(point=point, channel=f"{_SIDES[suffix[0]]} {suffix}")
            tracks.append(_track(key, readings, day_rows[point, suffix], file, notes))
    if others:
        notes.append(f"left out as no active energy taken or fed in: {listed(list(dict.fromkeys(others)))}")
    return MeterTable(file, text.tab, [], tracks, notes)


def _rows_of_days(records: list[tuple[int, list[str]]], file: str) -> dict[tuple[str, str], list[int]]:
    """It checks the records too, since the library passes over some faults or misreads them."""
    rows, channel, count = defaultdict(list), ("", ""), 0
    for row, cells in records:
        if cells[0] == "200" and len(cells) > 8 and cells[8].isdecimal() and int(cells[8]):
            channel, count, unit = (cells[1], cells[4]), 1440 // int(cells[8]), unit_named(cells[7])
            if cells[4][:1] in _SIDES and not (unit and unit.kind == ENERGY):
                raise CaseError(f'{file}, row {row}: "{cells[7]}" is no unit of energy.')
        elif cells[0] == "300" and count:
            if len(cells) <= 2 + count or not _QUALITY.fullmatch(cells[2 + count]):
                raise CaseError(
                    f"{file}, row {row}: a day must have {count} values. Download the file again."
                )
            rows[channel].append(row)
        elif cells[0] not in ("100", "400", "500", "550", "900"):
            raise CaseError(f"{file}, row {row}: this is no sound NEM12 record. Download the file again.")
    return rows


def _track(key: Key, readings: list[Any], day_rows: list[int], file: str, notes: Notes) -> Track:
    starts, ends = np.array([(each.t_start, each.t_end) for each in readings], "M8[s]").astype(np.int64).T
    day = np.cumsum(starts % (24 * HOUR) == 0) - 1
    exponents = {uom: unit.exponent for uom in {each.uom for each in readings} if (unit := unit_named(uom))}
    kwh = np.array([each.read_value for each in readings], float) / [
        10.0 ** -exponents[r.uom] for r in readings
    ]
    kwh[np.isinf(kwh)] = np.nan
    quality = np.array([each.quality_method[:1] for each in readings])
    if substitutes := int(np.count_nonzero(~np.isin(quality, [_NULL, _ACTUAL]))):
        notes.append(
            f"{counted(substitutes, 'value')} of {key.channel} marked as substituted or estimated, and used"
        )
    stamps = Stamps(starts, np.full(len(starts), float(_MARKET_TIME)), ends - starts, marks=START)
    return Track("kWh", key, stamps, np.where(quality == _NULL, np.nan, kwh), np.array(day_rows)[day])
