"""Turns a track into a series of power or prices, by its unit and the meaning of its stamps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.units import ENERGY, POWER, REGISTER, Unit
from pyomo_sharing.files.timeseries.series import Series
from pyomo_sharing.files.timeseries.timeline import usual_step
from pyomo_sharing.importers.meters.channels import Channel
from pyomo_sharing.importers.meters.flows import Flow
from pyomo_sharing.importers.meters.instants import Instants, period_lengths
from pyomo_sharing.importers.meters.stamps import DAY, END, HOUR, MINUTE, START
from pyomo_sharing.importers.meters.tracks import MeterTable, Track
from pyomo_sharing.text import counted

_LEAP = 200  # times a register's usual large step; only another meter's count jumps that far
_SHORTEST_WITH_LOSS = 10  # periods; among fewer, one blank is as likely a member's absence
_FALLS_OF_A_NET_METER = 4  # slight ones; fewer may be corrections or new meters
_ERROR_CODES = {
    sign * code
    for sign in (1, -1)
    for code in (999, 9999, 99_999, 999_999, 2**15, 2**16 - 1, 2**31, 2**32 - 1)
} | {2**15 - 1, 2**31 - 1}
_CODE_OVER_READING = 10  # times all other values; nearer to them, 999 W is a reading like any other
_MOST_STRAYS, _FAR_OFF = 3, 60 * DAY  # at either end of a file
_DECIMALS = 9  # rids a difference of two large counts of its rounding noise


@dataclass(frozen=True, eq=False)
class Periods:
    edges: Ints
    slots: Ints  # the piece between two edges that each different stamp stands for
    steps: tuple[int, ...]  # the lengths that are no exception


def flow_of(channel: Channel, instants: Instants, marks: str, table: MeterTable) -> Flow | None:
    """In kW, or money per kWh. None if no period has a value."""
    flow = _flow_of_readings(channel, instants, marks, table)
    return flow and replace(flow, strays=tuple(_strays(channel.track, instants, table)))


def _strays(track: Track, instants: Instants, table: MeterTable) -> Iterator[tuple[int, str]]:
    """A few first or last stamps whose distance dwarfs the rest, as from a logger whose clock was not set."""
    times = instants.times
    if len(times) <= 4 * _MOST_STRAYS or times[-1] - times[0] < _FAR_OFF:
        return
    is_read = ~np.isnan(track.values[instants.rows])
    times, rows = times[is_read], track.rows[instants.rows[is_read]]
    if len(core := times[_MOST_STRAYS:-_MOST_STRAYS]) > 2 * _MOST_STRAYS:
        reach = max(_FAR_OFF, 2 * int(core[-1] - core[0]))
        for k in np.flatnonzero((times < core[0] - reach) | (times > core[-1] + reach)).tolist():
            day = str(np.datetime64(int(times[k]), "s"))[:10]
            yield (
                int(times[k]),
                (
                    f"{table.file}, row {rows[k]}: its stamp of {day} lies far from all others. Correct "
                    "or remove the row, or leave it out with --start or --end."
                ),
            )


def _flow_of_readings(channel: Channel, instants: Instants, marks: str, table: MeterTable) -> Flow | None:
    track, unit = channel.track, channel.unit
    values = _one_value_per_time(track, instants, unit, table)
    values = unit.scaled(_without_error_codes(values, track, table))
    if len(values) < 2 and (
        unit.kind == REGISTER or not len(values) or _lacks_length(track, instants, table)
    ):
        if len(table.tracks) > 1 and not np.nan_to_num(values).any():
            return None
        raise CaseError(
            f'{table.file}, row {track.rows[0]}: "{" ".join(track.names)}" has one stamp only, which does '
            "not tell the length of its period. If an id is misspelt there, correct it."
        )
    if unit.kind == REGISTER:
        return _from_register(channel, values, instants, marks, table)
    try:
        periods = _periods(instants, marks, unit.kind == POWER)
    except _OverlapError as overlap:
        raise CaseError(
            f"{table.file}, row {track.rows[overlap.args[0]]}: this period has no length, or overlaps the "
            "next. Remove rows that sum up others. If the clocks changed, give --timezone."
        ) from None
    _refuse_long_steps(periods.steps, table)
    pieces = np.full(len(periods.edges) - 1, np.nan)
    pieces[periods.slots] = values
    if unit.kind == ENERGY:
        pieces *= HOUR / np.diff(periods.edges)
    series = _from_first_to_last(Series(periods.edges, pieces, np.zeros(len(pieces), bool)))
    if series and instants.days:
        series = _with_lost_ends(series, *instants.days, min(periods.steps))
    return _flow(channel, table, series, periods.steps) if series else None


def _flow(channel: Channel, table: MeterTable, series: Series, steps: tuple[int, ...]) -> Flow:
    units, files, labels = (channel.unit,), (table.file,), (channel.track.column,)
    return Flow(channel.member, channel.direction, channel.part, series, steps, units, files, labels)


def _lacks_length(track: Track, instants: Instants, table: MeterTable) -> bool:
    """A lone midnight stands for a day only in a file that has no times of day."""
    if track.stamps.lengths is not None:
        return False
    return instants.lengths is None or any((other.stamps.clock % DAY).any() for other in table.tracks)


def _without_error_codes(values: Floats, track: Track, table: MeterTable) -> Floats:
    """Loggers write a number such as -9999 where they have no reading."""
    extremes = {np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)}
    if not (codes := sorted(extremes & _ERROR_CODES)):
        return values
    largest = np.fmax.reduce(np.abs(values[~np.isin(values, codes)]), initial=0)
    for code in codes:
        if largest and abs(code) > _CODE_OVER_READING * largest:
            is_code = values == code
            values = np.where(is_code, np.nan, values)
            table.notes.append(
                f'"{track.label}" holds {code:.0f} in {counted(int(is_code.sum()), "period")}; that is taken '
                "as a mark for no reading"
            )
    return values


def _with_lost_ends(series: Series, start: int, end: int, step: int) -> Series:
    """The file has cells from `start` to `end`. A single blank one at either end is a lost reading."""
    if len(series.values) < _SHORTEST_WITH_LOSS:
        return series
    return series.extended(
        start if series.start - start == step else series.start,
        end if end - series.end == step else series.end,
    )


def _from_first_to_last(series: Series) -> Series | None:
    """Blanks at either end are the time before joining or after leaving. A single one is a lost reading."""
    trimmed = series.trimmed()
    if trimmed is None or len(trimmed.values) < _SHORTEST_WITH_LOSS:
        return trimmed
    start = series.start if trimmed.start == series.edges[1] else trimmed.start
    end = series.end if trimmed.end == series.edges[-2] else trimmed.end
    return trimmed if (start, end) == (trimmed.start, trimmed.end) else series.within(start, end)


class _OverlapError(Exception):
    """Holds the position of the row in its track."""


def _firsts(instants: Instants) -> Ints:
    return np.flatnonzero(np.diff(instants.times, prepend=instants.times[:1] - 1))


def is_sampled(instants: Instants) -> bool:
    """Hourly stamps at ten past the hour are samples within their hours, as satellites take them."""
    times = instants.times
    if instants.lengths is not None or len(times) < 2 or not times[0] % (15 * MINUTE):
        return False
    return usual_step(times) == HOUR and not ((times - times[0]) % HOUR).any()


@lru_cache(maxsize=4)  # most tracks have the stamps of the one before
def _periods(instants: Instants, marks: str, is_power: bool) -> Periods:
    firsts = _firsts(instants)
    times = instants.times[firsts]
    if is_power and is_sampled(instants):
        times, marks = times // HOUR * HOUR, START
    lengths = period_lengths(times, marks) if instants.lengths is None else instants.lengths[firsts]
    starts = times - lengths if marks == END else times
    ends = starts + lengths
    if len(faulty := np.flatnonzero((lengths <= 0) | (ends > np.append(starts[1:], ends[-1])))):
        raise _OverlapError(instants.rows[firsts[faulty[0]]])
    follows_gap = np.append(False, starts[1:] > ends[:-1])
    slots = np.arange(len(starts)) + np.cumsum(follows_gap)
    edges = np.empty(slots[-1] + 2, np.int64)
    edges[slots], edges[slots + 1] = starts, ends
    return Periods(edges, slots, _steps(lengths))


def _steps(lengths: Ints) -> tuple[int, ...]:
    if (lengths == lengths[0]).all():
        return (int(lengths[0]),)
    distinct, counts = np.unique(lengths, return_counts=True)
    is_round = (DAY % distinct == 0) & (distinct % (5 * MINUTE) == 0)
    return tuple(distinct[(counts == counts.max()) | (is_round & (counts > 1))].tolist())


def _refuse_long_steps(steps: tuple[int, ...], table: MeterTable) -> None:
    if min(steps) > DAY + HOUR:
        raise CaseError(
            f"{table.file}: its stamps are {min(steps) / DAY:.3g} days apart, too far for a profile. Export "
            "hours or quarter-hours. If day and month were mixed up, give --date-order."
        )


def _one_value_per_time(track: Track, instants: Instants, unit: Unit, table: MeterTable) -> Floats:
    """Rows that repeat a time must agree, or be blank."""
    unreal = instants.impossible[np.nan_to_num(track.values[instants.impossible]) != 0]
    if len(unreal) and unit.kind != REGISTER:
        raise CaseError(
            f"{table.file}, row {track.rows[unreal[0]]}: there is a value for a time that the clocks skip, "
            "or that the day does not have. Check --timezone. If the file ignores daylight-saving time, "
            f'give its fixed offset, such as --timezone "{table.file}=+01:00".'
        )
    values, firsts = track.values[instants.rows], _firsts(instants)
    if len(firsts) == len(values):
        return values
    lowest, highest = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    if len(clashes := np.flatnonzero(highest > lowest)):
        same_time = np.flatnonzero(instants.times == instants.times[firsts[clashes[0]]])
        pair = instants.rows[same_time[[np.nanargmin(values[same_time]), np.nanargmax(values[same_time])]]]
        earlier, later = sorted(track.rows[pair].tolist())
        raise CaseError(
            f'{table.file}, row {later}: "{track.label}" has another value for the same time in row '
            f"{earlier}. If the clocks went back, give --timezone. Otherwise remove one, or add a column "
            "that tells them apart."
        )
    if repeats := np.count_nonzero(~np.isnan(values)) - np.count_nonzero(~np.isnan(lowest)):
        table.notes.append(f'{counted(int(repeats), "repeated row")} of "{track.label}" counted once')
    return lowest


def _from_register(
    channel: Channel, counts: Floats, instants: Instants, marks: str, table: MeterTable
) -> Flow | None:
    track, firsts = channel.track, _firsts(instants)
    times = instants.times[firsts]
    if instants.lengths is not None and marks == START and track.stamps.lengths is not None:
        times = times + instants.lengths[firsts]  # a period's row gives the count at its end
    lengths = period_lengths(times, START)
    _refuse_long_steps(steps := _steps(lengths), table)
    is_read, span = ~np.isnan(_without_dropouts(counts)), (int(times[0]), int(times[-1]))
    times, counts, lengths = times[is_read], counts[is_read], lengths[is_read]
    if len(times) < 2:
        return None
    energy, pauses = np.round(np.diff(counts), _DECIMALS), np.diff(times)
    power = energy * (HOUR / pauses)
    usual = np.percentile(power[power > 0], 90, method="lower") if (power > 0).any() else np.inf
    is_break = np.abs(power) > max(_LEAP * usual, _LEAP)
    is_slight_fall = (power < 0) & ~is_break & (2 * counts[1:] > counts[:-1])
    runs_both_ways = np.count_nonzero(is_slight_fall) >= _FALLS_OF_A_NET_METER
    is_break |= (power < 0) & ~(is_slight_fall & runs_both_ways)
    if is_break.any():
        row = track.rows[instants.rows[firsts[is_read][np.argmax(is_break) + 1]]]
        table.notes.append(
            f'the register "{track.label}" falls or leaps {counted(int(is_break.sum()), "time")}, first in '
            f"row {row}; each is taken as a reset or a new meter, and its period as a gap"
        )
    is_spread = (pauses > lengths[:-1]) & (energy != 0) & ~is_break
    series = Series(times, np.where(is_break, np.nan, power), is_spread)
    whole = _with_lost_ends(series, *span, min(steps))
    flow = _flow(channel, table, whole, steps)
    return replace(flow, counts=(counts[0], counts[-1])) if whole is series else flow


def _without_dropouts(counts: Floats) -> Floats:
    """Loggers write 0 when they get no answer. After a true reset, the count does not come back at once."""
    is_positive = counts > 0
    positions = np.flatnonzero(is_positive)
    if not len(positions):
        return counts
    latest = np.maximum.accumulate(np.where(is_positive, np.arange(len(counts)), positions[0]))
    coming = positions[np.minimum(np.searchsorted(positions, np.arange(len(counts))), len(positions) - 1)]
    is_dropout = (counts == 0) & (latest < coming) & (counts[coming] >= counts[latest])
    return np.where(is_dropout, np.nan, counts)
