"""The flexibility model of a case, compiled once for each length of horizon."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.flexibility import BusTotals, flexibility_instance
from pyomo_sharing.solvers.compiled import CompiledModel
from pyomo_sharing.solvers.program import Program

CHANGES = ("raised", "lowered", "shed", "dumped")
_VOLTAGE_SERIES = ("reactive_demand", "v_min", "v_max")


@dataclass(frozen=True, eq=False)
class Horizon:
    """The constraints of some periods, with no cost and every change held at 0."""

    periods: slice
    model: CompiledModel
    program: Program
    columns: dict[str, Ints]  # of each of CHANGES, as periods x sites

    def allowing(self, cost: float, **most: Floats) -> Program:
        """The program in which these changes may go up to `most`, at a cost per kW."""
        upper, costs = self.program.upper.copy(), self.program.cost.copy()
        for name, bound in most.items():
            upper[self.columns[name]], costs[self.columns[name]] = bound, cost
        return replace(self.program, upper=upper, cost=costs)

    @cached_property
    def size(self) -> float:
        """A typical power in kW, which tolerances are relative to.

        Of the users' and the network's, the smaller: people write 1e9 where they mean no limit.
        """
        program = self.program
        is_equation = program.row_lower == program.row_upper
        of_users = np.concatenate([program.row_upper[is_equation], program.lower, program.upper])
        sizes = []
        for bounds in map(np.abs, (of_users, program.row_upper[~is_equation])):
            if len(bounds := bounds[(bounds > 0) & (bounds < np.inf)]):
                sizes.append(float(np.exp(np.median(np.log(bounds)))))
        return min(sizes, default=1.0)


class Flexibility:
    """`network=None` leaves each bus to itself, and `batteries=False` leaves the batteries idle."""

    def __init__(self, case: Case, network: str | None, batteries: bool) -> None:
        self.case, self.network, self.totals = case, network, BusTotals(case)
        self._batteries = batteries
        self._models: dict[int, tuple[CompiledModel, dict[str, Ints]]] = {}
        self.series = dict(self.totals.series)
        if network is not None:
            grid = case.network(network)
            names = ("import_limit", "export_limit", *(_VOLTAGE_SERIES if network == "lindistflow" else ()))
            self.series |= {name: grid.values(name) for name in names}
            self._guarded = grid.is_guarded

    def horizon(self, periods: slice, changed: Mapping[str, Floats] | None = None) -> Horizon:
        """`changed` replaces some of the series during these periods."""
        length = len(range(len(self.case.times))[periods])
        if length not in self._models:
            self._models[length] = self._compile(length)
        model, columns = self._models[length]
        for name, values in ({n: v[periods] for n, v in self.series.items()} | dict(changed or {})).items():
            if name in ("v_min", "v_max"):
                values = values[:, self._guarded]
            padded = np.zeros((length, len(model.instance.component(name)) // length))  # batteries come last
            padded[:, : values.shape[1]] = values
            model.set(name, padded)
        program = model.program().constraints_only()
        for positions in columns.values():
            program.upper[positions] = 0
        return Horizon(periods, model, program, columns)

    def _compile(self, length: int) -> tuple[CompiledModel, dict[str, Ints]]:
        instance = flexibility_instance(self.totals, length, self.network, self._batteries)
        model = CompiledModel(instance, list(self.series))
        return model, {name: model.columns(name) for name in CHANGES}
