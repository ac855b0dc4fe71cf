"""The LPs of the polyhedral projection: support function, elastic feasibility LP and ray shooting.

Each is built once and warm-started, and each solve gives a cutting plane.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.region.limits import significant
from pyomo_sharing.region.system import System
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Program, Solution


@dataclass(frozen=True, eq=False)
class Cut:
    """`normal . w <= bound`, which holds on all of the region, and the system's limits that imply it."""

    normal: Floats
    bound: float
    limits: Ints


class Oracle:
    """Solves programs that have the rows of `System.program`, and counts them."""

    def __init__(self, system: System, solver: str) -> None:
        self.system, self.solver, self.solves = system, Solver(solver), 0

    def solve(self, program: Program, lower: Floats, upper: Floats, size: float) -> Solution:
        """With the output rows between these bounds."""
        self.solves += 1
        count = len(lower)
        row_lower = np.concatenate([lower, program.row_lower[count:]])
        row_upper = np.concatenate([upper, program.row_upper[count:]])
        return self.solver.solve(replace(program, row_lower=row_lower, row_upper=row_upper), size)

    def priced(self, solution: Solution) -> Ints:
        """The limits that hold the solution back."""
        return np.flatnonzero(significant(solution.row_duals)[self.system.limit_rows])


class Support:
    """How far the region reaches in a direction."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._program = oracle, oracle.system.program()
        self.most = np.full(len(oracle.system.outputs), np.inf)  # closes an unbounded region

    def __call__(self, direction: Floats) -> tuple[Floats, Cut]:
        """The system's point that is farthest. Raises InfeasibleError or UnboundedError."""
        system, cost = self._oracle.system, np.zeros(len(self._program.cost))
        cost[system.outputs] = -direction / np.abs(direction).max()
        least = np.full(len(direction), -np.inf)
        solution = self._oracle.solve(replace(self._program, cost=cost), least, self.most, system.size)
        reach = float(direction @ solution.x[system.outputs])
        return solution.x, Cut(direction, reach, self._oracle.priced(solution))


def relaxed(system: System, scale: float, balances: bool) -> Program:
    """The system with a slack on each limit, and on the balances if asked. The slacks' sum is the cost."""
    program = system.program(scale)
    rows = sparse.identity(len(program.row_lower), format="csc")
    loose = rows[:, system.limit_rows.stop + system.balances[: len(system.balances) * balances]]
    return program.with_columns(sparse.hstack([-rows[:, system.limit_rows], loose, -loose]), cost=1)


class Violation:
    """Problem (11): the least slack that admits an output. Its duals solve (12), and give the paper's cut."""

    def __init__(self, oracle: Oracle, size: float) -> None:
        self._oracle, self._size = oracle, size
        self._of_point = relaxed(oracle.system, 1, balances=True)
        self._of_ray = replace(relaxed(oracle.system, 0, balances=True), matrix=self._of_point.matrix)

    def __call__(self, output: Floats, is_ray: bool) -> tuple[float, Cut]:
        """The paper's r*, in kW, and the cut of its u*."""
        program, count = self._of_ray if is_ray else self._of_point, len(output)
        solution = self._oracle.solve(program, output, output, self._size)
        duals = solution.row_duals
        bound = -float(duals[count:] @ self._of_point.row_upper[count:])
        return float(program.cost @ solution.x), Cut(duals[:count], bound, self._oracle.priced(solution))


class Ray:
    """Where the ray from an inner point through an output leaves the region.

    The program finds the least factor by which the room around the inner point must grow to admit the
    output. Only its right-hand side depends on the output, so each solve takes a few pivots.
    """

    def __init__(self, oracle: Oracle, inner: Floats, across: Floats, size: float) -> None:
        """`inner` is a point of the system. The rows of `across` are the ways out of a flat region."""
        system, program = oracle.system, oracle.system.program(0)
        self._oracle, self._size, self._centre = oracle, size, inner[system.outputs]
        growth, drift = np.zeros((len(program.row_lower), 1)), np.zeros((len(program.row_lower), len(across)))
        growth[system.limit_rows, 0] = -np.maximum(system.bounds - system.limits @ inner, 0) / size
        # Rounding puts an output just off a flat region, where no factor would admit it.
        drift[: len(system.outputs)] = (across / np.abs(across).max(axis=1, keepdims=True)).T
        program = program.with_columns(sparse.csc_matrix(drift), lower=-np.inf)
        self._program = program.with_columns(sparse.csc_matrix(growth), cost=1)

    def __call__(self, step: Floats) -> tuple[float, Cut]:
        """The factor for the centre plus `step`, 1 on the boundary, and the facet that the ray hits."""
        solution = self._oracle.solve(self._program, step, step, self._size)
        normal = solution.row_duals[: len(step)] / self._size
        cut = Cut(normal, 1 + float(normal @ self._centre), self._oracle.priced(solution))
        return float(solution.x[-1] / self._size), cut
