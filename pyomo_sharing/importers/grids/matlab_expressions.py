"""Evaluates the arithmetic that MATPOWER case files use. It knows no way to run anything."""

import re
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import CaseError

NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
STRING = r"'(?:[^'\n]|'')*'" + r'|"[^"\n]*"'
_NUMBER = r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_GAP = r"(?:[^\S\n]|\.\.\..*\n|[%#].*)*+"  # spaces, a continued line or a comment
# Nearly every row is plain numbers, and taking it whole is many times faster.
_PLAIN_ROW = rf"(?:[-+]?{_NUMBER}[ \t,]++)*+(?:[-+]?{_NUMBER})?(?=[;\n%\]])"

_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def scalar(value: float) -> Floats:
    """As in MATLAB, a number is a matrix of one cell."""
    return np.full((1, 1), float(value))


class Evaluator:
    """A position in a file's text, and the variables that the file has set so far."""

    def __init__(self, text: str, file: str) -> None:
        self.text, self.file = text, file
        self.position = 0
        self.variables: dict[str, Floats] = {}
        self.row_starts: list[int] = []  # where the rows of the latest matrix begin

    def line(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1

    def refuse(self, cause: str) -> NoReturn:
        start = self.text.rfind("\n", 0, self.position) + 1
        quoted = " ".join(self.text[start : start + 200].partition("\n")[0].split())[:70]
        raise CaseError(
            f'{self.file}, line {self.line(self.position)}: cannot follow "{quoted}": {cause}. Correct the '
            "line, or load the case in MATPOWER and write it out as plain numbers with savecase."
        )

    def match(self, pattern: str) -> str | None:
        """Move past the pattern, if it stands right here."""
        if found := re.compile(pattern).match(self.text, self.position):
            self.position = found.end()
            return found.group()
        return None

    def take(self, pattern: str) -> str | None:
        """Move past any gap and the pattern, if the pattern comes next."""
        before = self.position
        self.match(_GAP)
        if (found := self.match(pattern)) is None:
            self.position = before
        return found

    def expect(self, symbol: str) -> None:
        if not self.take(re.escape(symbol)):
            self.refuse(f'"{symbol}" is missing')

    def expression(self, in_matrix: bool = False) -> Floats:
        value = self._product()
        # In a matrix, `1 -2` is two cells, but `1 - 2` and `1-2` are one.
        while sign := (self.match("[-+]") or self.take(r"[-+](?=\s)" if in_matrix else "[-+]")):
            value = self._combine(value, sign, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while symbol := self.take(r"\.?[*/]"):
            value = self._combine(value, symbol, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        if sign := self.take("[-+]"):
            return self._signed(operand) * (-1 if sign == "-" else 1)
        return operand()

    def _power(self) -> Floats:
        value = self._operand()
        while symbol := self.take(r"\.?\^"):
            value = self._combine(value, symbol, self._signed(self._operand))
        return value

    def _combine(self, left: Floats, symbol: str, right: Floats) -> Floats:
        one_left, one_right = left.size == 1, right.size == 1
        cell_by_cell = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not cell_by_cell.get(symbol, True):
            self.refuse(f'"{symbol}" stands for matrix algebra here')
        if not (one_left or one_right or left.shape == right.shape):
            self.refuse(f'the two sides of "{symbol}" differ in size')
        return _OPERATIONS[symbol[-1]](left, right)

    def _operand(self) -> Floats:
        if number := self.take(_NUMBER):
            return scalar(float(number))
        if self.take(r"\["):
            return self._matrix()
        if self.take(r"\("):
            return self._up_to_parenthesis()
        name = self.take(NAME) or self.refuse("a number is missing")
        if name in self.variables:
            value = self.variables[name]
            return value[self.cells(value)] if self.match(r"\(") else value
        if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        if name in _FUNCTIONS and self.take(r"\("):
            return _FUNCTIONS[name](self._up_to_parenthesis())
        self.refuse(f'"{name}" is neither a number set earlier nor a simple function')

    def _up_to_parenthesis(self) -> Floats:
        value = self.expression()
        self.expect(")")
        return value

    def cells(self, matrix: Floats) -> Any:
        """The index for `rows, columns)`."""
        rows = self._subscript(matrix.shape[0])
        self.expect(",")
        columns = self._subscript(matrix.shape[1])
        self.expect(")")
        return np.ix_(rows, columns)

    def _subscript(self, size: int) -> Any:
        if self.take(":"):
            return np.arange(size)

        def positions() -> Any:
            self.variables["end"] = scalar(size)
            values = self.expression().ravel()
            if not np.isin(values, np.arange(1, size + 1)).all():
                self.refuse(f"an index is not a whole number from 1 to {size}")
            return values.astype(int) - 1

        first = positions()
        if len(first) == 1 and self.take(":"):
            return np.arange(first[0], positions().max(initial=-1) + 1)
        return first

    def _matrix(self) -> Floats:
        rows: list[list[float]] = []
        starts: list[int] = []
        opening = self.position
        while True:
            while self.take(r"[;\n]"):
                pass
            if self.take(r"\]"):
                self.row_starts = starts
                return np.array(rows, float).reshape(len(rows), len(rows[0]) if rows else 0)
            if self.take(rf"\Z|{NAME}\s*=") is not None:
                self.position = opening
                self.refuse('this matrix has no closing "]"')
            self.match(_GAP)
            starts.append(self.position)
            rows.append(self._row())
            if len(rows[-1]) != len(rows[0]):
                self.refuse(f"the row has {len(rows[-1])} numbers, but the first row has {len(rows[0])}")

    def _row(self) -> list[float]:
        if plain := self.match(_PLAIN_ROW):
            return [float(cell) for cell in plain.replace(",", " ").split()]
        row = []
        while self.take(r"(?=[;\n\]])") is None:
            cell = self.expression(in_matrix=True)
            if cell.size != 1:
                self.refuse("a cell of the matrix is not one number")
            if self.match(r"(?=[\s,;%#\]]|\.\.\.)") is None:
                self.refuse("a cell of the matrix is not a number")
            row.append(cell.item())
            self.take(",")
        return row
