"""Where a long series is cut into overlapping windows (overlapping Schwarz decomposition in time).

Stores link all periods, but what happens in one mostly fades within a day or two. So a window with
that margin on either side has the whole series' answer in its core.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from pyomo_sharing.arrays import Mask
from pyomo_sharing.case import Case

_MARGIN_HOURS = 48.0  # with one day, a quarter of a real year's seams had to be mended
_CORE, _SHORTEST_SERIES = 5, 10  # margins


@dataclass(frozen=True)
class Window:
    periods: slice
    core: slice  # the periods whose prices count


def margin_of(case: Case) -> int:
    """In periods."""
    return max(round(_MARGIN_HOURS / case.period_hours), 1)


def first_windows(case: Case) -> list[Window]:
    """Equally long ones whose cores cover the series, or none where they would not help."""
    periods, margin = len(case.times), margin_of(case)
    if periods <= _SHORTEST_SERIES * margin or not case.fleets:
        return []
    lengths = [horizon.stop - horizon.start for horizon in case.horizons()]
    # Cars leave horizons of all lengths, which could not be solved together.
    is_ragged = np.count_nonzero(np.diff(lengths)) > periods / (_CORE * margin)
    if not (max(lengths) > _SHORTEST_SERIES * margin or is_ragged) or not all(f.store for f in case.fleets):
        return []
    length = (_CORE + 2) * margin
    starts = [*range(0, periods - length, _CORE * margin), periods - length]
    seams = [
        0,
        *((start + before + length) // 2 for before, start in pairwise(starts)),
        periods,
    ]
    return [Window(slice(start, start + length), slice(*seams[k : k + 2])) for k, start in enumerate(starts)]


def windows_around(faulty: Mask, reach: int, horizons: list[slice], margin: int) -> list[Window]:
    """Separate windows that `reach` so far beyond these periods. They end where a horizon does.

    A short one has no core, and only mends the plan. Ends are rounded, so that many are equally long.
    """
    windows = []
    for horizon in (horizon for horizon in horizons if faulty[horizon].any()):
        near = ndimage.maximum_filter1d(faulty[horizon], 2 * reach + 1)
        near |= reach > 2 * margin and near.mean() > 0.5  # then all of it is little more work
        block = np.arange(horizon.start, horizon.stop) // max(margin // (2 if reach > margin else 4), 1)
        for (run,) in ndimage.find_objects(ndimage.label(np.isin(block, block[near]))[0]):
            start, stop = horizon.start + run.start, horizon.start + run.stop
            first, last = start + margin * (start > horizon.start), stop - margin * (stop < horizon.stop)
            windows.append(Window(slice(start, stop), slice(first, last if reach > margin else first)))
    return windows
