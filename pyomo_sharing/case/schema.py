"""The one description of a case's tables. Validation, files and the format's manual all follow it."""

from dataclasses import dataclass
from math import inf, nan

FORMAT_VERSION = 1

# Far above real needs; they turn a wrong file into a quick refusal instead of a full memory.
MAX_FILE_BYTES = 2_000_000_000
MAX_USERS = 20_000_000
MAX_BUSES = 200_000
MAX_USER_PERIODS = 200_000_000


@dataclass(frozen=True)
class Column:
    name: str
    unit: str  # "text" for ids and names
    blank: float | str | None  # what a blank or absent cell stands for; None where a value is required
    least: float = -inf
    may_be_infinite: bool = False

    @property
    def is_text(self) -> bool:
        return self.unit == "text"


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


USERS = Table(
    "users",
    (
        Column("user", "text", None),
        Column("bus", "text", None),
        Column("fixed_demand", "kW", 0.0),
        Column("renewable", "kW", nan, least=0),
        Column("elastic_min", "kW", 0.0, may_be_infinite=True),
        Column("elastic_max", "kW", 0.0, may_be_infinite=True),
        Column("alpha1", "money/h/kW²", 0.0),
        Column("alpha2", "money/kWh", 0.0),
        Column("disutility", "text", "quadratic"),
        Column("curtailment_cost", "money/kWh", nan),
    ),
)
LINES = Table(
    "lines",
    (
        Column("line", "text", None),
        Column("from_bus", "text", None),
        Column("to_bus", "text", None),
        Column("reactance", "ohm", None),
        Column("limit", "kW", inf, least=0, may_be_infinite=True),
        Column("resistance", "ohm", 0.0),
        Column("phase_shift", "degree", 0.0),
    ),
)
BUSES = Table(
    "buses",
    (
        Column("bus", "text", None),
        Column("v_min", "p.u.", 0.0, least=0),
        Column("v_max", "p.u.", inf, least=0, may_be_infinite=True),
        Column("reactive_demand", "kvar", 0.0),
        Column("x", "any", nan),
        Column("y", "any", nan),
    ),
)
GRID = Table(
    "grid",
    (
        Column("bus", "text", None),
        Column("import_price", "money/kWh", None),
        Column("export_price", "money/kWh", None),
        Column("import_limit", "kW", inf, least=0, may_be_infinite=True),
        Column("export_limit", "kW", inf, least=0, may_be_infinite=True),
    ),
)
STORAGE = Table(
    "storage",
    (
        Column("user", "text", None),
        Column("capacity", "kWh", None, least=0),
        Column("power", "kW", None, least=0),
        Column("efficiency", "share", 0.95),
        Column("wear_cost", "money/kWh", 0.0, least=0),
        Column("initial_energy", "kWh", nan, least=0),  # blank: half of the capacity
    ),
)
TABLES = {table.name: table for table in (USERS, LINES, BUSES, GRID, STORAGE)}

# The table that holds each column which a profile may override.
PROFILE_TABLES = {
    column.name: table
    for table in (USERS, GRID, BUSES)
    for column in table.columns
    if not column.is_text and column.name not in ("x", "y")
}
