"""Self-consumption and self-sufficiency, by following own energy through each period and through stores.

Own supply serves consumption first, then the stores, and is exported last. What stores discharge serves the
consumption that is left. So imports go to the stores first, and exports come from the stores first.

Stores release the mix of the energy above their lowest level, and a series begins with the mix that it ends
with. A negative fixed demand, or an elastic range that never rises above 0, is a generator and so own supply.
Imports cover the lines' losses first.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats

_NOTHING = 1e-6  # kW; a share of less would be a ratio of a solver's noise


@dataclass(frozen=True, eq=False)
class Balance:
    """Periods x islands, in kW, and never negative. The periods are equally long."""

    consumed: Floats
    renewable: Floats  # available, whether curtailed or not
    curtailed: Floats
    generated: Floats  # all other own supply
    imported: Floats  # this and the next leave out what only passes through
    exported: Floats
    charge: Floats  # of the stores
    discharge: Floats
    stored: Floats  # kWh at a period's end; the series ends with what it began with


def consumption_and_generation(fixed: Floats, elastic: Floats, elastic_max: Floats) -> tuple[Floats, Floats]:
    """By period and user. A range that never reaches above 0 is a generator; any other adjusts the load."""
    is_generator = (elastic_max <= 0).all(axis=0)
    load = np.maximum(fixed, 0) + np.where(is_generator, 0.0, elastic)
    consumption = np.maximum(load, 0)
    return consumption, np.maximum(consumption - fixed - elastic, 0)


def self_sufficiency(balance: Balance) -> float | None:
    """The share of consumption that does not come from the grid, at once or through a store."""
    if balance.consumed.max(initial=0) <= _NOTHING:
        return None
    charge, discharge = _net_of_stores(balance)
    imports_stored = np.minimum(balance.imported, charge)
    discharge_consumed = np.maximum(discharge - balance.exported, 0)
    grid_share = _share_in_store(balance.stored, _ratio(imports_stored, charge))
    from_grid = balance.imported - imports_stored + grid_share * discharge_consumed
    return _share_left(balance.consumed, from_grid)


def self_consumption(balance: Balance) -> float | None:
    """The share of renewable output that is neither curtailed nor exported, at once or through a store."""
    if balance.renewable.max(initial=0) <= _NOTHING:
        return None
    charge, discharge = _net_of_stores(balance)
    output = balance.renewable - balance.curtailed
    renewable_share = _ratio(output, output + balance.generated)
    own_stored = np.maximum(charge - balance.imported, 0)
    discharge_exported = np.minimum(balance.exported, discharge)
    stored_share = _share_in_store(balance.stored, renewable_share * _ratio(own_stored, charge))
    exported = renewable_share * (balance.exported - discharge_exported) + stored_share * discharge_exported
    return _share_left(balance.renewable, balance.curtailed + exported)


def _net_of_stores(balance: Balance) -> tuple[Floats, Floats]:
    """An island's stores count as one, which either charges or discharges."""
    net = balance.charge - balance.discharge
    return np.maximum(net, 0), np.maximum(-net, 0)


def _share_in_store(stored: Floats, share_of_charge: Floats) -> Floats:
    """The share of one source in a well-mixed store, at the end of each period.

    Energy that never leaves the store takes no part. The series is a cycle, so the store begins with the
    mix that it ends with.
    """
    level = stored - stored.min(axis=0)
    fresh = _ratio(np.maximum(level - np.roll(level, 1, axis=0), 0), level)
    # share[t] = retention[t] * share[t - 1] + fresh[t] * share_of_charge[t]. Each pass looks twice as far
    # back, until it has met the period that filled the empty store and kept nothing.
    share, retention = fresh * share_of_charge, 1 - fresh
    reach = 1
    while reach < len(level):
        share = share + retention * np.roll(share, reach, axis=0)
        retention = retention * np.roll(retention, reach, axis=0)
        reach *= 2
    return share


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(whole.shape), where=whole > 0)


def _share_left(whole: Floats, lost: Floats) -> float:
    # Clipped, since an answer balances only to a tolerance, and a market's last round not at all.
    return float(np.clip(1 - lost.sum() / whole.sum(), 0, 1))
