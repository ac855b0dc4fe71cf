"""Finds out whether each track is taken from the grid or fed in."""

import re
from collections import defaultdict

import numpy as np

from pyomo_sharing.files.tables.units import REGISTER, Unit
from pyomo_sharing.importers.meters import shapes, words
from pyomo_sharing.importers.meters.choices import MeterChoices
from pyomo_sharing.importers.meters.doubts import DoubtError
from pyomo_sharing.importers.meters.measures import described
from pyomo_sharing.importers.meters.naming import Origin
from pyomo_sharing.importers.meters.stamps import DAY
from pyomo_sharing.importers.meters.tracks import MeterTable, Track
from pyomo_sharing.importers.meters.words import FED, INWARD, MADE, NET_FED, OUTWARD, TAKEN, UNSURE, USED

_FLAGS = {"taken": TAKEN, "fed-in": FED}
_ABOUT_THE_CUSTOMER = re.compile(
    r"\b(name|naam|nom|customer|kunde|klant|add?ress?e?|tarif+|rate|plan|product)\b"
)
_NIGHT_SHARE = 0.2  # of the periods, in which a solar plant yields nothing even in a northern summer


def directions_of(
    units: dict[Track, Unit],
    members: dict[Track, str],
    table: MeterTable,
    origin: Origin,
    choices: MeterChoices,
) -> dict[Track, str]:
    """The direction of each track. One that only repeats the others in another unit may be left out."""
    tracks = list(units)
    channels = {track.key.channel for track in tracks}
    own = {track: _own_direction(track, table, choices, len(channels) > 1) for track in tracks}
    siblings: dict[str, list[Track]] = defaultdict(list)
    for track in tracks:
        if own[track]:
            siblings[members[track]].append(track)
    general = _FLAGS.get(choices.direction.default or "")
    in_titles = None if siblings else _in_titles(table)
    of_file = None if siblings else in_titles or _in_file_name(origin)

    found = {}
    for track in tracks:
        direction = own[track]
        beside = [other for other in siblings[members[track]] if other is not track]
        sides = {own[other] for other in beside}
        if direction == UNSURE:
            direction = _opposite(track, beside, sides) or general or _refuse(track, table, "its words")
        elif direction is None and beside and all(units[o].kind != units[track].kind for o in beside):
            if len(sides) > 1 or UNSURE in sides:
                table.notes.append(f'left out for want of a direction: "{track.label}"')
                continue
            direction = sides.pop()
        elif direction is None and of_file == UNSURE:
            is_signed = np.nanmin(track.values) < 0
            direction = general or (USED if is_signed else _refuse(track, table, "titles that name both"))
        elif direction is None and of_file:
            direction = of_file
        elif direction is None:
            direction = general or _as_lone_series(track, units[track], table, origin)
        is_flagged = choices.direction.named(table.file, *track.names)
        may_be_name = words.says(words.SUN, members[track]) or in_titles == MADE
        if (
            direction == MADE
            and may_be_name
            and not is_flagged
            and _is_sun_at_night(track, units[track], table)
        ):
            direction = general or _refuse(track, table, "its word of solar output, as it runs at night too")
        found[track] = direction or USED
    return found


def _own_direction(track: Track, table: MeterTable, choices: MeterChoices, has_channels: bool) -> str | None:
    if flag := choices.direction.named(table.file, *track.names):
        return _FLAGS[flag]
    key = track.key
    of_header = None if has_channels else words.direction_in(track.header)  # a constant "usage" says less
    if (direction := words.direction_in(key.channel)) and not (direction == USED and of_header):
        return direction
    if has_channels and not words.is_generic(key.channel):
        if len({other.header for other in table.tracks}) > 1:
            raise DoubtError(
                table.file, f'whether "{key.channel}" is taken from the grid or fed in cannot be told.'
            )
        _refuse(track, table, "its words")
    texts = (track.header, key.id, described(track.header, table))
    direction = next(filter(None, map(words.direction_in, texts)), None)
    is_named = words.says(words.GRID, track.header) and not words.is_generic(track.header)
    if direction is None and is_named and len(table.tracks) > 1:
        _refuse(track, table, "its words")  # which speak of the grid, and so hardly name a member
    return direction


def _opposite(track: Track, beside: list[Track], sides: set[str | None]) -> str | None:
    """A "delivery" is the opposite of what stands beside it. Of a pair, the utility delivers and receives."""
    if sides and sides <= set(OUTWARD):
        return TAKEN
    if sides and sides <= set(INWARD):
        return FED
    pair = [set(words.plain(other.label).split()) & {"delivered", "received"} for other in (track, *beside)]
    if len(set().union(*pair)) == 2:
        return TAKEN if "delivered" in pair[0] else FED
    return TAKEN if "levering" in words.plain(track.label).split() else None


def _refuse(track: Track, table: MeterTable, evidence: str) -> str:
    label = track.label if len(table.tracks) > 1 else table.file
    cause = (
        f'whether "{track.label}" is taken from the grid or fed in cannot be told from {evidence}. Give '
        f'--direction "{label}=taken" or --direction "{label}=fed-in".'
    )
    guess = "fed-in" if shapes.is_like_sunshine(track.values, track.stamps.clock) else "taken"
    raise DoubtError(
        table.file,
        cause,
        [("direction", f"{label}={guess}")],
        f'"{track.label}" is {guess.replace("-", " ")}',
    )


def _in_titles(table: MeterTable) -> str | None:
    found = set()
    for row in table.titles:
        line = " ".join(row)
        if signed := words.sign_convention(line):
            return signed
        fields = [part for cell in row for part in cell.split(":") if part.strip()]
        if fields and not (len(fields) > 1 and _ABOUT_THE_CUSTOMER.search(words.plain(fields[0]))):
            # "Export" in a title mostly speaks of the file, unless it is the value of a field.
            is_value = len(fields) == 2 and words.says(words.CHANNEL, fields[0])
            bare = words.CREATED.sub("", words.TRANSFER.sub("", words.plain(line)))
            found.add(words.direction_in(line if is_value else bare))
    inward, outward = found & {TAKEN, USED}, found & set(OUTWARD)
    if inward and outward:
        return None if outward == {MADE} else UNSURE
    return next((side for side in (TAKEN, USED, FED, MADE, NET_FED) if side in found), None)


def _in_file_name(origin: Origin) -> str | None:
    direction = words.direction_in(words.TRANSFER.sub("", words.plain(origin.label)))
    if direction is None and origin.has_company:
        direction = words.direction_in(origin.label)
    return None if direction == UNSURE else direction


def _idle_share(track: Track, unit: Unit) -> float:
    values = track.values[~np.isnan(track.values)]
    flows = np.abs(np.diff(values) if unit.kind == REGISTER else values)
    return float(np.mean(flows <= 0.01 * flows.max())) if len(flows) else 0.0


def _as_lone_series(track: Track, unit: Unit, table: MeterTable, origin: Origin) -> str:
    if len(table.tracks) == 1 and words.direction_in(origin.label) == FED:
        if _idle_share(track, unit) > _NIGHT_SHARE:
            _refuse(track, table, 'the "export" in the name of the file')
        table.notes.caution('read as consumption; if "export" means fed in, give --direction')
    return USED


def _is_sun_at_night(track: Track, unit: Unit, table: MeterTable) -> bool:
    """A bakery in Solar Street is no solar plant."""
    texts = [*track.names, table.file, *map(" ".join, table.titles)]
    has_only_sun = not any(words.direction_in(words.SUN.sub("", words.plain(t))) == MADE for t in texts)
    is_whole_day = np.ptp(track.stamps.clock) > 0.9 * DAY and (track.stamps.clock % DAY).any()
    return bool(has_only_sun and is_whole_day and _idle_share(track, unit) < _NIGHT_SHARE)
