"""Infeasibility diagnosis by elastic LP.

Slack variables find the least change that makes an output absorbable, and the duals name the binding limits.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.errors import SolverError
from pyomo_sharing.files.timeseries.timeline import time_labels
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.region.display import at_time, kw, number
from pyomo_sharing.region.horizon import Flexibility, Horizon
from pyomo_sharing.region.limits import Limit, LimitWording, binding_limits
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import InfeasibleError, Program, Solution
from pyomo_sharing.text import counted, listed, named
from pyomo_sharing.tolerances import INFEASIBLE

_MOST_ISLANDS = 3


@dataclass(frozen=True, eq=False)
class Finding:
    """What is wrong with a horizon. Arrays are periods x sites, in kW."""

    message: str
    surplus: Floats  # NaN where the network fails whatever users do
    shortage: Floats
    nearest: Floats  # the nearest absorbable output; NaN where there is none


@dataclass(frozen=True, eq=False)
class _Miss:
    surplus: Floats
    shortage: Floats
    worst: int  # the period that `causes` speaks of
    causes: str


class Diagnosis:
    """Examines the horizons of one case. Devices and curtailment are used as dispatch would use them."""

    def __init__(self, case: Case, model: NetworkModel, solver: str = "auto", devices: bool = True) -> None:
        self.flexibility, self._model = Flexibility(case, model, devices), model
        self._case, self._totals, self._solver = case, self.flexibility.totals, Solver(solver)
        self.last_point: Floats | None = None  # a dispatch, if the last horizon could be absorbed

    def explain(self, periods: slice) -> str | None:
        """One message for a horizon that cannot be absorbed, and None for one that can."""
        finding = self.examine(self.flexibility.horizon(periods))
        return None if finding is None else finding.message

    def examine(self, horizon: Horizon) -> Finding | None:
        """Tries ever stronger remedies: other output, then other demand, then other network limits."""
        series = {name: values[horizon.periods] for name, values in self._totals.series.items()}
        of_output = {
            "raised": np.where(self._totals.has_prosumer, np.inf, 0),
            "lowered": series["firm_output"],
        }
        with suppress(InfeasibleError):
            if (miss := self._miss(horizon, horizon.allowing(1, **of_output))) is None:
                return None
            output = self._totals.output[horizon.periods]
            nearest = output - miss.surplus + miss.shortage
            remedy = self._nearest(output[miss.worst], nearest[miss.worst])
            return self._finding(horizon, miss, remedy, nearest)
        of_demand = {
            "shed": np.maximum(series["fixed_demand"] + series["elastic_min"], 0),
            "dumped": np.maximum(-series["fixed_demand"] - series["elastic_max"], 0),
        }
        if "losses" in self._model.quantities:  # reactive demand has some, even where no user takes anything
            of_demand["shed"] = np.full(of_demand["shed"].shape, np.inf)
        if self._devices_are_the_cause(horizon, of_output | of_demand):
            owners = np.concatenate([pool.fleet.owners for pool in horizon.pools])
            has_device = np.isin(self._totals.site_bus, self._case.user_bus[owners])
            of_demand = {name: np.where(has_device, np.inf, most) for name, most in of_demand.items()}
        with suppress(InfeasibleError):
            program = horizon.allowing(1, **of_output, **of_demand)
            if (miss := self._miss(horizon, program)) is None:
                return None
            at_best = self._miss(horizon, replace(program, cost=horizon.allowing(1, **of_demand).cost))
            remedy = "No change of renewable output alone would help"
            if at_best and at_best.causes != miss.causes:
                remedy += f": at best there is {at_best.causes}"
            if self._model.limit_remark and " behind " in miss.causes:
                remedy += f". {self._model.limit_remark}"
            return self._finding(horizon, miss, remedy, np.full(miss.surplus.shape, np.nan))
        self.flexibility.require_possible_devices(horizon)
        any_demand = {name: np.full(most.shape, np.inf) for name, most in of_demand.items()}
        for changes in (of_demand, any_demand):  # devices may lack their power as well
            with suppress(InfeasibleError):
                return self._overload(horizon, horizon.allowing(0, **of_output, **changes))
        if not self._model.breakdown:
            raise SolverError(
                "The solver finds no schedule, although no limit is broken. Try another solver."
            )
        cause = "the lines cannot carry the reactive demand, or nothing can supply the losses that it causes"
        return self._hopeless(horizon, 0, f"{cause}. Check reactive_demand, base_kv and the lines' ohms")

    def _devices_are_the_cause(self, horizon: Horizon, changes: dict[str, Floats]) -> bool:
        """Whether these changes would do without the devices, and not with them."""

        def would_do(horizon: Horizon) -> bool:
            with suppress(InfeasibleError):
                return bool(self._solver.solve(horizon.allowing(0, **changes), horizon.size))
            return False

        if not horizon.pools or would_do(horizon):
            return False
        return would_do(Flexibility(self._case, self._model, False).horizon(horizon.periods))

    def _miss(self, horizon: Horizon, program: Program) -> _Miss | None:
        """The changes that have a cost in the program and that it cannot do without."""
        solution = self._solver.solve(program, horizon.size)
        needed = np.where(solution.x > INFEASIBLE * horizon.size, solution.x * program.cost, 0)
        if not needed.any():
            self.last_point = solution.x
            return None
        change = {name: needed[columns] for name, columns in horizon.columns.items()}
        surplus, shortage = change["lowered"] + change["dumped"], change["raised"] + change["shed"]
        worst = int((surplus + shortage).sum(axis=1).argmax())
        causes = list(self._causes(horizon, solution, worst, surplus[worst], shortage[worst]))
        if len(causes) > _MOST_ISLANDS:
            causes[_MOST_ISLANDS:] = [f"Likewise in {counted(len(causes) - _MOST_ISLANDS, 'more island')}"]
        return _Miss(surplus, shortage, worst, ". ".join(causes))

    def _finding(self, horizon: Horizon, miss: _Miss, remedy: str, nearest: Floats) -> Finding:
        sentences = [f"{self._opening(horizon, miss.worst)}: {miss.causes}", remedy]
        missed = (miss.surplus + miss.shortage).sum(axis=1)
        if np.count_nonzero(missed) > 1:
            devices = listed([fleet.device.noun(2) for fleet in self._case.fleets])
            sentences.append(
                f"This is the worst of {np.count_nonzero(missed)} periods that share the {devices}, "
                f"which miss by {number(missed.sum() * self._case.period_hours)} kWh in all"
            )
        return Finding(". ".join(sentences) + ".", miss.surplus, miss.shortage, nearest)

    def _causes(
        self, horizon: Horizon, solution: Solution, period: int, surplus: Floats, shortage: Floats
    ) -> Iterator[str]:
        """A sentence for each island that is out of balance."""
        topology, wording = self._case.topology, self._wording(horizon, period)
        limits: dict[int, list[Limit]] = {}
        for limit in binding_limits(horizon, solution, self._case.user_bus):
            if limit.period == period:
                limits.setdefault(int(topology.island[wording.bus_of(limit)]), []).append(limit)
        site_island = topology.island[self._totals.site_bus]
        for island in np.unique(site_island[surplus + shortage > 0]).tolist():
            here, held_by = site_island == island, limits.get(island, [])
            amounts = self._amounts(surplus * here, shortage * here)
            if barriers := wording.network(held_by):
                is_line = any(limit.component == "line_limit" for limit in held_by)
                amounts += f" {'behind' if is_line else 'for'} {listed(barriers)}"
            elif len(topology.references) > 1:
                amounts += f" in the island of bus {topology.buses[topology.references[island]]}"
            yield "; ".join([amounts, *wording.devices(held_by)])

    def _amounts(self, surplus: Floats, shortage: Floats) -> str:
        def where(sites: Mask) -> str:
            both = surplus.any() and shortage.any()
            return f" at {named('bus', self._totals.sites[sites])}" if both else ""

        parts = ((surplus, "much"), (shortage, "little"))
        return " and ".join(
            f"{kw(part.sum())} too {word}{where(part > 0)}" for part, word in parts if part.any()
        )

    def _nearest(self, output: Floats, nearest: Floats) -> str:
        moved = np.argsort(-np.abs(nearest - output), stable=True)[: np.count_nonzero(nearest != output)]
        sites = self._totals.sites
        changes = [f"{kw(nearest[i], 6)} at bus {sites[i]} (now {kw(output[i], 6)})" for i in moved]
        return f"The nearest absorbable output is {listed(changes)}"

    def _overload(self, horizon: Horizon, program: Program) -> Finding:
        """A phase shifter's loop flow, or reactive demand, can break a limit with no help from users."""
        rows = np.concatenate([horizon.tile.rows(name).ravel() for name in self._model.limits])
        if not len(rows):
            raise InfeasibleError("No limit can give way.")
        slack = sparse.identity(len(program.row_lower), format="csc")[:, rows]
        solution = self._solver.solve(program.with_columns(sparse.hstack([slack, -slack]), cost=1))
        excess = solution.x[len(program.cost) :].reshape(2, -1)
        side, worst = np.unravel_index(excess.argmax(), excess.shape)
        limit = Limit.at(horizon.tile.model.constraints, horizon, rows[worst], bool(side))
        is_line, is_linear = limit.component == "line_limit", program.nonlinear is None
        amount = f" by {kw(excess.max())}" * (is_line and is_linear)
        name = self._wording(horizon, limit.period).network([limit])[0]
        cause = f"{name} is {'overloaded' if is_line else 'broken'}{amount}. Check the limit and the "
        cause += self._model.idle_load
        return self._hopeless(horizon, limit.period, cause)

    def _hopeless(self, horizon: Horizon, period: int, cause: str) -> Finding:
        message = f"{self._opening(horizon, period)}: whatever users do, {cause}."
        unknown = np.full(horizon.columns["raised"].shape, np.nan)
        return Finding(message, unknown, unknown, unknown)

    def _wording(self, horizon: Horizon, period: int) -> LimitWording:
        return LimitWording(self.flexibility, (horizon.periods.start or 0) + period)

    def _opening(self, horizon: Horizon, period: int) -> str:
        return f"Not absorbable{at_time(time_labels(self._case.times[horizon.periods])[period])}"


def left_out(case: Case) -> list[str]:
    """What the case has and a region does not count on."""
    return [*(fleet.device.noun(2) for fleet in case.fleets), *["curtailment"] * bool(case.may_curtail.any())]


def why_empty(case: Case, period: int, model: NetworkModel, solver: str) -> str:
    """For a period in which no output of the chosen buses is absorbable."""
    cause = Diagnosis(case, model, solver, devices=False).explain(slice(period, period + 1))
    unused = left_out(case)
    idle = f" without {' or '.join(unused)}" if unused else ""
    return f"No output at these buses is absorbable{idle}. {cause or ''}".strip()
