"""The users' block in a compiled model: sets its data for a horizon, and reads the users' choices."""

from collections.abc import Callable, Mapping

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.changes import user_changes
from pyomo_sharing.results.outcome import Choices
from pyomo_sharing.solvers.compiled import CompiledModel
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Solution
from pyomo_sharing.turns import PYOMO_TURN

Surcharges = Mapping[str, Floats]  # extra costs of variables, as periods x ids


class HorizonModel:
    """A model with the users' block, built once for each length of horizon and then only given new data."""

    def __init__(
        self, build: Callable[[Case], pyo.ConcreteModel], users: Ints, solver: Solver, reused: bool = True
    ):
        self._build, self._users, self._reused = build, users, reused
        self.solver = solver
        self._by_length: dict[int, CompiledModel] = {}
        self._horizon: Case | None = None
        self.compiled: CompiledModel

    @property
    def has_solved(self) -> bool:
        return self._horizon is not None

    def solve(
        self,
        horizon: Case,
        values: Mapping[str, Floats],
        surcharges: Surcharges | None = None,
        solver: Solver | None = None,
    ) -> Solution:
        """`values` are those of the other parameters that change; always the same ones."""
        if horizon is not self._horizon:
            values = {**user_changes(horizon, self._users), **values}
            if len(horizon.times) not in self._by_length:
                varying = list(values) if self._reused else []
                with PYOMO_TURN, PauseGC():  # a build makes many objects and no garbage
                    self._by_length[len(horizon.times)] = CompiledModel(self._build(horizon), varying)
            self._horizon, self.compiled = horizon, self._by_length[len(horizon.times)]
        for name in values if self._reused else ():
            self.compiled.set(name, values[name])
        program = self.compiled.program()
        for name, costs in (surcharges or {}).items():
            program.cost[self.compiled.columns(name)] += costs
        return (solver or self.solver).solve(program)

    def read(self, solution: Solution, variable: str) -> Floats:
        return solution.x[self.compiled.columns(variable)]

    def duals(self, solution: Solution, constraint: str) -> Floats:
        return solution.row_duals[self.compiled.rows(constraint)]

    def choices(self, solution: Solution) -> Choices:
        assert self._horizon is not None
        purchase, elastic, charge, discharge, stored = (
            self.read(solution, name) for name in ("purchase", "elastic", "charge", "discharge", "stored")
        )
        curtailed = np.zeros_like(elastic)
        curtailed[:, self._horizon.may_curtail[self._users]] = self.read(solution, "curtailed")
        # In a lossless battery, charging while discharging is the same as doing neither.
        both = np.minimum(charge, discharge) * (self._horizon.batteries["efficiency"].to_numpy() == 1)
        return Choices(purchase, elastic, curtailed, charge - both, discharge - both, stored)
