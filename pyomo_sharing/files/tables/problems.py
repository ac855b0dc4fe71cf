"""Collects the faults of a case, so that one error can list them all."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Ints, Mask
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
        if len(positions):
            rows = frame.index.to_numpy()[positions] if frame.index.name == FILE_ROW else positions + 2
            self.add_each(file, rows, lambda i: cause(int(positions[i])))

    def add_each(
        self, file: str, rows: Sequence[int] | Ints, cause: Callable[[int], str], most: int = _ROWS_PER_FAULT
    ) -> None:
        """Report the first few of these row numbers, with `cause(i)` for the i-th, and count the rest."""
        for i, row in enumerate(rows[:most]):
            self.add(f"{file}, row {row}", cause(i))
        if rest := max(0, len(rows) - most):
            self.add(file, f"{rest:,} more {'row has' if rest == 1 else 'rows have'} the same fault.")

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Add the faults of a CaseError that the block raises, and go on after the block."""
        try:
            yield
        except CaseError as error:
            self.found.extend(error.problems)

    def concern(self, place: str) -> bool:
        """Whether a fault has been found at a place whose name starts so."""
        return any(fault.startswith(place) for fault in self.found)

    def raise_any(self) -> None:
        if self.found:
            raise CaseError(*self.found)
