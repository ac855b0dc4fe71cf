"""A quick proof that prices are unique, from the plan alone.

Whatever is strictly inside its range is *marginal*, and fixes the price at its bus. A store that is marginal
in two periods hands a price on between them. The network spreads prices from bus to bus.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask, summed_by
from pyomo_sharing.devices.store import Store
from pyomo_sharing.devices.units import Schedule
from pyomo_sharing.pricing.zones import Limits
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.tolerances import OF_A_POWER

_MOST_HANDOVERS = 8


def periods_in_doubt(limits: Limits) -> Mask:
    """The solved ones in which the plan does not show that each price is unique."""
    accounts = limits.accounts
    if accounts.tolls:  # which loosen the tie between a user's price and its bus's
        return accounts.solved.copy()
    case, choices = accounts.case, accounts.choices
    floor, buses = float(case.scale.tolerances.floor()), len(case.topology.buses)
    at_bus = _set_by_connections(accounts, floor)
    if not (doubt := ~_spread(limits, at_bus).all(axis=1) & accounts.solved).any():
        return doubt

    demand = accounts.households.demand
    at_meter = _is_inside(choices.elastic, demand.lower, demand.upper, floor)
    at_meter |= _is_inside(choices.curtailed, 0.0, demand.curtailable, floor)
    # A user who neither buys nor sells has a price of its own, anywhere within the fee.
    trades = (np.abs(choices.net_demand) > floor) | (case.rates.fee == 0)
    stores = [
        (o.store, choices.schedules[o.name], o.fleet.owners) for o in accounts.households.equipment if o.store
    ]
    for _ in range(_MOST_HANDOVERS):
        at_bus = _spread(limits, at_bus | (summed_by(case.user_bus, 1.0 * (at_meter & trades), buses) > 0))
        known = np.count_nonzero(at_meter)
        if at_bus.all() or not stores:
            break
        at_meter |= at_bus[:, case.user_bus] & trades
        for store, schedule, owners in stores:
            period, unit = np.nonzero(_handed_on(store, schedule, at_meter[:, owners], floor))
            at_meter[period, owners[unit]] = True
        if np.count_nonzero(at_meter) == known:
            break
    return ~at_bus.all(axis=1) & accounts.solved


def has_members(accounts: Accounts) -> Mask:
    """By bus. The prices of an island without users concern nobody."""
    island = accounts.case.topology.island
    return np.isin(island, island[accounts.case.user_bus])


def _is_inside(value: Floats, lower: Floats | float, upper: Floats, floor: Floats | float) -> Mask:
    near = floor + OF_A_POWER * np.abs(value)
    return (value > lower + near) & (value < upper - near)


def _set_by_connections(accounts: Accounts, floor: float) -> Mask:
    traded, imported = accounts.case.tariff.traded, accounts.state.imported
    is_marginal = _is_inside(imported, -traded["export_limit"], traded["import_limit"], floor)
    is_marginal &= (np.abs(imported) > floor) | (traded["import_price"] == traded["export_price"])
    at_bus = np.tile(~has_members(accounts), (len(imported), 1))
    at_bus[:, accounts.network.grid_bus] |= is_marginal
    return at_bus


def _handed_on(store: Store, schedule: Schedule, is_known: Mask, floor: float) -> Mask:
    """Stored energy has one value from one full or empty state to the next."""
    charge, discharge = store.flows(schedule)
    is_marginal = _is_inside(charge, 0.0, store.max_charge, floor) | _is_inside(
        discharge, 0.0, store.max_discharge, floor
    )
    goes_on = _is_inside(schedule[store.names[2]], store.lower, store.upper, 10 * floor * store.charge_gain)
    starts = np.vstack([np.ones((1, charge.shape[1]), bool), ~goes_on[:-1] | (store.retention[1:] == 0)])
    run = np.cumsum(starts.T).reshape(starts.T.shape).T
    is_free_at_the_end = goes_on & np.roll(starts, -1, axis=0)  # so what is left is worth nothing
    has_value = np.bincount(run.ravel(), ((is_marginal & is_known) | is_free_at_the_end).ravel()) > 0
    return is_marginal & has_value[run]


def _spread(limits: Limits, is_known: Mask) -> Mask:
    """With the buses whose prices follow from the known ones."""
    is_known = is_known.copy()
    open_periods = np.flatnonzero(is_known.any(axis=1) & ~is_known.all(axis=1))
    for periods in _alike(limits.is_reached, open_periods):
        is_reached = limits.is_reached[periods[0]]
        if (zone := limits.zones(is_reached)) is not None:
            is_known[periods] = summed_by(zone, 1.0 * is_known[periods], zone.max() + 1)[:, zone] > 0
            continue
        binding, island = np.flatnonzero(is_reached), limits.accounts.case.topology.island
        if (factors := limits.factors(np.full(len(binding), periods[0]), binding)) is None:
            continue
        # Prices are this matrix times the islands' prices and the shadow prices.
        matrix = np.column_stack([island[:, None] == np.arange(island.max() + 1), factors.T])
        rank = np.linalg.matrix_rank(matrix, rtol=1e-9)
        for same in _alike(is_known, periods):
            is_known[same] |= np.linalg.matrix_rank(matrix[is_known[same[0]]], rtol=1e-9) == rank
    return is_known


def _alike(rows: Mask, among: Ints) -> Iterator[Ints]:
    groups: dict[bytes, list[int]] = {}
    for period, key in zip(among.tolist(), np.packbits(rows[among], axis=1), strict=True):
        groups.setdefault(key.tobytes(), []).append(period)
    return map(np.array, groups.values())
