"""Reads a case from its folder, listing the faults of all its files in one error."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from pyomo_sharing.case import schema
from pyomo_sharing.case.model import Case
from pyomo_sharing.case.profiles import clean_profiles
from pyomo_sharing.devices import Device
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files import profile_settings
from pyomo_sharing.files.bundled import bundled_cases
from pyomo_sharing.files.csv_reader import CsvFile, read_table
from pyomo_sharing.files.layout import SETTINGS_FILE, case_files, report_stray_files
from pyomo_sharing.files.profile_doubts import warn_of_doubts
from pyomo_sharing.files.settings_file import FolderSettings, read_settings
from pyomo_sharing.files.tables.cleaning import clean_table, missing_columns
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.text import did_you_mean, listed


def case_folder(source: str | Path) -> Path:
    """The folder itself if it exists, or else that of the bundled case with this name."""
    path, bundled = Path(source).expanduser(), bundled_cases()
    try:
        # A folder of results may well be named after the bundled case that it came from.
        if path.is_dir() and (str(source) not in bundled or _is_meant_as_case(path)):
            return path
        if str(source) in bundled:
            return bundled[str(source)]
        if path.exists():
            raise CaseError(
                f'"{source}" is a file, but a case is a folder that holds users.csv. Name that folder. '
                "Save a workbook's sheets there as CSV; `pyomo-sharing import` converts a network file."
            )
        beside = [other.name for other in path.parent.glob("*") if other.is_dir()]
    except CaseError:
        raise
    except (OSError, ValueError) as error:
        raise CaseError(f'"{source}" cannot be opened: {getattr(error, "strerror", error)}.') from error
    hint = did_you_mean(path.name, [*bundled, *beside])
    raise CaseError(
        f'"{source}" is neither a folder nor a bundled case.'
        + (hint or f" The bundled cases are {listed(list(bundled), most=len(bundled))}.")
    )


def _is_meant_as_case(folder: Path) -> bool:
    strays = Problems()
    report_stray_files(folder, strays)
    return bool(strays.found or case_files(folder))


def load_case(source: str | Path, *, devices: Sequence[Device] = ()) -> Case:
    """Read a case from its folder, or a bundled case by its name.

    Parameters
    ----------
    source : str or pathlib.Path
        A folder that holds ``users.csv``, or the name of a bundled case such as ``"five_bus"``. A folder
        with a bundled case's name is preferred if it holds case files.
    devices : sequence of Device, optional
        Instances of your own devices. Each needs its table in the folder, and each device that
        ``case.toml`` names must be given. The built-in devices need no mention.

    Returns
    -------
    Case
        The checked case, with profiles converted to the units of their columns.

    Raises
    ------
    CaseError
        If the source cannot be found or read, a device is faulty or missing, or the files have faults.
        Its ``problems`` list the faults of all files together.
    """
    folder, problems, layout = case_folder(source), Problems(), schema.Schema.of(devices)
    try:
        paths = dict(reversed(case_files(folder, layout)))
        settings = (
            read_settings(paths[SETTINGS_FILE], problems) if SETTINGS_FILE in paths else FolderSettings()
        )
        _require_devices(settings.devices, layout, paths)
        report_stray_files(folder, problems, layout)
    except OSError as error:
        raise CaseError(f'"{error.filename}" cannot be read: {error.strerror}.') from error
    if schema.USERS.file not in paths:
        problems.add(
            schema.USERS.file, f'"{folder}" has no such file. Every case needs one, with user and bus.'
        )

    titles: dict[str, list[list[str]]] = defaultdict(list)

    def read(
        name: str, table: schema.Table | None, most_rows: int, limit: str
    ) -> tuple[pd.DataFrame | None, bool]:
        """The file's frame, and whether that holds all of the file."""
        file = CsvFile(paths[name], name, table, most_rows, limit, settings.encoding, settings.decimal)
        known = len(problems.found)
        with problems.collecting():
            return read_table(file, problems, titles[name]), len(problems.found) == known
        return None, False

    tables, profiles, complete = {}, {}, schema.USERS.file in paths
    for table in (table for table in layout.tables.values() if table.file in paths):
        most, what = (
            (schema.MAX_BUSES, "buses") if table.key == "bus" else (schema.MAX_USERS, f"{table.key}s")
        )
        frame, whole = read(table.file, table, most, f"{most:,} {what}")
        complete &= whole
        if frame is not None:
            tables[table.name] = frame
    most_periods = schema.MAX_USER_PERIODS // max(1, len(tables.get("users", ())))
    files = {Path(name).stem: name for name in sorted(paths) if name.startswith("profiles/")}
    own_settings = profile_settings.checked_profile_settings(settings.profiles, list(files), layout, problems)
    for column, name in files.items():
        frame, whole = read(name, None, most_periods, f"{schema.MAX_USER_PERIODS:,} users times periods")
        if whole:
            profiles[column] = profile_settings.with_one_time_column(frame)
            unit, stated = (
                profile_settings.column_unit(column, layout),
                own_settings.get(column, profile_settings.ProfileSettings()),
            )
            warn_of_doubts(column, unit, profiles[column], titles[name], stated, settings.case)
    profiles = profile_settings.applied(profiles, own_settings, settings.case, layout, problems)

    if complete and not any(missing_columns(frame, layout.tables[name]) for name, frame in tables.items()):
        own = {device: tables.pop(device.name) for device in devices}
        try:
            case = Case(**tables, devices=own, profiles=profiles, **asdict(settings.case))
        except CaseError as error:
            raise CaseError(*problems.found, *error.problems) from None
        if not problems.found:
            return case
    else:  # checks across files would blame sound rows for what is missing, so each file is checked alone
        for name, frame in tables.items():
            clean_table(frame, layout.tables[name], problems)
        clean_profiles(profiles, {}, settings.case, problems, layout.profile_tables)
    raise CaseError(*problems.found)


def _require_devices(needed: Sequence[str], layout: schema.Schema, paths: Mapping[str, Path]) -> None:
    """A device of one's own is code, which a folder cannot hold. Without it, its table would be left out."""
    if missing := [name for name in needed if name not in layout.tables]:
        raise CaseError(
            f"{SETTINGS_FILE}: the case needs the device {listed(missing)}, which is written in Python. "
            "Open it from the script that defines the device, with load_case(folder, devices=[MyDevice()])."
        )
    if absent := [device.table.file for device in layout.own_devices if device.table.file not in paths]:
        raise CaseError(
            *(f"{file}: the case has no such file. Add it, or leave its device out." for file in absent)
        )
