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
from pyomo_sharing.errors import NotAbsorbableError, SolverError
from pyomo_sharing.extension.constraints import Name
from pyomo_sharing.solvers.gateway import Solver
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
    """If the case has a dispatch without the added constraints but none with them, the failure says so."""
    if scheme.extension is None or not outcome.failures or scheme.participants:
        return outcome
    program = CentralProgram(case, scheme.model, Templates(), extension=scheme.extension).program
    names, rows = scheme.extension.constraints, len(program.row_lower)
    slack = sparse.identity(rows, format="csc")[:, rows - len(names) :]
    with suppress(NotAbsorbableError, SolverError):  # then the case itself is at fault, and has its message
        x = Solver().solve(program.constraints_only().with_columns(sparse.hstack([slack, -slack]), cost=1)).x
        miss = x[len(program.cost) :].reshape(2, -1).sum(axis=0)
        missed = [k for k in np.argsort(-miss) if miss[k] > scheme.tolerances.resolution]
        if missed:
            misses = listed([f"{names[k]} by {amount(miss[k], digits=4)}" for k in missed])
            cause = f"Not absorbable with the added constraints. The nearest dispatch misses {misses}."
            outcome.failures = [replace(outcome.failures[0], kind=NotAbsorbableError, cause=cause)]
    return outcome
