"""The one description of a kind of device: its table, checks, Pyomo block, results and fast answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.devices.store import Store
from pyomo_sharing.devices.units import Schedule, Units
from pyomo_sharing.files.tables.columns import Column, Table, long_table
from pyomo_sharing.text import listed

Fault = tuple[Mask, Callable[[int], str]]  # the faulty rows, and the cause for the row at a position
SPANS = ("period", "horizon", "series")


@dataclass(frozen=True, eq=False)
class Panel:
    """A part of a device's figure. Lines and bands are by period, and bands are filled from 0."""

    label: str
    bands: Mapping[str, Floats] = field(default_factory=dict)
    lines: Mapping[str, Floats] = field(default_factory=dict)
    marks: Mapping[str, float] = field(default_factory=dict)


class Device(ABC):
    """A kind of device that users can own, with its table and its Pyomo block.

    A subclass sets `name` and `columns`, and writes `add_block` and `net_demand`. The rest is optional.

    Attributes
    ----------
    name : str
        Of its table, such as "electrolysers".
    columns : sequence of Column
        Those of its table, besides `user`.
    key : str, default "user"
        The column of ids. Any other name lets a user own several units.
    span : {"period", "horizon", "series"}, default "series"
        The periods that its block links: none, those up to each of `b.horizon_ends`, or all. `t` counts from
        the first of them.
    sizes : sequence of str
        The columns that grow together with a unit, so that similar units can be pooled.
    may_supply : bool, default True
        Whether it can give more energy than it takes.

    Methods
    -------
    add_block(b)
        Adds its variables and linear constraints to the Pyomo block `b`.
    net_demand(b, unit, t)
        Gives the kW that a unit takes in period `t`, as a linear expression.
    cost(b, unit, t)
        Gives money per hour, as a convex expression whose terms are quadratic or hold one variable each.
        Write `abs` or `max` with a variable and constraints.
    faults(units)
        Gives further checks, as pairs of a mask of rows and a function from a row's position to the cause.
        `units[column]` has a value for each unit, and `units.over_time(column)` is periods x units.
    parameters(units)
        Gives the block's parameters as arrays by name, where they are not the columns, as to fill blanks.
    results(units, schedule, net_demand)
        Gives the columns of its result table; by default its variables and `net_demand`. A schedule has each
        variable as periods x units.
    totals(units, schedule, solved), panels(units, total)
        Give its keys in the summary, and its figure.
    energy_held(schedule)
        Gives the kWh that it can give back, for the shares of self-supply.
    """

    name: ClassVar[str]
    columns: ClassVar[Sequence[Column]] = ()
    key: ClassVar[str] = "user"
    span: ClassVar[Literal["period", "horizon", "series"]] = "series"

    sizes: ClassVar[Sequence[str]] = ()
    may_supply: ClassVar[bool] = True
    flat_set: ClassVar[str | None] = None  # if set, its components lie in the model itself, over this set

    @cached_property
    def table(self) -> Table:
        ids = [Column(name, "text") for name in dict.fromkeys([self.key, "user"])]
        return Table(self.name, (*ids, *self.columns))

    @property
    def result_name(self) -> str:
        """Of its result table, file and figure."""
        return self.name

    def noun(self, count: int) -> str:
        """How messages call so many units."""
        return self.result_name.replace("_", " ")

    def row_noun(self, count: int) -> str:
        """How messages call so many rows of its table."""
        return self.noun(count)

    def faults(self, units: Units) -> Iterable[Fault]:
        """Checks beyond each column's own range."""
        return ()

    def naming(self, ids: Sequence[str]) -> str:
        """How messages call these units."""
        return f"the {self.noun(len(ids))}{' of' * (self.key == 'user')} {listed(ids)}"

    def arranged(self, units: Units) -> Units:
        """The units of its block, if they are not the rows of its table."""
        return units

    def may_end(self, units: Units) -> Mask:
        """The periods after which its block can be cut without changing the answer."""
        return (
            units.ends_horizon if self.span == "horizon" else np.full(len(units.times), self.span == "period")
        )

    def parameters(self, units: Units) -> dict[str, Floats]:
        """The block's parameters: by unit, or as periods x units."""
        numeric = [column for column in self.columns if not column.is_text]
        return {c.name: units.over_time(c.name) if c.may_vary else units[c.name] for c in numeric}

    @abstractmethod
    def add_block(self, b: Any) -> None:
        """Add variables over `b.units, b.periods`, and linear constraints that each hold one unit.

        The block already has those sets, the parameters, `hours` and `horizon_ends`.
        """

    @abstractmethod
    def net_demand(self, b: Any, unit: Any, t: int) -> Any:
        """The kW that a unit takes, as a linear expression."""

    def cost(self, b: Any, unit: Any, t: int) -> Any:
        """Money per hour, as a convex expression."""
        return 0

    def store(self, units: Units) -> Store | None:
        """The block as a store, for which a built-in device's best response needs no solver."""
        return None

    def uncontrolled(self, units: Units) -> Schedule | None:
        """What it does when nobody plans for it, if it has such a habit."""
        return None

    def results(self, units: Units, schedule: Schedule, net_demand: Floats) -> Mapping[str, Floats]:
        """The columns of its result table."""
        return {**schedule, "net_demand": net_demand}

    def result_table(
        self, units: Units, schedule: Schedule, net_demand: Floats, solved: Mask
    ) -> pd.DataFrame:
        """A row for each solved period and unit."""
        labels = {name: units[name] for name in dict.fromkeys([self.key, "user"])}
        return long_table(units.times, solved, labels, self.results(units, schedule, net_demand))

    def totals(self, units: Units, schedule: Schedule, solved: Mask) -> Mapping[str, float]:
        """Its keys in the summary, from the solved periods."""
        return {}

    def remark(self, summary: Mapping[str, Any]) -> str:
        """A sentence for people on anything surprising in those totals."""
        return ""

    def energy_held(self, schedule: Schedule) -> Floats | None:
        """The kWh that it can give back. Without any, what it takes is consumed and what it gives is made."""
        return None

    def panels(self, units: Units, total: Mapping[str, Floats]) -> Sequence[Panel]:
        """Its figure, from `results` and `net_demand` summed over the units."""
        return [Panel("power (kW)", {"net demand": total["net_demand"]})]


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A fleet of stores within windows of its series. A window alone would not tell these values."""

    parameters: dict[str, Floats]
    store: Store


@dataclass(frozen=True, eq=False)
class Fleet:
    """A case's units of one device, in the order of their users."""

    device: Device
    units: Units
    owners: Ints  # the position of each unit's user
    excerpt: Excerpt | None = None

    def __len__(self) -> int:
        return len(self.owners)

    @cached_property
    def parameters(self) -> dict[str, Floats]:
        return self.excerpt.parameters if self.excerpt else self.device.parameters(self.units)

    @cached_property
    def store(self) -> Store | None:
        """Only a built-in device's is tested against its block, which a subclass may have changed."""
        if self.excerpt:
            return self.excerpt.store
        return self.device.store(self.units) if type(self.device).__module__.startswith(__package__) else None

    def only(self, rows: Ints) -> "Fleet":
        if len(rows) == len(self):
            return self
        excerpt = self.excerpt and Excerpt(
            {name: values[..., rows] for name, values in self.parameters.items()},
            self.excerpt.store.only(rows),
        )
        return Fleet(self.device, self.units.only(rows), self.owners[rows], excerpt)

    def in_windows(self, units: Units, periods: Ints, level: Floats) -> "Fleet":
        """As `Store.in_windows`. `units` are the same units over those periods."""
        assert self.store is not None
        parameters = {name: v if v.ndim == 1 else v[periods.ravel()] for name, v in self.parameters.items()}
        return Fleet(
            self.device, units, self.owners, Excerpt(parameters, self.store.in_windows(periods, level))
        )

    def rows_of(self, users: Ints) -> Ints:
        """The units of these users."""
        return np.flatnonzero(np.isin(self.owners, users))

    @property
    def pieces(self) -> list[slice]:
        """The runs of periods that its block links."""
        periods = len(self.units.times)
        if self.device.span == "period":
            return [slice(period, period + 1) for period in range(periods)]
        return self.units.horizons() if self.device.span == "horizon" else [slice(0, periods)]
