"""Reads numbers exactly, in the spellings that spreadsheets give them around the world."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Mask

CELL_END = "\0"  # cells are kept as one string per run of rows; no text file holds this character

_EXACT_DIGITS = 15
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_EXACT_DIGITS + 1)])
_OPEN = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1.234 is near one in London and over a thousand in Bonn
_PLAIN = re.compile(r"[+-]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where a cell is blank or unreadable
    unreadable: Mask
    ambiguous: Mask


def decimal_mark(runs: list[str], separator: str, stated: str | None) -> dict[str, bool]:
    """Whether the mark in a cell such as 1.234 or 1,234 is a decimal one. A mark in doubt is left out.

    The file's other numbers decide. Where they do not, the `stated` decimal mark does.
    """
    present = [mark for mark in ".," if any(mark in run for run in runs)]
    if separator == "," and "," not in present:
        return {".": True}
    decimal = {mark for mark in present if any(map(_surely_decimal(mark).search, runs))}
    if len(present) == 1 and decimal:
        return {present[0]: True}
    grouping = {mark for mark in present if any(map(_surely_grouping(mark).search, runs))}
    is_decimal = {mark: mark == stated for mark in present if stated}
    for mark in present:
        if mark in grouping and mark not in decimal:
            is_decimal[mark] = False
        elif decimal == {mark} and mark not in grouping:
            is_decimal[mark] = True
    return is_decimal


def _surely_decimal(mark: str) -> re.Pattern[str]:
    """A cell whose last mark is this one, which appears once and cannot stand between thousands."""
    m = re.escape(mark)
    return re.compile(
        rf"(?:^|\0)(?![^\d\0.,]*[1-9]\d{{0,2}}{m}\d{{3}}(?![\deE]))[^\0{m}]*{m}\d[^\0.,]*(?:\0|$)"
    )


def _surely_grouping(mark: str) -> re.Pattern[str]:
    return re.compile(rf"{re.escape(mark)}\d{{3}}[.,]\d")


def read_numbers(run: str, is_decimal: dict[str, bool]) -> Numbers:
    """The numbers in a run of cells, given what `decimal_mark` found."""
    marks = [mark for mark in ".," if mark in run]
    # loadtxt is exact and quick, but it also takes "nan", which is a mistake here.
    if all(is_decimal.get(mark) for mark in marks) and not any(sign in run for sign in "aA\r\n"):
        if (values := _short_decimals(run)) is not None:
            return Numbers(values, np.zeros(len(values), bool), np.zeros(len(values), bool))
        blank = CELL_END * 2
        filled = f"{CELL_END}{run}{CELL_END}".replace(",", ".")
        for _ in range(2):  # neighbouring blanks overlap
            filled = filled.replace(blank, f"{CELL_END}nan{CELL_END}")
        with suppress(ValueError):
            values = np.loadtxt([filled[1:-1]], delimiter=CELL_END, comments=None, ndmin=1)
            return Numbers(values, np.zeros(len(values), bool), np.zeros(len(values), bool))
    cells = run.split(CELL_END)
    readings = {cell: _read_number(cell, is_decimal) for cell in set(cells)}
    values, unreadable, ambiguous = map(np.array, zip(*map(readings.__getitem__, cells), strict=True))
    return Numbers(values, unreadable, ambiguous)


def _short_decimals(run: str) -> Floats | None:
    """Cells such as -0.25, read a character of all cells at a time; None if any is spelled otherwise.

    Digits and power of ten are both exact in a float, so their quotient is the nearest float.
    """
    data = (run + CELL_END).encode()
    if data.translate(None, b"0123456789.,-\0"):
        return None
    text = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(text == 0)
    lengths = np.diff(ends, prepend=-1) - 1
    if lengths.max() > _EXACT_DIGITS:
        return None
    starts, digits = ends - lengths, np.zeros(len(ends))
    marks, decimals = np.zeros(len(ends), np.uint8), np.zeros(len(ends), np.uint8)
    for place in range(lengths.max()):
        character = text[np.minimum(starts + place, ends)]
        is_digit = character >= ord("0")
        digits = np.where(is_digit, 10 * digits + (character - ord("0")), digits)
        decimals += is_digit & (marks > 0)
        marks += (character == ord(".")) | (character == ord(","))
    is_negative = text[starts] == ord("-")
    lacks_digits = (lengths > 0) & (lengths == marks + is_negative)
    if marks.max() > 1 or lacks_digits.any() or data.count(b"-") != np.count_nonzero(is_negative):
        return None
    values = digits / _POWERS_OF_TEN[decimals]
    values[is_negative] *= -1
    values[lengths == 0] = np.nan
    return values


def _read_number(cell: str, is_decimal: dict[str, bool]) -> tuple[float, bool, bool]:
    """The value, whether the cell is unreadable, and whether it is ambiguous."""
    text = cell.strip()
    if not text:
        return np.nan, False, False
    if not text.isascii():
        if any(unicodedata.category(character) == "No" for character in text):
            return np.nan, True, False  # normalising would turn 10² into 102
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u221e", "inf")
    if text[0] + text[-1] == "()":  # the two ways in which accounts write a negative number
        text = "-" + text[1:-1]
    elif text[-1] == "-":
        text = "-" + text[:-1]

    doubt = _OPEN.fullmatch(text)
    if _PLAIN.fullmatch(text) and (not doubt or is_decimal.get(doubt[1], True)):
        return float(text.replace(",", ".")), False, doubt is not None and doubt[1] not in is_decimal
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", ".")), False, False
    return np.nan, True, False
