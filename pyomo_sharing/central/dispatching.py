"""Centralized dispatch: problem (1), solved by an operator that knows everything."""

from concurrent.futures import Executor
from functools import partial

from pyomo_sharing.case import Case
from pyomo_sharing.case.arguments import require_case
from pyomo_sharing.central.program import CentralProgram
from pyomo_sharing.errors import NotAbsorbableError, SolverError, UnfinishedError
from pyomo_sharing.region.directions import with_feasible_directions
from pyomo_sharing.responses.choices import Surcharges
from pyomo_sharing.results.attempts import Attempts, Explainer
from pyomo_sharing.results.certificate import Allowance, Certifier
from pyomo_sharing.results.outcome import Failure, Outcome
from pyomo_sharing.results.result import Result
from pyomo_sharing.results.series import Progress, batches_for, batches_of, solve_series
from pyomo_sharing.solvers.case_tiles import Templates
from pyomo_sharing.solvers.catalog import BUILT_IN, checked_name, is_usable
from pyomo_sharing.solvers.device_checks import require_tileable
from pyomo_sharing.solvers.gateway import Solver

_VALUES_PER_BATCH = 10_000  # between two reports of progress
_VALUES_PER_PROGRAM = 1000  # users times periods; small horizons share a program, to spread its overhead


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
    require_tileable(case)
    case, allowance = with_feasible_directions(case, network), Allowance.of(case)
    worker = partial(_dispatcher, network=network, solver=checked_name(solver), allowance=allowance)
    batches = batches_for(executor, case, most=_VALUES_PER_BATCH)
    outcome = solve_series(worker, case, network, batches, executor, progress)
    return Result(case, network, outcome, (), allowance)._raise_on_failure()


def _dispatcher(case: Case, network: str, solver: str, allowance: Allowance) -> Attempts:
    templates, explain = Templates(), Explainer(case, network)
    # Devices tie, and how a tie falls must not depend on which horizons share a program.
    singly = solver not in ("auto", "piqp") or bool(case.fleets)
    central = _Central(case, network, templates, explain, singly)
    others = [name for name in BUILT_IN if is_usable(name)] if solver == "auto" else [solver]
    solvers = [
        Solver(solver, for_prices=True),
        *(Solver(name, accuracy=0.0, for_prices=True) for name in others),
    ]
    ways = [partial(central.solve, each) for each in solvers]
    return Attempts(ways, Certifier(case, network, allowance, templates), explain, insists=False)


class _Central:
    def __init__(
        self, case: Case, network: str, templates: Templates, explain: Explainer, singly: bool
    ) -> None:
        self._case, self._network, self._templates = case, network, templates
        self._explain, self._singly = explain, singly

    def solve(self, solver: Solver, periods: slice, surcharges: Surcharges | None = None) -> Outcome:
        """Surcharges come with one horizon only."""
        batch = self._case.during(periods)
        outcome = Outcome.blank(batch, self._network)
        waiting = batches_of(batch, singly=self._singly, values=_VALUES_PER_PROGRAM)[::-1]
        while waiting:
            part = waiting.pop()
            span = slice(periods.start + part.start, periods.start + part.stop)
            own = self._case.during(span)
            central = CentralProgram(own, self._network, self._templates, surcharges or {})
            try:
                solution = solver.solve(central.program)
            except (NotAbsorbableError, SolverError) as error:
                if len(horizons := own.horizons()) > 1:  # one of them may have spoilt it for all
                    waiting += [slice(part.start + h.start, part.start + h.stop) for h in reversed(horizons)]
                else:
                    outcome.failures.append(_failure(part, self._explain(span), error))
            else:
                outcome.choices[part], outcome.state[part] = (
                    central.choices(solution),
                    central.state(solution),
                )
                outcome.solvers.add(solver.name)
        return outcome


def _failure(horizon: slice, explanation: str | None, error: UnfinishedError) -> Failure:
    if explanation or isinstance(error, NotAbsorbableError):
        cause = (
            explanation
            or "Not absorbable, by less than the solver's tolerance or for no cause that was found."
        )
        return Failure(horizon, NotAbsorbableError, cause)
    return Failure(horizon, SolverError, str(error))
