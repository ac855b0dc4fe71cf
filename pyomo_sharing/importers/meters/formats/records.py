"""What the readers of the formats share."""

import csv
import math
from collections.abc import Iterator, Sequence

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import MISSING, TableText
from pyomo_sharing.importers.meters.stamps import UNREAD, Spelling, Stamps, read_texts

TAKEN_HEADER, FED_HEADER = "import", "export"
_HEAD = 200_000  # characters


def head_of(text: TableText) -> str:
    with text.stream() as stream:
        return stream.read(_HEAD)


def numbered_rows(text: TableText, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Without the blank ones."""
    with text.stream() as stream:
        try:
            for number, row in enumerate(csv.reader(stream, delimiter=separator), 1):
                if any(cells := [cell.strip() for cell in row]):
                    yield number, cells
        except csv.Error as error:
            raise CaseError(f"{text.name}: its quotes or cells are damaged: {error}.") from None


def number_in(cells: Sequence[str], column: int, file: str, row: int) -> float:
    """NaN if it is blank. A comma marks decimals, and a point beside it thousands."""
    cell = cells[column] if column < len(cells) else ""
    if MISSING.fullmatch(cell):
        return math.nan
    try:
        if math.isfinite(number := float(cell.replace(".", "").replace(",", ".") if "," in cell else cell)):
            return number
    except ValueError:
        pass
    raise CaseError(f'{file}, row {row}: "{cell}" is not a number. Correct it, or leave the cell blank.')


def stamps_of(texts: list[str], rows: Sequence[int], file: str, date_order: str | None) -> Stamps:
    if not texts:
        raise CaseError(f"{file}: there are no rows below the header.")
    stamps = read_texts(texts, Spelling(file, date_order, False))
    if len(unread := np.flatnonzero(stamps.clock == UNREAD)):
        raise CaseError(f'{file}, row {rows[unread[0]]}: "{texts[unread[0]]}" is not a date and time.')
    return stamps
