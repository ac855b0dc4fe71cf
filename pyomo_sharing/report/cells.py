"""A table as text, for the terminal and for pages."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_sharing.text import amount, printable


class SpelledColumn(NamedTuple):
    header: str
    cells: list[str]
    is_number: bool


def spelled(frame: pd.DataFrame) -> list[SpelledColumn]:
    """Each column of numbers gets the decimals that suit its largest one."""
    columns = []
    for header, cells in frame.items():
        if cells.dtype.kind == "f" and (decimals := frame.attrs.get("decimals", {}).get(header)):
            texts = ["" if np.isnan(c) else f"{round(c, decimals) + 0.0:,.{decimals}f}" for c in cells]
        elif cells.dtype.kind == "f":
            scale = np.nan_to_num(cells[np.isfinite(cells)].abs().max())
            texts = [amount(cell, scale) for cell in cells]
            while any(texts) and all("." in text and text.endswith("0") for text in texts if text):
                texts = [text[:-1].removesuffix(".") for text in texts]
        elif cells.dtype.kind == "b":
            texts = ["yes" if cell else "no" for cell in cells]
        else:
            texts = [
                f"{c:,}" if cells.dtype.kind == "i" else printable(str(c)).replace("\n", "\\n") for c in cells
            ]
        columns.append(SpelledColumn(str(header), texts, cells.dtype.kind in "fi"))
    return columns


def with_decimals(frame: pd.DataFrame, decimals: Mapping[Any, int]) -> pd.DataFrame:
    """The table, marked to be spelled with so many decimals by column, as money is."""
    marked = frame.copy()
    marked.attrs["decimals"] = dict(decimals)
    return marked


def with_units(frame: pd.DataFrame, ids: list[str], units: Mapping[str, str]) -> pd.DataFrame:
    """The id columns and those with a unit, under headers such as `net demand (kW)`."""
    headers = {name: f"{name.replace('_', ' ')} ({unit})" for name, unit in units.items() if name in frame}
    return frame[[*ids, *headers]].rename(columns=headers)
