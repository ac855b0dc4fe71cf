"""A case's tables as arrays, for its checks and the package's other layers. Not in the public API."""

import copy
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask, rows_of
from pyomo_sharing.case.disutility import FAMILIES, Disutility
from pyomo_sharing.case.nearest import nearest_connection
from pyomo_sharing.case.network import Network
from pyomo_sharing.case.schema import BUSES, GRID, LINES, Schema
from pyomo_sharing.case.settings import Settings
from pyomo_sharing.case.topology import Topology
from pyomo_sharing.devices import Device, Fleet, Units
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.cleaning import clean_table
from pyomo_sharing.files.tables.columns import column_over_time
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.files.timeseries import timeline
from pyomo_sharing.tariffs.rates import Rates
from pyomo_sharing.tariffs.tariff import Tariff
from pyomo_sharing.text import did_you_mean

_SHORTEST_RUN = 24  # hours


class Contents:
    settings: Settings
    schema: Schema
    times: pd.Index
    period_hours: float
    topology: Topology
    user_bus: Ints  # each user's position in topology.buses
    direction: Ints | None = None  # of the connections, once a solve has chosen any
    # Each user's import and export price, if nothing is shared.
    own_prices: tuple[Floats, Floats] | None = None
    _window: int | None = None  # the length of each window, if the case is a stack of them
    _inherited: list[slice] | None = None  # a part's horizons of the setting, as the whole case has them
    _tables: dict[str, pd.DataFrame]
    _profiles: dict[str, pd.DataFrame]
    _disutilities: dict[str, Disutility]

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    @property
    def disutilities(self) -> dict[str, Disutility]:
        return dict(self._disutilities)

    def during(self, periods: slice) -> Self:
        if periods == slice(0, len(self.times)):
            return self
        return self.in_periods(periods, _inherited=self._set_horizons_in(periods))

    def in_windows(self, windows: Sequence[slice], levels: Mapping[str, Floats]) -> Self:
        """Equally long windows, one after another, each a horizon. They may overlap.

        All devices must be stores. They enter and leave each window at these levels, by the device's name.
        """
        periods, horizons = np.array([np.arange(window.start, window.stop) for window in windows]), []
        for offset, window in zip(range(0, periods.size, periods.shape[1]), windows, strict=True):
            horizons += [
                slice(offset + h.start, offset + h.stop) for h in self._set_horizons_in(window) or ()
            ]
        stack = self.in_periods(periods.ravel(), _inherited=horizons, _window=periods.shape[1])
        fleets = [
            f.in_windows(stack._arranged_units(f.device), periods, levels[f.device.name]) for f in self.fleets
        ]
        stack._set(fleets=tuple(fleets))
        return stack

    @property
    def is_windows(self) -> bool:
        return self._window is not None

    def in_periods(self, periods: slice | Ints, **attributes: Any) -> Self:
        """Single periods can be picked only from a case without devices."""

        def cut(values: Floats) -> Floats:
            return values[periods] if isinstance(periods, slice) else rows_of(values, periods)

        return self._with(
            times=self.times[periods],
            _profiles={name: frame.iloc[periods] for name, frame in self._profiles.items()},
            _arrangements=self._arrangements,
            direction=None if self.direction is None else self.direction[periods],
            own_prices=self.own_prices and tuple(map(cut, self.own_prices)),
            **attributes,
        )

    def _set_horizons_in(self, periods: slice) -> list[slice] | None:
        """Counted afresh from a part's first period, days would shift at a change of the clock."""
        if "horizon" not in self._spans:
            return None
        start, stop, _ = periods.indices(len(self.times))
        inside = [h.stop - start for h in self._set_horizons() if start < h.stop < stop]
        return [slice(first, last) for first, last in pairwise([0, *inside, stop - start])]

    def _set_horizons(self) -> list[slice]:
        """Those of the setting `horizon`."""
        if self._inherited is None:
            self._set(_inherited=timeline.horizons(self.times, self.period_hours, self.settings.horizon))
        return self._inherited or []

    def directed(self, direction: Ints) -> Self:
        return self._with(direction=direction)

    def at_own_prices(self, buy: Floats, sell: Floats) -> Self:
        """Each user pays these for its own net demand, as periods x users, whatever the connections cost."""
        return self._with(own_prices=(buy, sell), direction=None)

    def without_network(self) -> Self:
        """All users at one bus, whose connection is free and has no limit."""
        grid = pd.DataFrame({"bus": ["all"], "import_price": 0.0, "export_price": 0.0})
        tables = {name: self._tables[name].iloc[:0] for name in ("lines", "buses")}
        tables["grid"], nothing = clean_table(grid, GRID, Problems()), np.zeros(0, int)
        return self._with(
            stale=("_lines_and_buses", "user_connection"),
            _tables=self._tables | tables,
            _profiles=self._profiles_of(self._tables.keys() - tables.keys()),
            topology=Topology(
                pd.Index(["all"], dtype=object, name="bus"), nothing, nothing, nothing, nothing
            ),
            user_bus=np.zeros(len(self.user_bus), int),
            direction=None,
        )

    def with_fixed_demand(self, demand: Floats, instead_of: Sequence[Device] = ()) -> Self:
        """With these kW, as periods x users, and without these devices."""
        emptied = {device.name: self._tables[device.name].iloc[:0] for device in instead_of}
        profiles = self._profiles_of(self._tables.keys() - emptied.keys())
        profiles["fixed_demand"] = pd.DataFrame(demand, self.times, self.user_ids)
        return self._with(
            stale=("_arrangements", "_spans"), _tables=self._tables | emptied, _profiles=profiles
        )

    def _with(self, stale: Sequence[str] = (), **attributes: Any) -> Self:
        """A copy with all that is the same in every period, but for the cached values that are `stale`."""
        changed = copy.copy(self)
        changed._set(**attributes)
        for name in ("fleets", "tariff", "rates", "network", "_device_ends", *stale):
            vars(changed).pop(name, None)
        return changed

    def _profiles_of(self, tables: Container[str]) -> dict[str, pd.DataFrame]:
        return {n: f for n, f in self._profiles.items() if self.schema.profile_tables[n].name in tables}

    def positions_of(self, users: str | Iterable[object]) -> Ints:
        """Where these users stand in the table, or a CaseError that names the unknown ones."""
        names = [users] if isinstance(users, str) else [str(user) for user in users]
        positions = self.user_ids.get_indexer(names)
        if unknown := [name for name, position in zip(names, positions, strict=True) if position < 0]:
            raise CaseError(
                *(f'There is no user "{u}".{did_you_mean(u, self.user_ids)}' for u in unknown[:8])
            )
        return positions

    def table(self, name: str) -> pd.DataFrame:
        return self._tables[name]

    def profiled(self, column: str) -> pd.Index:
        """The ids whose value of this column comes from a profile."""
        return self._profiles[column].columns if column in self._profiles else pd.Index([], dtype=object)

    def values(self, column: str) -> Floats:
        """A numeric column of the users, buses or grid as periods x rows, profiles included."""
        table = self._tables[self.schema.profile_tables[column].name]
        return column_over_time(table, column, self._profiles.get(column), len(self.times))

    @cached_property
    def user_ids(self) -> pd.Index:
        return pd.Index(self._tables["users"]["user"].to_numpy(), dtype=object, name="user")

    @cached_property
    def is_prosumer(self) -> Mask:
        return ~np.isnan(self.values("renewable")[0])

    @cached_property
    def may_curtail(self) -> Mask:
        return self.is_prosumer & ~np.isnan(self.values("curtailment_cost")[0])

    @cached_property
    def families(self) -> dict[str, Mask]:
        """The users of each disutility family in use."""
        names = self._tables["users"]["disutility"].to_numpy()
        if len(names) and (names.strides == (0,) or (names == names[0]).all()):
            codes, used = np.zeros(len(names), np.int8), names[:1]
        else:
            codes, used = pd.factorize(names)
        families: dict[str, Mask] = {}
        for code, name in enumerate(used):
            name = name if name in self._disutilities or name.lower() not in FAMILIES else name.lower()
            families[name] = families.get(name, False) | (codes == code)
        return families

    @cached_property
    def user_connection(self) -> Ints:
        """Each user's nearest grid connection, or -1."""
        return nearest_connection(self.network)[self.user_bus]

    @cached_property
    def tariff(self) -> Tariff:
        given = {column.name: self.values(column.name) for column in GRID.columns[1:]}
        bus = self.topology.buses.get_indexer(self._tables["grid"]["bus"])
        if given["sharing_fee"].any():  # nothing is shared in an island without members
            island = self.topology.island
            given["sharing_fee"] = given["sharing_fee"] * np.isin(island[bus], island[self.user_bus])
        tariff = Tariff(**given, bus=bus, island=self.topology.island, direction=self.direction)
        return tariff.unshared() if self.own_prices else tariff

    @cached_property
    def rates(self) -> Rates:
        return Rates(self.tariff, self.period_hours, self.user_bus, self.user_connection, self.own_prices)

    def units(self, device: Device) -> Units:
        """A device's rows, as they were given."""
        profiles = self._profiles_of([device.name])
        return Units(self._tables[device.name], profiles, self.times, self.period_hours, self._set_horizons)

    @cached_property
    def _arrangements(self) -> dict[str, tuple[pd.DataFrame, pd.DataFrame | None, Ints]]:
        """Each device's units in the order of their users. A part of a case inherits them, to match."""
        arrangements = {}
        for device in self.schema.devices:
            units = device.arranged(self.units(device))
            owners = self.user_ids.get_indexer(units["user"]) if len(units) else np.zeros(0, int)
            order = np.argsort(owners, stable=True)
            arrangements[device.name] = units.table.iloc[order], units.rows, owners[order]
        return arrangements

    def _arranged_units(self, device: Device) -> Units:
        table, rows, _ = self._arrangements[device.name]
        return replace(self.units(device), table=table, rows=rows)

    def fleet(self, device: Device) -> Fleet:
        return Fleet(device, self._arranged_units(device), self._arrangements[device.name][2])

    @cached_property
    def fleets(self) -> tuple[Fleet, ...]:
        """Of the devices that any user owns."""
        return tuple(self.fleet(device) for device in self.schema.devices if len(self._tables[device.name]))

    def horizons(self, at_least: str = "period") -> list[slice]:
        """The runs of periods that can be solved alone, as the devices and the span `at_least` allow."""
        if at_least == "series":
            return [slice(0, len(self.times))]
        if self._window:
            return [slice(start, start + self._window) for start in range(0, len(self.times), self._window)]
        may_end = self._device_ends.copy()
        if at_least == "horizon":
            may_end &= np.isin(
                np.arange(len(may_end)) + 1, [horizon.stop for horizon in self._set_horizons()]
            )
        # Between the stays of cars, every period could be a horizon, and each has its own overhead.
        shortest = round(_SHORTEST_RUN / self.period_hours) if "series" in self._spans else 1
        edges = [0]
        for stop in (np.flatnonzero(may_end[:-1]) + 1).tolist():
            if stop - edges[-1] >= shortest:
                edges.append(stop)
        return [slice(start, stop) for start, stop in pairwise([*edges, len(may_end)])]

    @cached_property
    def _device_ends(self) -> Mask:
        may_end = np.ones(len(self.times), bool)
        for fleet in self.fleets:
            may_end &= fleet.device.may_end(fleet.units)
        return may_end

    def horizon_length(self, at_least: str = "period") -> int:
        """The periods of the first of those."""
        return 1 if {at_least, *self._spans} == {"period"} else self.horizons(at_least)[0].stop

    @cached_property
    def _spans(self) -> set[str]:
        return {device.span for device in self.schema.devices if len(self._tables[device.name])}

    @cached_property
    def _lines_and_buses(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Every line and bus of the topology, in its order. They are the same in every period."""
        topology, lines = self.topology, self._tables["lines"]
        if lines.empty and len(topology.from_bus):
            ends = {"from_bus": topology.buses[topology.from_bus], "to_bus": topology.buses[topology.to_bus]}
            ideal = pd.DataFrame({"line": "plate-" + ends["to_bus"], **ends, "reactance": 0.0})
            lines = clean_table(ideal, LINES, Problems())
        buses = self._tables["buses"].set_index("bus").reindex(topology.buses)
        buses = buses.fillna({column.name: column.blank for column in BUSES.columns[1:]}).reset_index()
        return lines, buses

    @cached_property
    def network(self) -> Network:
        """All that the operator is told about the case."""
        lines, buses = self._lines_and_buses
        return Network(
            topology=self.topology,
            lines=lines,
            buses=buses,
            grid=self._tables["grid"],
            profiles=self._profiles_of([BUSES.name]),
            periods=len(self.times),
            base_kv=self.settings.base_kv,
            reference_voltage=self.settings.reference_voltage,
            tariff=self.tariff,
        )
