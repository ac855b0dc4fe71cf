"""The report of an Austrian energy community, from the EDA portal or from EEG Faktura.

Each metering point has several columns. One is what its meter measured, and the others are the community's
own allocation. Rows at the top name the point, the member and the kind of each column.
"""

import re
from dataclasses import replace

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import TableText
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters import words
from pyomo_sharing.importers.meters.formats.records import (
    FED_HEADER,
    TAKEN_HEADER,
    head_of,
    number_in,
    numbered_rows,
    stamps_of,
)
from pyomo_sharing.importers.meters.keys import Key
from pyomo_sharing.importers.meters.stamps import START
from pyomo_sharing.importers.meters.tracks import MeterTable, Track
from pyomo_sharing.text import counted, listed

SIGNATURE = re.compile(r'^"?metering ?point ?id"?([;,\t])(?=(?:.*\n){1,40}?"?meter ?code"?\1)', re.I | re.M)
_MEASURED = {"gesamtverbrauch lt. messung": TAKEN_HEADER, "gesamte gemeinschaftliche erzeugung": FED_HEADER}
_QUALITY, _NO_READING, _SUBSTITUTES = "MM", "L0", ("L2", "L3")


def read_report(text: TableText) -> MeterTable:
    match, file, notes = SIGNATURE.search(head_of(text)), text.name, Notes()
    assert match is not None
    heading: dict[str, list[str]] = {}
    columns: dict[int, tuple[str, Key]] = {}
    times, rows, values, substitutes = list[str](), [], [], 0
    for row, cells in numbered_rows(text, match[1]):
        if not cells[0][:1].isdigit():
            if times and not words.says(words.TOTAL, cells[0]):
                raise CaseError(
                    f'{file}, row {row}: "{cells[0]}" is no time. Give each report a file of its own.'
                )
            heading[cells[0].casefold().replace(" ", "")] = cells
            continue
        columns = columns or _measured_columns(heading, file, notes)
        points = heading["meteringpointid"]
        qualities = [_cell(cells, c + 1) if _cell(points, c + 1) == _QUALITY else "" for c in columns]
        numbers = [number_in(cells, column, file, row) for column in columns]
        values.append(np.where([quality == _NO_READING for quality in qualities], np.nan, numbers))
        substitutes += sum(quality in _SUBSTITUTES for quality in qualities)
        times.append(cells[0])
        rows.append(row)
    stamps = replace(stamps_of(times, rows, file, "day-first"), marks=START, zone="Europe/Vienna")
    if substitutes:
        notes.append(f"{counted(substitutes, 'value')} marked as substituted or estimated, and used")
    tracks = [
        Track(f"{side} (kWh)", key, stamps, numbers, np.array(rows))
        for (side, key), numbers in zip(columns.values(), np.array(values).T, strict=True)
    ]
    return MeterTable(file, text.tab, [], tracks, notes, names_its_members=True)


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _measured_columns(heading: dict[str, list[str]], file: str, notes: Notes) -> dict[int, tuple[str, Key]]:
    points, codes = heading.get("meteringpointid", []), heading.get("metercode", [])
    columns, others = {}, dict[str, None]()
    for column, point in enumerate(points):
        if not column or point.upper() in ("", _QUALITY, "TOTAL"):
            continue
        code = _cell(codes, column)
        if side := next((s for start, s in _MEASURED.items() if code.casefold().startswith(start)), None):
            columns[column] = side, Key(member=_cell(heading.get("name", []), column) or point, point=point)
        else:
            others[f'"{code}"'] = None
    read = {key.point for _, key in columns.values()} | {"", _QUALITY}
    lacking = [point for point in dict.fromkeys(points[1:]) if point not in read and point.upper() != "TOTAL"]
    if lacking or not columns:
        raise CaseError(
            f'{file}: this EDA report has neither "Gesamtverbrauch lt. '
            'Messung" nor "Gesamte gemeinschaftliche '
            f'Erzeugung" for {listed(lacking) if columns else "any metering point"}. '
            "Export it with all meter codes."
        )
    if others:
        notes.append(f"left out as the community's own allocation: {listed(list(others))}")
    return columns
