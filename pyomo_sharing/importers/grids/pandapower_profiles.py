"""The power of a network's elements over time, from profiles in SimBench's form."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyomo_sharing.case.schema import MAX_USER_PERIODS
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.timeseries.timeline import instant
from pyomo_sharing.importers.grids.options import Assumptions
from pyomo_sharing.importers.grids.pandapower_branches import ids, numbers

TIMEZONE = "Europe/Berlin"
_TABLES = {"load": ("load",), "sgen": ("renewables", "powerplants"), "gen": ("renewables", "powerplants")}
_LOAD_SUFFIX = {"p_mw": "_pload", "q_mvar": "_qload"}


class Profiles:
    """Factors on the elements' set points. Without profiles there is one period, and every factor is 1."""

    def __init__(self, net: Any, name: str, assumed: Assumptions) -> None:
        given = net.get("profiles")
        self.name = name
        self.tables = {k: t for k, t in given.items() if len(t)} if isinstance(given, dict) else {}
        self.times, self.window = pd.RangeIndex(1), slice(None)
        if self.tables:
            times = self._stamps()
            self.window = _window(times, assumed)
            self.times = times[self.window]
        sites = len({*net.load["bus"], *net.sgen["bus"], *net.gen["bus"]})
        if sites * len(self.times) > MAX_USER_PERIODS:
            raise CaseError(
                f"{name} has {sites:,} users and {len(self.times):,} periods; the limit on their product is "
                f"{MAX_USER_PERIODS:,}. Choose fewer periods with start and end."
            )

    def _stamps(self) -> pd.DatetimeIndex:
        """SimBench's stamps follow the German clock, which skips an hour and repeats one each year."""
        first, *others = (table.get("time") for table in self.tables.values())
        if first is None or any(other is None or list(other) != list(first) for other in others):
            raise CaseError(f'{self.name}: its profiles need one and the same "time" column.')
        try:
            times = pd.DatetimeIndex(pd.to_datetime(first, format="%d.%m.%Y %H:%M"), name="time")
            return times if times.tz else times.tz_localize(TIMEZONE, ambiguous="infer")
        except Exception as error:  # the type of a clock error depends on the version of pandas
            raise CaseError(
                f"{self.name}: the profiles' stamps must be German local time, written like 31.01.2016 "
                f"00:15 ({str(error).splitlines()[0]})."
            ) from error

    def power(self, element: str, table: pd.DataFrame, column: str) -> pd.DataFrame:
        """Periods x buses, in kW or kvar."""
        size = 1e3 * numbers(table, column) * numbers(table, "scaling", 1)
        if len(faulty := ids(table.index[~np.isfinite(size)], element)):
            raise CaseError(*(f"{self.name}, {unit}: {column} is not a number." for unit in faulty[:8]))
        names = (
            table["profile"] if self.tables and "profile" in table else pd.Series(None, table.index, object)
        )
        profile, used = pd.factorize(names.astype(object).where(names.notna(), ""))
        bus, buses = pd.factorize(table["bus"])
        factors = np.empty((len(self.times), len(used)))
        for position, profile_name in enumerate(used):
            factors[:, position] = self._factor(element, column, profile_name)
        sizes = sparse.csr_matrix((size.to_numpy(), (profile, bus)), shape=(len(used), len(buses)))
        return pd.DataFrame(factors @ sizes, self.times, ids(buses))

    def _factor(self, element: str, column: str, profile: str) -> Any:
        if not profile or element not in _TABLES or (element != "load" and column != "p_mw"):
            return 1.0
        header = f"{profile}{_LOAD_SUFFIX[column]}" if element == "load" else profile
        for table in (self.tables[key] for key in _TABLES[element] if key in self.tables):
            if header in table:
                values = numbers(table, header).to_numpy()[self.window]
                if not np.isfinite(values).all():
                    raise CaseError(f'{self.name}: the profile "{header}" has blanks. Fill them in.')
                return values
        raise CaseError(
            f'{self.name}: a {element} follows the profile "{header}", which is not there. Add it.'
        )


def _window(times: pd.DatetimeIndex, assumed: Assumptions) -> slice:
    first = 0 if assumed.start is None else times.searchsorted(instant(assumed.start, times))
    stop = len(times) if assumed.end is None else times.searchsorted(instant(assumed.end, times))
    if stop - first < 2:  # one stamp would not tell a period's length
        raise CaseError(
            f"start and end must span at least two periods of the profiles, which run from "
            f"{times[0].isoformat()} to {times[-1].isoformat()}."
        )
    return slice(first, stop)
