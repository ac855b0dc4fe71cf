"""Reads the sheets of a workbook as CSV text: .xlsx, also strict, and .xls and .ods."""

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
from pyomo_sharing.files.workbook_limits import (
    AS_CSV,
    MAX_CELLS,
    MAX_ROWS,
    refuse_far_flung_cells,
    refuse_oversized,
    too_many_cells,
)

_ARCHIVE, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_STRICT = b"purl.oclc.org/ooxml"
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")
_DAY_ONE = re.compile(r"^(?:1900-01-01|1904-01-02|1899-12-31)$")  # which is how the date systems hold 24:00


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ARCHIVE, _XLS))


def read_workbook(data: bytes, file: str) -> list[TableText]:
    """The visible sheets, with the values that their formulas last had."""
    try:
        read = _by_calamine
        if data.startswith(_ARCHIVE):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                refuse_oversized(archive, file)
                if "content.xml" in archive.namelist() or _is_strict(archive):
                    refuse_far_flung_cells(archive, file)
                else:
                    read = _by_openpyxl
        sheets = read(data, file)
    except (CaseError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged file fails in zipfile, zlib, a parser, or by a panic in Rust
        raise CaseError(f"{file}: this is no workbook, or it is damaged or locked. {AS_CSV}.") from error
    return [
        TableText(f"{file}, sheet {t}" if len(sheets) > 1 else file, text, tab=t)
        for t, text in sheets.items()
    ]


def _is_strict(archive: zipfile.ZipFile) -> bool:
    return any(_STRICT in archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))


def _by_openpyxl(data: bytes, file: str) -> dict[str, bytes]:
    """Unlike calamine, it keeps all digits of a long id that is stored as a number."""
    import openpyxl  # slow to load, and few imports need it

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in sheets:
                sheet.reset_dimensions()  # some programs state them wrongly
            return {sheet.title: as_csv(sheet.values, file) for sheet in sheets}


def _by_calamine(data: bytes, file: str) -> dict[str, bytes]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book, texts = CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
    for about in book.sheets_metadata:
        if about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            if sheet.total_height * sheet.total_width > MAX_CELLS:
                raise too_many_cells(file)
            texts[about.name] = as_csv(sheet.to_python(skip_empty_area=False), file)
    return texts


def as_csv(rows: Iterable[Iterable[object]], file: str) -> bytes:
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, delimiter=";", lineterminator="\n")
    for number, row in enumerate(rows, 1):
        spelled = list(map(_spelled, row))
        if (cells := cells + len(spelled)) > MAX_CELLS or number > MAX_ROWS:  # far-flung cells are padded
            raise too_many_cells(file)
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
        return _DAY_ONE.sub("24:00", moment.isoformat(" ").removesuffix(" 00:00:00"))
    if isinstance(value, datetime.date):
        return _DAY_ONE.sub("24:00", value.isoformat())
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return " ".join(str(value).split())
