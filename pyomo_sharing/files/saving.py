"""Writes a case folder, so that a failure midway leaves an earlier case whole."""

from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from pyomo_sharing.case.alignment import profile_file
from pyomo_sharing.case.arguments import require_case
from pyomo_sharing.case.disutility import FAMILIES
from pyomo_sharing.case.model import Case
from pyomo_sharing.case.schema import FORMAT_VERSION, USERS
from pyomo_sharing.case.settings import Settings
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.csv_writer import write_table
from pyomo_sharing.files.layout import SETTINGS_FILE, case_files
from pyomo_sharing.files.staging import replace_files
from pyomo_sharing.files.tables.columns import Table
from pyomo_sharing.files.timeseries.zones import zone_name
from pyomo_sharing.text import listed


def save_case(case: Case, folder: str | Path, *, overwrite: bool = False) -> None:
    """Write a case as a folder that `load_case` reads back unchanged.

    An interrupt or a full disk leaves an earlier case in the folder whole.

    Parameters
    ----------
    case : Case
        The case to write. Empty built-in tables, and columns that hold only their default, are left out.
    folder : str or pathlib.Path
        Where to write. It is created, with its parents, if it does not exist.
    overwrite : bool, default False
        Whether to accept a folder that is not empty. Its case files are then replaced, and other files stay.

    Returns
    -------
    None

    Raises
    ------
    CaseError
        If `case` is no Case, has a disutility written in Python, or has an id that starts or ends with a
        space; if `folder` is a file, or is not empty without `overwrite`; or if writing fails.
    """
    require_case(case)
    folder = Path(folder).expanduser()
    _refuse_what_files_cannot_hold(case)
    try:
        if folder.exists() and not folder.is_dir():
            raise CaseError(f'"{folder}" is a file. Name a folder for the case.')
        if folder.exists() and not overwrite and any(folder.iterdir()):
            raise CaseError(
                f'The folder "{folder}" is not empty. Name another, or ask to overwrite its case.'
            )
        earlier = [path for _, path in case_files(folder, case.schema)] if folder.exists() else []
        replace_files(folder, partial(_write_files, case), earlier, marker=USERS.file)
    except OSError as error:
        raise CaseError(f'The case could not be saved in "{folder}": {error.strerror or error}.') from error


def _refuse_what_files_cannot_hold(case: Case) -> None:
    if own := [f'"{name}"' for name in case.families if name not in FAMILIES]:
        raise CaseError(
            f"The disutility {listed(own)} is a Python function, which a case folder cannot hold. "
            f"Use one of {', '.join(FAMILIES)}, or keep the script that builds the case."
        )
    for table in case.schema.tables.values():
        for name in (column.name for column in table.columns if column.unit == "text"):
            ids = case.table(table.name)[name].to_numpy()
            if (padded := ids != np.array(list(map(str.strip, ids)), dtype=object)).any():
                raise CaseError(
                    f'{table.file}: {name} "{ids[padded][0]}" starts or ends with a space, which is dropped '
                    "when the file is read. Trim the ids first."
                )


def _write_files(case: Case, folder: Path) -> None:
    own = [device.name for device in case.schema.own_devices]
    tables = [table for name, table in case.schema.tables.items() if len(case.table(name)) or name in own]
    frames = {table.file: _table_to_save(case.table(table.name), table) for table in tables}
    for name, profile in case.folded_profiles().items():
        if case.schema.profile_tables[name][name].blank == np.inf:
            profile = profile.mask(profile == np.inf)
        frames[profile_file(name)] = profile.reset_index(names="time", allow_duplicates=True)
    for name, frame in frames.items():
        (folder / name).parent.mkdir(exist_ok=True)
        write_table(frame, folder / name, infinity="inf")  # a blank elastic_max would mean 0

    defaults = asdict(Settings())
    settings = {name: value for name, value in asdict(case.settings).items() if value != defaults[name]}
    if own:
        settings["devices"] = own
    if zone := zone_name(case.times):  # stamps tell only their offsets
        settings["timezone"] = zone
    if len(case.times) == 1 and case.period_hours != 1:
        settings["period_hours"] = case.period_hours
    (folder / SETTINGS_FILE).write_bytes(tomli_w.dumps({"format": FORMAT_VERSION, **settings}).encode())


def _table_to_save(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """The table without the columns that hold only their default, and with open limits blank."""
    columns = {}
    for column in table.columns:
        cells = frame[column.name]
        if column.blank is None or not (cells.isna() | (cells == column.blank)).all():
            columns[column.name] = cells.mask(cells == np.inf) if column.blank == np.inf else cells
    return pd.DataFrame(columns)
