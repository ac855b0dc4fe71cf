"""Places a file's stamps on the time line, through both changes of the clock and in any order of rows."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_sharing.arrays import Ints, Mask
from pyomo_sharing.files.timeseries.timeline import usual_step
from pyomo_sharing.files.timeseries.zones import offsets_at, offsets_of_clock
from pyomo_sharing.importers.meters.stamps import DAY, END, HOUR, MINUTE, START, Stamps

_RUN_AT_AN_EDGE = 3  # equal pauses at a file's start or end that show a step of their own
_RUN_WITHIN = 12  # within the file, where lost rows could look alike


@dataclass(frozen=True, eq=False)
class Instants:
    times: Ints  # seconds since 1970 in UTC, rising; repeated rows share one
    rows: Ints  # each time's position in the track
    lengths: Ints | None
    impossible: Ints  # the positions of stamps that the zone's clocks never show
    marks: str | None
    days: tuple[int, int] | None = None  # from the first midnight to the last, if the file goes by days

    @property
    def faults(self) -> int:
        pauses = np.diff(self.times)
        uneven = int(np.count_nonzero(pauses != usual_step(self.times)))
        return len(self.impossible) + uneven + self._stops_an_hour_early

    @property
    def _stops_an_hour_early(self) -> bool:
        """As a last day of 23 hours does, if it is read on the wrong clock."""
        if self.days is None or self.lengths is None or not len(self.times):
            return False
        end = self.times[-1] + (0 if self.marks == END else self.lengths[-1])
        return bool(self.days[1] - end == HOUR)


def locate(stamps: Stamps, zone: str, has_energy: Mask) -> Instants:
    """`zone` applies to stamps without offsets."""
    rows = np.arange(len(stamps.clock), dtype=np.int32)
    pauses = np.diff(stamps.clock)
    if np.count_nonzero(pauses < 0) > np.count_nonzero(pauses > 0):
        rows, stamps = rows[::-1], stamps.take(slice(None, None, -1))
    clock, lengths, marks = _tidy_clock(stamps), stamps.lengths, stamps.marks
    step = usual_step(clock) if lengths is None else int(np.median(lengths))
    if lengths is None and not (clock % DAY).any() and step in (0, DAY) and stamps.offsets is None:
        lengths, marks, step = np.full(len(clock), DAY), marks or START, DAY
    if stamps.offsets is not None:
        return _sorted(
            clock - stamps.offsets.astype(np.int64), rows, lengths, np.zeros(len(rows), bool), marks
        )

    def placed(shift: int) -> Instants:
        offsets, skipped = offsets_of_clock(clock - shift, zone)
        times = clock - offsets
        if stamps.midnights is not None and lengths is not None:
            _count_from_midnight(times, skipped, clock - stamps.midnights, stamps, zone)
        true_lengths = None if lengths is None else _true_lengths(times, clock, lengths, marks, zone)
        return replace(_sorted(times, rows, true_lengths, skipped, marks), days=_days(stamps, zone))

    def badness(instants: Instants) -> tuple[int, int]:
        return int(np.count_nonzero(has_energy[instants.impossible])), instants.faults

    as_stamped = placed(0)
    if marks == START or step > HOUR or not as_stamped.faults:
        return as_stamped
    # Some files stamp a period's end by the clock that ran during it: 02:00 and then 03:15 in spring.
    return min(as_stamped, placed(step), key=badness)


def _days(stamps: Stamps, zone: str) -> tuple[int, int] | None:
    if stamps.midnights is None:
        return None
    midnights = np.array([stamps.midnights.min(), stamps.midnights.max() + DAY])
    first, last = (midnights - offsets_of_clock(midnights, zone)[0]).tolist()
    return first, last


def _tidy_clock(stamps: Stamps) -> Ints:
    clock = stamps.clock
    if (clock % MINUTE).any() and np.median(np.abs(np.diff(clock, append=clock[-1] + HOUR))) > 2 * MINUTE:
        clock = (clock + MINUTE // 2) // MINUTE * MINUTE  # loggers are some seconds late
    if stamps.lengths is None and clock[0] % DAY:
        # A day's last period may end at 00:00 under the date of that same day.
        before, after = np.append(clock[0], clock[:-1]), np.append(clock[1:], clock[-1] + 2 * DAY)
        closes_day = (clock % DAY == 0) & (before - clock >= DAY - HOUR) & (before - clock < DAY)
        clock = clock + DAY * (closes_day & (after - clock > DAY))
    return clock


def _count_from_midnight(times: Ints, skipped: Mask, since: Ints, stamps: Stamps, zone: str) -> None:
    """On a day of 23 or 25 hours, a file may count periods where its header suggests times of day."""
    assert stamps.midnights is not None
    assert stamps.lengths is not None
    days, step = np.unique(stamps.midnights), int(stamps.lengths[0])
    starts, ends = (day - offsets_of_clock(day, zone)[0] for day in (days, days + DAY))
    reach = since if stamps.marks == END else since + step
    skipped |= reach > DAY
    for position in np.flatnonzero(ends - starts != DAY).tolist():
        rows, length = stamps.midnights == days[position], ends[position] - starts[position]
        if reach[rows].max() == length:
            times[rows], skipped[rows] = starts[position] + since[rows], False


def _true_lengths(times: Ints, clock: Ints, lengths: Ints, marks: str | None, zone: str) -> Ints:
    """A period across a change of the clock does not last as long as its two stamps suggest."""
    if np.median(lengths) > HOUR:
        other_end = clock - lengths if marks == END else clock + lengths
        return np.abs(other_end - offsets_of_clock(other_end, zone)[0] - times)
    meets_change = offsets_at(times, zone) != offsets_at(times + HOUR, zone)
    return np.where(meets_change, (lengths - 1) % HOUR + 1, lengths)


def _sorted(times: Ints, rows: Ints, lengths: Ints | None, skipped: Mask, marks: str | None) -> Instants:
    order = np.flatnonzero(~skipped)
    if (np.diff(times[order]) < 0).any():
        order = order[np.argsort(times[order], kind="stable")]
    return Instants(
        times[order], rows[order], None if lengths is None else lengths[order], rows[skipped], marks
    )


def period_lengths(times: Ints, marks: str) -> Ints:
    """The length of each stamp's period. A longer pause is a gap, unless it is the rule there."""
    if marks == END:
        return period_lengths(-times[::-1], START)[::-1]
    pauses, usual = np.diff(times), usual_step(times)
    if (pauses == usual).all():
        return np.full(len(times), usual)
    firsts = np.flatnonzero(np.diff(pauses, prepend=-1))
    runs, sizes = pauses[firsts], np.diff(firsts, append=len(pauses))
    needed = np.where(runs < usual, 2, _RUN_WITHIN)
    needed[[0, -1]] = np.minimum(needed[[0, -1]], _RUN_AT_AN_EDGE)
    is_step = (runs == usual) | ((sizes >= needed) & (HOUR % runs == 0) & (runs % (5 * MINUTE) == 0))
    latest = np.maximum.accumulate(np.where(is_step, np.arange(len(runs)), np.argmax(is_step)))
    steps = np.repeat(runs[latest], sizes)
    return np.append(np.where(2 * pauses < 3 * steps, pauses, steps), steps[-1])
