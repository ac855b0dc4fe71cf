"""Centralized dispatch: problem (1), solved by an operator that knows everything."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.case.arguments import require_case
from pyomo_sharing.errors import NotAbsorbableError, SolverError, UnfinishedError
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.formulation.changes import network_changes
from pyomo_sharing.formulation.voltage import voltage_at
from pyomo_sharing.market.operator.side import denoised
from pyomo_sharing.responses.horizon_model import HorizonModel, Surcharges
from pyomo_sharing.results.attempts import Attempts, Explainer
from pyomo_sharing.results.certificate import Allowance, Certifier
from pyomo_sharing.results.outcome import Failure, NetworkState, Outcome
from pyomo_sharing.results.result import Result
from pyomo_sharing.results.series import Progress, batches_of, solve_series
from pyomo_sharing.solvers.catalog import BUILT_IN, checked_name, is_usable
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
    allowance = Allowance.of(case)
    worker = partial(_dispatcher, network=network, solver=checked_name(solver), allowance=allowance)
    batches = batches_of(case, coupled=bool(len(case.batteries)))
    outcome = solve_series(worker, case, network, batches, executor, progress)
    return Result(case, network, outcome, (), allowance)._raise_on_failure()


def _dispatcher(case: Case, network: str, solver: str, allowance: Allowance) -> Attempts:
    explain = Explainer(case, network)
    central = _Central(case, network, explain)
    others = [name for name in BUILT_IN if is_usable(name)] if solver == "auto" else [solver]
    solvers = [
        Solver(solver, for_prices=True),
        *(Solver(name, accuracy=0.0, for_prices=True) for name in others),
    ]
    ways = [partial(central.solve, each) for each in solvers]
    return Attempts(case, ways, Certifier(case, network, allowance), explain, insists=False)


class _Central:
    def __init__(self, case: Case, network: str, explain: Explainer) -> None:
        self._case, self._network, self._explain = case, case.network(network), explain
        self._changes = network_changes(self._network)
        self._limited = np.isfinite(self._network.lines["limit"].to_numpy())
        build, users = partial(centralized_instance, network=network), np.arange(len(case.user_bus))
        self._model = HorizonModel(build, users, Solver(), reused=len(case.horizons()) > 1)

    def solve(self, solver: Solver, periods: slice, surcharges: Surcharges | None = None) -> Outcome:
        batch = self._case.during(periods)
        outcome = Outcome.blank(batch, self._network.model)
        for horizon in batch.horizons():
            span = slice(periods.start + horizon.start, periods.start + horizon.stop)
            changes = {name: values[span] for name, values in self._changes.items()}
            try:
                solution = self._model.solve(self._case.during(span), changes, surcharges, solver)
            except (NotAbsorbableError, SolverError) as error:
                outcome.failures.append(self._failure(horizon, self._explain(span), error))
            else:
                outcome.choices[horizon], outcome.state[horizon] = (
                    self._model.choices(solution),
                    self._state(solution),
                )
                outcome.solvers.add(solver.name)
        return outcome

    def _failure(self, horizon: slice, explanation: str | None, error: UnfinishedError) -> Failure:
        if explanation or isinstance(error, NotAbsorbableError):
            cause = explanation or "Not absorbable, by less than the solver's tolerance."
            return Failure(horizon, NotAbsorbableError, cause)
        return Failure(horizon, SolverError, str(error))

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
