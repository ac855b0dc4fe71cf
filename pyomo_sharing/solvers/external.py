"""Any other solver, through Pyomo's SolverFactory."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers.program import InfeasibleError, Program, UnboundedError

_ONE_AT_A_TIME = threading.RLock()  # Pyomo's interfaces swap standard output while they run
_CONDITION = pyo.TerminationCondition


@contextmanager
def _quietly() -> Iterator[None]:
    """Pyomo logs a traceback for a solver that it lacks."""
    logger = logging.getLogger("pyomo")
    with _ONE_AT_A_TIME:
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            yield
        finally:
            logger.setLevel(level)


def is_available(name: str) -> bool:
    with _quietly():
        try:
            return bool(pyo.SolverFactory(name).available(exception_flag=False))
        except Exception:  # each interface fails in its own way
            return False


def solve_with_pyomo(instance: pyo.ConcreteModel, name: str) -> None:
    """Load values and duals into the instance, if the solver reports an optimum."""
    with _quietly():
        try:
            solver = pyo.SolverFactory(name)
            results = solver.solve(instance, load_solutions=False)
            condition = results.solver.termination_condition
            if optimal := pyo.check_optimal_termination(results):
                instance.solutions.load_from(results)
        except Exception as error:
            raise SolverError(f"{type(error).__name__}: {error}") from error
    if condition == _CONDITION.infeasible:
        raise InfeasibleError("The constraints cannot all be met.")
    if condition == _CONDITION.unbounded:
        raise UnboundedError("The objective has no lower bound.")
    if not optimal:
        raise SolverError(str(condition))
    constraints = list(instance.component_data_objects(pyo.Constraint, active=True))
    if constraints and not any(constraint in instance.dual for constraint in constraints):
        raise SolverError("it returned no duals, and prices are duals")


class External:
    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, program: Program) -> tuple[Floats, Floats]:
        m = _as_model(program)
        solve_with_pyomo(m, self._name)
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
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m
