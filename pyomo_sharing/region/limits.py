"""The limits behind a program's bounds, in the case's own names."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.region.display import kw
from pyomo_sharing.region.horizon import Flexibility, Horizon
from pyomo_sharing.solvers.program import Solution
from pyomo_sharing.text import listed, named

_NEGLIGIBLE = 1e-7  # of the largest dual
_BATTERY_BOUNDS = (("charge", True), ("discharge", True), ("stored", True), ("stored", False))
_PHYSICAL = (
    "line_limit",
    "voltage_limit",
    "elastic",
    "curtailed",
    "imported",
    "exported",
    "charge",
    "discharge",
    "stored",
)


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


def significant(duals: Floats) -> Mask:
    return np.abs(duals) > _NEGLIGIBLE * np.abs(duals).max(initial=0)


def binding_limits(horizon: Horizon, solution: Solution) -> list[Limit]:
    """The limits that have a price in the solution, dearest first."""
    entries = horizon.model.constraints + horizon.model.variables
    duals = np.concatenate([solution.row_duals, solution.bound_duals])[: len(entries)]
    priced = np.flatnonzero(significant(duals))
    priced = priced[np.argsort(-np.abs(duals[priced]).round(9), stable=True)]
    limits = (Limit.of(entries[i], bool(duals[i] < 0)) for i in priced)
    return [limit for limit in limits if limit.component in _PHYSICAL]


class Wording:
    """Says what limits mean in one period of a case."""

    def __init__(self, flexibility: Flexibility, period: int) -> None:
        self._totals, self._series, self._period = flexibility.totals, flexibility.series, period
        self._case, self._shares = flexibility.case, flexibility.network is not None

    def bus_of(self, limit: Limit) -> int:
        """The position of a bus at which the limit lies."""
        topology, totals = self._case.topology, self._totals
        if limit.component == "line_limit":
            return int(topology.from_bus[self._line_positions[limit.id]])
        if isinstance(limit.id, str):
            return int(topology.buses.get_loc(limit.id))
        battery = limit.id - len(totals.sites)
        site = limit.id if battery < 0 else totals.batteries["site"].iloc[battery]
        return int(totals.site_bus[site])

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
                names.append(f"line {limit.id} (limit {kw(rating, 6)})")
            elif limit.component == "voltage_limit":
                # The row bounds the sag, so its upper side is the least voltage.
                column, side = ("v_min", "lower") if limit.is_upper else ("v_max", "upper")
                level = self._series[column][self._period, self.bus_of(limit)]
                names.append(f"the {side} voltage limit at bus {limit.id} ({level:g} p.u.)")
        return list(dict.fromkeys(names))

    def devices(self, limits: Iterable[Limit]) -> list[str]:
        """What the users, the grid and the batteries have run into, as clauses."""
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
            for bus in ids.get((component, True), []):
                connection = self._case.table("grid")["bus"].tolist().index(bus)
                most = self._series[f"{trade}_limit"][self._period, connection]
                clauses.append(f"the grid's {trade} limit at bus {bus} is {kw(most, 6)}")
        if stores := sorted({battery for bound in _BATTERY_BOUNDS for battery in ids.get(bound, [])}):
            groups = self._totals.batteries["owners"].iloc[np.array(stores) - len(self._totals.sites)]
            owners = [owner for group in groups for owner in group]
            clauses.append(
                f"the {'batteries' if owners[1:] else 'battery'} of {listed(owners)} can do no more"
            )
        return clauses

    def _users(self, sites: list[int] | None, among: Mask) -> tuple[str, bool] | None:
        """These users of the sites as a noun, and whether it is plural."""
        if not sites:
            return None
        chosen = np.zeros(len(self._totals.sites), bool)
        chosen[[site for site in sites if site < len(chosen)]] = True  # batteries are numbered after them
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

    @cached_property
    def _ratings(self) -> Floats:
        return self._case.table("lines")["limit"].to_numpy()
