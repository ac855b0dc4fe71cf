"""Centralized dispatch: problem (1), solved by an operator that knows everything."""

from concurrent.futures import Executor
from functools import cached_property, partial

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.case.arguments import require_case
from pyomo_sharing.errors import NotAbsorbableError, SolverError
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.formulation.changes import network_changes
from pyomo_sharing.formulation.voltage import voltage_at
from pyomo_sharing.market.horizon_model import HorizonModel
from pyomo_sharing.market.operator_side import denoised
from pyomo_sharing.market.outcome import Failure, NetworkState, Outcome
from pyomo_sharing.market.result import Result
from pyomo_sharing.market.series import Progress, solve_series
from pyomo_sharing.region.diagnosis import Diagnosis
from pyomo_sharing.solvers.catalog import checked_name
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Solution


def dispatch(
    case: Case,
    *,
    network: str = "dc",
    solver: str = "auto",
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Result:
    """Solve the case centrally, at least total cost.

    `executor` spreads the horizons of a series over its workers, and `progress(done, total)` hears of
    finished periods. Raises NotAbsorbableError, whose `result` holds any other periods.
    """
    require_case(case, network)
    worker = partial(_Dispatcher, network=network, solver=checked_name(solver))
    outcome = solve_series(worker, case, network, case.horizons(), executor, progress)
    return Result(case, network, outcome, ())._raise_on_failure()


class _Dispatcher:
    def __init__(self, case: Case, network: str, solver: str) -> None:
        self._case, self._network = case, case.network(network)
        self._changes = network_changes(self._network)
        self._limited = np.isfinite(self._network.lines["limit"].to_numpy())
        build, users = partial(centralized_instance, network=network), np.arange(len(case.user_bus))
        self._model = HorizonModel(
            build, users, Solver(solver, for_prices=True), reused=len(case.horizons()) > 1
        )

    def __call__(self, periods: slice) -> Outcome:
        horizon, model = self._case.during(periods), self._model
        try:
            solution = model.solve(horizon, {name: values[periods] for name, values in self._changes.items()})
        except NotAbsorbableError:
            cause = self._diagnosis.explain(periods) or "Not absorbable, by less than the solver's tolerance."
            failure = Failure(slice(0, len(horizon.times)), NotAbsorbableError, cause)
        except SolverError as error:
            failure = Failure(slice(0, len(horizon.times)), SolverError, str(error))
        else:
            return Outcome(model.choices(solution), self._state(solution), solvers={model.solver.name})
        outcome = Outcome.blank(horizon, self._network.model)
        outcome.failures.append(failure)
        return outcome

    def _state(self, solution: Solution) -> NetworkState:
        model, network = self._model, self._network
        flow = model.read(solution, "flow")
        price, line_price = model.duals(solution, "bus_balance"), np.zeros_like(flow)
        line_price[:, self._limited] = denoised(-model.duals(solution, "line_limit"), price)
        voltage = (
            voltage_at(network, model.read(solution, "sag"))
            if network.model == "lindistflow"
            else flow[:, :0]
        )
        imported = model.read(solution, "imported") - model.read(solution, "exported")
        voltage_price = np.zeros_like(voltage)
        if network.model == "lindistflow":
            voltage_price[:, network.is_guarded] = denoised(-model.duals(solution, "voltage_limit"), price)
        return NetworkState(price, voltage, flow, line_price, imported, voltage_price)

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return Diagnosis(self._case, self._network.model)
