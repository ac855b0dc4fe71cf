"""NEM12, the file of interval readings in Australia's National Electricity Market (AEMO's MDFF).

Directions are named from the market's side: a suffix E is exported to the member, and B imported from it.
"""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import TableText
from pyomo_sharing.files.tables.units import ENERGY, unit_named
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters.formats.records import FED_HEADER, TAKEN_HEADER, numbered_rows
from pyomo_sharing.importers.meters.keys import Key
from pyomo_sharing.importers.meters.stamps import HOUR, START, Stamps
from pyomo_sharing.importers.meters.tracks import MeterTable, Track
from pyomo_sharing.text import counted, listed

SIGNATURE = re.compile(r"\A\s*(?:100,NEM1[23]|200,\w{10},.*\n300,\d{8},)")
_SIDES = {"E": TAKEN_HEADER, "B": FED_HEADER}
_MARKET_TIME = 10 * HOUR  # ahead of UTC, in all states and seasons
_NULL, _ACTUAL = "N", "A"


def read_nem12(text: TableText) -> MeterTable:
    from nemreader import NEMFile  # slow to load, and few imports need it

    file, notes, tracks, others = text.name, Notes(), [], []
    records = list(numbered_rows(text, ","))
    if records[0][1][1] == "NEM13":
        raise CaseError(f"{file}: NEM13 has only the counts of each bill. Ask for the detailed file, NEM12.")
    try:
        found = NEMFile(file).parse_nem_file(
            [",".join(c.replace(",", " ") for c in cells) for _, cells in records]
        )
    except (ValueError, AttributeError, IndexError, ZeroDivisionError) as error:
        line = re.search(r"line (\d+)", str(error))
        place = f", row {records[int(line[1]) - (records[0][1][0] != '100')][0]}" if line else ""
        raise CaseError(f"{file}{place}: this is no sound NEM12 record. Download the file again.") from None
    day_rows = _rows_of_days(records)
    for point, channels in found.readings.items():
        for suffix, readings in channels.items():
            units = {unit_named(uom) for uom in {reading.uom for reading in readings}}
            if (
                suffix[:1] not in _SIDES
                or not units
                or not all(unit and unit.kind == ENERGY for unit in units)
            ):
                others.append(suffix)
                continue
            key = Key(point=point, channel=f"{_SIDES[suffix[0]]} {suffix}")
            tracks.append(_track(key, readings, day_rows[point, suffix], file, notes))
    if others:
        notes.append(f"left out as no active energy taken or fed in: {listed(list(dict.fromkeys(others)))}")
    return MeterTable(file, text.tab, [], tracks, notes)


def _rows_of_days(records: list[tuple[int, list[str]]]) -> dict[tuple[str, str], list[int]]:
    rows, channel = defaultdict(list), ("", "")
    for row, cells in records:
        if cells[0] == "200":
            channel = cells[1], cells[4]
        elif cells[0] == "300":
            rows[channel].append(row)
    return rows


def _track(key: Key, readings: list[Any], day_rows: list[int], file: str, notes: Notes) -> Track:
    starts, ends = np.array([(each.t_start, each.t_end) for each in readings], "M8[s]").astype(np.int64).T
    day = np.cumsum(starts % (24 * HOUR) == 0) - 1
    if day[-1] + 1 != len(day_rows):  # the library passes over such a record
        raise CaseError(f"{file}: a day of {key.channel} has too few values. Download the file again.")
    exponents = {uom: unit.exponent for uom in {each.uom for each in readings} if (unit := unit_named(uom))}
    kwh = np.array([each.read_value for each in readings], float) / [
        10.0 ** -exponents[r.uom] for r in readings
    ]
    quality = np.array([each.quality_method[:1] for each in readings])
    if substitutes := int(np.count_nonzero(~np.isin(quality, [_NULL, _ACTUAL]))):
        notes.append(
            f"{counted(substitutes, 'value')} of {key.channel} marked as substituted or estimated, and used"
        )
    stamps = Stamps(starts, np.full(len(starts), float(_MARKET_TIME)), ends - starts, marks=START)
    return Track("kWh", key, stamps, np.where(quality == _NULL, np.nan, kwh), np.array(day_rows)[day])
