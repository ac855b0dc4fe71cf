"""What a series looks like, whatever its header says."""

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.importers.meters.stamps import DAY, HOUR

_NIGHT = (23 * HOUR, 3 * HOUR)  # dark in any season, also on a clock that is an hour off
_STANDBY = 0.005  # of the highest value: what an inverter shows at night
_FEW = 12  # different values
_LEAST_RISES = 3


def is_constant(values: Floats) -> bool:
    return len(values) > 1 and not np.ptp(values)


def only_rises(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() and np.count_nonzero(steps) >= _LEAST_RISES)


def is_like_a_code(values: Floats) -> bool:
    """A few small whole numbers, as of a tariff block or a quality."""
    is_small = len(values) >= 2 * _FEW and np.abs(values).max() < _FEW * _FEW
    return bool(is_small and not (values % 1).any() and len(np.unique(values)) <= _FEW // 2)


def is_unlike_energy(values: Floats) -> bool:
    return is_constant(values) or only_rises(values) or is_like_a_code(values)


def is_like_sunshine(values: Floats, clock: Ints) -> bool:
    """0 every night, and not at noon."""
    time, size = clock % DAY, np.abs(np.nan_to_num(values))
    at_night, at_noon = (time >= _NIGHT[0]) | (time < _NIGHT[1]), np.abs(time - 12 * HOUR) <= 2 * HOUR
    if np.count_nonzero(at_night) < 3 or not at_noon.any():
        return False
    return bool(size[at_night].max() <= _STANDBY * size.max() and np.mean(size[at_noon] > 0) > 0.5)


def is_calendar(values: Floats, clock: Ints) -> bool:
    """Whether they repeat a part of their stamps: the year, month, day or hour, or the seconds since 1970."""
    if len(values) < 2 * _FEW or (values[: 2 * _FEW] % 1 != 0).any() or not values.any():
        return False
    for moment in (clock.astype("M8[s]"), (clock - 1).astype("M8[s]")):  # a stamp may end its period
        years, months, days, hours = (moment.astype(f"M8[{unit}]") for unit in "YMDh")
        parts = [years.astype(int) + 1970, (hours - days).astype(int), (hours - days).astype(int) + 1]
        parts += [(months - years).astype(int) + 1, (days - months).astype(int) + 1]
        if any(np.array_equal(values, part) for part in parts):
            return True
    return bool(np.abs(values - clock).max() < DAY)


def in_words(values: Floats, clock: Ints) -> str:
    known = values[np.argsort(clock, kind="stable")]
    known = known[~np.isnan(known)]
    if not known.any():
        return "always 0" if len(known) else "blank"
    shapes = {
        "part of the stamp": is_calendar(values, clock),
        "constant": is_constant(known),
        "only rises": only_rises(known),
        "0 at night": is_like_sunshine(values, clock),
        "a few whole numbers": is_like_a_code(known),
        "never above 0": known.max() <= 0,
        "both signs": known.min() < 0,
    }
    return next((shape for shape, holds in shapes.items() if holds), "varies")
