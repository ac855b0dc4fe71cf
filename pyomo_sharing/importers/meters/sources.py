"""Finds the files of an import, and reads the tables in them."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.encoding import read_bytes, text_encoding
from pyomo_sharing.files.sheet import TableText
from pyomo_sharing.files.workbook import is_workbook, read_workbook
from pyomo_sharing.importers.meters.choices import MeterChoices
from pyomo_sharing.importers.meters.formats import read_known_format
from pyomo_sharing.importers.meters.formats.nord_pool import spelled_out
from pyomo_sharing.importers.meters.layouts import read_meter_table
from pyomo_sharing.importers.meters.outline import NoTableError
from pyomo_sharing.importers.meters.tracks import MeterTable
from pyomo_sharing.text import listed

PathLike = str | os.PathLike[str]

_SET_ASIDE = ("#", ".", "~", "__MACOSX")
_DOCUMENTS = (
    ".md",
    ".pdf",
    ".html",
    ".htm",
    ".doc",
    ".docx",
    ".png",
    ".jpg",
    ".jpeg",
    ".toml",
    ".ini",
    ".db",
)
_OTHER_FORMATS = (".xlsb", ".numbers", ".parquet", ".json", ".zip", ".gz", ".7z")


@dataclass(frozen=True)
class Source:
    path: Path
    name: str  # in messages
    was_named: bool  # and not merely found in a folder


def find_sources(
    given: Iterable[PathLike], choices: MeterChoices, besides: Iterable[Path] = ()
) -> list[Source]:
    """Each file once. `besides` are the files and folders that serve another purpose."""
    sources: dict[Path, Source] = {}
    others = {path.resolve() for path in besides}
    for entry in given:
        path = Path(entry).expanduser()
        try:
            if not path.exists():
                raise CaseError(f'"{entry}" is neither a file nor a folder.')
            files = list(_files_in(path, others)) if path.is_dir() else [path]
        except OSError as error:
            raise CaseError(f'"{entry}" cannot be read: {error.strerror}.') from error
        for file in files:
            name = file.relative_to(path).as_posix() if file != path else file.name
            if file.resolve() not in others and not choices.ignore.named(name):
                sources.setdefault(file.resolve(), Source(file, name, file == path))
    found = list(sources.values())
    if len({source.name for source in found}) < len(found):
        return [Source(source.path, source.path.as_posix(), source.was_named) for source in found]
    return found


def _files_in(folder: Path, others: set[Path]) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(_SET_ASIDE) or path.resolve() in others:
            continue
        if not path.is_dir():
            yield path
        elif not path.is_symlink() and not (path / "case.toml").exists():  # not a loop, nor an earlier import
            yield from _files_in(path, others)


def read_source(source: Source, choices: MeterChoices, notes: list[str]) -> list[MeterTable]:
    """The table of a CSV file, or those of a workbook's sheets. What is passed over joins `notes`."""
    suffix = source.path.suffix.lower()
    if suffix in _DOCUMENTS and not source.was_named:
        notes.append(f"{source.name}: not a table, and left out.")
        return []
    if suffix in _OTHER_FORMATS:
        raise CaseError(
            f"{source.name}: only CSV files and workbooks are read. "
            "Save or unpack it as one, or leave it out "
            f'with --ignore "{source.name}".'
        )
    tables, empty, error = [], [], CaseError(f"{source.name}: the workbook has no visible sheet.")
    texts = [t for t in _texts(source, choices) if not (t.tab and choices.ignore.named(t.name, t.tab))]
    if known := [table for text in texts if (table := read_known_format(text))]:
        if others := [text.tab for text in texts if text.tab not in {table.tab for table in known}]:
            notes.append(f"{source.name}: the sheets {listed(others)} are left out.")
        return known
    if suffix == ".xml":
        raise CaseError(
            f'{source.name}: of XML, only Green Button is read. Leave it out with --ignore "{source.name}".'
        )
    for text in texts:
        try:
            tables.append(read_meter_table(spelled_out(text), choices))
        except NoTableError as no_table:
            empty.append(text.tab)
            error = no_table
    if not tables and source.path.stem.lower() == "readme":
        notes.append(f"{source.name}: not a table, and left out.")
    elif not tables:
        raise error
    elif empty:
        notes.append(f"{source.name}: no readings were found on the sheets {listed(empty)}.")
    return tables


def _texts(source: Source, choices: MeterChoices) -> list[TableText]:
    data = read_bytes(source.path, source.name)
    if is_workbook(data):
        return read_workbook(data, source.name)
    encoding = text_encoding(data, source.name, choices.encoding.of(source.name), "--encoding")
    return [TableText(source.name, source.path, encoding)]
