"""Writes tables as CSV that scripts read back exactly and that a spreadsheet opens safely."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.files.timeseries.timeline import time_labels

Texts = NDArray[np.object_]

_CELLS_PER_CHUNK = 500_000  # bounds the memory that the text takes
# Text that starts with apostrophes gets one more, so that removing one always restores it.
_FORMULA = re.compile(r"(?![+-]\d+(?:\.\d+)?\Z)'*[=+\-@\t\r]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_table(frame: pd.DataFrame, path: str | Path, *, infinity: str = "") -> None:
    """Write the columns, without the index, as UTF-8. NaN is blank, and so by default is +inf: no limit."""
    is_float = (frame.dtypes == np.float64).to_numpy()
    floats = frame.loc[:, is_float]  # taken together, since a profile may have a column per user
    others = {i: _coded(frame.iloc[:, i], infinity) for i in np.flatnonzero(~is_float).tolist()}
    step = max(1, _CELLS_PER_CHUNK // max(1, len(is_float)))
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(_spell_values(frame.columns, infinity)) + "\n")
        for start in range(0, len(frame), step):
            numbers = floats.iloc[start : start + step].to_numpy(dtype=float).T
            columns = np.empty((len(is_float), numbers.shape[1]), object)
            columns[is_float] = _spell_floats(numbers.ravel(), infinity).reshape(numbers.shape)
            for position, (codes, spelled) in others.items():
                columns[position] = spelled[codes[start : start + step]]
            file.write("\n".join(map(",".join, zip(*columns.tolist(), strict=True))) + "\n")


def unguarded(text: str) -> str:
    """The text without the apostrophe that `write_table` puts before a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


def _coded(column: pd.Series, infinity: str) -> tuple[Ints, Texts]:
    """Each row's code, and the text of each code. The last text is for code -1, a missing value."""
    codes, distinct = pd.factorize(column)
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.categories[distinct.codes]
    return codes, np.append(_spell_values(distinct, infinity), np.array([""], object))


def _spell_values(values: pd.Index, infinity: str) -> Texts:
    if values.dtype.kind == "f":
        return _spell_floats(values.to_numpy(dtype=float), infinity)
    texts = values.tolist() if values.inferred_type == "string" else time_labels(values)
    joined = "\0" + "\0".join(texts)
    if any(mark in joined for mark in (*'",;\t\r\n', "\0=", "\0+", "\0-", "\0@", "\0'")):
        texts = [_escaped(text) for text in texts]
    return np.array(texts, dtype=object)


def _spell_floats(numbers: Floats, infinity: str) -> Texts:
    # Spelling a float is the slow step, and prices and limits repeat.
    codes, distinct = pd.factorize(numbers + 0.0)  # adding zero turns -0.0 into 0.0
    spelled = np.array([*map(repr, distinct.tolist()), ""], dtype=object)
    spelled[:-1][distinct == np.inf] = infinity
    return spelled[codes]


def _escaped(text: str) -> str:
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
