"""The flexibility model of a case, tiled over the periods of a horizon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, real_sizes
from pyomo_sharing.case import Case
from pyomo_sharing.devices.pooling import Pool, pooled
from pyomo_sharing.errors import CaseError
from pyomo_sharing.formulation.changes import network_series
from pyomo_sharing.formulation.flexibility import BusTotals, flexibility_instance
from pyomo_sharing.solvers.case_tiles import Templates
from pyomo_sharing.solvers.compiled import CompiledModel
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import InfeasibleError, Program
from pyomo_sharing.solvers.scaling import without_bounds_beyond
from pyomo_sharing.solvers.tiling import Mosaic, Tile
from pyomo_sharing.tables.problems import Problems

CHANGES = ("raised", "lowered", "shed", "dumped")
_NO_LIMIT = 9e8  # kW; people write 1e9
_VOLTAGE_SERIES = ("reactive_demand", "v_min", "v_max")


@dataclass(frozen=True, eq=False)
class Horizon:
    """The constraints of some periods, with no cost and every change held at 0."""

    periods: slice
    tile: Tile  # the network and the users, whose rows and columns come first; a copy is a period
    pools: Sequence[Pool]
    program: Program
    columns: dict[str, Ints]  # of each of CHANGES, as periods x sites

    def allowing(self, cost: float, **most: Floats) -> Program:
        """The program in which these changes may go up to `most`, at a cost per kW."""
        upper, costs = self.program.upper.copy(), self.program.cost.copy()
        for name, bound in most.items():
            upper[self.columns[name]], costs[self.columns[name]] = bound, cost
        return replace(self.program, upper=upper, cost=costs)

    def starting_at(self, point: Floats | None) -> "Horizon":
        """Under ac a search is local, and one that starts at a dispatch cannot miss that there is one."""
        if self.program.nonlinear is None:
            return self
        return replace(self, program=replace(self.program, guess=point))

    @cached_property
    def size(self) -> float:
        """A typical power in kW, which tolerances are relative to.

        Of the users' and the network's, the smaller: people write 1e9 where they mean no limit.
        """
        program = self.program
        is_equation = program.row_lower == program.row_upper
        of_users = np.concatenate([program.row_upper[is_equation], program.lower, program.upper])
        sizes = []
        for bounds in map(real_sizes, (of_users, program.row_upper[~is_equation])):
            if len(bounds):
                sizes.append(float(np.exp(np.median(np.log(bounds)))))
        return min(sizes, default=1.0)


class Flexibility:
    """`network=None` leaves each bus to itself, and `devices=False` leaves the devices out."""

    def __init__(self, case: Case, network: str | None, devices: bool) -> None:
        self.case, self.network, self.totals = case, network, BusTotals(case)
        self._has_devices, self._templates = devices and bool(case.fleets), Templates()
        self.series = dict(self.totals.series)
        self._of_guarded: dict[str, Floats] = {}
        if network is not None:
            grid = case.network(network).without_prices()
            names = ("import_limit", "export_limit", *(_VOLTAGE_SERIES if grid.has_voltages else ()))
            self.series |= {name: grid.values(name) for name in names}
            self._of_guarded = {
                n: values for n, values in network_series(grid).items() if n in ("v_min", "v_max")
            }

    @cached_property
    def _model(self) -> CompiledModel:
        return CompiledModel(flexibility_instance(self.totals, self.network), list(self.series))

    def horizon(self, periods: slice, changed: Mapping[str, Floats] | None = None) -> Horizon:
        """`changed` replaces some of the series during these periods."""
        series = {name: values[periods] for name, values in (self.series | self._of_guarded).items()}
        series |= changed or {}
        tile = Tile(
            self._model, len(series["firm_output"]), {name: values.T for name, values in series.items()}
        )
        program, pools = tile.program, []
        if self._has_devices:
            pools = [pooled(fleet, self.case.user_bus) for fleet in self.case.during(periods).fleets]
            row_of_user = np.take(tile.rows("bus_balance").T, self.case.user_bus, axis=1)
            parts = [part for pool in pools for part, _ in self._templates.fleet(pool.fleet).parts]
            program = Mosaic(program, [part.linked(row_of_user) for part in parts]).program
        program, columns = program.constraints_only(), {name: tile.columns(name).T for name in CHANGES}
        if program.nonlinear is not None:  # damped steps would never get there
            program = without_bounds_beyond(program, _NO_LIMIT) or program
        for positions in columns.values():
            program.upper[positions] = 0
        return Horizon(periods, tile, pools, program, columns)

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
