"""The part of a case that the operator may know: the network and the tariff, and nothing about users."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.case.branches import Branches
from pyomo_sharing.case.schema import GRID, PROFILE_TABLES
from pyomo_sharing.case.tariff import GridTariff
from pyomo_sharing.case.topology import Topology
from pyomo_sharing.errors import CaseError
from pyomo_sharing.tables.columns import column_over_time
from pyomo_sharing.text import did_you_mean, named

NETWORK_MODELS = ("dc", "lindistflow", "ac")


@dataclass(frozen=True, eq=False)
class Network:
    model: str  # one of NETWORK_MODELS
    topology: Topology
    lines: pd.DataFrame  # in the topology's order, so with a copper plate's ideal lines
    buses: pd.DataFrame  # every bus, in the topology's order
    grid: pd.DataFrame
    profiles: Mapping[str, pd.DataFrame]  # of `buses` and `grid` only
    periods: int
    base_kv: float | None
    reference_voltage: float
    direction: Ints | None = None  # of the tariff
    is_shared: bool = True  # or else members pay their own tariffs, and the connections only carry the power

    def __post_init__(self) -> None:
        if self.model not in NETWORK_MODELS:
            hint = did_you_mean(str(self.model), NETWORK_MODELS)
            raise CaseError(f'"{self.model}" is not a network model; use dc, lindistflow or ac.{hint}')

    def require_fitting_model(self) -> None:
        if not self.has_voltages:
            return
        _ = self.branches
        if self.base_kv is None:
            raise CaseError(
                f"case.toml: {self.model} needs base_kv, the voltage that the lines' ohms refer to, "
                "such as base_kv = 0.4."
            )
        if self.has_losses and (closed := self.lines["line"][self.lines["limit"] == 0].tolist()):
            raise CaseError(
                f"lines.csv: {named('line', closed)} may carry no current at all, which leaves the prices "
                "behind a line undefined under ac. Remove it, or give it a limit above 0."
            )

    @property
    def has_voltages(self) -> bool:
        return self.model != "dc"

    @property
    def has_losses(self) -> bool:
        return self.model == "ac"

    @cached_property
    def branches(self) -> Branches:
        return Branches.of(self.topology, self.lines, self.model)

    @cached_property
    def grid_bus(self) -> Ints:
        """The position of each grid connection's bus."""
        return self.topology.buses.get_indexer(self.grid["bus"])

    @cached_property
    def is_fed(self) -> Mask:
        """All buses but the references, whose voltage is given."""
        return ~np.isin(np.arange(len(self.buses)), self.topology.references)

    @cached_property
    def is_guarded(self) -> Mask:
        """The fed buses that have a voltage limit, or a profile that may give them one."""
        profiled = [bus for name in ("v_min", "v_max") for bus in self.profiles.get(name, ())]
        buses = self.buses
        limited = (buses["v_min"] > 0) | (buses["v_max"] < np.inf) | buses["bus"].isin(profiled)
        return self.is_fed & limited.to_numpy()

    def during(self, periods: slice) -> "Network":
        profiles = {name: frame.iloc[periods] for name, frame in self.profiles.items()}
        direction = None if self.direction is None else self.direction[periods]
        return replace(
            self, profiles=profiles, periods=len(range(self.periods)[periods]), direction=direction
        )

    def without_fee(self) -> "Network":
        """For members who do not share."""
        fee = {"sharing_fee": 0.0}
        profiles = {name: frame for name, frame in self.profiles.items() if name not in fee}
        return replace(self, grid=self.grid.assign(**fee), profiles=profiles, direction=None)

    def without_prices(self) -> "Network":
        """For questions of limits alone."""
        prices = ("import_price", "export_price", "sharing_fee")
        profiles = {name: frame for name, frame in self.profiles.items() if name not in prices}
        return replace(
            self, grid=self.grid.assign(**dict.fromkeys(prices, 0.0)), profiles=profiles, direction=None
        )

    @property
    def has_limits(self) -> bool:
        """On a line, a voltage or a connection."""
        limits = (self.lines["limit"], self._given("import_limit"), self._given("export_limit"))
        guards_voltages = self.has_voltages and bool(self.is_guarded.any())
        return guards_voltages or any(np.isfinite(limit).any(axis=None) for limit in limits)

    @cached_property
    def tariff(self) -> GridTariff:
        given = {column.name: self._given(column.name) for column in GRID.columns[1:]}
        if not self.is_shared:
            # One price in an island, so that no route is cheaper. The fee prices losses as imports.
            _, first, island = np.unique(
                self.topology.island[self.grid_bus], return_index=True, return_inverse=True
            )
            buy, sell = (given[name][:, first[island]] for name in ("import_price", "export_price"))
            sell = np.minimum(buy, sell)
            given |= {"import_price": buy, "export_price": sell, "sharing_fee": buy - sell}
        return GridTariff(**given, direction=self.direction)

    def fee_at(self, buses: Ints) -> Floats:
        """The fee on purchases in the islands of these buses, as periods x buses."""
        island, fee = self.topology.island, self.tariff.fee
        if not fee.any():
            return np.broadcast_to(0.0, (self.periods, len(buses)))
        by_island = np.zeros((self.periods, len(self.topology.references)))
        by_island[:, island[self.grid_bus]] = fee
        return by_island[:, island[buses]]

    def price_of_losses(self, price: Floats) -> Floats:
        """From the buses' prices. Losses are a purchase, so they also pay the fee."""
        return price + self.fee_at(np.arange(len(self.buses)))

    def values(self, column: str) -> Floats:
        """A numeric column of the buses, or of the grid as it is traded, as periods x rows."""
        return self.tariff.traded[column] if PROFILE_TABLES[column] is GRID else self._given(column)

    def _given(self, column: str) -> Floats:
        table = getattr(self, PROFILE_TABLES[column].name)
        return column_over_time(table, column, self.profiles.get(column), self.periods)
