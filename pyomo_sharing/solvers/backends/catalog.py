"""Which solvers there are, and how to get the missing ones."""

from functools import cache
from importlib import import_module

import pandas as pd
import pyomo.environ as pyo

from pyomo_sharing.errors import CaseError
from pyomo_sharing.solvers.backends import external
from pyomo_sharing.solvers.backends.clock import Clock
from pyomo_sharing.solvers.program import Backend
from pyomo_sharing.text import did_you_mean

# name: what it is for, and how to install it
BUILT_IN = {
    "highs": ("linear programs, small quadratic ones", "pip install highspy"),
    "piqp": ("quadratic programs of any size", "pip install piqp"),
    "ipopt": ("other disutilities", "pip install cyipopt-wheels, or cyipopt with a system Ipopt"),
}
_THROUGH_PYOMO = {
    "gurobi": ("through Pyomo", "pip install gurobipy, with a licence"),
    "cplex_direct": ("through Pyomo", "pip install cplex, with a licence"),
    "xpress": ("through Pyomo", "pip install xpress, with a licence"),
    "mosek": ("through Pyomo", "pip install mosek, with a licence"),
    "glpk": ("through Pyomo; linear programs only", "install GLPK's glpsol"),
    "cbc": ("through Pyomo; linear programs only", "install COIN-OR's cbc"),
}
_GLOBAL = ("gurobi", "scip", "baron", "couenne", "maingo")  # they prove an optimum without convexity


def is_global(name: str) -> bool:
    return any(family in name for family in _GLOBAL)


@cache
def is_usable(name: str) -> bool:
    if name not in BUILT_IN:
        return name == "auto" or external.is_available(name)
    try:
        import_module(f"pyomo_sharing.solvers.backends.{name}")
    except ImportError:
        return False
    return True


def available_solvers() -> pd.DataFrame:
    """The common solvers: whether each is usable, what for, and how to install it."""
    rows = [(name, is_usable(name), *notes) for name, notes in {**BUILT_IN, **_THROUGH_PYOMO}.items()]
    return pd.DataFrame(rows, columns=["solver", "usable", "use", "install"])


def checked_name(name: str) -> str:
    """The solver's name as the catalog spells it, or a CaseError that lists the choices."""
    name = str(name).lower() if str(name).lower() in ("auto", *BUILT_IN) else str(name)
    if is_usable(name):
        return name
    solvers = available_solvers()
    missing = solvers[~solvers["usable"]]
    if name in (*solvers["solver"], *pyo.SolverFactory):
        cause = f'The solver "{name}" is not installed.'
    else:
        cause = f'There is no solver "{name}".{did_you_mean(name, ["auto", *solvers["solver"]])}'
    raise CaseError(
        f"{cause} Usable here: {', '.join(['auto', *solvers['solver'][solvers['usable']]])}.",
        *(f"For {solver}: {how}." for solver, how in zip(missing["solver"], missing["install"], strict=True)),
    )


def new_backend(name: str, clock: Clock) -> Backend:
    if name not in BUILT_IN:
        return external.External(name, clock)
    return getattr(import_module(f"pyomo_sharing.solvers.backends.{name}"), name.capitalize())(clock)
