"""`dispatch` and `clear_market`: each hands its scheme to the engine, and labels the outcome."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

from pyomo_sharing.case import Case
from pyomo_sharing.case.arguments import require_manageable_devices
from pyomo_sharing.central import Dispatch
from pyomo_sharing.engine import Progress, checked_ties, solve_case
from pyomo_sharing.extension.reading import Extend, read_extension
from pyomo_sharing.market import Market, Participant
from pyomo_sharing.market.arguments import Arguments, directed, without_data_of
from pyomo_sharing.networks import model_for
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.region.directions import with_feasible_directions
from pyomo_sharing.schemes.extended import with_cause
from pyomo_sharing.schemes.result import MarketResult, Result
from pyomo_sharing.solvers.backends.catalog import checked_name
from pyomo_sharing.solvers.tiling.device_checks import require_tileable

_STILL_EXACT = 10  # times the usual floors, up to which a loose tolerance's answer counts as verified


def dispatch(
    case: Case,
    *,
    network: str | NetworkModel = "dc",
    solver: str = "auto",
    executor: Executor | None = None,
    progress: Progress | None = None,
    ties: str = "even",
    extend: Extend | None = None,
) -> Result:
    """Solve the case centrally, as an optimal power flow with the least total cost.

    Parameters
    ----------
    case : Case
        The microgrid.
    network : {"dc", "lindistflow", "ac"}, default "dc"
        The network model. The last two need a radial grid.
    solver : str, default "auto"
        `highs`, `piqp`, `ipopt`, or any solver that Pyomo drives. `auto` picks among the first three.
    executor : concurrent.futures.Executor, optional
        Spreads a series over its workers, such as those of a Dask cluster.
    progress : callable, optional
        Is called as `progress(done, total)`, with numbers of periods.
    ties : {"even", "any"}, default "even"
        Of equally cheap plans, `even` gives the one that wastes least, and then has the least sum of squared
        net demands. `any` skips that step.
    extend : callable, optional
        Is called as `extend(m)` on the case's `centralized_instance`. It may add linear constraints, and
        continuous variables with linear costs. The series is then solved as one horizon.

    Returns
    -------
    Result
        The plan in kW, and the locational marginal prices (LMPs) in money per kWh.

    Raises
    ------
    CaseError
        If an argument is wrong, the network model does not fit the case, or a component of `extend` cannot
        be honoured.
    NotAbsorbableError
        If no dispatch meets all limits. Its `result` has any other periods.
    SolverError
        If no answer passes the KKT check. Its `result` has any other periods.
    """
    model = model_for(case, network)
    require_manageable_devices(case)
    require_tileable(case)
    is_even, solver = checked_ties(ties), checked_name(solver)
    case = with_feasible_directions(case, model)
    extension = read_extension(case, model, extend, is_market=False)
    scheme = Dispatch(model, case.scale.tolerances, is_even, solver, extension=extension)
    outcome = with_cause(case, scheme, solve_case(case, scheme, executor, progress))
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
    extend: Extend | None = None,
) -> MarketResult:
    """Let the users bid and the operator answer with prices, until the market settles.

    Parameters
    ----------
    case : Case
        The microgrid.
    algorithm : {"auto", "best-response", "secant", "proximal"}, default "auto"
        `best-response` is the paper's Algorithm 1, and `proximal` is ADMM. `auto` takes `secant` if all users
        are strictly convex, and else `proximal`.
    sensitivity : float, optional
        The paper's a, in kW per unit of price. By default it is the case's setting, or is chosen by the
        algorithm.
    tolerance : float, optional
        The mismatch in kW at which to stop. By default it follows the case's scale.
    max_rounds : int, optional
        The rounds after which to give up. Each algorithm has its own default.
    network : {"dc", "lindistflow", "ac"}, default "dc"
        The network model. The last two need a radial grid.
    solver : str, default "auto"
        For the operator's problem and the users' devices, named as in `dispatch`. Under `auto`, faster
        methods of the package's own come first.
    participants : mapping of str to Participant, optional
        Objects that bid in the place of these users.
    follow : str or sequence of str, optional
        The users whose bids the history keeps. By default these are up to 1,000.
    executor : concurrent.futures.Executor, optional
        Spreads a series over its workers, such as those of a Dask cluster.
    progress : callable, optional
        Is called as `progress(done, total)`, with numbers of periods.
    ties : {"even", "any"}, default "even"
        Of equally cheap plans, `even` gives the one that wastes least, and then has the least sum of squared
        net demands. `any` skips that step.
    extend : callable, optional
        As in `dispatch`, but its constraints may use only what the operator sees: `purchase`, flows, imports,
        exports and voltages. A user's price then differs from its bus's by their duals.

    Returns
    -------
    MarketResult
        The same tables as from `dispatch`, with the bids and the history of the rounds.

    Raises
    ------
    CaseError
        If an argument is wrong, the network model does not fit the case, or a component of `extend` cannot
        be honoured.
    NotAbsorbableError
        If no dispatch meets all limits. Its `result` has any other periods.
    NotConvergedError
        If the rounds do not settle. Its `result` has the other periods, or else the last round.
    SolverError
        If no answer passes the KKT check. Its `result` has any other periods.
    """
    model = model_for(case, network)
    require_manageable_devices(case)
    require_tileable(case)
    participants = dict(participants or {})
    given = Arguments(algorithm, sensitivity, tolerance, max_rounds, solver, participants, follow)
    is_even = checked_ties(ties)
    case = directed(without_data_of(participants, case), model, participants)
    market = Market.of(case, model, given, is_even, read_extension(case, model, extend, is_market=True))
    result = MarketResult(
        case,
        model,
        with_cause(case, market, solve_case(case, market, executor, progress)),
        tuple(participants),
        market.tolerances.loosened(min(market.tolerances.looseness, _STILL_EXACT)),
        ties,
        market.options.rule.name,
        market.terms.sensitivity,
        market.options.tolerance,
        market.c1_threshold,
    )
    return result._raise_on_failure()
