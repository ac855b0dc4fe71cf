"""Finds the unit of each track, and whether it is a running register. No unit is ever guessed."""

import re

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.files.tables.units import (
    ENERGY,
    POWER,
    PRICE,
    REGISTER,
    RISES_IN_DOUBT,
    Unit,
    dwarfs_its_steps,
    rises_like_a_register,
    unit_named,
    units_in,
    units_in_titles,
)
from pyomo_sharing.files.timeseries.timeline import usual_step
from pyomo_sharing.importers.meters import shapes, words
from pyomo_sharing.importers.meters.choices import MeterChoices
from pyomo_sharing.importers.meters.doubts import DoubtError, Flag
from pyomo_sharing.importers.meters.stamps import HOUR
from pyomo_sharing.importers.meters.tracks import MeterTable, Track
from pyomo_sharing.text import amount

# A factor, as in "Energy (0.001 kWh)", or a rating, as in "Roof (10 kW)". Neither is the unit.
_AMOUNT = re.compile(
    r"[(\[]\s*(?:in\s|[x\u00d7*])?\s*(?!1\s*[km]?w)\d[\d.,]*\s*[km]?wh?\s*[)\]]", re.IGNORECASE
)
_RISES_BEYOND_DOUBT = 200
_VAST_KW = 1000  # for a load that also hardly changes
_IMPLAUSIBLE_KW = 50  # for a load that also never falls


def described(header: str, table: MeterTable) -> str:
    """What a legend says of a column, as in `P: PV power (W)` or `electricity in kW`."""
    if not header or not table.titles:
        return ""
    name = re.escape(header)
    for row in table.titles:
        line = ", ".join(filter(None, row))
        if header in line and (match := re.search(rf"^#?\s*{name}\s?[:=]\s*([^\d,\s].*|\d+ \w+ .*)", line)):
            return match[1]
        if header in line and (match := re.search(rf"(?<!\w){name} (in [^\s,;]+)", line)):
            return match[1]
    return ""


def own_units(track: Track, table: MeterTable) -> tuple[Unit, ...]:
    """The units that the file gives for this very track."""
    header = track.header if _states_its_total(track) else _AMOUNT.sub("", track.header)
    texts = (_AMOUNT.sub("", track.key.unit), header, _AMOUNT.sub("", track.key.channel))
    return next(filter(None, map(units_in, texts)), ()) or units_in(described(track.header, table))


def _states_its_total(track: Track) -> bool:
    """A figure in the header that equals the column's sum, which proves its unit of energy."""
    if not (found := _AMOUNT.search(track.header)) or "wh" not in found[0].lower():
        return False
    figure = re.sub(r"[^\d.,]", "", found[0])
    spellings = figure.replace(",", ""), figure.replace(".", "").replace(",", ".")
    total = np.nansum(track.values)
    return any(
        text.count(".") < 2 and np.isclose(float(text), total, rtol=1e-4, atol=0) for text in spellings
    )


def stated_unit(track: Track, table: MeterTable, *, of_price: bool) -> Unit | None:
    units = own_units(track, table) or units_in_titles(table.titles)
    fitting = [unit for unit in units if (unit.kind == PRICE) == of_price]
    return fitting[0] if len(fitting) == 1 else None


def units_of(
    tracks: list[Track], members: dict[Track, str], table: MeterTable, file_label: str, choices: MeterChoices
) -> dict[Track, Unit]:
    general = choices.general_unit(of_price=False)
    in_name = [unit for unit in units_in(file_label) if unit.kind == ENERGY]  # KW may be a calendar week
    units, settled = {}, set()
    for track in tracks:
        named = unit_named(choices.unit.named(table.file, *track.names) or "")
        if named and named.kind != PRICE:
            units[track] = named
            settled.add(track)
            continue
        stated = stated_unit(track, table, of_price=False) or (in_name[0] if len(in_name) == 1 else None)
        unit = stated or general
        if general and (stated is None or stated.name == general.name):
            choices.unit.used.add(general.name)
        if unit is None:
            doubt = " Its figure may be a factor or a rating." if _AMOUNT.search(track.header) else ""
            cause = (
                f'the file does not say in which unit "{track.label}" is.{doubt} Give --unit kWh or Wh for '
                "energy per period, kW or W for power, or register for a running count of kWh."
            )
            raise DoubtError(table.file, cause, *_likely_units(tracks, table))
        units[track] = unit if stated and general != unit.as_register() else general or unit
    return _with_registers(units, settled, members, table, general)


def _likely_units(tracks: list[Track], table: MeterTable) -> tuple[list[Flag], str]:
    """Only for a proposal, which a person has to confirm."""
    unstated = [track for track in tracks if not stated_unit(track, table, of_price=False)]
    counts = [t for t in unstated if shapes.only_rises(t.readings) or words.says(words.REGISTER, t.column)]
    if len(unstated) == len(tracks) == len(counts):
        return [("unit", f"{table.file}=register")], "the values are running counts of kWh"
    if len(unstated) == len(tracks) and not counts:
        values, clock = tracks[0].readings, tracks[0].stamps.clock
        mean, hours = (
            float(values.mean()) if len(values) else 0.0,
            (usual_step(np.unique(clock)) or HOUR) / HOUR,
        )
        unit, kw = ("W", mean / 1000) if abs(mean) / hours > _IMPLAUSIBLE_KW else ("kWh", mean / hours)
        meaning = (
            f'the unit is {unit}, which gives "{tracks[0].column}" {amount(24 * kw, digits=3)} kWh a day'
        )
        return [("unit", f"{table.file}={unit}")], meaning
    flags = [
        ("unit", f"{table.file}={track.header or track.label}={'register' if track in counts else 'kWh'}")
        for track in unstated
    ]
    return flags, "the values are kWh" + ", and those that only rise are running counts" * bool(counts)


def _with_registers(
    units: dict[Track, Unit],
    settled: set[Track],
    members: dict[Track, str],
    table: MeterTable,
    general: Unit | None,
) -> dict[Track, Unit]:
    in_title = any(words.says(words.REGISTER, " ".join(row)) for row in table.titles)
    verdicts = {
        t: unit.kind == REGISTER if t in settled else _is_register(t, unit, in_title)
        for t, unit in units.items()
    }
    if _are_short_registers(
        [track for track in units if units[track].kind == ENERGY and track not in settled]
    ):
        verdicts |= {track: None for track in units if track not in settled and not verdicts[track]}
    with_register = {members[track] for track, verdict in verdicts.items() if verdict}
    found = {}
    for track, unit in units.items():
        verdict = verdicts[track]
        if track not in settled and not verdict and members[track] in with_register and unit.kind == ENERGY:
            # The register of another tariff or direction may hardly move.
            values = track.values[~np.isnan(track.values)]
            says_nothing = not words.says(words.REGISTER, " ".join(t.header for t in units))
            verdict = bool(says_nothing and (np.diff(values) >= 0).all() and _has_twin(track, verdicts))
        if unit.kind == POWER and verdict is not False and track not in settled:
            table.notes.caution(f'"{track.label}" is read as {unit.name}, but rises like a register')
        elif verdict is None and unit != general:
            cause = (
                f'"{track.label}" falls little or never, so it may be a running register. Give --unit '
                f'"{table.file}={unit.name}-register" if it is, and else --unit "{table.file}={unit.name}".'
            )
            is_like_the_rest = all(
                shapes.only_rises(t.readings) or shapes.is_constant(t.readings) for t in units
            )
            place = table.file if is_like_the_rest else f"{table.file}={track.header or track.label}"
            flags = [("unit", f"{place}={unit.name}-register")]
            raise DoubtError(table.file, cause, flags, "it is a register")
        found[track] = unit.as_register() if verdict and unit.kind == ENERGY else unit
    return found


def _are_short_registers(tracks: list[Track]) -> bool:
    """In a few rows, one direction stands still above 0 while the other rises."""
    if len({words.direction_in(track.column) for track in tracks} & {words.TAKEN, words.FED}) < 2:
        return False
    standing = [shapes.is_constant(track.readings) and track.readings[0] > 0 for track in tracks]
    rising = [shapes.only_rises(track.readings) for track in tracks]
    is_short = len(tracks[0].values) <= RISES_IN_DOUBT
    return is_short and any(standing) and any(rising) and all(map(max, standing, rising))


def _has_twin(track: Track, verdicts: dict[Track, bool | None]) -> bool:
    """Whether a register differs from this track in nothing but direction, tariff or meter."""

    def quantity(other: Track) -> tuple[bool, str]:
        return bool(words.direction_in(f"{other.header} {other.key.channel}")), words.name_in(other.header)

    return any(verdict and quantity(other) == quantity(track) for other, verdict in verdicts.items())


def _is_vast_and_flat(kwh: Floats, clock: Ints) -> bool:
    """As a register is that stands still, or runs both ways."""
    first = next((value for value in kwh[:100].tolist() if value == value), 0.0)
    if first < _VAST_KW / 12:  # spares all usual series the rest
        return False
    hours = np.ptp(clock) / HOUR / max(len(clock) - 1, 1)
    return bool(first > _VAST_KW * hours and np.nanmax(np.abs(np.diff(kwh)), initial=0) < first / 200)


def _is_register(track: Track, unit: Unit, in_title: bool) -> bool | None:
    """None if the values leave it in doubt."""
    if unit.kind == REGISTER:
        return True
    if unit.kind == ENERGY and words.says(words.REGISTER, f"{track.header} {track.key.channel}"):
        return True
    clock, values = track.stamps.clock, track.values
    if (np.diff(clock) < 0).any():
        order = np.argsort(clock, kind="stable")
        clock, values = clock[order], values[order]
    rises = rises_like_a_register(values)
    if not rises:
        may_be_count = unit.kind == ENERGY and unit.exponent <= 0  # whoever counts in MWh is vast
        return None if may_be_count and _is_vast_and_flat(unit.scaled(values), clock) else False
    steps, pauses = np.diff(values[~np.isnan(values)]), np.diff(clock)
    level = float(np.median(values[~np.isnan(values)][:3]))
    hours = float(np.median(pauses[pauses > 0])) / HOUR if pauses.any() else 1.0
    dwarfs_steps = dwarfs_its_steps(values)
    is_implausible = unit.scaled(np.array(level)) / hours > _IMPLAUSIBLE_KW
    if (dwarfs_steps and is_implausible) or (in_title and rises > 1):
        return True
    if rises >= _RISES_BEYOND_DOUBT and not (steps < 0).any():
        return True
    return None if rises >= RISES_IN_DOUBT or (dwarfs_steps and level > 10 and rises > 1) else False
