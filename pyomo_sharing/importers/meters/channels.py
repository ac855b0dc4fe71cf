"""Works out what each track of a meter file measures: whose it is, in which unit and in which direction."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.units import PRICE, REGISTER, Unit, has_foreign_unit
from pyomo_sharing.importers.meters import shapes, words
from pyomo_sharing.importers.meters.choices import MeterChoices
from pyomo_sharing.importers.meters.directions import directions_of
from pyomo_sharing.importers.meters.doubts import DoubtError
from pyomo_sharing.importers.meters.keys import Key
from pyomo_sharing.importers.meters.measures import described, own_units, stated_unit, units_of
from pyomo_sharing.importers.meters.members import PHASE, ROLES, members_of
from pyomo_sharing.importers.meters.naming import Origin
from pyomo_sharing.importers.meters.tracks import MeterTable, Track, besides, leave_out
from pyomo_sharing.text import listed


@dataclass(frozen=True, eq=False)
class Channel:
    track: Track
    member: str
    unit: Unit
    direction: str
    part: str  # the tariff or meter, if the member's energy is split by those


def find_channels(table: MeterTable, origin: Origin, choices: MeterChoices) -> list[Channel]:
    """What is left out joins the table's notes."""
    picked = _picked(table, choices)
    tracks = list(picked) or _of_electricity(table, choices)
    members = members_of(tracks, table, origin, choices, bool(picked))
    tracks = [track for track in tracks if track in members]
    members = {track: name.strip() for track, name in members.items()}
    if faults := [track.fault for track in tracks if track.fault]:
        raise CaseError(*dict.fromkeys(faults[:8]))
    units = units_of(tracks, members, table, origin.label, choices)
    directions = (
        {t: picked[t] for t in tracks} if picked else directions_of(units, members, table, origin, choices)
    )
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
        phases = PHASE.findall(text) if not tariff else []
        parts = (track.column, device) if picked else (tariff, *phases, unknown, device)
        channels.append(Channel(track, member, units[track], direction, " ".join(filter(None, parts))))
    _refuse_rivals(channels, table)
    _note_odd_members(channels, table, choices)
    return channels


def _note_odd_members(channels: list[Channel], table: MeterTable, choices: MeterChoices) -> None:
    members = {channel.member for channel in channels}
    counting = members - {channel.member for channel in channels if channel.unit.kind != REGISTER}
    bare = [c.track for c in channels if c.member in counting and c.member == c.track.header]
    odd = [f'"{track.header}"' for track in bare if not _is_chosen(track, choices)]
    if odd and counting != members:
        table.notes.caution(
            f"unlike the other columns, only a running count stands under {listed(odd)}; if that is no "
            "member, give --ignore"
        )
    if members == {"L1", "L2", "L3"}:
        advice = 'if they are the phases of one, give --user "L*=NAME"'
        table.notes.caution(f"L1, L2 and L3 are read as three members; {advice}")
    if len(channels) == len(members) == 2 and channels[0].track.key == channels[1].track.key:
        one, other = channels
        if (
            all(words.direction_in(each.track.header) for each in channels)
            and one.direction != other.direction
        ):
            table.notes.caution(
                f'"{one.member}" and "{other.member}" are read as two members; if not, give --user'
            )


def _picked(table: MeterTable, choices: MeterChoices) -> dict[Track, str]:
    """The direction of each track that --taken or --fed-in names. If there are any, the rest is left out."""
    picked = {}
    for track in table.tracks if choices.taken.by_pattern or choices.fed_in.by_pattern else ():
        labels = [*track.names, track.column]
        is_taken, is_fed = (choice.picks(table.file, labels) for choice in (choices.taken, choices.fed_in))
        if is_taken and is_fed:
            raise CaseError(f'{table.file}: both --taken and --fed-in name "{track.column}".')
        if not choices.ignore.named("", *track.names) and (is_taken or is_fed):
            picked[track] = words.TAKEN if is_taken else words.FED
    if picked:
        leave_out(besides(table.tracks, list(picked)), "as not named by --taken or --fed-in", table)
    return picked


def _refuse_rivals(channels: list[Channel], table: MeterTable) -> None:
    """Two columns that give one flow in the same way, for the same times, and are no parts of it."""
    seen: dict[tuple[object, ...], Track] = {}
    for each in channels:
        track = each.track
        other = seen.setdefault((each.member, each.direction, each.part, each.unit.kind, track.stamps), track)
        if other is not track and (~np.isnan(track.values + other.values)).any():
            cause = (
                f'"{other.column}" and "{track.column}" both give {each.member}\'s value for the same times.'
            )
            raise DoubtError(table.file, f"{cause} --user COLUMN=NAME makes a column a member of its own.")


def _device(track: Track) -> str:
    return " ".join(filter(None, (track.key.point, track.key.id, track.key.meter)))


def _of_electricity(table: MeterTable, choices: MeterChoices) -> list[Track]:
    """The tracks that hold readings of electric energy or power."""
    wanted = [track for track in table.tracks if not choices.ignore.named("", *track.names)]
    filled = [track for track in wanted if track.fault or not np.isnan(track.values).all()]
    if blank := [" ".join(track.names) for track in besides(wanted, filled)]:
        table.notes.append(f"no readings under {listed(blank)}")
    has_units = any(own_units(track, table) for track in filled)
    kept = [t for t in filled if _is_chosen(t, choices) or not is_other_quantity(t, table, has_units)]
    if any(words.is_generic(t.header) and not words.TOTAL.fullmatch(words.plain(t.header)) for t in kept):
        kept = [t for t in kept if _is_chosen(t, choices) or not words.says(words.EXTREME, t.header)]
    kept = _without_spare_columns(kept, table, choices)
    if len(kept) > 1 and all(words.name_in(track.header) for track in kept):
        _refuse_doubtful_names(besides(filled, kept), table)
    if not kept:
        has_prices = any(_is_price(track, table) for track in filled)
        raise CaseError(
            f"{table.file}: it holds prices. Name it after --import-price or --export-price."
            if has_prices
            else f"{table.file}: no readings of electric power or energy were found. If a column holds them, "
            "name it with --taken COLUMN or --fed-in COLUMN. Otherwise leave the file out with --ignore."
        )
    leave_out(besides(filled, kept), "as no reading of the connection", table)
    return kept


def _without_spare_columns(tracks: list[Track], table: MeterTable, choices: MeterChoices) -> list[Track]:
    """Tariffs that are all 0 beside their total, and a register without a unit beside the energy."""
    tariffs = [track for track in tracks if words.tariff_in(track.header) and not words.name_in(track.header)]
    is_unused = not any(track.readings.any() for track in tariffs)
    sides = {words.direction_in(track.header) for track in besides(tracks, tariffs)}
    spare = [track for track in tariffs if is_unused and words.direction_in(track.header) in sides]
    if not choices.general_unit(of_price=False) and any(own_units(track, table) for track in tracks):
        registers = [track for track in tracks if words.says(words.REGISTER, track.header)]
        spare += [
            t for t in registers if not own_units(t, table) and not stated_unit(t, table, of_price=False)
        ]
    return besides(tracks, [track for track in spare if not track.fault and not _is_chosen(track, choices)])


def _refuse_doubtful_names(others: list[Track], table: MeterTable) -> None:
    """Among columns of members, "Water works" may be one more."""
    for track in others:
        header = track.header
        has_other_unit = has_foreign_unit(header) or any(u.kind == PRICE for u in own_units(track, table))
        if shapes.is_calendar(track.values, track.stamps.clock):
            continue
        if not (
            has_other_unit or track.key != Key() or words.is_other_thing(header) or described(header, table)
        ):
            cause = (
                f'it cannot be told whether "{header}" is a member. If it is, give --user "{header}=NAME".'
            )
            raise DoubtError(table.file, cause, [("ignore", header)], f'"{header}" is no member')


def _is_chosen(track: Track, choices: MeterChoices) -> bool:
    return any(choice.named("", track.label) for choice in (choices.direction, choices.user, choices.unit))


def _is_price(track: Track, table: MeterTable) -> bool:
    units = own_units(track, table)
    return any(unit.kind == PRICE for unit in units) or (not units and words.says(words.PRICE, track.header))


def is_other_quantity(track: Track, table: MeterTable, others_have_units: bool) -> bool:
    legend, key = described(track.header, table), track.key
    text = f"{track.header} {key.channel}"
    if _is_price(track, table) or words.says(words.OTHER_ENERGY, text) or has_foreign_unit(key.unit):
        return True
    if any(words.TOTAL.fullmatch(words.plain(getattr(key, role))) for role in ROLES):
        return True
    if has_foreign_unit(track.header) or has_foreign_unit(legend):
        return True
    if own_units(track, table):
        return False
    is_stamp = not words.direction_in(text) and shapes.is_calendar(track.values, track.stamps.clock)
    return is_stamp or (bool(legend) and others_have_units) or words.says(words.OTHER_QUANTITY, text)
