"""Makes a schedule that was joined from several fit its stores. Compiled by Numba."""

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.devices.store import Store
from pyomo_sharing.jit import compiled
from pyomo_sharing.responses.store_kernel import Problem


def mended(store: Store, charge: Floats, discharge: Floats) -> dict[str, Floats]:
    """The powers stay until the last period in which a change can still keep the level within its bounds."""
    answer = np.array([charge, discharge, np.empty(charge.shape)])
    _mend(*(np.array(getattr(store, name)) for name in Problem._fields[:8]), answer)
    return store.schedule(*answer)


@compiled
def _mend(
    retention: Floats,
    inflow: Floats,
    lower: Floats,
    upper: Floats,
    max_charge: Floats,
    max_discharge: Floats,
    gain: Floats,
    loss: Floats,
    answer: Floats,
) -> None:
    """The bounds are first narrowed to the levels from which all later ones can be kept."""
    (periods, units), charge, discharge, level = retention.shape, answer[0], answer[1], answer[2]
    for t in range(periods - 1, 0, -1):
        for k in range(units):
            if retention[t, k]:
                least = (lower[t, k] - inflow[t, k] - gain[t, k] * max_charge[t, k]) / retention[t, k]
                most = (upper[t, k] - inflow[t, k] + loss[t, k] * max_discharge[t, k]) / retention[t, k]
                lower[t - 1, k], upper[t - 1, k] = max(lower[t - 1, k], least), min(upper[t - 1, k], most)
    for t in range(periods):
        for k in range(units):
            idle = inflow[t, k] + (retention[t, k] * level[t - 1, k] if retention[t, k] else 0.0)
            planned = idle + gain[t, k] * charge[t, k] - loss[t, k] * discharge[t, k]
            if not lower[t, k] <= planned <= upper[t, k]:
                # What goes in and out at once stays, so that a slight change leaves the plan as it was.
                both = min(charge[t, k], discharge[t, k])
                rise = min(max(planned, lower[t, k]), upper[t, k]) - idle - (gain[t, k] - loss[t, k]) * both
                charge[t, k] = min(both + max(rise, 0.0) / gain[t, k], max_charge[t, k])
                discharge[t, k] = min(both + max(-rise, 0.0) / loss[t, k], max_discharge[t, k])
            level[t, k] = idle + gain[t, k] * charge[t, k] - loss[t, k] * discharge[t, k]
