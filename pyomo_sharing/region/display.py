"""How the results of this package read on a terminal, in a notebook and in JSON."""

from abc import ABC, abstractmethod
from html import escape

import numpy as np
import pandas as pd

from pyomo_sharing.text import printable

_MOST_ROWS = 20


def number(value: float, digits: int = 4) -> str:
    """So many significant digits, and no exponent for any everyday size."""
    if abs(value) >= 10 ** (digits - 1) and abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def kw(value: float, digits: int = 4) -> str:
    return f"{number(value, digits)} kW"


def at_time(label: str) -> str:
    """` at 2024-06-21T12:00:00`, or nothing for the only period of a case without profiles."""
    return "" if label == "0" else f" at {label}"


def json_number(value: float) -> float | None:
    """Strict JSON has no infinity."""
    return float(value) if np.isfinite(value) else None


class Displayed(ABC):
    """A result that shows itself as a few sentences and a table."""

    @abstractmethod
    def _sentences(self) -> list[str]:
        """The first is the headline."""

    @abstractmethod
    def _table(self) -> pd.DataFrame:
        """With the units in its headers."""

    def _cells(self) -> tuple[pd.DataFrame, list[str]]:
        table = self._table()
        more = [f"... and {len(table) - _MOST_ROWS:,} more rows."] if len(table) > _MOST_ROWS else []
        return table.head(_MOST_ROWS).map(_cell), more

    def __str__(self) -> str:
        cells, more = self._cells()
        rows = [list(cells.columns), *cells.to_numpy().tolist()] if len(cells) else []
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return printable("\n".join([*self._sentences(), *([""] if lines else []), *lines, *more]))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {printable(self._sentences()[0])}>"

    def _repr_html_(self) -> str:
        cells, more = self._cells()
        before, after = ("".join(f"<p>{escape(s)}</p>" for s in part) for part in (self._sentences(), more))
        with pd.option_context("display.max_colwidth", None):
            return before + (cells.to_html(index=False, border=0) if len(cells) else "") + after


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return printable(str(value)).replace("\n", "\\n")
    return "" if np.isnan(value) else "no limit" if np.isinf(value) else number(value, 6)
