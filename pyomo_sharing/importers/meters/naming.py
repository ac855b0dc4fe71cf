"""Names a file's member by the file, so that several downloads of one member come together."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pyomo_sharing.files.tables.units import without_units
from pyomo_sharing.files.timeseries.stamp_text import MONTHS
from pyomo_sharing.importers.meters import words
from pyomo_sharing.importers.meters.choices import MeterChoices
from pyomo_sharing.importers.meters.stamps import DAY
from pyomo_sharing.importers.meters.tracks import MeterTable

_DOWNLOAD = re.compile(
    r"""\(\d+\)
    | (?<!\d) (?: 20\d\d[-_.]?[01]\d[-_.]?[0-3]\d | [0-3]\d[-_.]?[01]\d[-_.]?20\d\d )
        (?: [T_ -]? [0-2]\d (?:[-_.]?[0-5]\d){1,2} )? (?!\d)
    | (?<![a-z]) (?: q[1-4] | (?:kw|week|woche|semaine|part|teil)[_ -]?\d\d? | copy | [ck]opie | downloads? )
        (?![a-z\d])""",
    re.VERBOSE | re.IGNORECASE,
)
_FLAT = re.compile(r"[fp]\d", re.IGNORECASE)  # with no word of direction, more likely a flat than a tariff
_LONGEST_MONTH = 40 * DAY


@dataclass(frozen=True)
class Origin:
    """What a table's file name and sheet name say."""

    member: str
    is_telling: bool  # False for a name such as consumption.csv
    label: str  # the names themselves, which may hold a direction or a tariff
    has_company: bool  # another file of this member does not call itself an export


def find_origins(tables: list[tuple[Path, MeterTable]], choices: MeterChoices) -> list[Origin]:
    stems = [_without_download(path.stem, table) for path, table in tables]
    folders = [_without_download(path.resolve().parent.name, table) for path, table in tables]
    parents = {path.resolve().parent for path, _ in tables}
    alike: dict[str, list[int]] = defaultdict(list)
    for position, stem in enumerate(stems):
        alike[stem.casefold()].append(position)
    sheets: dict[Path, set[str]] = defaultdict(set)
    for path, table in tables:
        sheets[path].add(_without_download(table.tab, table))

    names = []
    for position, (path, table) in enumerate(tables):
        stem, group = stems[position], alike[stems[position].casefold()]
        is_alone = len({tables[other][0] for other in group}) == 1
        if chosen := choices.user.named(table.file, table.tab):
            names.append(chosen)
        elif len(sheets[path]) > 1 and (tab := _without_download(table.tab, table)):
            names.append(tab)
        elif folders[position] and len({folders[other] for other in group}) > 1:
            names.append(folders[position])  # anna/load.csv beside bert/load.csv
        elif stem:
            names.append(path.stem if is_alone else stems[group[0]])
        elif (len(parents) > 1 and folders[position]) or (not is_alone and len(alike) == 1):
            names.append(folders[position] or path.resolve().parent.name)
        else:
            names.append(path.stem)

    labels = [f"{path.stem} {table.tab}" for path, table in tables]
    in_company = {name for name, label in zip(names, labels, strict=True) if "export" not in label.lower()}
    return [
        Origin(name.strip(), bool(stem) or name != path.stem, label, name in in_company)
        for name, stem, label, (path, _) in zip(names, stems, labels, tables, strict=True)
    ]


def _without_download(name: str, table: MeterTable) -> str:
    """The name without the dates, directions and counters by which one member's downloads differ."""
    name = _DOWNLOAD.sub(" ", name)
    if clocks := [track.stamps.clock for track in table.tracks[:1] if len(track.values)]:
        first, last = int(clocks[0].min()), int(clocks[0].max())
        # Only a year or month that the readings lie in: "flat_2001" and "Jan" may be members.
        years = "|".join(str(np.datetime64(second, "s"))[:4] for second in (first, last))
        name = re.sub(rf"(?<!\d)(?:(?:{years})(?:[-_.]?[01]\d)?|[01]\d[-_.](?:{years}))(?!\d)", " ", name)
        if last - first < _LONGEST_MONTH:
            month = MONTHS[int(str(np.datetime64((first + last) // 2, "s"))[5:7]) - 1].split()
            spellings = "|".join([*month, *(word[:3] for word in month)])
            name = re.sub(rf"(?<![^\W\d_])(?:{spellings})(?![^\W\d_])", " ", name, flags=re.IGNORECASE)
    parts = re.findall(r"[^\s_]+", without_units(name))
    while parts and words.is_generic(parts[-1]) and not _FLAT.fullmatch(parts[-1]):
        parts.pop()
    rest = name[: name.rfind(parts[-1]) + len(parts[-1])] if parts else ""
    shorter = words.name_in(rest)
    return (rest if shorter.isdigit() else shorter).strip(" _-.")
