"""What `extend=` adds to a result: its tables, and the cause if the added constraints leave no dispatch."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.central.program import CentralProgram
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.engine.scheme import Scheme
from pyomo_sharing.errors import CaseError, NotAbsorbableError, SolverError
from pyomo_sharing.extension.constraints import Extension, Name
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Program
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.text import amount, listed


def named_table(kind: str, names: list[Name], column: str, values: Floats) -> pd.DataFrame:
    keys = pd.Series([name.key for name in names], dtype=object)
    return pd.DataFrame(
        {
            kind: pd.Series([name.component for name in names], dtype=object),
            "index": keys,
            column: values + 0.0,
        }
    )


def with_cause(case: Case, scheme: Scheme, outcome: Outcome) -> Outcome:
    """If the added constraints are why the case failed, the failure says so."""
    if (extension := scheme.extension) is None or not outcome.failures or scheme.participants:
        return outcome
    central = CentralProgram(case, scheme.model, Templates(), extension=extension)
    with suppress(NotAbsorbableError, SolverError):  # then the case itself is at fault, and has its message
        if cause := _missed(central.program, extension.constraints, scheme.tolerances.resolution):
            outcome.failures = [replace(outcome.failures[0], kind=NotAbsorbableError, cause=cause)]
        elif {"imported", "exported"} & set(extension.terms):
            _require_one_direction(central, extension, float(scheme.tolerances.floor()))
    return outcome


def _missed(program: Program, names: list[Name], resolution: float) -> str:
    rows = len(program.row_lower)
    slack = sparse.identity(rows, format="csc")[:, rows - len(names) :]
    x = Solver().solve(program.constraints_only().with_columns(sparse.hstack([slack, -slack]), cost=1)).x
    miss = x[len(program.cost) :].reshape(2, -1).sum(axis=0)
    misses = [f"{names[k]} by {amount(miss[k], digits=4)}" for k in np.argsort(-miss) if miss[k] > resolution]
    if not misses:
        return ""
    return f"Not absorbable with the added constraints. The nearest dispatch misses {listed(misses)}."


def _require_one_direction(central: CentralProgram, extension: Extension, floor: float) -> None:
    x = Solver().solve(central.program).x
    is_both = np.minimum(x[central.columns("imported")], x[central.columns("exported")]) > floor
    of_grid = [extension.terms[name] for name in ("imported", "exported") if name in extension.terms]
    rows = {row for terms in of_grid for row in terms.row[is_both[terms.period, terms.item]].tolist()}
    if rows:
        raise CaseError(
            f"The constraint {extension.constraints[min(rows)]} cannot be honoured, since the cheapest way "
            "to meet it is to import and export at once. Write it on imported - exported."
        )
