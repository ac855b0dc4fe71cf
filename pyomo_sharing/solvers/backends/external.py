"""Any other solver, through Pyomo's SolverFactory."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from math import ceil
from subprocess import TimeoutExpired
from time import monotonic
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt.base.solvers import OptSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import SolverError
from pyomo_sharing.locks import PYOMO_LOCK, without_log
from pyomo_sharing.solvers.backends.clock import Clock, TimeLimitError
from pyomo_sharing.solvers.backends.quiet import muted
from pyomo_sharing.solvers.program import InfeasibleError, Program, UnboundedError

_CONDITION = pyo.TerminationCondition
_LONGEST = 1e6  # seconds; more overflows the timers of GLPK and of subprocesses
# Pyomo's older interfaces to these solvers take `timelimit` and ignore it. Each needs its own option.
_TIME_OPTIONS = {
    "gurobi": "TimeLimit",
    "cplex": "timelimit",
    "xpress": "timelimit",
    "mosek": "dparam.optimizer_max_time",
}


class UndecidedError(SolverError):
    """There is no optimum, and the solver does not know why."""


@contextmanager
def _quietly() -> Iterator[None]:
    """Pyomo logs a traceback for a solver that it lacks, and solvers print licences and errors."""
    with PYOMO_LOCK, muted(), without_log():
        yield


@cache
def _idle_interface(name: str) -> Any:
    """Kept for good: the last of Gurobi's interfaces to be collected prints, whenever that happens."""
    return pyo.SolverFactory(name)


def is_available(name: str) -> bool:
    with _quietly():
        try:
            solver = _idle_interface(name) if "gurobi" in name else pyo.SolverFactory(name)
            return bool(solver.available(exception_flag=False))
        except Exception:  # each interface fails in its own way
            return False


def solve_with_pyomo(model: pyo.ConcreteModel, name: str, clock: Clock) -> pyo.TerminationCondition:
    """Load the values and whatever duals there are into the model, if the solver reports an optimum."""
    with _quietly():
        seconds, started = min(clock.seconds_left(), _LONGEST), monotonic()
        try:
            condition, failure = _run(model, name, seconds)
        except TimeoutExpired:
            condition, failure = _CONDITION.maxTimeLimit, "stopped"
        except Exception as error:  # not chained, so that the solver's objects end while they are muted
            condition, failure = _CONDITION.error, f"{type(error).__name__}: {error}".strip().rstrip(".")
    if failure is None:
        return condition
    if condition == _CONDITION.infeasible:
        raise InfeasibleError("The constraints cannot all be met.")
    if condition == _CONDITION.unbounded:
        raise UnboundedError("The objective has no lower bound.")
    if condition == _CONDITION.infeasibleOrUnbounded:
        raise UndecidedError("the model is infeasible or unbounded")
    # Some interfaces report a time-out as an error.
    if condition == _CONDITION.maxTimeLimit or monotonic() - started >= seconds:
        raise TimeLimitError
    raise SolverError(failure)


def _run(model: pyo.ConcreteModel, name: str, seconds: float) -> tuple[pyo.TerminationCondition, str | None]:
    """How the solver ended, and what went wrong, if anything."""
    solver = pyo.SolverFactory(name)
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    if "gurobi" in name and not isinstance(solver, OptSolver) and model.dual.import_enabled():
        solver.options["QCPDual"] = 1  # for quadratic constraints; the older interfaces set it themselves
    if name == "appsi_cplex":
        solver.options["qpmethod"] = 2  # dual simplex; the barrier ends short of the optimum in the market
    results = solver.solve(model, load_solutions=False, **_time_limit(solver, name, seconds))
    condition = results.solver.termination_condition
    if not pyo.check_optimal_termination(results):
        return condition, f"it ended with the status {condition}"
    model.solutions.load_from(results)
    return condition, None


def _time_limit(solver: Any, name: str, seconds: float) -> dict[str, Any]:
    """The arguments of `solve` that set it."""
    family = name.split("_")[0]
    if isinstance(solver, OptSolver) and family in _TIME_OPTIONS:
        return {"options": {_TIME_OPTIONS[family]: seconds}}
    if isinstance(solver, OptSolver):
        return {"timelimit": ceil(seconds)}  # GLPK takes whole seconds only
    config = getattr(solver, "config", None)
    if hasattr(config, "time_limit") and hasattr(solver, "options"):
        return {"timelimit": seconds}
    return {}


class External:
    def __init__(self, name: str, clock: Clock) -> None:
        self._name, self._clock = name, clock

    def __call__(self, program: Program) -> tuple[Floats, Floats]:
        m = _as_model(program)
        solve_with_pyomo(m, self._name, self._clock)
        if len(m.rows) and not len(m.dual):
            raise SolverError("it returned no duals, and prices are duals")
        values = zip(m.x.values(), program.start(), strict=True)
        x = np.array([unused if variable.value is None else variable.value for variable, unused in values])
        duals = [
            m.dual.get(m.rows[row], 0.0) if row in m.rows else 0.0 for row in range(len(program.row_lower))
        ]
        return x, np.array(duals, float)


def _as_model(program: Program) -> pyo.ConcreteModel:
    m, matrix = pyo.ConcreteModel(), program.matrix.tocsr()
    m.x = pyo.Var(
        range(len(program.cost)), bounds=lambda m, j: (float(program.lower[j]), float(program.upper[j]))
    )

    def row(m: pyo.Block, i: int) -> Any:
        entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
        lower, upper = float(program.row_lower[i]), float(program.row_upper[i])
        if entries.start == entries.stop or (lower == -np.inf and upper == np.inf):
            return pyo.Constraint.Skip
        terms = zip(matrix.data[entries].tolist(), matrix.indices[entries].tolist(), strict=True)
        body = sum(a * m.x[j] for a, j in terms)
        return body == lower if lower == upper else (lower, body, upper)

    m.rows = pyo.Constraint(range(matrix.shape[0]), rule=row)
    cost = sum(c * m.x[j] for j, c in enumerate(program.cost.tolist()))
    if program.hessian is not None:
        h = program.hessian.tocoo()
        entries = zip(h.data.tolist(), h.row.tolist(), h.col.tolist(), strict=True)
        cost += sum(v / 2 * m.x[i] * m.x[j] for v, i, j in entries if v)
    m.cost = pyo.Objective(expr=cost)
    # Xpress fails when asked for the duals of no rows.
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT if len(m.rows) else pyo.Suffix.LOCAL)
    return m
