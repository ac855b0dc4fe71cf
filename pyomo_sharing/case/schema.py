"""The one description of a case's tables. Validation, files and the format's manual all follow it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, nan

from pyomo_sharing.devices import BUILT_IN, Device
from pyomo_sharing.devices.device import SPANS
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.columns import Column, Table

FORMAT_VERSION = 1

# Far above real needs; they turn a wrong file into a quick refusal instead of a full memory.
MAX_FILE_BYTES = 2_000_000_000
MAX_USERS = 20_000_000
MAX_BUSES = 200_000
MAX_USER_PERIODS = 200_000_000
MAX_CHARGER_PERIODS = 20_000_000  # of units that one user can have many of
MAX_LINKED_PERIODS = 10_000  # within a day; the work on a store grows with their square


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
        Column("reference_voltage", "p.u.", nan, least=0),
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
        Column("sharing_fee", "money/kWh", 0.0),
    ),
)
_CORE = (USERS, LINES, BUSES, GRID)
# Result files and figures that a device's name must not shadow.
_TAKEN = (
    *(
        "allocations",
        "prices",
        "flows",
        "bills",
        "rounds",
        "grid_exchange",
        "voltages",
        "failures",
        "summary",
    ),
    *("check", "room", "envelope", "settlement", "statements", "profiles", "case", "network", "region"),
    *("convergence", *(device.result_name for device in BUILT_IN)),
)
_IN_EVERY_BLOCK = ("units", "periods", "hours", "horizon_ends", "owners", "units_of", "time")


@dataclass(frozen=True, eq=False)
class Schema:
    """The tables of a case, with those of any devices of one's own."""

    own_devices: tuple[Device, ...] = ()

    @classmethod
    def of(cls, own_devices: Sequence[Device]) -> "Schema":
        schema = cls()
        for device in own_devices:
            if cause := schema._cause_to_refuse(device):
                raise CaseError(f"The device {getattr(device, '__name__', type(device).__name__)} {cause}")
            schema = cls((*schema.own_devices, device))
        return schema

    @property
    def devices(self) -> tuple[Device, ...]:
        return (*BUILT_IN, *self.own_devices)

    @cached_property
    def tables(self) -> dict[str, Table]:
        return {table.name: table for table in (*_CORE, *(device.table for device in self.devices))}

    @cached_property
    def profile_tables(self) -> dict[str, Table]:
        """The table that holds each column which a profile may override."""
        of_core = {
            column.name: table
            for table in (USERS, GRID, BUSES)
            for column in table.columns
            if not column.is_text and column.name not in ("x", "y", "reference_voltage")
        }
        return of_core | {
            c.name: device.table for device in self.devices for c in device.columns if c.may_vary
        }

    def _cause_to_refuse(self, device: Device) -> str | None:
        if not isinstance(device, Device):
            return "is no instance of Device. Subclass Device, and pass an instance such as MyDevice()."
        name = getattr(device, "name", None)
        if not (isinstance(name, str) and name.isidentifier() and name == name.lower()):
            return 'needs a name in lower case for its table, such as name = "electrolysers".'
        if name in self.tables or name in _TAKEN or device.result_name in _TAKEN:
            return f'cannot be named "{name}", which is taken.'
        if device.span not in SPANS:
            return f'has the span "{device.span}". Use one of {", ".join(SPANS)}.'
        if not all(isinstance(column, Column) for column in device.columns):
            return 'needs its columns as a list such as [Column("power", "kW")].'
        names = device.table.column_names
        for column in device.columns:
            if names.count(column.name) > 1 or column.name in _IN_EVERY_BLOCK:
                return f'cannot have a column "{column.name}", which it has already. Rename it.'
            if column.may_vary and column.name in self.profile_tables:
                return f'cannot let "{column.name}" vary, since another table has that profile. Rename it.'
        return None


TABLES, PROFILE_TABLES = Schema().tables, Schema().profile_tables
