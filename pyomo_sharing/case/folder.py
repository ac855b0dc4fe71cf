"""Reads and writes case folders."""

import tomllib
from pathlib import Path

import pandas as pd

from pyomo_sharing.case.bundled import bundled_cases
from pyomo_sharing.case.model import Case
from pyomo_sharing.case.saving import save_case
from pyomo_sharing.case.schema import TABLES

__all__ = ["case_folder", "load_case", "save_case"]


def case_folder(source: str | Path) -> Path:
    """The folder itself if it exists, or else that of the bundled case with this name."""
    return Path(source) if Path(source).is_dir() else bundled_cases()[str(source)]


def load_case(source: str | Path) -> Case:
    """Read a case from its folder, or a bundled case by its name."""
    folder = case_folder(source)

    def read(path: Path) -> pd.DataFrame:
        return pd.read_csv(path, dtype=str, keep_default_na=False)

    tables = {name: read(folder / t.file) for name, t in TABLES.items() if (folder / t.file).exists()}
    profiles = {path.stem: read(path) for path in folder.glob("profiles/*.csv")}
    toml = folder / "case.toml"
    settings = tomllib.loads(toml.read_text()) if toml.exists() else {}
    settings.pop("format", None)
    return Case(**tables, profiles=profiles, **settings)
