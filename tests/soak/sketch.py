"""A market in units in which powers and prices are about 1, and the Case that states it in other units."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyomo_sharing import Case

HUGE = 1e9  # What people write for "no limit", in any unit. It never binds.
BASE_KV = 0.4
PER_CENT = 0.01  # The unit of angles in radians and of squared voltages in p.u.; impedances follow from it.

ID_COLUMN = {"users": "user", "lines": "line", "buses": "bus", "grid": "bus", "storage": "user"}
ID_COLUMN |= {"charging": "session", "heat_pumps": "user"}
ID_PREFIX = {"session": "s", "user": "u", "line": "l", "bus": "b", "from_bus": "b", "to_bus": "b"}
POWERS = {"fixed_demand", "renewable", "elastic_min", "elastic_max", "reactive_demand", "limit"}
POWERS |= {"import_limit", "export_limit", "capacity", "power", "initial_energy"}
POWERS |= {"energy", "heat_loss", "heat_capacity"}
PRICES = {"shortfall_cost", "curtailment_cost", "import_price", "export_price", "sharing_fee", "wear_cost"}
IMPEDANCES = {"resistance", "reactance"}


@dataclass(frozen=True)
class Sketch:
    """Tables have the columns of the case format. Ids are integers, and a profile has an axis for time."""

    tables: dict[str, dict[str, np.ndarray]]
    periods: int = 1
    horizon: int = 1  # in periods; 1 without batteries
    is_one_horizon: bool = False  # whether the setting says so, by "all"
    cuts: tuple[int, ...] = ()  # with cars or houses, the first periods of the parts that are solved alone
    hours: float = 1.0
    start: str = "2024-06-21"  # in UTC, if there is a time zone
    timezone: str | None = None
    has_star: bool = False  # whether the houses' profiles have a column "*"
    network: str = "dc"
    algorithm: str = "auto"
    reference_bus: int | None = None
    reference_voltage: float = 1.0
    power_unit: float = 1.0
    price_unit: float = 1.0
    margins: tuple[float, ...] = ()  # of a creeping series, by horizon; above 0 is beyond the edge
    families: tuple[str, ...] = ()

    def count(self, table: str) -> int:
        return len(self.tables[table][ID_COLUMN[table]]) if table in self.tables else 0

    def series(self, table: str, column: str, blank: float = np.nan) -> np.ndarray:
        """A column by row and period."""
        values = np.asarray(self.tables[table][column], float)
        values = np.where(np.isnan(values), blank, values)
        return values if values.ndim == 2 else np.repeat(values[:, None], self.periods, axis=1)

    @property
    def has_fee(self) -> bool:
        return "sharing_fee" in self.tables.get("grid", {})

    @property
    def money_unit(self) -> float:
        return self.power_unit * self.price_unit * self.hours

    def ids(self, table: str) -> list[str]:
        column = ID_COLUMN[table]
        return _names(column, self.tables[table][column])

    @property
    def times(self) -> pd.DatetimeIndex:
        times = pd.date_range(self.start, periods=self.periods, freq=pd.Timedelta(hours=self.hours))
        return times.tz_localize("UTC").tz_convert(self.timezone) if self.timezone else times

    @property
    def horizon_of_period(self) -> np.ndarray:
        if self.cuts:
            return np.searchsorted(self.cuts, np.arange(self.periods), side="right") - 1
        return np.arange(self.periods) // self.horizon

    @property
    def island_of_bus(self) -> np.ndarray:
        """Each island goes by the number of its first bus."""
        if "lines" not in self.tables:
            return np.zeros(self.count("buses"), int)
        island = np.arange(self.count("buses"))
        for ends in zip(self.tables["lines"]["from_bus"], self.tables["lines"]["to_bus"], strict=True):
            first, second = sorted(island[list(ends)])
            island[island == second] = first
        return island

    @property
    def incidence(self) -> np.ndarray:
        """By line and bus: 1 where the line starts, and -1 where it ends."""
        unit = np.eye(self.count("buses"))
        return unit[self.tables["lines"]["from_bus"]] - unit[self.tables["lines"]["to_bus"]]

    @property
    def reference_buses(self) -> list[int]:
        chosen = [] if self.reference_bus is None else [self.reference_bus]
        connections = self.tables["grid"]["bus"] if "grid" in self.tables else []
        island, first_of_island = self.island_of_bus, {}
        for bus in [*chosen, *connections, *range(len(island))]:
            first_of_island.setdefault(island[bus], bus)
        return list(first_of_island.values())

    def voltage_rise(self, voltage: np.ndarray) -> np.ndarray:
        """The variable that stands for a voltage: its square, less that of the reference."""
        return (voltage**2 - self.reference_voltage**2) / PER_CENT

    def with_columns(self, table: str, **columns: np.ndarray) -> "Sketch":
        return replace(self, tables=self.tables | {table: self.tables[table] | columns})


def without_huge(bounds: np.ndarray) -> np.ndarray:
    return np.where(np.abs(bounds) >= HUGE, np.copysign(np.inf, bounds), bounds)


def as_columns(rows: list[dict]) -> dict[str, np.ndarray]:
    return {column: np.array([row[column] for row in rows]) for column in rows[0]}


def to_case(sketch: Sketch) -> Case:
    frames, profiles = {}, {}
    times = sketch.times
    for table in sketch.tables:
        columns = {}
        for column in sketch.tables[table]:
            values = _in_case_units(sketch, table, column)
            if values.ndim == 2:
                given = ~np.isnan(values[:, 0])
                if sketch.periods > 1 and given.any():
                    profiles[column] = pd.DataFrame(
                        values[given].T, times, np.array(sketch.ids(table))[given]
                    )
                    if table == "heat_pumps" and sketch.has_star:
                        profiles[column] = _with_star(profiles[column])
                values = values[:, 0]
            columns[column] = values
        frames[table] = pd.DataFrame(columns)
    return Case(
        frames.pop("users"), frames.pop("lines", None), **frames, profiles=profiles, **_settings(sketch)
    )


def _with_star(profile: pd.DataFrame) -> pd.DataFrame:
    """The first column stands for all that equal it."""
    first = profile.iloc[:, 0]
    return profile.loc[:, profile.ne(first, axis=0).any()].assign(**{"*": first})


def _settings(sketch: Sketch) -> dict:
    settings = {"source": "synthetic", "base_kv": BASE_KV, "reference_voltage": sketch.reference_voltage}
    if sketch.periods == 1:
        settings["period_hours"] = sketch.hours
    if "storage" in sketch.tables:
        settings["horizon"] = "all" if sketch.is_one_horizon else sketch.horizon * sketch.hours
    if sketch.reference_bus is not None:
        settings["reference_bus"] = f"b{sketch.reference_bus}"
    return settings


def _names(column: str, numbers: np.ndarray) -> list[str]:
    return [f"{ID_PREFIX[column]}{number}" for number in numbers]


def _in_case_units(sketch: Sketch, table: str, column: str) -> np.ndarray:
    values = sketch.tables[table][column]
    power, price = sketch.power_unit, sketch.price_unit
    if column in ID_PREFIX:
        return np.array(_names(column, values))
    if column in ("arrival", "departure"):
        return sketch.times[0] + pd.to_timedelta(np.round(values * sketch.hours * 3600), unit="s")
    if column in POWERS:
        return np.where(np.abs(values) == HUGE, values, values * power)
    if column in PRICES:
        return values * price
    if column in IMPEDANCES:
        return values * PER_CENT * 1000 * BASE_KV**2 / power
    if column == "phase_shift":
        return np.degrees(values * PER_CENT)
    if column in ("alpha1", "alpha2"):
        units = {
            "quadratic": {"alpha1": price / power, "alpha2": price},
            "exponential": {"alpha1": price * power, "alpha2": 1 / power},
            "logarithmic": {"alpha1": price * power, "alpha2": power},
        }
        factors = np.array([units[family][column] for family in sketch.tables[table]["disutility"]])
        return (values.T * factors).T
    return values
