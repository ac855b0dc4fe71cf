"""Works out what each track of a meter file measures: whose it is, in which unit and in which direction."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.units import PRICE, Unit, has_foreign_unit, without_units
from pyomo_sharing.importers.meters import words
from pyomo_sharing.importers.meters.choices import MeterChoices
from pyomo_sharing.importers.meters.directions import directions_of
from pyomo_sharing.importers.meters.keys import Key
from pyomo_sharing.importers.meters.measures import described, own_units, units_of
from pyomo_sharing.importers.meters.naming import Origin
from pyomo_sharing.importers.meters.tracks import MeterTable, Track
from pyomo_sharing.text import listed

_ROLES = ("member", "point", "id", "meter")  # from the id that best names a member
_ENTITY = re.compile(r"[a-z_]+[.:][a-z]")  # a sensor of a smart home


@dataclass(frozen=True, eq=False)
class Channel:
    track: Track
    member: str
    unit: Unit
    direction: str
    part: str  # the tariff or meter, if the member's energy is split by those


def find_channels(table: MeterTable, origin: Origin, choices: MeterChoices) -> list[Channel]:
    """What is left out joins the table's notes."""
    tracks = _of_electricity(table, choices)
    members = _members(tracks, table, origin, choices)
    tracks = [track for track in tracks if track in members]
    members = {track: name.strip() for track, name in members.items()}
    if faults := [track.fault for track in tracks if track.fault]:
        raise CaseError(*dict.fromkeys(faults[:8]))
    units = units_of(tracks, members, table, origin.label, choices)
    directions = directions_of(units, members, table, origin, choices)
    devices: dict[str, set[str]] = defaultdict(set)
    for track in directions:
        devices[members[track]].add(_device(track))
    channels = []
    for track, direction in directions.items():
        member, key = members[track], track.key
        text = f"{track.header} {key.channel}".replace(member, "")
        tariff = words.tariff_in(text) or words.tariff_in(origin.label.replace(origin.member, ""))
        unknown = "" if words.is_generic(key.channel) else key.channel
        device = _device(track) if len(devices[member]) > 1 else ""
        part = " ".join(filter(None, (tariff, unknown, device)))
        channels.append(Channel(track, member, units[track], direction, part))
    if set(devices) == {"L1", "L2", "L3"}:
        advice = 'if they are the phases of one, give --user "L*=NAME"'
        table.notes.caution(f"L1, L2 and L3 are read as three members; {advice}")
    if len(channels) == len(devices) == 2 and channels[0].track.key == channels[1].track.key:
        one, other = channels
        if (
            all(words.direction_in(each.track.header) for each in channels)
            and one.direction != other.direction
        ):
            table.notes.caution(
                f'"{one.member}" and "{other.member}" are read as two members; if not, give --user'
            )
    return channels


def _device(track: Track) -> str:
    return " ".join(filter(None, (track.key.point, track.key.id, track.key.meter)))


def leave_out(tracks: list[Track], why: str, table: MeterTable) -> None:
    """Each is called by what sets it apart from the tracks that stay."""
    staying = {name for track in _besides(table.tracks, tracks) for name in track.names}

    def label(track: Track) -> str:
        return next((name for name in (track.label, *track.names) if name not in staying), track.label)

    if labels := list(dict.fromkeys(f'"{label(track)}"' for track in tracks)):
        table.notes.append(f"left out {why}: {listed(labels, most=8)}")


def _of_electricity(table: MeterTable, choices: MeterChoices) -> list[Track]:
    """The tracks that hold readings of electric energy or power."""
    wanted = [track for track in table.tracks if not choices.ignore.named("", *track.names)]
    filled = [track for track in wanted if track.fault or not np.isnan(track.values).all()]
    if blank := [" ".join(track.names) for track in _besides(wanted, filled)]:
        table.notes.append(f"no readings under {listed(blank)}")
    has_units = any(own_units(track, table) for track in filled)
    kept = [t for t in filled if _is_chosen(t, choices) or not _is_other_quantity(t, table, has_units)]
    if any(words.is_generic(t.header) and not words.TOTAL.fullmatch(words.plain(t.header)) for t in kept):
        kept = [t for t in kept if _is_chosen(t, choices) or not words.says(words.EXTREME, t.header)]
    if len(kept) > 1 and all(words.name_in(track.header) for track in kept):
        _refuse_doubtful_names(_besides(filled, kept), table)
    if not kept:
        has_prices = any(_is_price(track, table) for track in filled)
        raise CaseError(
            f"{table.file}: it holds prices. Name it after --import-price or --export-price."
            if has_prices
            else f"{table.file}: no readings of electric power or energy were found. If a column holds them, "
            "name it with --direction COLUMN=taken. Otherwise leave the file out with --ignore."
        )
    leave_out(_besides(filled, kept), "as no reading of the connection", table)
    return kept


def _refuse_doubtful_names(others: list[Track], table: MeterTable) -> None:
    """Among columns of members, "Water works" may be one more."""
    for track in others:
        header = track.header
        has_other_unit = has_foreign_unit(header) or any(u.kind == PRICE for u in own_units(track, table))
        if not (
            has_other_unit or track.key != Key() or words.is_other_thing(header) or described(header, table)
        ):
            raise CaseError(
                f'{table.file}: it cannot be told whether "{header}" is a member. Give --user '
                f'"{header}=NAME" if it is, and else --ignore "{header}".'
            )


def _besides(tracks: list[Track], kept: list[Track]) -> list[Track]:
    known = set(kept)
    return [track for track in tracks if track not in known]


def _is_chosen(track: Track, choices: MeterChoices) -> bool:
    return any(choice.named("", track.label) for choice in (choices.direction, choices.user, choices.unit))


def _is_price(track: Track, table: MeterTable) -> bool:
    units = own_units(track, table)
    return any(unit.kind == PRICE for unit in units) or (not units and words.says(words.PRICE, track.header))


def _is_other_quantity(track: Track, table: MeterTable, others_have_units: bool) -> bool:
    legend, key = described(track.header, table), track.key
    text = f"{track.header} {key.channel}"
    if _is_price(track, table) or words.says(words.OTHER_ENERGY, text) or has_foreign_unit(key.unit):
        return True
    if any(words.TOTAL.fullmatch(words.plain(getattr(key, role))) for role in _ROLES):
        return True
    if has_foreign_unit(track.header) or has_foreign_unit(legend):
        return True
    is_unexplained = bool(legend) and others_have_units
    return not own_units(track, table) and (is_unexplained or words.says(words.OTHER_QUANTITY, text))


def _members(
    tracks: list[Track], table: MeterTable, origin: Origin, choices: MeterChoices
) -> dict[Track, str]:
    """Each track's member. Columns of totals get none."""
    chosen = {track: name for track in tracks if (name := choices.user.named(table.file, *track.names))}
    rest = _besides(tracks, list(chosen))
    role = _role_of_members(rest)
    if role is None:
        return chosen | _members_by_header(rest, table, origin)
    ids = {track: getattr(track.key, role) for track in rest}
    if nobody := [track for track in rest if not ids[track]]:
        raise CaseError(f"{table.file}, row {nobody[0].rows[0]}: the id is blank. Give every row its member.")
    names = {words.name_in(track.header) for track in rest}
    if len(names) > 1:
        rest = _without_strangers(rest, [track for track in rest if words.name_in(track.header)], table)
    return chosen | {track: ids[track] for track in rest}


def _role_of_members(tracks: list[Track]) -> str | None:
    """The kind of id that tells members apart, if the ids stand for several."""
    role = next((r for r in _ROLES if len({getattr(track.key, r) for track in tracks}) > 1), None)
    if role in (None, "member"):
        return role
    if role == "id" and any(_ENTITY.match(t.key.id) or words.direction_in(t.key.id) for t in tracks):
        return None  # such ids are read as headers
    has_owner = any(getattr(tracks[0].key, better) for better in _ROLES[: _ROLES.index(role)])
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


def _members_by_header(tracks: list[Track], table: MeterTable, origin: Origin) -> dict[Track, str]:
    ids_vary = len({track.key.id for track in tracks}) > 1
    texts = {t: t.key.id if ids_vary and not t.key.channel else t.header for t in tracks}
    names = {track: "" if described(text, table) else words.name_in(text) for track, text in texts.items()}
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
    if all(words.says(words.TOTAL, texts[track]) for track in unnamed) and len(uses) > 2 - (not unnamed):
        leave_out(unnamed, "as a sum over the members", table)
        return {track: name for track, name in names.items() if name}
    kept = _without_strangers(tracks, _besides(tracks, unnamed), table)
    return _members_by_header(kept, table, replace(origin, is_telling=True))


def _without_strangers(tracks: list[Track], strangers: list[Track], table: MeterTable) -> list[Track]:
    """Columns of unknown meaning may stand beside the readings only if these alone name a unit."""
    known = _besides(tracks, strangers)
    is_doubtful = [t for t in strangers if own_units(t, table) or words.direction_in(t.header)]
    if is_doubtful or not any(own_units(t, table) or words.direction_in(t.header) for t in known):
        label = (is_doubtful or strangers)[0].header
        other = next(track.header for track in [*known, *strangers] if track.header != label)
        if 0 < len(known) < len(is_doubtful):  # the odd one out is the column to ask about
            label, other = other, label
        raise CaseError(
            f'{table.file}: it cannot be told whether "{label}" and "{other}" belong to one member. Leave a '
            f'column out with --ignore "{label}", or name its member with --user "{label}=NAME".'
        )
    leave_out(strangers, "for want of a unit or a direction", table)
    return known
