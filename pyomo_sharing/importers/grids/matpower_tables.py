"""The matrices of a MATPOWER case as checked tables."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.grids.matlab_statements import COLUMN_OF, CaseFile
from pyomo_sharing.text import counted


def _positions(names: str) -> dict[str, int]:
    return {name: COLUMN_OF[name] - 1 for name in names.split()}


_USED_COLUMNS = {
    "bus": _positions("BUS_I BUS_TYPE PD QD GS BS VA BASE_KV VMAX VMIN"),
    "gen": _positions("GEN_BUS PG QG VG GEN_STATUS PMAX PMIN"),
    "branch": _positions("F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS"),
    "switch": {"F_BUS": 0, "T_BUS": 1, "STATE": 4, "RATING": 5, "STATUS": 6},  # PowerModels' addition
}
_MAY_BE_INFINITE = ("VMAX", "PMAX", "PMIN", "RATE_A", "RATING", "ANGMIN", "ANGMAX")


def read_tables(file: CaseFile) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The buses, generators, branches and switches."""
    bus, gen, branch, switch = (_table(file, name) for name in _USED_COLUMNS)
    known = bus["BUS_I"]
    _refuse_rows(file, "bus", known[known.duplicated()], "bus {} is listed twice. Renumber one.".format)
    for name, table in (("gen", gen), ("branch", branch), ("switch", switch)):
        for _, ends in table.filter(["GEN_BUS", "F_BUS", "T_BUS"]).items():
            _refuse_rows(file, name, ends[~ends.isin(known)], "bus {} is not in the bus matrix.".format)
    return bus, gen, branch, switch


def _table(file: CaseFile, name: str) -> pd.DataFrame:
    """The used columns of a matrix, with bus numbers as ids."""
    matrix, used = file.field(name), _USED_COLUMNS[name]
    if matrix is None and name == "switch":
        matrix = np.empty((0, 0))
    if matrix is None or (name == "bus" and not matrix.size):
        raise CaseError(f"{file.file}: there is no {name} matrix, so this is no MATPOWER case file.")
    if name == "branch" and matrix.shape[1] >= COLUMN_OF["ANGMAX"] and not file.is_version_1:
        used = used | _positions("ANGMIN ANGMAX")  # version 1 keeps results in these columns
    columns, positions = list(used), list(used.values())
    if matrix.size and matrix.shape[1] <= max(positions):
        raise CaseError(
            f"{file.place(name, 0)}: the {name} matrix has {counted(matrix.shape[1], 'column')}, "
            f"but needs at least {max(positions) + 1}."
        )
    table = pd.DataFrame(matrix[:, positions] if matrix.size else None, columns=columns, dtype=float)
    for column in columns:
        values = table[column]
        faulty = values.isna() if column in _MAY_BE_INFINITE else ~np.isfinite(values)
        _refuse_rows(file, name, values[faulty], f"{column} must be a number, not {{}}.".format)
        if column in ("BUS_I", "GEN_BUS", "F_BUS", "T_BUS"):
            _refuse_rows(file, name, values[values % 1 != 0], "the bus number {} is not whole.".format)
            table[column] = pd.Series([f"{number:.0f}" for number in values], dtype=object)
    return table


def _refuse_rows(file: CaseFile, name: str, faulty: pd.Series, cause: Callable[[Any], str]) -> None:
    if len(faulty):
        raise CaseError(
            *(f"{file.place(name, row)}: {cause(value)}" for row, value in faulty.head(8).items())
        )


def row_ids(kind: str, table: pd.DataFrame) -> list[str]:
    return [f"{kind}{row + 1}" for row in table.index]
