"""The dispatch constraints over a horizon, with the slack variables that make them an elastic LP."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.devices.pooling import Pool, pooled
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.formulation.flexibility import BusTotals, flexibility_instance
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import InfeasibleError, Program
from pyomo_sharing.solvers.scaling import without_bounds_beyond
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.solvers.tiling.tiles import Tile, TiledProgram

CHANGES = ("raised", "lowered", "shed", "dumped")
_NO_LIMIT = 9e8  # kW; people write 1e9


@dataclass(frozen=True, eq=False)
class Horizon:
    """The constraints of some periods, with no cost and every change held at 0."""

    periods: slice
    tile: Tile  # the network and the users, whose rows and columns come first; a copy is a period
    pools: Sequence[Pool]
    program: Program
    columns: dict[str, Ints]  # of each of CHANGES, as periods x sites
    size: float  # the kW of a typical site or line, which tolerances are relative to

    def allowing(self, cost: float, **most: Floats) -> Program:
        """The program in which these changes may go up to `most`, at a cost per kW."""
        upper, costs = self.program.upper.copy(), self.program.cost.copy()
        for name, bound in most.items():
            upper[self.columns[name]], costs[self.columns[name]] = bound, cost
        return replace(self.program, upper=upper, cost=costs)

    def starting_at(self, point: Floats | None) -> "Horizon":
        """A nonlinear search is local, and one that starts at a dispatch cannot miss that there is one."""
        if self.program.nonlinear is None:
            return self
        return replace(self, program=replace(self.program, guess=point))


class Flexibility:
    """`model=None` leaves each bus to itself, and `devices=False` leaves the devices out."""

    def __init__(self, case: Case, model: NetworkModel | None, devices: bool) -> None:
        self.case, self.model, self.totals = case, model, BusTotals(case)
        self._has_devices, self._templates = devices and bool(case.fleets), Templates()
        self.series = dict(self.totals.series)
        if model is not None:
            self.series |= model.series(case.network.under(case.tariff.without_prices()))

    @cached_property
    def _compiled(self) -> CompiledModel:
        return CompiledModel(flexibility_instance(self.totals, self.model), list(self.series))

    def horizon(self, periods: slice, changed: Mapping[str, Floats] | None = None) -> Horizon:
        """`changed` replaces some of the series during these periods."""
        series = {name: values[periods] for name, values in self.series.items()}
        series |= changed or {}
        tile = Tile(
            self._compiled, len(series["firm_output"]), {name: values.T for name, values in series.items()}
        )
        program, pools = tile.program, []
        if self._has_devices:
            pools = [pooled(fleet, self.case.user_bus) for fleet in self.case.during(periods).fleets]
            row_of_user = np.take(tile.rows("bus_balance").T, self.case.user_bus, axis=1)
            parts = [part for pool in pools for part, _ in self._templates.fleet(pool.fleet).parts]
            program = TiledProgram(program, [part.linked(row_of_user) for part in parts]).program
        program, columns = program.constraints_only(), {name: tile.columns(name).T for name in CHANGES}
        if program.nonlinear is not None:  # damped steps would never get there
            program = without_bounds_beyond(program, _NO_LIMIT) or program
        for positions in columns.values():
            program.upper[positions] = 0
        scale, users_per_site = self.case.scale, len(self.case.user_bus) / len(self.totals.sites)
        size = min(scale.power * users_per_site, scale.line_limit)
        return Horizon(periods, tile, pools, program, columns, size)

    def require_possible_devices(self, horizon: Horizon) -> None:
        """Name a unit whose own constraints cannot be met, whatever power it gets."""
        problems = Problems()
        for device in (pool.fleet.device for pool in horizon.pools):  # they may not suit a part of the series
            for faulty, cause in device.faults(self.case.units(device)):
                problems.add_rows(device.table.file, self.case.table(device.name), faulty, cause)
        problems.raise_any()
        for pool in (pool for pool in horizon.pools if pool.fleet.device in self.case.schema.own_devices):
            for row in range(len(pool.fleet)):
                for part, _ in self._templates.fleet(pool.fleet.only(np.array([row]))).parts:
                    program, link = part.tile.program.constraints_only(), part.tile.rows(part.link)
                    program.row_lower[link], program.row_upper[link] = -np.inf, np.inf
                    try:
                        Solver().solve(program)
                    except InfeasibleError:
                        device = pool.fleet.device
                        raise CaseError(
                            f"{device.table.file}: no schedule meets the constraints of {device.key} "
                            f'"{pool.members[row][0]}", whatever power it gets. Check its row.'
                        ) from None
