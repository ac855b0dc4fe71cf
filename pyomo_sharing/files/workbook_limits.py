"""Refuses a workbook that would fill the memory, before any library reads it."""

import io
import re
import zipfile
from xml.etree import ElementTree

from pyomo_sharing.errors import CaseError

# A workbook is a zip archive, so a small file can unpack to more than the memory holds.
MAX_UNPACKED_BYTES = 250_000_000
MAX_CELLS = 5_000_000
MAX_STYLES = 200_000  # Excel itself holds a third of that
MAX_ROWS = 2**20  # a sheet's own limit
AS_CSV = 'Save its sheets as "CSV UTF-8"'
_STYLE = re.compile(rb"<(?:\w+:)?(?:xf|font|fill|border|dxf|numFmt|cellStyle)[ />]")
_ROW = re.compile(rb"""<(?:\w+:)?(?:c|row)\s[^>]*?\br=["']([A-Za-z]*)(\d+)""")
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def too_many_cells(file: str) -> CaseError:
    return CaseError(
        f"{file}: the workbook is past the limit of {MAX_CELLS:,} cells or {MAX_ROWS:,} rows. {AS_CSV}."
    )


def refuse_oversized(archive: zipfile.ZipFile, file: str) -> None:
    # zipfile unpacks no more than an entry states, so a false size gains nothing.
    size = sum(entry.file_size for entry in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise CaseError(
            f"{file}: the workbook unpacks to {size:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}. {AS_CSV}."
        )
    if not {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        raise CaseError(f"{file}: this is an archive, not a workbook. Unpack it. {AS_CSV}.")
    cells = styles = 0
    for entry in archive.infolist():
        with archive.open(entry) as part:
            while piece := part.read(2**20):
                if (
                    cells := cells + sum(map(piece.count, (b"<c ", b"<c>", b"<c/", b":c ", b"<si>")))
                ) > MAX_CELLS:
                    raise too_many_cells(file)
                if (
                    "styles" in entry.filename
                    and (styles := styles + len(_STYLE.findall(piece))) > MAX_STYLES
                ):
                    raise CaseError(f"{file}: the workbook has more than {MAX_STYLES:,} styles. {AS_CSV}.")
                if b"<!ENTITY" in piece:  # entities are another way to blow up a small file
                    raise CaseError(f"{file}: the workbook defines XML entities. {AS_CSV}.")


def refuse_far_flung_cells(archive: zipfile.ZipFile, file: str) -> None:
    """For a reader that holds the whole rectangle round a sheet's cells."""
    for name in archive.namelist():
        if name == "content.xml":
            area = _area_of_ods(archive.read(name))
        else:
            places = _ROW.finditer(archive.read(name) if name.endswith(".xml") else b"")
            rows, letters = 0, (0, b"")
            for place in places:
                rows, letters = max(rows, int(place[2])), max(letters, (len(place[1]), place[1].upper()))
            area = rows * sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters[1])))
        if area > MAX_CELLS:
            raise too_many_cells(file)


def _area_of_ods(content: bytes) -> int:
    """Blank rows and cells are repeated to the sheet's edge, and count only before a value."""
    area = row = column = height = width = 0
    has_value = False
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag in (f"{_ODS}table-cell", f"{_ODS}covered-table-cell"):
            column += int(element.get(f"{_ODS}number-columns-repeated", 1))
            if len(element) or any(name.endswith("value-type") for name in element.attrib):
                width, has_value = max(width, column), True
        elif element.tag == f"{_ODS}table-row":
            row += int(element.get(f"{_ODS}number-rows-repeated", 1))
            height, column, has_value = row if has_value else height, 0, False
            element.clear()
        elif element.tag == f"{_ODS}table":
            area, row, height, width = area + height * width, 0, 0, 0
    return area
