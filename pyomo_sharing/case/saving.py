"""Writes a case folder, so that a failure midway leaves an earlier case whole."""

import os
import shutil
import tempfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from pyomo_sharing.case.csv_writer import write_table
from pyomo_sharing.case.disutility import FAMILIES
from pyomo_sharing.case.layout import SETTINGS_FILE, case_files
from pyomo_sharing.case.model import Case
from pyomo_sharing.case.profiles import profile_file
from pyomo_sharing.case.schema import FORMAT_VERSION, PROFILE_TABLES, TABLES, USERS, Table
from pyomo_sharing.case.settings import Settings
from pyomo_sharing.case.zones import zone_name
from pyomo_sharing.errors import CaseError
from pyomo_sharing.text import listed

_STAGE_PREFIX = ".saving-"


def save_case(case: Case, folder: str | Path, *, overwrite: bool = False) -> None:
    """Write a case as a folder that `load_case` reads back unchanged.

    A folder that is not empty needs `overwrite`. Then its case files are replaced, and other files stay.
    """
    folder = Path(folder).expanduser()
    _refuse_what_files_cannot_hold(case)
    try:
        if folder.exists() and not folder.is_dir():
            raise CaseError(f'"{folder}" is a file. Name a folder for the case.')
        is_new = not folder.exists()
        if not is_new and not overwrite and any(folder.iterdir()):
            raise CaseError(
                f'The folder "{folder}" is not empty. Name another, or ask to overwrite its case.'
            )
        folder.mkdir(parents=True, exist_ok=True)
        try:
            _replace_case(case, folder)
        finally:
            if is_new and not any(folder.iterdir()):
                folder.rmdir()
    except OSError as error:
        raise CaseError(f'The case could not be saved in "{folder}": {error.strerror or error}.') from error


def _refuse_what_files_cannot_hold(case: Case) -> None:
    if own := [f'"{name}"' for name in case.families if name not in FAMILIES]:
        raise CaseError(
            f"The disutility {listed(own)} is a Python function, which a case folder cannot hold. "
            f"Use one of {', '.join(FAMILIES)}, or keep the script that builds the case."
        )
    for table in TABLES.values():
        for name in (column.name for column in table.columns if column.is_text):
            ids = case.table(table.name)[name].to_numpy()
            if (padded := ids != np.array(list(map(str.strip, ids)), dtype=object)).any():
                raise CaseError(
                    f'{table.file}: {name} "{ids[padded][0]}" starts or ends with a space, which is dropped '
                    "when the file is read. Trim the ids first."
                )


def _replace_case(case: Case, folder: Path) -> None:
    stage = Path(tempfile.mkdtemp(prefix=_STAGE_PREFIX, dir=folder))  # on the same disk, so moves are atomic
    moves: list[tuple[Path, Path]] = []
    try:
        names = _write_files(case, stage)
        earlier = [path for name, path in sorted(case_files(folder), key=lambda file: file[0] != USERS.file)]
        if blocked := [path for path in earlier if path.is_dir()]:
            raise CaseError(f'"{blocked[0]}" is a folder, where the case needs a file. Move it away.')
        # users.csv leaves first and arrives last: even after a power cut, a mix of two cases does not load.
        plan = [(path, stage / "earlier" / path.relative_to(folder)) for path in earlier]
        plan += [(stage / name, folder / name) for name in sorted(names, key=lambda name: name == USERS.file)]
        for source, target in plan:
            target.parent.mkdir(parents=True, exist_ok=True)
            moves.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(moves):
            if not os.path.lexists(source):
                os.replace(target, source)
        _tidy_up(stage, moves)  # not reached if undoing failed, since the stage then holds earlier files
        raise
    _tidy_up(stage, moves)


def _tidy_up(stage: Path, moves: list[tuple[Path, Path]]) -> None:
    """Remove the stage, and a folder of profiles that the moves left empty."""
    shutil.rmtree(stage, ignore_errors=True)
    for subfolder in {path.parent for move in moves for path in move} - {stage.parent}:
        with suppress(OSError):
            subfolder.rmdir()


def _write_files(case: Case, folder: Path) -> list[str]:
    frames = {
        t.file: _table_to_save(case.table(t.name), t) for t in TABLES.values() if len(case.table(t.name))
    }
    for name, profile in case.profiles.items():
        if PROFILE_TABLES[name][name].blank == np.inf:
            profile = profile.mask(profile == np.inf)
        frames[profile_file(name)] = profile.reset_index(names="time", allow_duplicates=True)
    for name, frame in frames.items():
        (folder / name).parent.mkdir(exist_ok=True)
        write_table(frame, folder / name, infinity="inf")  # a blank elastic_max would mean 0

    defaults = asdict(Settings())
    settings = {name: value for name, value in asdict(case.settings).items() if value != defaults[name]}
    if zone := zone_name(case.times):  # stamps tell only their offsets
        settings["timezone"] = zone
    if len(case.times) == 1 and case.period_hours != 1:
        settings["period_hours"] = case.period_hours
    (folder / SETTINGS_FILE).write_bytes(tomli_w.dumps({"format": FORMAT_VERSION, **settings}).encode())

    names = [*frames, SETTINGS_FILE]
    for name in names:  # some disks report that they are full only now
        with open(folder / name, "rb+") as file:
            os.fsync(file.fileno())
    return names


def _table_to_save(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """The table without the columns that hold only their default, and with open limits blank."""
    columns = {}
    for column in table.columns:
        cells = frame[column.name]
        if not (cells.isna() | (cells == column.blank)).all():
            columns[column.name] = cells.mask(cells == np.inf) if column.blank == np.inf else cells
    return pd.DataFrame(columns)
