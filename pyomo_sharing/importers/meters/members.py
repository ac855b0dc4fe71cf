"""Whose each track is. A file is one member's, unless it has ids or columns that differ only in a name."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from os.path import commonprefix

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.units import units_in, units_in_titles, without_units
from pyomo_sharing.importers.meters import shapes, words
from pyomo_sharing.importers.meters.choices import MeterChoices
from pyomo_sharing.importers.meters.doubts import DoubtError
from pyomo_sharing.importers.meters.measures import described, own_units
from pyomo_sharing.importers.meters.naming import Origin
from pyomo_sharing.importers.meters.tracks import MeterTable, Track, besides, leave_out
from pyomo_sharing.text import listed

ROLES = ("member", "point", "id", "meter")  # from the id that best names a member
PHASE = re.compile(r"[(\[]?\bL[123]\b[)\]]?")
_ENTITY = re.compile(r"[a-z_]+[.:][a-z]")  # a sensor of a smart home
_LAST_BRACKET = re.compile(r"\s*\(\w{1,2}\)$")
_LONG_ID = 8  # characters; a shorter one may be that of a site with many members


def members_of(
    tracks: list[Track], table: MeterTable, origin: Origin, choices: MeterChoices, are_picked: bool
) -> dict[Track, str]:
    """Each track's member. Columns of totals get none. The headers of picked columns name nobody."""
    chosen = {track: name for track in tracks if (name := choices.user.named(table.file, *track.names))}
    rest = besides(tracks, list(chosen))
    role = "member" if table.names_its_members else _role_of_members(rest)
    if role is None and are_picked:
        return chosen | {
            t: origin.member if origin.is_telling else t.key.member or origin.member for t in rest
        }
    if role is None:
        has_unit = (
            choices.general_unit(of_price=False) or units_in(origin.label) or units_in_titles(table.titles)
        )
        return chosen | _members_by_header(rest, table, origin, bool(has_unit))
    ids = {track: getattr(track.key, role) for track in rest}
    if nobody := [track for track in rest if not ids[track]]:
        raise CaseError(f"{table.file}, row {nobody[0].rows[0]}: the id is blank. Give every row its member.")
    names = {words.name_in(track.header) for track in rest}
    if len(names) > 1 and not are_picked:
        rest = _without_strangers(rest, [track for track in rest if words.name_in(track.header)], table)
    return chosen | {track: ids[track] for track in rest}


def _role_of_members(tracks: list[Track]) -> str | None:
    """The kind of id that tells members apart, if the ids stand for several."""
    role = next((r for r in ROLES if len({getattr(track.key, r) for track in tracks}) > 1), None)
    if role in (None, "member"):
        return role
    if role == "id" and any(_ENTITY.match(t.key.id) or words.direction_in(t.key.id) for t in tracks):
        return None  # such ids are read as headers
    has_owner = any(getattr(tracks[0].key, better) for better in ROLES[: ROLES.index(role)])
    if role != "meter" and not has_owner:
        return role
    # One member's meters follow each other, or measure different directions.
    spans: dict[object, dict[str, tuple[int, int]]] = defaultdict(dict)
    for track in tracks:
        clock = track.stamps.clock[~np.isnan(track.values)]
        side = words.direction_in(f"{track.header} {track.key.channel}") if has_owner else None
        if len(clock):
            spans[side][getattr(track.key, role)] = (clock.min(), clock.max())
    for by_id in spans.values():
        starts, ends = np.array(sorted(by_id.values())).T
        if (starts[1:] < ends[:-1]).any():
            return role
    return None


def _members_by_header(
    tracks: list[Track], table: MeterTable, origin: Origin, has_unit: bool
) -> dict[Track, str]:
    """`has_unit` says that even a column which states no unit gets one."""
    ids_vary = len({track.key.id for track in tracks}) > 1
    texts = {t: t.key.id if ids_vary and not t.key.channel else t.header for t in tracks}
    names = {track: "" if described(text, table) else words.name_in(text) for track, text in texts.items()}
    if len(set(names.values())) > 1 and _differ_only_in_quantity(list(texts.values())):
        names = dict.fromkeys(tracks, "")
    if len(set(names.values())) <= 1:
        own = next((track.key.member or names[track] for track in tracks), "")
        return dict.fromkeys(tracks, origin.member if origin.is_telling or not own else own)

    uses = Counter(names.values())
    for track, name in names.items():
        # "Solar farm" and "Load 1" are names, unless the rest of them heads another column too.
        is_sun = words.says(words.SUN, texts[track])
        if (is_sun and not name) or ((is_sun or name.isdigit()) and uses[name] == 1):
            names[track] = without_units(texts[track])
    unnamed = [track for track in tracks if not names[track]]
    has_several = len(set(uses) - {""}) > 1
    if has_several and all(words.says(words.TOTAL, texts[track]) for track in unnamed):
        leave_out(unnamed, "as a sum over the members", table)
        members = {track: name for track, name in names.items() if name}
        _require_alike(members, table, has_unit)
        return members
    kept = _without_strangers(tracks, besides(tracks, unnamed), table)
    return _members_by_header(kept, table, replace(origin, is_telling=True), has_unit)


def _differ_only_in_quantity(headers: list[str]) -> bool:
    """Apart from words of measuring, they have only a phase, or what all have in common."""
    if len(set(map(PHASE.sub, [""] * len(headers), headers))) < len(headers):
        rests = {without_units(PHASE.sub("", header)) for header in headers}
        if all(words.says(words.MEASURE, rest) or words.direction_in(rest) for rest in rests):
            return len(set(map(words.name_in, rests))) == 1
    if len({found and found[0] for found in map(_LAST_BRACKET.search, headers)}) == 1:
        headers = [_LAST_BRACKET.sub("", header) for header in headers]
    start = len(re.sub(r"\w+$", "", commonprefix(headers)))  # noqa: RUF071 (these are no paths)
    rests = {header[start:] for header in headers}
    return all(
        words.is_generic(rest) and not words.is_name_of_a_flat(rest) and len(words.plain(rest)) != 1
        for rest in rests
    )


def _says_what_it_is(track: Track, table: MeterTable) -> bool:
    return bool(own_units(track, table) or words.direction_in(track.header))


def _require_alike(members: dict[Track, str], table: MeterTable, has_unit: bool) -> None:
    """Columns of several members read alike, and do not stand under one meter's id."""
    key, names = next(iter(members)).key, set(members.values())
    if len(names) < 2:
        return
    is_one_meter = len(meter := key.point or key.meter) >= _LONG_ID and all(t.key == key for t in members)
    if is_one_meter and not all(own_units(track, table) for track in members):
        raise DoubtError(table.file, f"it is of one meter, {meter}, but its columns are not understood.")
    # Among bare names, "school export" is one more member. A unit or an import sets a higher standard.
    telling = [t for t in members if own_units(t, table) or words.direction_in(t.header) in words.INWARD]
    known = {name for track, name in members.items() if _says_what_it_is(track, table)}
    if telling and (strangers := [track for track, name in members.items() if name not in known]):
        drawing = {members[t] for t in telling if words.direction_in(t.header) not in words.OUTWARD}
        if not has_unit or any(shapes.is_unlike_energy(track.readings) for track in strangers):
            raise _not_understood(strangers, table, has_members=len(drawing) > 1)
        headers = listed([f'"{track.header}"' for track in strangers])
        table.notes.caution(f"a member is read from {headers}, too; if that is none, give --ignore")
    codes = [f'"{t.header}"' for t in members if not telling and shapes.is_like_a_code(t.readings)]
    if codes and any((track.readings % 1).any() for track in members):
        table.notes.caution(
            f"only a few whole numbers stand under {listed(codes)}; if that is no member, give --ignore"
        )


def _not_understood(tracks: list[Track], table: MeterTable, has_members: bool = False) -> DoubtError:
    headers = list(dict.fromkeys(track.header for track in tracks))
    columns = listed([f'"{header}"' for header in headers])
    cause = f"it cannot be told what {columns} {'is' if len(headers) == 1 else 'are'}, or whose."
    if not has_members:
        return DoubtError(table.file, f"{cause} --user COLUMN=NAME makes a column a member of its own.")
    flags = [("ignore", header) for header in headers]
    return DoubtError(
        table.file, f"{cause} --user COLUMN=NAME names a member.", flags, f"no member is {columns}"
    )


def _without_strangers(tracks: list[Track], strangers: list[Track], table: MeterTable) -> list[Track]:
    """Columns of unknown meaning may stand beside the readings only if these alone name a unit."""
    known = besides(tracks, strangers)
    doubtful = [track for track in strangers if _says_what_it_is(track, table)]
    if doubtful or not any(_says_what_it_is(track, table) for track in known):
        drawing = {
            words.name_in(t.header) for t in doubtful if words.direction_in(t.header) not in words.OUTWARD
        }
        if (
            known
            and len(drawing) > 1
            and not any(words.direction_in(t.header) in words.INWARD for t in known)
        ):
            raise _not_understood(known, table, has_members=True)
        # The fewer are the odd ones out.
        odd = doubtful if 0 < len(doubtful) <= len(known) else known
        raise _not_understood(odd or strangers, table)
    leave_out(strangers, "for want of a unit or a direction", table)
    return known
