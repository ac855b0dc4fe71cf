"""The binding constraints of a solution, found from its duals and worded in the case's own names."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.devices import Device
from pyomo_sharing.region.display import kw, number
from pyomo_sharing.region.horizon import Flexibility, Horizon
from pyomo_sharing.solvers.program import Solution
from pyomo_sharing.text import listed, named

_NEGLIGIBLE = 1e-7  # of the largest dual
_PHYSICAL = ("line_limit", "voltage_limit", "elastic", "curtailed", "imported", "exported")


class Held(NamedTuple):
    """Units of a device that can do no more."""

    device: Device
    ids: tuple[str, ...]
    bus: int


@dataclass(frozen=True)
class Limit:
    """One side of a bound: the Pyomo component, the id and the period of its entry."""

    component: str
    id: Any
    period: int
    is_upper: bool

    @classmethod
    def of(cls, entry: Any, is_upper: bool) -> "Limit":
        name, period = entry.index()
        return cls(entry.parent_component().local_name, name, period, is_upper)

    @classmethod
    def at(cls, entries: list[Any], horizon: Horizon, position: int, is_upper: bool) -> "Limit":
        """Of a row or column of the horizon's tile."""
        entry, period = divmod(int(position), horizon.tile.copies)
        return replace(cls.of(entries[entry], is_upper), period=period)


def significant(duals: Floats) -> Mask:
    return np.abs(duals) > _NEGLIGIBLE * np.abs(duals).max(initial=0)


def binding_limits(horizon: Horizon, solution: Solution, user_bus: Ints) -> list[Limit]:
    """The limits that have a price in the solution, dearest first; then the devices where power has one."""
    tile, entries = horizon.tile, horizon.tile.model.constraints + horizon.tile.model.variables
    rows, columns = tile.program.matrix.shape
    duals = np.concatenate([solution.row_duals[:rows], solution.bound_duals[:columns]])
    is_priced = significant(duals)
    priced = np.flatnonzero(is_priced)
    priced = priced[np.argsort(-np.abs(duals[priced]).round(9), stable=True)]
    limits = [Limit.at(entries, horizon, i, bool(duals[i] < 0)) for i in priced.tolist()]
    limits = [limit for limit in limits if limit.component in _PHYSICAL]
    for pool in horizon.pools:
        buses = user_bus[pool.fleet.owners]
        for unit, period in np.argwhere(is_priced[tile.rows("bus_balance")[buses]]).tolist():
            limits.append(
                Limit("device", Held(pool.fleet.device, tuple(pool.members[unit]), buses[unit]), period, True)
            )
    return limits


class LimitWording:
    """Says what limits mean in one period of a case."""

    def __init__(self, flexibility: Flexibility, period: int) -> None:
        self._totals, self._series, self._period = flexibility.totals, flexibility.series, period
        self._case, self._shares = flexibility.case, flexibility.model is not None
        self._ratings = self._case.table("lines")["limit"].to_numpy()
        self._unit_of_lines = flexibility.model.line_unit if flexibility.model else "kW"

    def bus_of(self, limit: Limit) -> int:
        """The position of a bus at which the limit lies."""
        topology, totals = self._case.topology, self._totals
        if limit.component == "line_limit":
            return int(topology.from_bus[self._line_positions[limit.id]])
        if isinstance(limit.id, str):
            return int(topology.buses.get_loc(limit.id))
        return int(limit.id.bus if isinstance(limit.id, Held) else totals.site_bus[limit.id])

    def all_of(self, limits: list[Limit]) -> str:
        at_zero = [limit.id for limit in limits if limit.component == "raised"]
        clauses = [listed(self.network(limits), most=8), *self.devices(limits)]
        if at_zero:
            clauses.append(f"no output at {named('bus', at_zero)}")
        return "; ".join(filter(None, clauses)) or "the power balance"

    def network(self, limits: Iterable[Limit]) -> list[str]:
        """The lines and voltage limits among them, as nouns."""
        names = []
        for limit in limits:
            if limit.component == "line_limit":
                rating = self._ratings[self._line_positions[limit.id]]
                names.append(f"line {limit.id} (limit {number(rating, 6)} {self._unit_of_lines})")
            elif limit.component == "voltage_limit":
                # The row bounds the sag, so its upper side is the least voltage.
                column, side = ("v_min", "lower") if limit.is_upper else ("v_max", "upper")
                level = self._case.network.values(column)[self._period, self.bus_of(limit)]
                names.append(f"the {side} voltage limit at bus {limit.id} ({level:g} p.u.)")
        return list(dict.fromkeys(names))

    def devices(self, limits: Iterable[Limit]) -> list[str]:
        """What the users, the grid and the devices have run into, as clauses."""
        ids: dict[tuple[str, bool], list[Any]] = {}
        for limit in limits:
            ids.setdefault((limit.component, limit.is_upper), []).append(limit.id)
        clauses = []
        for is_upper, end in ((True, "maximum"), (False, "minimum")):
            for among, state in zip(
                self._elastic, (end, "least output" if is_upper else "full output"), strict=True
            ):
                if users := self._users(ids.get(("elastic", is_upper)), among):
                    clauses.append(f"{users[0]} {'are at their' if users[1] else 'is at its'} {state}")
        if users := self._users(ids.get(("curtailed", True)), self._case.may_curtail):
            clauses.append(f"{users[0]} {'curtail all their' if users[1] else 'curtails all its'} output")
        for component, trade in (("exported", "export"), ("imported", "import")):
            for bus in dict.fromkeys(ids.get((component, True), [])):
                connection = self._case.table("grid")["bus"].tolist().index(bus)
                most = self._series[f"{trade}_limit"][self._period, connection]
                clauses.append(f"the grid's {trade} limit at bus {bus} is {kw(most, 6)}")
        held: dict[Device, dict[str, None]] = {}
        for units in ids.get(("device", True), []):
            held.setdefault(units.device, {}).update(dict.fromkeys(units.ids))
        for device, names in held.items():
            clauses.append(f"{device.naming(list(names))} can do no more")
        return clauses

    def _users(self, sites: list[int] | None, among: Mask) -> tuple[str, bool] | None:
        """These users of the sites as a noun, and whether it is plural."""
        if not sites:
            return None
        chosen = np.zeros(len(self._totals.sites), bool)
        chosen[sites] = True
        users = self._case.user_ids.to_numpy()[chosen[self._totals.user_site] & among]
        return (named("user", users), len(users) > 1) if len(users) else None

    @cached_property
    def _elastic(self) -> tuple[Mask, Mask]:
        """The users that have a range to be at the end of: loads, and generators."""
        now = self._case.during(slice(self._period, self._period + 1))
        has_range = now.values("elastic_min")[0] < now.values("elastic_max")[0]
        has_range &= self._shares | self._case.is_prosumer
        generates = now.values("elastic_max")[0] <= 0
        return has_range & ~generates, has_range & generates

    @cached_property
    def _line_positions(self) -> dict[str, int]:
        return {line: position for position, line in enumerate(self._case.table("lines")["line"].tolist())}
