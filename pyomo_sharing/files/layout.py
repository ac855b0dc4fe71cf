"""Tells which files of a folder belong to a case, and which were meant to."""

import difflib
from collections.abc import Iterable
from pathlib import Path

from pyomo_sharing.case.alignment import profile_file
from pyomo_sharing.case.schema import PROFILE_TABLES, TABLES, Schema
from pyomo_sharing.files.tables.cleaning import plain_name, schema_name
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.text import did_you_mean

SETTINGS_FILE = "case.toml"
_BUILT_IN_ONLY = Schema()
_SET_ASIDE = ("#", ".", "~")  # the author's own files, hidden files and a spreadsheet's locks
_TEXT_TABLES = (".csv", ".tsv", ".tab", ".txt")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers", ".parquet")
_OR_SET_ASIDE = ' To keep the file out of the case, start its name with "#".'


def case_files(folder: Path, schema: Schema = _BUILT_IN_ONLY) -> list[tuple[str, Path]]:
    """The case's files in any letter case and spacing, each with the name that the format gives it."""
    top_level = [*(table.file for table in schema.tables.values()), SETTINGS_FILE, "profiles"]
    profile_files = [f"{column}.csv" for column in schema.profile_tables]
    files = []
    for path in _entries(folder):
        name = schema_name(path.name, top_level)
        if name == "profiles" and path.is_dir():
            named = ((schema_name(file.name, profile_files), file) for file in _entries(path))
            files += [(f"profiles/{known}", file) for known, file in named if known]
        elif name and name != "profiles":
            files.append((name, path))
    return files


def report_stray_files(folder: Path, problems: Problems, schema: Schema = _BUILT_IN_ONLY) -> None:
    """Report each file whose data would be left out because of its name, type or place."""
    found: dict[str, Path] = {}
    for name, path in case_files(folder, schema):
        if found.setdefault(name, path) != path:
            problems.add(
                _place(path, folder), f"{_place(found[name], folder)} is there too. Keep one of them."
            )
    known = set(found.values())
    for path in _entries(folder):
        if path.is_dir() and schema_name(path.name, ["profiles"]):
            causes = {file: _stray_profile(file, found) for file in _entries(path) if file not in known}
        else:
            causes = {} if path in known else {path: _stray_entry(path, found)}
        for stray, cause in causes.items():
            if cause:
                problems.add(_place(stray, folder), cause)


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith(_SET_ASIDE))


def _place(path: Path, folder: Path) -> str:
    return path.relative_to(folder).as_posix()


def _stem(path: Path) -> str:
    """The name without its extensions; hiding them leads to `users.csv.txt`."""
    return plain_name(path.name.partition(".")[0])


def _closest(word: str, known: Iterable[str]) -> str | None:
    # Stricter than a hint, since a match refuses a folder that may hold unrelated files.
    return next(iter(difflib.get_close_matches(word, list(known), n=1, cutoff=0.75)), None)


def _way_out(path: Path, meant: str) -> str:
    if path.suffix.lower() in _WORKBOOKS:
        return f'only CSV files are read. Save it as "CSV UTF-8" under the name {meant}.{_OR_SET_ASIDE}'
    return f'a case has no file of this name. Did you mean "{meant}"?{_OR_SET_ASIDE}'


def _stray_profile(path: Path, found: dict[str, Path]) -> str | None:
    if path.suffix.lower() not in _TEXT_TABLES + _WORKBOOKS or path.is_dir():
        return None
    column = schema_name(_stem(path), list(PROFILE_TABLES)) or _closest(_stem(path), PROFILE_TABLES)
    if path.suffix.lower() == ".csv" and (column is None or profile_file(column) in found):
        return f"no numeric column has this name.{did_you_mean(_stem(path), PROFILE_TABLES)}{_OR_SET_ASIDE}"
    return _way_out(path, profile_file(column)) if column and profile_file(column) not in found else None


def _stray_entry(path: Path, found: dict[str, Path]) -> str | None:
    stem, suffix = _stem(path), path.suffix.lower()
    for_profiles = _closest(stem, ["profiles"]) and not any(name.startswith("profiles/") for name in found)
    if path.is_dir():
        return 'a case has no folder of this name. Did you mean "profiles"?' if for_profiles else None
    if for_profiles and suffix in _TEXT_TABLES + _WORKBOOKS:
        return f"profiles are CSV files in a folder, such as profiles/renewable.csv.{_OR_SET_ASIDE}"
    meant = None
    if path.name.lower().startswith("case.toml.") or (
        suffix == ".toml" and _closest(stem, ["case", "settings"])
    ):
        meant = SETTINGS_FILE
    elif column := schema_name(stem, list(PROFILE_TABLES)):
        meant = profile_file(column) if suffix == ".csv" else None
    elif suffix in _TEXT_TABLES + _WORKBOOKS:
        table = _closest(stem, TABLES)
        meant = TABLES[table].file if table else _table_with_header_of(path)
    return _way_out(path, meant) if meant and meant not in found else None


def _table_with_header_of(path: Path) -> str | None:
    """The table that a file such as `members.csv` holds, going by its first line."""
    if path.suffix.lower() != ".csv" or not path.is_file():
        return None
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        header = {plain_name(name) for name in file.readline(1000).replace(";", ",").split(",")}
    for table in TABLES.values():
        required = {column.name for column in table.columns if column.blank is None}
        if len(header) > 1 and required <= header <= set(table.column_names):
            return table.file
    return None
