"""Follows the statements of a MATPOWER case file: matrices, and the unit conversions after them."""

import re

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.importers.grids.matlab_expressions import NAME, STRING, Evaluator, scalar

# The names that MATPOWER's idx_* functions return, in the order of their return, and their values.
_INDEX_FUNCTIONS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]),
}
COLUMN_OF = {
    name: number
    for names, numbers in _INDEX_FUNCTIONS.values()
    for name, number in zip(names.split(), numbers, strict=True)
}
_BLOCK_COMMENT_MARK = re.compile(r"[ \t]*%([{}])[ \t]*")
_CELL_ARRAY = rf"\{{(?:{STRING}|%.*|[^{{}}'\"%])*+\}}"


class CaseFile(Evaluator):
    """The fields of the case that a file returns, such as `bus` and `baseMVA`."""

    def __init__(self, text: str, file: str) -> None:
        super().__init__(_without_block_comments(text) + "\n", file)
        self._prefix = "mpc."
        self._rows: dict[str, list[int]] = {}
        self._texts: dict[str, str] = {}
        try:
            with np.errstate(all="ignore"):  # a NaN is reported where it is used
                self._follow()
        except RecursionError:
            self.refuse("its brackets are nested too deeply")

    def field(self, name: str) -> Floats | None:
        return self.variables.get(self._prefix + name)

    @property
    def is_version_1(self) -> bool:
        """As MATPOWER's loadcase decides it."""
        if not self._prefix:
            return True
        if "version" in self.field_names():
            return self._texts.get(f"{self._prefix}version") == "1"
        gen = self.field("gen")
        return gen is None or gen.shape[1] < COLUMN_OF["APF"]

    def field_names(self) -> list[str]:
        names = [*self.variables, *self._texts] if self._prefix else []
        return [name.removeprefix(self._prefix) for name in names if name.startswith(self._prefix)]

    def place(self, name: str, row: int) -> str:
        """Where a row of a field stands in the file."""
        starts = self._rows.get(self._prefix + name, [])
        where = f"line {self.line(starts[row])}" if row < len(starts) else f"row {row + 1} of {name}"
        return f"{self.file}, {where}"

    def _follow(self) -> None:
        self._skip_separators()
        if self.take(r"function\b"):
            # Version 1 of the format returns its matrices one by one, not in a struct.
            self._prefix = f"{struct}." if (struct := self.take(r"\w+|\[\s*\w+\s*\]")) else ""
            self._prefix = re.sub(r"[][\s]", "", self._prefix)
            self.match(r"(?:\.\.\..*\n|[^;%\n])*")
        while self._skip_separators() and not self.take(r"return\b"):
            if self.take(r"end(function)?\b"):
                if self._skip_separators():
                    self.refuse("it comes after the end of the function")
                return
            self._statement()
            if not self.take(r"[;,\n]"):
                self.refuse("only arithmetic is understood")

    def _skip_separators(self) -> bool:
        """Whether a statement follows."""
        while self.take(r"[;,\n\x1a]"):
            pass
        return self.position < len(self.text)

    def _statement(self) -> None:
        if self.take(r"define_constants\b"):
            self.variables |= {name: scalar(number) for name, number in COLUMN_OF.items()}
        elif self.take(r"\["):
            self._name_columns()
        else:
            self._assign()

    def _name_columns(self) -> None:
        names = []
        while name := self.take(r"\w+|~"):
            names.append(name)
            self.take(",")
        self.expect("]")
        self.expect("=")
        function = self.take(NAME)
        if function not in _INDEX_FUNCTIONS:
            self.refuse(f"only {', '.join(_INDEX_FUNCTIONS)} may give several values")
        self.take(r"\(\)")
        self.variables |= dict(zip(names, map(scalar, _INDEX_FUNCTIONS[function][1]), strict=False))

    def _assign(self) -> None:
        name = self.take(NAME)
        if name in self.variables and self.take(r"\("):
            matrix = self.variables[name].copy()  # another name may stand for the same array
            cells = self.cells(matrix)
            self.expect("=")
            value, shape = self.expression(), matrix[cells].shape
            if value.size != 1 and value.squeeze().shape != matrix[cells].squeeze().shape:
                self.refuse('the two sides of "=" differ in size')
            matrix[cells] = value if value.size == 1 else value.reshape(shape)
            self.variables[name] = matrix
        elif name is None or not self.take("="):
            self.refuse("it is no assignment, and nothing in a file is run")
        elif text := self.take(f"{STRING}|{_CELL_ARRAY}"):
            self.variables.pop(name, None)
            self._texts[name] = text[1:-1]
        else:
            is_literal = self.take(r"(?=\[)") is not None
            self.variables[name] = self.expression()
            self._rows[name] = self.row_starts if is_literal else []


def _without_block_comments(text: str) -> str:
    """The text with the lines from `%{` to `%}` emptied, so that the others keep their numbers."""
    if "%{" not in text:
        return text
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        mark = _BLOCK_COMMENT_MARK.fullmatch(line)
        if mark or depth:
            lines[number] = ""
        if mark:
            depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
    return "\n".join(lines)
