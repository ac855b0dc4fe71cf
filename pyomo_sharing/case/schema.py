"""The one description of a case's tables. Validation, files and the format's manual all follow it."""

from math import inf, nan

from pyomo_sharing.tables.columns import Column, Table

FORMAT_VERSION = 1

# Far above real needs; they turn a wrong file into a quick refusal instead of a full memory.
MAX_FILE_BYTES = 2_000_000_000
MAX_USERS = 20_000_000
MAX_BUSES = 200_000
MAX_USER_PERIODS = 200_000_000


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
