"""What a device is told about a case: its own rows, over a run of periods."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.files.tables.columns import column_over_time

Schedule = Mapping[str, Floats]  # the values of a block's variables by name, as periods x units


@dataclass(frozen=True, eq=False)
class Units:
    table: pd.DataFrame  # its first column holds the ids
    profiles: Mapping[str, pd.DataFrame]
    times: pd.Index
    hours: float  # of a period
    horizons: Callable[[], list[slice]]  # those of the case's setting
    rows: pd.DataFrame | None = None  # the device's own table, if it has arranged those into other units

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, column: str) -> Floats:
        return self.table[column].to_numpy()

    @cached_property
    def ids(self) -> pd.Index:
        return pd.Index(self.table.iloc[:, 0].to_numpy(), dtype=object, name=self.table.columns[0])

    def over_time(self, column: str) -> Floats:
        """Periods x units, profiles included."""
        return column_over_time(self.table, column, self.profiles.get(column), len(self.times))

    @property
    def ends_horizon(self) -> Mask:
        """By period."""
        return np.isin(np.arange(1, len(self.times) + 1), [horizon.stop for horizon in self.horizons()])

    def only(self, rows: Ints) -> "Units":
        ids = self.ids[rows]
        profiles = {name: frame.loc[:, frame.columns.isin(ids)] for name, frame in self.profiles.items()}
        return replace(self, table=self.table.iloc[rows], profiles=profiles)
