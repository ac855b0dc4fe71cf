"""The KKT conditions of a store's schedule, by interval propagation. Compiled by Numba.

A schedule is optimal if and only if a stored unit has a value in each period, the dual of the store's law,
that suits it. Each period's powers confine that value to an interval. Between two periods it can only fall
after the store is full, and only rise after it is empty. So one pass back in time finds any contradiction.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.devices.store import Store
from pyomo_sharing.devices.units import Schedule
from pyomo_sharing.jit import compiled

_LEVEL_STEPS = 10  # allowed steps of power, within which a level counts as at its bound
_DIGITS_OF_A_PENALTY = 1e-14  # a cost such as 1e12 rounds the prices that are added to it


def price_gaps(
    store: Store,
    schedule: Schedule,
    least: Floats,
    most: Floats,
    step: Floats,
    slack: Floats,
    tolls: Sequence[Floats | float] = (0.0, 0.0, 0.0),
) -> Floats:
    """The money per kWh by which a schedule suits no prices between `least` and `most`, as periods x units.

    A gap stands in both of the periods that contradict each other. A power within `step` kW of a bound counts
    as at it. The prices have been widened by `slack`. `tolls` are costs on the store's three variables.
    """
    store = replace(
        store, charge_cost=store.charge_cost + tolls[0], discharge_cost=store.discharge_cost + tolls[1]
    )
    (charge, discharge), level = store.flows(schedule), schedule[store.names[2]]
    gain, loss, near = store.charge_gain, store.discharge_loss, _LEVEL_STEPS * step * store.charge_gain
    rounding = _DIGITS_OF_A_PENALTY * np.abs(store.charge_cost)
    may_charge = charge < store.max_charge - step
    low = np.where(charge > step, (least + store.charge_cost - rounding) / gain, -np.inf)
    high = np.where(may_charge, (most + store.charge_cost + rounding) / gain, np.inf)
    if store.names[1]:
        may_discharge = discharge < store.max_discharge - step
        np.maximum(low, (least - store.discharge_cost) / loss, out=low, where=may_discharge)
        np.minimum(high, (most - store.discharge_cost) / loss, out=high, where=discharge > step)
        # Going in and out at once needs no price, only wear and the value of what is lost.
        wear, lost = store.charge_cost + store.discharge_cost, np.maximum(loss - gain, 1e-12 * gain)
        np.maximum(low, -(wear + slack) / lost, out=low, where=may_charge & may_discharge)
        np.minimum(high, -(wear - slack) / lost, out=high, where=np.minimum(charge, discharge) > step)
    is_empty, is_full = level <= store.lower + near, level >= store.upper - near
    given = (np.array(np.broadcast_to(a, low.shape)) for a in (store.retention, gain, tolls[2]))
    return _contradictions(low, high, is_empty, is_full, *given)


@compiled
def _contradictions(
    low: Floats, high: Floats, is_empty: Mask, is_full: Mask, retention: Floats, gain: Floats, toll: Floats
) -> Floats:
    gaps = np.zeros(low.shape)
    for unit in range(low.shape[1]):
        least = most = 0.0  # what a unit that is left at a period's end is worth later
        least_from = most_from = len(low) - 1  # the periods that say so
        for t in range(len(low) - 1, -1, -1):
            least, most = least - toll[t, unit], most - toll[t, unit]
            if is_full[t, unit] or least <= low[t, unit]:
                least, least_from = low[t, unit], t
            if is_empty[t, unit] or most >= high[t, unit]:
                most, most_from = high[t, unit], t
            if least > most:
                gaps[least_from, unit] = gaps[most_from, unit] = (least - most) * gain[t, unit]
                least, most = -np.inf, np.inf
            if retention[t, unit]:
                least, most = least * retention[t, unit], most * retention[t, unit]
            else:
                least = most = 0.0
                least_from = most_from = t - 1
    return gaps
