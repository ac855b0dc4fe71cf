"""Who serves one more kWh at a bus: the marginal units, with their shares and marginal costs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.pricing.excerpts import Excerpt

COLUMNS = ["time", "bus", "setter", "setter_time", "share", "marginal_cost", "kind"]
_LEAST_SHARE = 1e-8  # kWh for each kWh; less is rounding
OTHER_COST = "other cost"


def connection_name(bus: str) -> str:
    return f"grid at {bus}"


@dataclass(frozen=True, eq=False)
class _Units:
    """All that can serve demand or has a cost, by its column in the excerpt's program."""

    column: Ints
    supply: Floats  # the kW that one more of it gives
    period: Ints
    user: Ints  # or -1
    setter: np.ndarray
    kind: np.ndarray


def setters(excerpt: Excerpt, periods: Ints, buses: Ints) -> Iterator[pd.DataFrame]:
    """A bus that cannot take more demand has no rows."""
    case, optimum = excerpt.limits.accounts.case, excerpt.optimum
    gradient = excerpt.central.program.gradient(optimum.level[: optimum.columns])
    units = _units(excerpt, gradient)
    asked = [(period, excerpt.representatives(period)[buses]) for period in periods.tolist()]
    targets = [(period, same, bus) for period, same in asked for bus in np.unique(same).tolist()]
    entries = np.array([excerpt.entries("bus_balance", period)[bus] for period, _, bus in targets])
    for (period, same, bus), speed in zip(targets, optimum.moves(entries, excerpt.tie_dual), strict=True):
        if speed is None:
            continue
        share = units.supply * speed[units.column]
        moving = np.flatnonzero(np.abs(share) > _LEAST_SHARE)
        cost = gradient[units.column[moving]] / units.supply[moving] - _fees(excerpt, units, moving, speed)
        rows = _merged(units, moving, share[moving], cost + 0.0)
        names = case.topology.buses[buses[same == bus]]
        yield pd.DataFrame(
            {
                "time": case.times[np.full(len(names) * len(rows["share"]), period)],
                "bus": names.repeat(len(rows["share"])),
                "setter_time": case.times[np.tile(rows.pop("period") + excerpt.periods.start, len(names))],
                **{name: np.tile(values, len(names)) for name, values in rows.items()},
            }
        )


def _fees(excerpt: Excerpt, units: _Units, moving: Ints, speed: Floats) -> Floats | float:
    """What a buyer saves on each kWh that it does not buy."""
    if not (rates := excerpt.case.rates).has_fee:
        return 0.0
    place = units.period[moving], units.user[moving]
    bought, purchase = (speed[excerpt.central.columns(name)[place]] for name in ("bought", "purchase"))
    is_buyer = (units.user[moving] >= 0) & (np.abs(purchase) > _LEAST_SHARE)
    return rates.fee[place] * np.divide(bought, purchase, out=np.zeros(len(moving)), where=is_buyer)


def _merged(units: _Units, moving: Ints, share: Floats, cost: Floats) -> dict[str, np.ndarray]:
    """Opposite moves at one cost, as of imports and exports at one price, are one row. Large ones lead."""
    rows: dict[tuple[str, str, int, float], list[float]] = {}
    names = zip(units.setter[moving], units.kind[moving], units.period[moving].tolist(), strict=True)
    for name, its_share, its_cost in zip(names, share.tolist(), cost.tolist(), strict=True):
        rows.setdefault((*name, round(its_cost, 12)), [0.0, its_cost])[0] += its_share
    kept = sorted(
        (row for row in rows.items() if abs(row[1][0]) > _LEAST_SHARE), key=lambda row: -abs(row[1][0])
    )
    return {
        "setter": np.array([key[0] for key, _ in kept], object),
        "kind": np.array([key[1] for key, _ in kept], object),
        "period": np.array([key[2] for key, _ in kept], int),
        "share": np.array([values[0] for _, values in kept]),
        "marginal_cost": np.array([values[1] for _, values in kept]),
    }


def _units(excerpt: Excerpt, gradient: Floats) -> _Units:
    case, central, matrix = excerpt.case, excerpt.central, excerpt.optimum.jacobian.tocsr()
    count = len(gradient)
    supply, period, user = np.zeros(count), np.zeros(count, int), np.full(count, -1)
    setter, kind = np.full((2, count), OTHER_COST, object)

    def enter(variable: str, rows: Ints, names: np.ndarray, its_kind: str, users: Ints | int = -1) -> None:
        columns = central.columns(variable)
        exists = columns >= 0
        for array, values in ((period, np.arange(len(columns))[:, None]), (user, users), (setter, names)):
            array[columns[exists]] = np.broadcast_to(values, columns.shape)[exists]
        if exists.any():
            supply[columns[exists]] = np.asarray(matrix[rows[exists], columns[exists]]).ravel()
            kind[columns[exists]] = its_kind

    meters, ids = central.rows("meter"), case.user_ids.to_numpy()
    enter("elastic", meters, ids, "elastic", np.arange(len(ids)))
    enter("curtailed", meters, ids, "curtailment", np.arange(len(ids)))
    for fleet in case.fleets:
        for variable in central.variables_of(fleet.device.name):
            enter(variable, meters[:, fleet.owners], ids[fleet.owners], fleet.device.noun(1), fleet.owners)
    at_grid = case.network.grid_bus
    names = np.array([connection_name(bus) for bus in case.topology.buses[at_grid]], object)
    for variable in ("imported", "exported"):
        enter(variable, central.rows("bus_balance")[:, at_grid], names, "grid")
    if "losses" in excerpt.limits.accounts.model.quantities:
        lost = central.columns("apparent_loss")
        setter[lost], period[lost] = "fee on losses", np.arange(len(lost))[:, None]

    is_other = (supply == 0) & (gradient != 0)
    is_other[central.columns("bought")] = False  # its fee is part of a buyer's marginal cost
    supply[is_other], user[is_other], kind[is_other] = 1.0, -1, OTHER_COST
    columns = np.flatnonzero(supply)
    return _Units(columns, supply[columns], period[columns], user[columns], setter[columns], kind[columns])
