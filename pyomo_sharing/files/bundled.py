"""The cases that ship with the package."""

import shutil
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from pyomo_sharing.case.model import Case
from pyomo_sharing.case.schema import LINES, USERS
from pyomo_sharing.errors import CaseError


def _root() -> Path:
    installed = find_spec("pyomo_sharing.case_data")
    if installed and installed.origin:
        return Path(installed.origin).parent
    return Path(__file__).parents[2] / "case_data"  # a checkout that is merely on the path


def bundled_cases() -> dict[str, Path]:
    """Each bundled case's folder, by name."""
    return {users.parent.name: users.parent for users in sorted(_root().glob("*/users.csv"))}


def copy_meter_files(folder: str | Path) -> list[str]:
    """Copy the tutorial's synthetic meter files into the folder, and return their names."""
    files, target = sorted((_root() / "meter_files").iterdir()), Path(folder).expanduser()
    try:
        target.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, target / file.name)
    except OSError as error:
        raise CaseError(f'The files could not be written to "{folder}": {error.strerror}.') from error
    return [file.name for file in files]


def starter_case() -> Case:
    """A street with a grid connection, and more solar output than its last cable can carry."""
    users = [
        ("bakery", "main_street", 4.0, None, 0, 3, 0.05, -0.45, None),
        ("flats", "main_street", 3.0, None, 0, 2, 0.08, -0.40, None),
        ("farm", "hill", 1.0, 14.0, 0, 6, 0.02, -0.25, 0.0),
        ("cottage", "hill", 0.5, 3.0, 0, 2, 0.06, -0.30, 0.0),
    ]
    lines = [
        ("feeder", "substation", "main_street", 0.02, 20),
        ("hill_cable", "main_street", "hill", 0.05, 10),
    ]
    columns = [name for name in USERS.column_names if name != "disutility"]
    return Case(
        pd.DataFrame(users, columns=columns),
        pd.DataFrame(lines, columns=LINES.column_names[:5]),
        grid=pd.DataFrame({"bus": ["substation"], "import_price": 0.30, "export_price": 0.08}),
        title="My community",
        notes=["Edit the CSV files. Power is in kW, and prices are per kWh."],
    )
