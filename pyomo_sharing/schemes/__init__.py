"""`dispatch` and `clear_market`: each hands its scheme to the engine, and labels the outcome."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

from pyomo_sharing.case import Case
from pyomo_sharing.case.arguments import require_manageable_devices
from pyomo_sharing.central import Dispatch
from pyomo_sharing.engine import Progress, checked_ties, solve_case
from pyomo_sharing.market import Market, Participant
from pyomo_sharing.market.arguments import check_arguments, directed, without_data_of
from pyomo_sharing.networks import model_for
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.region.directions import with_feasible_directions
from pyomo_sharing.schemes.result import MarketResult, Result
from pyomo_sharing.solvers.backends.catalog import checked_name
from pyomo_sharing.solvers.tiling.device_checks import require_tileable

_STILL_EXACT = 10  # times the usual tolerances, up to which a loose tolerance's answer counts as verified


def dispatch(
    case: Case,
    *,
    network: str | NetworkModel = "dc",
    solver: str = "auto",
    executor: Executor | None = None,
    progress: Progress | None = None,
    ties: str = "even",
) -> Result:
    """Solve the case centrally, at least total cost.

    Of equally cheap plans, `ties="even"` gives the one that wastes least and then has the least sum of
    squared net demands. `ties="any"` skips that step.
    `executor` spreads a series over its workers, and `progress(done, total)` hears of finished periods.
    Raises NotAbsorbableError or SolverError, whose `result` holds any other periods.
    """
    model = model_for(case, network)
    require_manageable_devices(case)
    require_tileable(case)
    is_even, solver = checked_ties(ties), checked_name(solver)
    case = with_feasible_directions(case, model)
    scheme = Dispatch(model, case.scale.tolerances, is_even, solver)
    outcome = solve_case(case, scheme, executor, progress)
    return Result(case, model, outcome, (), scheme.tolerances, ties)._raise_on_failure()


def clear_market(
    case: Case,
    *,
    algorithm: str = "auto",
    sensitivity: float | None = None,
    tolerance: float | None = None,
    max_rounds: int | None = None,
    network: str | NetworkModel = "dc",
    solver: str = "auto",
    participants: Mapping[str, Participant] | None = None,
    follow: str | Sequence[str] | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    ties: str = "even",
) -> MarketResult:
    """Let the users bid and the operator answer with prices, until the market settles.

    `algorithm` is `auto`, `best-response`, `secant` or `proximal`; `tolerance` is the mismatch in kW at
    which it stops. `participants` maps users of the case to objects that bid in their place.
    `follow` names the users whose bids the history keeps; by default up to 1,000 of them.
    `executor`, `progress` and `ties` are as in `dispatch`. Raises NotAbsorbableError, NotConvergedError or
    SolverError, whose `result` holds what was computed.
    """
    model = model_for(case, network)
    require_manageable_devices(case)
    require_tileable(case)
    check_arguments(algorithm, sensitivity, tolerance, max_rounds)
    is_even, participants = checked_ties(ties), dict(participants or {})
    case = directed(without_data_of(participants, case), model, participants)
    market = Market.of(
        case,
        model,
        is_even=is_even,
        algorithm=algorithm,
        solver=checked_name(solver),
        sensitivity=sensitivity,
        tolerance=tolerance,
        max_rounds=max_rounds,
        participants=participants,
        follow=None if follow is None else case.positions_of(follow),
    )
    result = MarketResult(
        case,
        model,
        solve_case(case, market, executor, progress),
        tuple(participants),
        market.tolerances.loosened(min(market.tolerances.looseness, _STILL_EXACT)),
        ties,
        market.options.rule.name,
        market.terms.sensitivity,
        market.options.tolerance,
        market.c1_threshold,
    )
    return result._raise_on_failure()
