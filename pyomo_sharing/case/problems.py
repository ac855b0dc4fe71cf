"""Collects the faults of a case, so that one error can list them all."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Mask
from pyomo_sharing.errors import CaseError

FILE_ROW = "file_row"  # a frame whose index has this name is labelled by the rows of its file
_ROWS_PER_FAULT = 8


def row_number(frame: pd.DataFrame, position: int) -> int:
    """The row as a spreadsheet would number it, the header being row 1."""
    return int(frame.index[position]) if frame.index.name == FILE_ROW else position + 2


class Problems:
    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, place: str, cause: str) -> None:
        self.found.append(f"{place}: {cause}")

    def add_rows(self, file: str, frame: pd.DataFrame, faulty: Mask, cause: Callable[[int], str]) -> None:
        """Report the first few faulty rows, with `cause(position)` for each, and count the rest."""
        positions = np.flatnonzero(faulty)
        for position in positions[:_ROWS_PER_FAULT].tolist():
            self.add(f"{file}, row {row_number(frame, position)}", cause(position))
        if len(positions) > _ROWS_PER_FAULT:
            self.add(file, f"{len(positions) - _ROWS_PER_FAULT:,} more rows have the same fault.")

    def raise_any(self) -> None:
        if self.found:
            raise CaseError(*self.found)
