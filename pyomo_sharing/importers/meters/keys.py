"""Finds the columns that say whose a row is and what it measures, and groups the rows by them."""

import unicodedata
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Ints, Mask
from pyomo_sharing.files.sheet import MISSING, Cells
from pyomo_sharing.files.tables.units import has_foreign_unit, units_in
from pyomo_sharing.importers.meters import words

# The first role that a header speaks of is its own.
_ID_WORDS = {"point": words.POINT, "meter": words.METER, "member": words.MEMBER, "id": words.ID}
_TEXTS_SAMPLED = 50
_ROWS_SAMPLED = 2_000_000  # bounds the memory; a key that shows only later ends in a refusal


@dataclass(frozen=True)
class Key:
    """What a row's cells say about its values."""

    member: str = ""
    point: str = ""  # the connection, which keeps its id when the meter is exchanged
    meter: str = ""
    id: str = ""  # of something that the header does not name
    channel: str = ""  # the direction or tariff
    unit: str = ""


def composed(cells: Cells) -> Cells:
    """Unicode has two ways to write "ü", and an id is the same in both."""
    texts = [unicodedata.normalize("NFC", text) for text in cells.texts]
    if texts == cells.texts:
        return cells
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    return Cells(codes[cells.codes], distinct.tolist())


def id_role(header: str) -> str | None:
    """The kind of id under this header. "Meter name" is a meter's id, and "Meter reading" none."""
    if units_in(header) or words.direction_in(header) or words.says(words.REGISTER, header):
        return None
    if any(words.says(other, header) for other in (words.CHANNEL, words.STATUS)):
        return None
    return next((role for role, pattern in _ID_WORDS.items() if words.says(pattern, header)), None)


def key_roles(columns: dict[int, Cells], names: list[str], times: Ints, kept: Mask) -> dict[int, str]:
    """The field of Key that each telling column gives. `times` has a code for each row's stamp."""
    roles: dict[int, str] = {}
    unknown = []
    for column, cells in columns.items():
        if words.says(words.STATUS, names[column]):
            continue
        texts = [cells.texts[code] for code in pd.unique(cells.codes[kept])[:_TEXTS_SAMPLED]]
        role = _role(names[column], [text for text in texts if not MISSING.fullmatch(text)])
        is_second_id = role in _ID_WORDS and role in roles.values()
        if role and not is_second_id:
            roles[column] = role
        elif len(texts) > 1:
            unknown.append(column)
    # A column that tells apart rows of the same time is a key, whatever it is called.
    rows = np.flatnonzero(kept[:_ROWS_SAMPLED])
    for column in sorted(unknown, key=lambda column: len(columns[column].texts)):
        known = _combined([times[rows], *(columns[c].codes[rows] for c in roles)])
        distinct = len(pd.unique(known))
        more = len(pd.unique(_combined([known, columns[column].codes[rows]]))) - distinct
        is_counter = 2 * len(columns[column].texts) > len(known) > 8
        settles_all = more and distinct + more == len(known) and words.is_heading_of_ids(names[column] or "?")
        if (more > 0.1 * distinct or settles_all) and not is_counter:
            has_id = any(role in _ID_WORDS for role in roles.values())
            is_pair_of_letters = [len(text) * text.isalpha() for text in columns[column].texts] == [1, 1]
            is_channel = has_id or is_pair_of_letters or words.says(words.CHANNEL, names[column])
            roles[column] = (
                "meter" if id_role(names[column]) and has_id else "channel" if is_channel else "id"
            )
    return roles


def _role(header: str, texts: list[str]) -> str | None:
    if not texts:
        return None
    if all(has_foreign_unit(text) or (units_in(text) and not words.plain(text)) for text in texts):
        return "unit"
    if role := id_role(header):
        return role
    telling = [t for t in texts if words.direction_in(t) or words.tariff_in(t) or units_in(t)]
    is_named = words.says(words.CHANNEL, header)
    is_channel = telling and (is_named or 2 * sum(map(words.is_generic, texts)) >= len(texts))
    is_medium = is_named and any(words.says(words.OTHER_ENERGY, text) for text in texts)
    return "channel" if is_channel or is_medium else None


def filled(cells: Cells, role: str, kept: Mask) -> Cells:
    """A column's only unit holds for its blank cells too, as does an id that is just in the first row."""
    if role == "channel" or len(cells.texts) > _TEXTS_SAMPLED:
        return cells
    is_given = ~cells.each(MISSING.fullmatch) & kept
    if len(codes := np.unique(cells.codes[is_given])) != 1:
        return cells
    is_first_only = np.count_nonzero(is_given) == 1 and is_given[np.argmax(kept)]
    return (
        Cells(np.zeros_like(cells.codes), [cells.texts[codes[0]]])
        if role == "unit" or is_first_only
        else cells
    )


def _combined(codes: list[Ints]) -> Ints:
    combined = codes[0]
    for more in codes[1:]:
        size = int(more.max()) + 1
        if int(combined.max()) * size < 2**30:  # fits as it is, which spares a large table its hashing
            combined = combined.astype(np.int32) * size + more
        else:
            combined = pd.factorize(combined.astype(np.int64) * size + more)[0]
    return combined


def grouped(columns: dict[int, Cells], roles: dict[int, str], kept: Mask) -> list[tuple[Key, Ints]]:
    """The rows of each key, in the file's order."""
    rows = np.flatnonzero(kept).astype(np.int32)
    varying = [columns[column].codes for column in roles if len(columns[column].texts) > 1]
    groups = [rows]
    if varying:
        codes = _combined(varying)[kept]
        codes = codes.astype(np.min_scalar_type(codes.max()))  # short integers are sorted in linear time
        order = np.argsort(codes, kind="stable")
        groups = np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1)
    return [(key_of(columns, roles, int(group[0])), group) for group in groups]


def rows_in_turns(groups: list[tuple[Key, Ints]], times: Ints) -> dict[Key, Ints]:
    """Where a meter has one row per period, with changing channel or unit, only all rows show the step."""
    by_meter: dict[Key, list[tuple[Key, Ints]]] = defaultdict(list)
    for key, rows in groups:
        by_meter[replace(key, channel="", unit="")].append((key, rows))
    shared: dict[Key, Ints] = {}
    for channels in by_meter.values():
        if len(channels) == 1 or np.array_equal(times[channels[0][1]], times[channels[1][1]]):
            continue
        rows = np.sort(np.concatenate([rows for _, rows in channels]))
        if len(pd.unique(times[rows])) > 0.9 * len(rows):  # all but a repeated hour
            shared |= {key: rows for key, _ in channels}
    return shared


def key_of(columns: dict[int, Cells], roles: dict[int, str], row: int) -> Key:
    fields: dict[str, str] = {}
    for column, role in roles.items():
        text = columns[column].at(row)
        text = text[2:-1] if text.startswith('="') else text  # keeps a spreadsheet from rounding a long id
        fields[role] = f"{fields.get(role, '')} {text}".strip()
    return Key(**fields)
