"""The Case: everything known about one microgrid, validated and immutable."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.case import schema, timeline
from pyomo_sharing.case.checks import check_case, report_unknown
from pyomo_sharing.case.disutility import FAMILIES, Disutility
from pyomo_sharing.case.network import Network, column_over_time
from pyomo_sharing.case.profiles import clean_profiles
from pyomo_sharing.case.settings import Settings, checked_settings
from pyomo_sharing.case.topology import Topology
from pyomo_sharing.errors import CaseError
from pyomo_sharing.tables.cleaning import clean_table
from pyomo_sharing.tables.problems import Problems
from pyomo_sharing.text import counted, did_you_mean


class Case:
    """A microgrid: users, network, tariff, batteries and profiles.

    The tables have the columns of the case format. `profiles` maps a column's name to a frame of
    time x ids. `disutilities` adds families of one's own, as functions `(d, alpha1, alpha2)` that
    return a convex Pyomo expression. Other keywords are the settings of `case.toml`.
    Every fault is listed in one CaseError.
    """

    settings: Settings
    times: pd.Index
    period_hours: float
    topology: Topology
    user_bus: Ints  # each user's position in topology.buses
    _tables: dict[str, pd.DataFrame]
    _profiles: dict[str, pd.DataFrame]
    _disutilities: dict[str, Disutility]

    def __init__(
        self,
        users: pd.DataFrame,
        lines: pd.DataFrame | None = None,
        *,
        buses: pd.DataFrame | None = None,
        grid: pd.DataFrame | None = None,
        storage: pd.DataFrame | None = None,
        profiles: Mapping[str, pd.DataFrame] | None = None,
        disutilities: Mapping[str, Disutility] | None = None,
        **settings: Any,
    ) -> None:
        problems = Problems()
        _refuse_above(len(users) if isinstance(users, pd.DataFrame) else 0, schema.MAX_USERS, "users")
        given = {"users": users, "lines": lines, "buses": buses, "grid": grid, "storage": storage}
        tables = {name: clean_table(given[name], table, problems) for name, table in schema.TABLES.items()}
        self._set(settings=checked_settings(settings, problems), _tables=tables)
        if any(table is None for table in tables.values()):
            problems.raise_any()
        if self._tables["users"].empty:
            problems.add("users.csv", "there are no users.")
        for name in set(disutilities or ()) & set(FAMILIES):
            problems.add("disutilities", f'"{name}" is built in. Give your own function another name.')
        self._set(_disutilities={**(disutilities or {}), **FAMILIES})
        self._connect(problems)
        self._add_profiles(profiles or {}, problems)
        check_case(self, problems)
        problems.raise_any()

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A Case is immutable. Use case.replace({name}=...) to get a changed copy.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A Case is immutable.")

    def __dir__(self) -> list[str]:
        """The public API, so that completion in a notebook does not offer the rest."""
        return [
            *schema.TABLES,
            "profiles",
            "settings",
            "times",
            "period_hours",
            "replace",
            "with_renewable",
            "between",
            "at",
        ]

    def _connect(self, problems: Problems) -> None:
        """Number the buses, and place the users and lines on them."""
        users, lines, listed_buses, grid = (self._tables[n] for n in ("users", "lines", "buses", "grid"))
        codes, used = pd.factorize(users["bus"].to_numpy())
        ends = lines[["from_bus", "to_bus"]].to_numpy().ravel()
        declared = [
            listed_buses["bus"].to_numpy(),
            *([ends] if len(lines) else [used, grid["bus"].to_numpy()]),
        ]
        buses = pd.Index(pd.unique(np.concatenate(declared)), dtype=object, name="bus")
        _refuse_above(len(buses), schema.MAX_BUSES, "buses")
        user_bus, grid_bus = buses.get_indexer(used)[codes], buses.get_indexer(grid["bus"])
        report_unknown(users, "users.csv", "bus", user_bus < 0, buses, "is on no line", problems)
        report_unknown(grid, "grid.csv", "bus", grid_bus < 0, buses, "is on no line", problems)

        references = grid_bus[grid_bus >= 0]
        if (reference := self.settings.reference_bus) in buses:
            references = np.concatenate([[buses.get_loc(reference)], references])
        elif reference is not None:
            problems.add(
                "case.toml", f'reference_bus "{reference}" is no bus.{did_you_mean(reference, buses)}'
            )
        if len(lines):
            start, end = buses.get_indexer(ends).reshape(-1, 2).T
            reactance = lines["reactance"].to_numpy()
        else:
            end = np.arange(1, len(buses))
            start, reactance = np.zeros_like(end), np.zeros(len(end))
        user_bus.flags.writeable = False
        self._set(topology=Topology(buses, start, end, reactance, references), user_bus=user_bus)

    def _add_profiles(self, given: Mapping[str, pd.DataFrame], problems: Problems) -> None:
        periods = max((len(frame) for frame in given.values() if isinstance(frame, pd.DataFrame)), default=1)
        _refuse_above(periods * len(self.user_bus), schema.MAX_USER_PERIODS, "users times periods")
        ids = {t.name: pd.Index(self._tables[t.name][t.key]) for t in schema.TABLES.values()} if given else {}
        if any(not index.is_unique for index in ids.values()):
            given = {}  # a header would match two rows; the duplicate is reported already
        profiles = clean_profiles(given, ids, self.settings, problems)
        times = next(iter(profiles.values())).index if profiles else pd.RangeIndex(1, name="time")
        hours = timeline.period_hours(times, self.settings.period_hours)
        self._set(_profiles=profiles, times=times, period_hours=hours)

    # Copies of the tables, blanks filled in.

    def _copy(self, name: str) -> pd.DataFrame:
        return self._tables[name].reset_index(drop=True).copy()

    users = property(lambda self: self._copy("users"))
    lines = property(lambda self: self._copy("lines"))
    buses = property(lambda self: self._copy("buses"))
    grid = property(lambda self: self._copy("grid"))
    storage = property(lambda self: self._copy("storage"))

    @property
    def profiles(self) -> dict[str, pd.DataFrame]:
        return {name: frame.copy() for name, frame in self._profiles.items()}

    @property
    def disutilities(self) -> dict[str, Disutility]:
        return dict(self._disutilities)

    # Changed copies.

    def replace(self, **changes: Any) -> "Case":
        """A copy with other tables, profiles or settings, validated anew."""
        own = {name: family for name, family in self._disutilities.items() if name not in FAMILIES}
        current = {**self._tables, "profiles": self._profiles, "disutilities": own, **asdict(self.settings)}
        case = Case(**{**current, **changes})
        if len(case.times) == 1 and case.times.equals(self.times) and "period_hours" not in changes:
            case._set(period_hours=self.period_hours)  # one stamp does not tell a period's length
        return case

    def with_renewable(self, output: Mapping[str, float]) -> "Case":
        """A copy in which these users produce so many kW, in every period."""
        positions = self.positions_of(output)
        if faulty := [f"{user}={kw}" for user, kw in output.items() if not 0 <= kw < np.inf]:
            raise CaseError(*(f"Renewable output must be a number of at least 0 kW: {f}." for f in faulty))
        users, profiles = self.users, dict(self._profiles)
        users.loc[positions, "renewable"] = [float(kw) for kw in output.values()]
        if "renewable" in profiles:
            profiles["renewable"] = profiles["renewable"].drop(
                columns=self.user_ids[positions], errors="ignore"
            )
        return self.replace(users=users, profiles=profiles)

    def between(self, start: object = None, end: object = None) -> "Case":
        """The periods from `start` up to, and without, `end`."""
        first = 0 if start is None else self.times.searchsorted(timeline.instant(start, self.times))
        stop = len(self.times) if end is None else self.times.searchsorted(timeline.instant(end, self.times))
        if first >= stop:
            raise CaseError(
                f"No period lies between {start or 'the start'} and {end or 'the end'}. {self._span()}"
            )
        return self.during(slice(first, stop))

    def at(self, time: object) -> "Case":
        """The one period that starts at `time`."""
        if not self._profiles and str(time) == "0":
            return self
        period = self.times.get_indexer([timeline.instant(time, self.times)])[0]
        if period < 0:
            raise CaseError(f'No period starts at "{time}". {self._span()}')
        return self.during(slice(period, period + 1))

    def _span(self) -> str:
        first, last = timeline.time_labels(self.times[[0, -1]])
        return f"The case's periods start every {self.period_hours:g} h from {first} to {last}."

    def __repr__(self) -> str:
        sizes = [(len(self.user_bus), "user"), (len(self.topology.buses), "bus"), (len(self.times), "period")]
        title = f"{self.settings.title}: " if self.settings.title else ""
        return f"<Case {title}{', '.join(counted(*size) for size in sizes)}>"

    # The rest serves the package's other layers, without copies. It is not part of the public API.

    def during(self, periods: slice) -> "Case":
        part = copy.copy(self)
        part._set(
            times=self.times[periods], _profiles={n: f.iloc[periods] for n, f in self._profiles.items()}
        )
        return part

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
        table = self._tables[schema.PROFILE_TABLES[column].name]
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

    @property
    def batteries(self) -> pd.DataFrame:
        """The storage table by user, in the users' order, with every initial energy filled in."""
        return self._batteries.copy()

    @cached_property
    def _batteries(self) -> pd.DataFrame:
        storage = self._tables["storage"].set_index("user")
        if len(storage):
            storage = storage.iloc[np.argsort(self.user_ids.get_indexer(storage.index))]
        return storage.assign(initial_energy=storage["initial_energy"].fillna(storage["capacity"] / 2))

    @cached_property
    def battery_users(self) -> Ints:
        """The position of each battery's user, rising."""
        return self.user_ids.get_indexer(self.batteries.index) if len(self.batteries) else np.zeros(0, int)

    def horizons(self) -> list[slice]:
        """The runs of periods that can be solved alone. Without batteries, each period is one."""
        if self._tables["storage"].empty:
            return [slice(period, period + 1) for period in range(len(self.times))]
        return timeline.horizons(self.times, self.period_hours, self.settings.horizon)

    @cached_property
    def _lines_and_buses(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Every line and bus of the topology, in its order. They are the same in every period."""
        topology, lines = self.topology, self._tables["lines"]
        if lines.empty and len(topology.from_bus):
            ends = {"from_bus": topology.buses[topology.from_bus], "to_bus": topology.buses[topology.to_bus]}
            ideal = pd.DataFrame({"line": "plate-" + ends["to_bus"], **ends, "reactance": 0.0})
            lines = clean_table(ideal, schema.LINES, Problems())
        buses = self._tables["buses"].set_index("bus").reindex(topology.buses)
        buses = buses.fillna({column.name: column.blank for column in schema.BUSES.columns[1:]}).reset_index()
        return lines, buses

    def network(self, model: str = "dc") -> Network:
        """All that the operator is told about the case."""
        lines, buses = self._lines_and_buses
        return Network(
            model=model,
            topology=self.topology,
            lines=lines,
            buses=buses,
            grid=self._tables["grid"],
            profiles={
                n: f for n, f in self._profiles.items() if schema.PROFILE_TABLES[n] is not schema.USERS
            },
            periods=len(self.times),
            base_kv=self.settings.base_kv,
            reference_voltage=self.settings.reference_voltage,
        )


def _refuse_above(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise CaseError(f"The case has {size:,} {what}; the limit is {limit:,}. Split it into smaller cases.")
