"""The Case: everything known about one microgrid, validated and immutable."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd

from pyomo_sharing.case import schema
from pyomo_sharing.case.alignment import PROFILES
from pyomo_sharing.case.checks import check_case, report_unknown
from pyomo_sharing.case.contents import Contents
from pyomo_sharing.case.disutility import FAMILIES, Disutility
from pyomo_sharing.case.profiles import Rest, clean_profiles, expanded
from pyomo_sharing.case.scale import Scale
from pyomo_sharing.case.settings import checked_settings
from pyomo_sharing.case.topology import Topology
from pyomo_sharing.devices import BUILT_IN, Device
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.cleaning import clean_table
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.files.timeseries import timeline
from pyomo_sharing.files.timeseries.instants import on_the_clock_of
from pyomo_sharing.text import counted, did_you_mean


class Case(Contents):
    """A microgrid: its users, network, tariff, devices and profiles. It is validated and immutable.

    The tables have the columns of the case format, with powers in kW and prices in money per kWh.

    Parameters
    ----------
    users : pandas.DataFrame
        A row for each user, with at least `user` and `bus`.
    lines : pandas.DataFrame, optional
        Without lines, all buses form a copper plate.
    buses : pandas.DataFrame, optional
        Voltage limits in p.u., and reactive demand in kvar.
    grid : pandas.DataFrame, optional
        The connections to a wider grid, with their prices and limits.
    devices : mapping of Device to pandas.DataFrame, optional
        Each device of your own, with its table.
    profiles : mapping of str to pandas.DataFrame, optional
        By the name of a column, its values as a frame of times x ids.
    disutilities : mapping of str to callable, optional
        Families of your own. Each takes `(d, alpha1, alpha2)`, and returns a convex Pyomo expression in money
        per hour.
    **settings
        The tables of the built-in devices, such as `storage`, and the settings of `case.toml`.

    Attributes
    ----------
    users, lines, buses, grid, storage, charging, heat_pumps : pandas.DataFrame
        Copies of the tables, with blanks filled in.
    profiles, devices : dict
        Copies of the profiles, and of the tables of your own devices.
    settings : Settings
        Those of `case.toml`.
    times : pandas.Index
        The start of each period.
    period_hours : float
        The length of a period in hours.

    Raises
    ------
    CaseError
        With every fault that was found.
    """

    _rests: dict[str, Rest]  # of the profiles that were given with a column `*`

    def __init__(
        self,
        users: pd.DataFrame,
        lines: pd.DataFrame | None = None,
        *,
        buses: pd.DataFrame | None = None,
        grid: pd.DataFrame | None = None,
        devices: Mapping[Device, pd.DataFrame] | None = None,
        profiles: Mapping[str, pd.DataFrame] | None = None,
        disutilities: Mapping[str, Disutility] | None = None,
        **settings: Any,
    ) -> None:
        problems = Problems()
        _refuse_above(len(users) if isinstance(users, pd.DataFrame) else 0, schema.MAX_USERS, "users")
        if devices is not None and not isinstance(devices, Mapping):
            raise CaseError("devices must map each device to its table: devices={MyDevice(): table}.")
        layout = schema.Schema.of(list(devices or ()))
        given = {"users": users, "lines": lines, "buses": buses, "grid": grid}
        given |= {device.name: settings.pop(device.name, None) for device in BUILT_IN}
        given |= {device.name: table for device, table in (devices or {}).items()}
        tables = {name: clean_table(given[name], table, problems) for name, table in layout.tables.items()}
        also_known = [device.name for device in BUILT_IN]
        self._set(settings=checked_settings(settings, problems, also_known), schema=layout, _tables=tables)
        if any(table is None for table in tables.values()):
            problems.raise_any()
        if self._tables["users"].empty:
            problems.add("users.csv", "there are no users.")
        for name in set(disutilities or ()) & set(FAMILIES):
            problems.add("disutilities", f'"{name}" is built in. Give your own function another name.')
        self._set(_disutilities={**(disutilities or {}), **FAMILIES})
        self._connect(problems)
        self._add_profiles(profiles or {}, problems)
        self._place_in_time(problems)
        check_case(self, problems)
        problems.raise_any()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A Case is immutable. Use case.replace({name}=...) to get a changed copy.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A Case is immutable.")

    if TYPE_CHECKING:  # the tables of the built-in devices

        def __getattr__(self, name: str) -> pd.DataFrame: ...

    def __dir__(self) -> list[str]:
        """The public API, so that completion in a notebook does not offer the rest."""
        return [
            *schema.TABLES,
            "devices",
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
        ids = (
            {t.name: pd.Index(self._tables[t.name][t.key]) for t in self.schema.tables.values()}
            if given
            else {}
        )
        if any(not index.is_unique for index in ids.values()):
            given = {}  # a header would match two rows; the duplicate is reported already
        profiles = clean_profiles(given, ids, self.settings, problems, self.schema.profile_tables)
        rests = {}
        for name, profile in profiles.items():
            profiles[name], rest = expanded(profile, ids[self.schema.profile_tables[name].name])
            if rest is not None:
                rests[name] = rest
        times = next(iter(profiles.values())).index if profiles else pd.RangeIndex(1, name="time")
        hours = timeline.period_hours(times, self.settings.period_hours)
        self._set(_profiles=profiles, _rests=rests, times=times, period_hours=hours)

    def _place_in_time(self, problems: Problems) -> None:
        """Read the devices' columns of times. Their own checks need all of them."""
        for device in self.schema.devices:
            frame, file = self._tables[device.name], device.table.file
            names = [column.name for column in device.columns if column.unit == "time"]
            if frame.empty or not names:
                continue
            instants = None
            if isinstance(self.times, pd.DatetimeIndex):
                order, zone = self.settings.date_order, self.settings.timezone
                instants = on_the_clock_of(
                    self.times, frame[names], file, problems, date_order=order, timezone=zone
                )
            elif not problems.concern(PROFILES):
                cause = "is a time, but the case has none. Add a profile, whose stamps give the periods."
                problems.add(file, f"{names[0]} {cause}")
            if instants is None:
                raise CaseError(*problems.found)
            self._tables[device.name] = frame.assign(**instants)

    # Copies of the tables, blanks filled in.

    def _copy(self, name: str) -> pd.DataFrame:
        return self._tables[name].reset_index(drop=True).copy()

    users = property(lambda self: self._copy("users"))
    lines = property(lambda self: self._copy("lines"))
    buses = property(lambda self: self._copy("buses"))
    grid = property(lambda self: self._copy("grid"))

    @property
    def profiles(self) -> dict[str, pd.DataFrame]:
        return {name: frame.copy() for name, frame in self._profiles.items()}

    def folded_profiles(self) -> dict[str, pd.DataFrame]:
        """With the column `*` where it was given. Not copies, and not in the public API."""
        return self._profiles | {name: r.folded(self._profiles[name]) for name, r in self._rests.items()}

    @property
    def devices(self) -> dict[Device, pd.DataFrame]:
        """The tables of one's own devices."""
        return {device: self._copy(device.name) for device in self.schema.own_devices}

    # Changed copies.

    def replace(self, **changes: Any) -> "Case":
        """Change tables, profiles or settings.

        Parameters
        ----------
        **changes
            Any arguments of `Case`.

        Returns
        -------
        Case
            A copy, validated anew.

        Raises
        ------
        CaseError
            If the changed case has a fault.
        """
        own = {name: family for name, family in self._disutilities.items() if name not in FAMILIES}
        current = {name: self._tables[name] for name in schema.TABLES} | asdict(self.settings)
        current |= {"profiles": self.folded_profiles(), "disutilities": own, "devices": self.devices}
        for device in (device for device in self.schema.own_devices if device.name in changes):
            current["devices"][device] = changes.pop(device.name)
        case = Case(**{**current, **changes})
        if len(case.times) == 1 and case.times.equals(self.times) and "period_hours" not in changes:
            # One stamp does not tell a period's length, so the checks may have cached arrays for an hour.
            return case._with(stale=("_arrangements",), period_hours=self.period_hours)
        return case

    def with_renewable(self, output: Mapping[str, float]) -> "Case":
        """Set some users' renewable output in every period.

        Parameters
        ----------
        output : mapping of str to float
            The kW of each of these users.

        Returns
        -------
        Case
            A copy.

        Raises
        ------
        CaseError
            If a user is unknown, or an output is negative or not finite.
        """
        positions = self.positions_of(output)
        if faulty := [f"{user}={kw}" for user, kw in output.items() if not 0 <= kw < np.inf]:
            raise CaseError(*(f"Renewable output must be a number of at least 0 kW: {f}." for f in faulty))
        users, profiles = self.users, self.folded_profiles()
        users.loc[positions, "renewable"] = [float(kw) for kw in output.values()]
        if "renewable" in profiles and len(output):  # expanded, since `*` would overrule the new output
            profiles["renewable"] = self._profiles["renewable"].drop(
                columns=self.user_ids[positions], errors="ignore"
            )
        return self.replace(users=users, profiles=profiles)

    def between(self, start: object = None, end: object = None) -> "Case":
        """Cut the series.

        Parameters
        ----------
        start, end : str or datetime, optional
            The first period, and the one before which to stop. Text must be ISO 8601. A time without an
            offset is on the case's clock.

        Returns
        -------
        Case
            These periods as a case of their own.

        Raises
        ------
        CaseError
            If a time cannot be read, or no period lies between the two.
        """
        first = 0 if start is None else self.times.searchsorted(timeline.instant(start, self.times))
        stop = len(self.times) if end is None else self.times.searchsorted(timeline.instant(end, self.times))
        if first >= stop:
            raise CaseError(
                f"No period lies between {start or 'the start'} and {end or 'the end'}. {self._span()}"
            )
        return self._afresh(slice(first, stop))

    def at(self, time: object) -> "Case":
        """Take one period.

        Parameters
        ----------
        time : str or datetime
            Its start, as in `between`.

        Returns
        -------
        Case
            That period as a case of its own.

        Raises
        ------
        CaseError
            If no period starts then.
        """
        period = self.period_at(time)
        return self._afresh(slice(period, period + 1)) if self._profiles else self

    def period_at(self, time: object) -> int:
        """The position of the period that starts then. Not in the public API."""
        if not self._profiles and str(time) == "0":
            return 0
        period = self.times.get_indexer([timeline.instant(time, self.times)])[0]
        if period < 0:
            raise CaseError(f'No period starts at "{time}". {self._span()}')
        return int(period)

    @cached_property
    def scale(self) -> Scale:
        """Its parts inherit it. Not in the public API."""
        return Scale.of(self)

    def _with(self, stale: Sequence[str] = (), **attributes: Any) -> Self:
        return super()._with(stale, scale=self.scale, **attributes)

    def during(self, periods: slice) -> Self:
        part = super().during(periods)
        if part is not self:
            part._set(_rests={name: rest.during(periods) for name, rest in self._rests.items()})
        return part

    def _afresh(self, periods: slice) -> "Case":
        """These periods as a case of their own, whose horizons start at its first."""
        part = self._with(_inherited=[]).during(periods)
        return part._with(stale=("_arrangements", "scale"), _inherited=None, direction=None)

    def _span(self) -> str:
        first, last = timeline.time_labels(self.times[[0, -1]])
        return f"The case's periods start every {self.period_hours:g} h from {first} to {last}."

    def __repr__(self) -> str:
        sizes = [(len(self.user_bus), "user"), (len(self.topology.buses), "bus"), (len(self.times), "period")]
        title = f"{self.settings.title}: " if self.settings.title else ""
        return f"<Case {title}{', '.join(counted(*size) for size in sizes)}>"


for _device in BUILT_IN:
    setattr(Case, _device.name, property(partial(Case._copy, name=_device.name)))


def _refuse_above(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise CaseError(f"The case has {size:,} {what}; the limit is {limit:,}. Split it into smaller cases.")
