"""Units at one bus that differ only in size can do together what one large unit can."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Ints
from pyomo_sharing.devices.device import Fleet


@dataclass(frozen=True, eq=False)
class Pool:
    fleet: Fleet  # each unit has the id and the user of its first member
    members: list[list[str]]  # the ids that each unit stands for


def pooled(fleet: Fleet, user_bus: Ints) -> Pool:
    """For questions in which costs play no part."""
    device, table, ids = fleet.device, fleet.units.table, fleet.units.ids.tolist()
    if not device.sizes or fleet.units.profiles or len(fleet) == 1:
        return Pool(fleet, [[unit] for unit in ids])
    sizes = list(device.sizes)
    others = [c.name for c in device.columns if c.name not in sizes and not c.unit.startswith("money")]
    shapes = table[sizes].div(table[sizes[0]], axis=0).round(12)
    alike = pd.concat([shapes, table[others]], axis=1).assign(_bus=user_bus[fleet.owners])
    group = alike.groupby(list(alike.columns), dropna=False, sort=False).ngroup().to_numpy()
    leaders = fleet.only(np.unique(group, return_index=True)[1])
    totals = table[sizes].groupby(group).sum(min_count=1)
    summed = leaders.units.table.assign(**{name: totals[name].to_numpy() for name in sizes})
    members: list[list[str]] = [[] for _ in range(len(leaders))]
    for unit, number in zip(ids, group.tolist(), strict=True):
        members[number].append(unit)
    return Pool(replace(leaders, units=replace(leaders.units, table=summed)), members)
