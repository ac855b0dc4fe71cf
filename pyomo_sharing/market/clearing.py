"""`clear_market`: chooses the terms of a market from its case, and runs it."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from numbers import Integral, Real

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.case.arguments import require_case
from pyomo_sharing.case.schema import PROFILE_TABLES, USERS
from pyomo_sharing.case.timeline import horizons
from pyomo_sharing.errors import CaseError
from pyomo_sharing.market.devices import Devices
from pyomo_sharing.market.driver import Market, Terms
from pyomo_sharing.market.history import followed
from pyomo_sharing.market.participant import Participant, couples_periods
from pyomo_sharing.market.result import MarketResult
from pyomo_sharing.market.rules import RULES
from pyomo_sharing.market.series import Progress, solve_series
from pyomo_sharing.solvers.catalog import checked_name
from pyomo_sharing.text import did_you_mean

_VALUES_PER_BATCH = 150_000  # enough to spread NumPy's overhead, and few enough to stay in the cache
_C1_MARGIN = 1.05


def clear_market(
    case: Case,
    *,
    algorithm: str = "auto",
    sensitivity: float | None = None,
    tolerance: float | None = None,
    max_rounds: int | None = None,
    network: str = "dc",
    solver: str = "auto",
    participants: Mapping[str, Participant] | None = None,
    follow: str | Sequence[str] | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> MarketResult:
    """Let the users bid and the operator answer with prices, until the market settles.

    `algorithm` is `auto`, `best-response`, `secant` or `proximal`; `tolerance` is the mismatch in kW at
    which it stops. `participants` maps users of the case to objects that bid in their place.
    `follow` names the users whose bids the history keeps; by default up to 1,000 of them.
    `executor` and `progress` are as in `dispatch`. Raises NotAbsorbableError, NotConvergedError or
    SolverError, whose `result` holds what was computed.
    """
    require_case(case, network)
    _check_arguments(algorithm, sensitivity, tolerance, max_rounds)
    participants = dict(participants or {})
    case = _without_data_of(participants, case)
    coupled = bool(len(case.batteries)) or any(map(couples_periods, participants.values()))
    batches = _batches(case, coupled)
    curvature, firm, possible = _survey(case, batches)
    threshold = 1 / curvature if curvature > 0 and not coupled else np.inf
    if algorithm == "auto":
        # Nothing is known of a participant's costs, and only the proximal rule takes any convex ones.
        algorithm = "secant" if threshold < np.inf and not participants else "proximal"
    if coupled and algorithm != "proximal":
        raise CaseError(
            f"{algorithm} needs strictly convex users, and batteries are not. Use proximal or auto."
        )
    if sensitivity is None:
        meets_c1 = algorithm == "best-response" and 0 < threshold < np.inf
        sensitivity = case.settings.sensitivity or (_C1_MARGIN * threshold if meets_c1 else 1.0)
    if tolerance is None:
        tolerance = _default_tolerance(algorithm, firm, possible, len(case.user_bus))
    terms = Terms(
        algorithm=algorithm,
        sensitivity=float(sensitivity),
        tolerance=float(tolerance),
        max_rounds=max_rounds or RULES[algorithm].most_rounds,
        network=network,
        solver=checked_name(solver),
        participants=participants,
        followed=followed(case.user_ids) if follow is None else case.positions_of(follow),
        coupled=coupled,
        remedy=_remedy(algorithm, sensitivity, threshold, bool(participants)),
    )
    outcome = solve_series(partial(Market, terms=terms), case, network, batches, executor, progress)
    result = MarketResult(
        case, network, outcome, tuple(participants), algorithm, terms.sensitivity, terms.tolerance, threshold
    )
    return result._raise_on_failure()


def _check_arguments(algorithm: str, sensitivity: object, tolerance: object, max_rounds: object) -> None:
    problems = []
    if algorithm != "auto" and algorithm not in RULES:
        known = ["auto", *RULES]
        problems.append(
            f'"{algorithm}" is no algorithm; use {", ".join(known)}.{did_you_mean(str(algorithm), known)}'
        )
    for name, value in (("sensitivity", sensitivity), ("tolerance", tolerance)):
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
            problems.append(f"The {name} must be a positive number, not {value}.")
    if max_rounds is not None and not (isinstance(max_rounds, Integral) and int(max_rounds) > 0):
        problems.append(f"The round limit must be a positive whole number, not {max_rounds}.")
    if problems:
        raise CaseError(*problems)


def _without_data_of(participants: Mapping[str, Participant], case: Case) -> Case:
    """The case with nothing but the bus left of each user that a participant stands in for."""
    if not participants:
        return case
    case.positions_of(list(participants))
    if mute := [user for user, participant in participants.items() if not hasattr(participant, "bid")]:
        raise CaseError(*(f'The participant "{user}" has no method bid.' for user in mute))
    users, names = case.users, list(participants)
    for column in USERS.columns[2:]:
        users.loc[users["user"].isin(names), column.name] = column.blank
    users.loc[users["user"].isin(names), "renewable"] = 0.0  # it may be its island's only supply
    profiles = {
        name: frame.drop(columns=names, errors="ignore") if PROFILE_TABLES[name] is USERS else frame
        for name, frame in case.profiles.items()
    }
    return case.replace(
        users=users, profiles=profiles, storage=case.storage[~case.storage["user"].isin(names)]
    )


def _batches(case: Case, coupled: bool) -> list[slice]:
    if coupled:
        return horizons(case.times, case.period_hours, case.settings.horizon)
    width = max(len(case.user_bus), len(case.topology.buses) ** 2 // 30)
    size, periods = max(_VALUES_PER_BATCH // width, 1), len(case.times)
    return [slice(start, min(start + size, periods)) for start in range(0, periods, size)]


def _survey(case: Case, batches: list[slice]) -> tuple[float, float, float]:
    """The least curvature of any user's cost, and the kW that a period must and may see at most."""
    curvature, firm, possible = np.inf, 0.0, 0.0
    for periods in batches:
        devices = Devices.of(case.during(periods))
        curvature = min(curvature, devices.least_curvature())
        sizes = np.abs(devices.inflexible).sum(axis=1)
        firm = max(firm, float(sizes.max()))
        possible = max(possible, float((sizes + (devices.upper - devices.lower).sum(axis=1)).max()))
    return curvature, firm, possible


def _default_tolerance(algorithm: str, firm: float, possible: float, users: int) -> float:
    """A milliwatt, unless the market is so small or large that this is coarse or beyond rounding."""
    rounding = {"best-response": 1e-11, "secant": 1e-12, "proximal": 1e-10}[algorithm]
    tolerance = max(min(1e-6, 1e-7 * possible or 1e-6), rounding * firm)
    return tolerance / users if algorithm == "best-response" else tolerance  # it looks at one user's bid


def _remedy(algorithm: str, sensitivity: float, threshold: float, has_participants: bool) -> str:
    if algorithm != "proximal" and threshold == np.inf:
        remedy = "Some users' costs are not strictly convex, which only the algorithm proximal can clear."
    elif algorithm == "best-response" and sensitivity <= threshold:
        remedy = (
            f"Condition C1 does not hold: choose a sensitivity above {threshold:.4g}, or the algorithm auto."
        )
    elif algorithm == "best-response":
        remedy = "Condition C1 holds, so more rounds will converge. The algorithm auto needs far fewer."
    else:
        remedy = "Allow more rounds or a larger tolerance."
    return remedy + " The participants' limits may also leave no way to balance." * has_participants
