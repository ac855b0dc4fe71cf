"""The part of a case that the operator may know: the network and the tariff, and nothing about users."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.case.topology import Topology
from pyomo_sharing.files.tables.columns import column_over_time
from pyomo_sharing.tariffs.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Network:
    topology: Topology
    lines: pd.DataFrame  # in the topology's order, so with a copper plate's ideal lines
    buses: pd.DataFrame  # every bus, in the topology's order
    grid: pd.DataFrame
    profiles: Mapping[str, pd.DataFrame]  # of `buses` only
    periods: int
    base_kv: float | None
    reference_voltage: float
    tariff: Tariff

    @property
    def grid_bus(self) -> Ints:
        """The position of each grid connection's bus."""
        return self.tariff.bus

    @cached_property
    def is_fed(self) -> Mask:
        """All buses but the references, whose voltage is given."""
        return ~np.isin(np.arange(len(self.buses)), self.topology.references)

    @cached_property
    def source_voltage(self) -> Floats:
        """By bus: the p.u. at which its island's reference is held."""
        own = self.buses["reference_voltage"].to_numpy()[self.topology.references]
        return np.where(np.isnan(own), self.reference_voltage, own)[self.topology.island]

    @cached_property
    def is_guarded(self) -> Mask:
        """The fed buses that have a voltage limit, or a profile that may give them one."""
        profiled = [bus for name in ("v_min", "v_max") for bus in self.profiles.get(name, ())]
        buses = self.buses
        limited = (buses["v_min"] > 0) | (buses["v_max"] < np.inf) | buses["bus"].isin(profiled)
        return self.is_fed & limited.to_numpy()

    def during(self, periods: slice | Ints) -> "Network":
        profiles = {name: frame.iloc[periods] for name, frame in self.profiles.items()}
        count = len(range(self.periods)[periods] if isinstance(periods, slice) else periods)
        return replace(self, profiles=profiles, periods=count, tariff=self.tariff.during(periods))

    def under(self, tariff: Tariff) -> "Network":
        return replace(self, tariff=tariff)

    def values(self, column: str) -> Floats:
        """A numeric column of the buses, as periods x rows."""
        return column_over_time(self.buses, column, self.profiles.get(column), self.periods)
