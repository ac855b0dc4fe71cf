"""Makes a schedule that was joined from several fit its stores. Compiled by Numba."""

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.compiling import compiled
from pyomo_sharing.devices.store import Store
from pyomo_sharing.responses.store_kernel import Problem


def mended(store: Store, intake: Floats, release: Floats) -> dict[str, Floats]:
    """The powers stay until the last period in which a change can still keep the level within its bounds."""
    answer = np.array([intake, release, np.empty(intake.shape)])
    _mend(*(np.array(getattr(store, name)) for name in Problem._fields[:8]), answer)
    return store.schedule(*answer)


@compiled
def _mend(
    kept: Floats,
    drift: Floats,
    lower: Floats,
    upper: Floats,
    most_intake: Floats,
    most_release: Floats,
    gain: Floats,
    loss: Floats,
    answer: Floats,
) -> None:
    """The bounds are first narrowed to the levels from which all later ones can be kept."""
    (periods, units), intake, release, level = kept.shape, answer[0], answer[1], answer[2]
    for t in range(periods - 1, 0, -1):
        for k in range(units):
            if kept[t, k]:
                least = (lower[t, k] - drift[t, k] - gain[t, k] * most_intake[t, k]) / kept[t, k]
                most = (upper[t, k] - drift[t, k] + loss[t, k] * most_release[t, k]) / kept[t, k]
                lower[t - 1, k], upper[t - 1, k] = max(lower[t - 1, k], least), min(upper[t - 1, k], most)
    for t in range(periods):
        for k in range(units):
            idle = drift[t, k] + (kept[t, k] * level[t - 1, k] if kept[t, k] else 0.0)
            planned = idle + gain[t, k] * intake[t, k] - loss[t, k] * release[t, k]
            if not lower[t, k] <= planned <= upper[t, k]:
                # What goes in and out at once stays, so that a slight change leaves the plan as it was.
                both = min(intake[t, k], release[t, k])
                rise = min(max(planned, lower[t, k]), upper[t, k]) - idle - (gain[t, k] - loss[t, k]) * both
                intake[t, k] = min(both + max(rise, 0.0) / gain[t, k], most_intake[t, k])
                release[t, k] = min(both + max(-rise, 0.0) / loss[t, k], most_release[t, k])
            level[t, k] = idle + gain[t, k] * intake[t, k] - loss[t, k] * release[t, k]
