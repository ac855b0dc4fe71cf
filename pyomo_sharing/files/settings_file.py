"""Reads `case.toml`: the settings of the case, and those that say how its files are spelled."""

import tomllib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pyomo_sharing.case.schema import FORMAT_VERSION
from pyomo_sharing.case.settings import Settings, checked_settings
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.encoding import is_code_page, read_text
from pyomo_sharing.files.layout import SETTINGS_FILE
from pyomo_sharing.files.tables.cleaning import schema_name
from pyomo_sharing.files.tables.problems import Problems

FILE_SETTINGS = ("format", "encoding", "decimal", "devices", "profiles")


@dataclass(frozen=True)
class FolderSettings:
    case: Settings = field(default_factory=Settings)
    encoding: str | None = None
    decimal: str | None = None
    devices: tuple[str, ...] = ()  # of one's own, which the case cannot do without
    profiles: Any = field(default_factory=dict)  # as given; checked against the folder's files


def read_settings(path: Path, problems: Problems) -> FolderSettings:
    """The sound settings, with the others reported. A newer format raises at once."""
    try:
        parsed = _parse(path)
    except CaseError as error:
        problems.found.extend(error.problems)
        return FolderSettings()
    given: dict[str, Any] = {}
    for key, value in parsed.items():
        name = schema_name(key, [*FILE_SETTINGS, *asdict(Settings())]) or key
        if name in given:
            problems.add(SETTINGS_FILE, f"{name} is set twice. Keep one.")
        given[name] = value

    version, encoding, decimal, devices, profiles = (given.pop(name, None) for name in FILE_SETTINGS)
    _check_version(version, problems)
    if encoding is not None and not is_code_page(encoding):
        problems.add(SETTINGS_FILE, f'encoding {encoding!r} is unknown. Name a code page, such as "cp1252".')
        encoding = None
    if decimal not in (None, ".", ","):
        problems.add(SETTINGS_FILE, f'decimal must be "." or ",", not {decimal!r}.')
        decimal = None
    devices = tuple(map(str, devices if isinstance(devices, list) else filter(None, [devices])))
    return FolderSettings(
        checked_settings(given, problems, also_known=FILE_SETTINGS),
        encoding,
        decimal,
        devices,
        profiles or {},
    )


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path, SETTINGS_FILE)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " Retype its no-break spaces as plain ones." if "\xa0" in text else ""
        raise CaseError(
            f"{SETTINGS_FILE}: this is not valid TOML: {error}. Write one setting a line, with text in "
            f'straight quotation marks and decimals with a point: title = "My street", base_kv = 0.4.{hint}'
        ) from error


def _check_version(version: object, problems: Problems) -> None:
    if version in (None, FORMAT_VERSION, str(FORMAT_VERSION)) and not isinstance(version, bool):
        return
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise CaseError(
            f"{SETTINGS_FILE}: the case has format {version}, but this version of pyomo-sharing reads "
            f"format {FORMAT_VERSION}. Upgrade pyomo-sharing."
        )
    problems.add(SETTINGS_FILE, f"format must be {FORMAT_VERSION}, not {version!r}.")
