"""Reads the sheets of an .xlsx workbook as CSV text, after a look at its size."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import closing

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import TableText

# A workbook is a zip archive, so a small file can unpack to more than the memory holds.
MAX_UNPACKED_BYTES = 250_000_000
MAX_CELLS = 5_000_000
_MAX_ROWS = 2**20  # a sheet's own limit
_AS_CSV = 'Save its sheets as "CSV UTF-8"'
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_workbook(data: bytes, file: str) -> list[TableText]:
    """The visible sheets, with the values that their formulas last had."""
    import openpyxl  # slow to load, and few imports need it

    try:
        _refuse_oversized(data, file)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            with closing(book):
                sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
                texts = []
                for sheet in sheets:
                    sheet.reset_dimensions()  # some programs state them wrongly
                    name = f"{file}, sheet {sheet.title}" if len(sheets) > 1 else file
                    texts.append(TableText(name, as_csv(sheet.values, file), tab=sheet.title))
                return texts
    except CaseError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl
        raise CaseError(f"{file}: this is no .xlsx workbook, or it is damaged. {_AS_CSV}.") from error


def _refuse_oversized(data: bytes, file: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile unpacks no more than an entry states, so a false size gains nothing.
        size = sum(entry.file_size for entry in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            raise CaseError(
                f"{file}: the workbook unpacks to {size:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}. "
                f"{_AS_CSV}."
            )
        if "[Content_Types].xml" not in archive.namelist():
            raise CaseError(f"{file}: this is an archive, not an .xlsx workbook. Unpack it. {_AS_CSV}.")
        cells = 0
        for entry in archive.infolist():
            with archive.open(entry) as part:
                while piece := part.read(2**20):
                    cells += sum(map(piece.count, (b"<c ", b"<c>", b"<c/", b":c ", b"<si>")))
                    if cells > MAX_CELLS:
                        raise _too_many_cells(file)
                    if b"<!ENTITY" in piece:  # entities are another way to blow up a small file
                        raise CaseError(f"{file}: the workbook defines XML entities. {_AS_CSV}.")


def _too_many_cells(file: str) -> CaseError:
    return CaseError(
        f"{file}: the workbook is past the limit of {MAX_CELLS:,} cells or {_MAX_ROWS:,} rows. {_AS_CSV}."
    )


def as_csv(rows: Iterable[Iterable[object]], file: str) -> bytes:
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, delimiter=";", lineterminator="\n")
    for number, row in enumerate(rows, 1):
        spelled = list(map(_spelled, row))
        if (cells := cells + len(spelled)) > MAX_CELLS or number > _MAX_ROWS:  # far-flung cells are padded
            raise _too_many_cells(file)
        writer.writerow(spelled)
    return text.getvalue().encode()


def _spelled(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        return text + "0" if _LIKE_THOUSANDS.fullmatch(text) else text
    if isinstance(value, datetime.datetime):
        # Sheets count days in floats, so a filled series drifts off the second.
        moment = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        return moment.isoformat(" ").removesuffix(" 00:00:00").replace("1900-01-01", "24:00")
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return " ".join(str(value).split())
