"""The description of a table, which validation, files and the manual follow."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Mask


@dataclass(frozen=True)
class Column:
    """A column of a case's table, or of a device's.

    Parameters
    ----------
    name : str
        The column's header. In a device, a numeric column is also a parameter of its Pyomo block.
    unit : str
        ``"text"`` for ids and names, ``"time"`` for instants, and otherwise the unit of the numbers. Write
        ``"kW"`` and ``"money/kWh"`` exactly so, since the certificate takes its scale from them.
    blank : float or str or None, default None
        What a blank cell or an absent column stands for, in the column's unit. None makes a value required.
    least : float, default -inf
        The smallest number allowed, in the column's unit.
    may_be_infinite : bool, default False
        Whether an infinite number is allowed.
    may_vary : bool, default False
        Whether a profile may override the column of a device's table. Its parameter is then indexed by the
        device's unit and the period.
    """

    name: str
    unit: str
    blank: float | str | None = None
    least: float = -inf
    may_be_infinite: bool = False
    may_vary: bool = False

    @property
    def is_text(self) -> bool:
        return self.unit in ("text", "time")


@dataclass(frozen=True)
class Table:
    """A table of a case. Its first column holds the ids of its rows."""

    name: str
    columns: tuple[Column, ...]

    @property
    def file(self) -> str:
        return f"{self.name}.csv"

    @property
    def key(self) -> str:
        return self.columns[0].name

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __getitem__(self, name: str) -> Column:
        return self.columns[self.column_names.index(name)]


def column_over_time(table: pd.DataFrame, column: str, profile: pd.DataFrame | None, periods: int) -> Floats:
    """A numeric column as periods x rows, with its profile laid over it. Do not write to it."""
    values = np.broadcast_to(table[column].to_numpy(), (periods, len(table)))
    if profile is not None:
        values = values.copy()
        values[:, pd.Index(table.iloc[:, 0]).get_indexer(profile.columns)] = profile.to_numpy()
    return values


def long_table(
    times: pd.Index, shown: Mask, labels: Mapping[str, Any], values: Mapping[str, Floats]
) -> pd.DataFrame:
    """A row for each shown period and each id, from values that are periods x ids."""
    times, width = times[shown], next(iter(values.values())).shape[1]
    columns = {name: np.tile(np.asarray(ids), len(times)) for name, ids in labels.items()}
    numbers = {name: array[shown].ravel() + 0.0 for name, array in values.items()}  # -0.0 becomes 0.0
    return pd.DataFrame({"time": times.repeat(width), **columns, **numbers}, copy=False)
