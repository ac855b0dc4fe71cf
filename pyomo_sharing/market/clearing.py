"""`clear_market`: chooses the terms of a market from its case, and runs it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from numbers import Integral, Real

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.case.arguments import require_case
from pyomo_sharing.case.schema import USERS
from pyomo_sharing.errors import CaseError
from pyomo_sharing.formulation.demand import Demand
from pyomo_sharing.formulation.directions import mean_price, with_directions
from pyomo_sharing.market.driver import Bidding, Terms
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.market.participant import Participant, couples_periods, net_demand_of
from pyomo_sharing.market.rules import RULES, PricingRule, Proximal, Setting
from pyomo_sharing.market.users_side import Users
from pyomo_sharing.region.directions import with_feasible_directions
from pyomo_sharing.responses.choices import Surcharges
from pyomo_sharing.responses.households import Households
from pyomo_sharing.results.attempts import Attempts, Explainer
from pyomo_sharing.results.certificate import Allowance, Certifier
from pyomo_sharing.results.history import followed
from pyomo_sharing.results.outcome import Outcome
from pyomo_sharing.results.result import MarketResult
from pyomo_sharing.results.series import Progress, batches_for, solve_series
from pyomo_sharing.solvers.case_tiles import Templates
from pyomo_sharing.solvers.catalog import checked_name
from pyomo_sharing.solvers.device_checks import require_tileable
from pyomo_sharing.text import did_you_mean

_STILL_EXACT = 10  # times the usual allowance, up to which a loose tolerance's answer counts as verified
_TIGHTER = 100  # the tolerance with which a horizon is cleared again if it fails its certificate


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
    require_tileable(case)
    _check_arguments(algorithm, sensitivity, tolerance, max_rounds)
    participants = dict(participants or {})
    case = _directed(_without_data_of(participants, case), network, participants)
    span = "horizon" if any(map(couples_periods, participants.values())) else "period"
    coupled = span == "horizon" or bool(case.fleets)
    # A participant is asked about one horizon at a time, and a named solver gets no more than that.
    batches = batches_for(executor, case, span, singly=span == "horizon" or (coupled and solver != "auto"))
    allowance = Allowance.of(case)
    curvature, fixed_power = _survey(case, batches)
    threshold = 1 / curvature if curvature > 0 and not coupled else np.inf
    # Nothing is known of a participant's costs.
    rule = _chosen_rule(
        algorithm, is_strictly_convex=threshold < np.inf and not participants, coupled=coupled
    )

    sensitivity = float(sensitivity or case.settings.sensitivity or rule.default_sensitivity(threshold))
    usual_tolerance = rule.default_tolerance(allowance.resolution, fixed_power, len(case.user_bus))
    remedy = rule.remedy(sensitivity, threshold)
    terms = Terms(
        rule=rule,
        tolerance=float(tolerance or usual_tolerance),
        max_rounds=max_rounds or rule.most_rounds,
        participants=participants,
        followed=followed(case.user_ids) if follow is None else case.positions_of(follow),
        price_level=allowance.price_level,
        remedy=remedy + " The participants' limits may also leave no way to balance." * bool(participants),
    )
    looseness = terms.tolerance / usual_tolerance
    second_tries = _second_tries(terms, algorithm, network) if max_rounds is None else []
    worker = partial(
        _market,
        network=network,
        solver=checked_name(solver),
        setting=Setting(sensitivity, allowance.resolution, allowance.price_level, is_convex=network != "ac"),
        span=span,
        ways=[terms, *second_tries, replace(terms, tolerance=terms.tolerance / _TIGHTER)],
        allowance=allowance.loosened(looseness),
        insists=bool(second_tries),
    )
    outcome = solve_series(worker, case, network, batches, executor, progress)
    result = MarketResult(
        case,
        network,
        outcome,
        tuple(participants),
        allowance.loosened(min(looseness, _STILL_EXACT)),
        rule.name,
        sensitivity,
        terms.tolerance,
        threshold,
    )
    return result._raise_on_failure()


def _second_tries(terms: Terms, algorithm: str, network: str) -> list[Terms]:
    """For a horizon that does not converge."""
    if algorithm not in ("auto", Proximal.name):
        return []
    proximal = replace(terms, rule=Proximal, max_rounds=Proximal.most_rounds)
    # Close to a curved limit, a price that has far to go can run away from the users' answers.
    return [proximal] * (terms.rule is not Proximal) + [replace(proximal, is_patient=True)] * (
        network == "ac"
    )


def _chosen_rule(algorithm: str, is_strictly_convex: bool, coupled: bool) -> type[PricingRule]:
    if algorithm == "auto":
        return RULES["secant" if is_strictly_convex else "proximal"]
    if coupled and not RULES[algorithm].takes_any_convex_user:
        raise CaseError(
            f"{algorithm} needs strictly convex users, and those with devices are not. Use proximal or auto."
        )
    return RULES[algorithm]


def _market(
    case: Case,
    network: str,
    solver: str,
    setting: Setting,
    span: str,
    ways: list[Terms],
    allowance: Allowance,
    insists: bool,
) -> Attempts:
    """Clears one batch of the case's periods after another, with both sides set up once."""
    participants = ways[0].participants
    templates, operator = Templates(), Operator(case.network(network), case.user_bus, solver)
    explain = Explainer(case, network, is_blind=bool(participants))

    def clear(terms: Terms, periods: slice, surcharges: Surcharges | None = None) -> Outcome:
        batch = case.during(periods)
        households = Households(batch, templates, solver, surcharges, apart=True)
        rule = terms.rule(
            operator,
            periods,
            replace(setting, horizon=batch.horizon_length(span), is_patient=terms.is_patient),
        )
        outcome = Bidding(batch, Users(households, participants), rule, terms, explain).run()
        outcome.solvers = operator.solvers_used | households.solvers_used
        return outcome

    certifier = Certifier(case, network, allowance, templates, participants, span)
    return Attempts([partial(clear, terms) for terms in ways], certifier, explain, insists)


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
    tables, gone = {}, defaultdict(list, users=names)
    for device in case.schema.devices:
        table = case.table(device.name)
        is_gone = table["user"].isin(names)
        tables[device.name], gone[device.name] = table[~is_gone], table[device.key][is_gone].tolist()
    profiles = {
        name: frame.drop(columns=gone[case.schema.profile_tables[name].name], errors="ignore")
        for name, frame in case.profiles.items()
    }
    own = {device: tables.pop(device.name) for device in case.schema.own_devices}
    return case.replace(users=users, profiles=profiles, devices=own, **tables)


def _directed(case: Case, network: str, participants: Mapping[str, Participant]) -> Case:
    """Participants count with their bids, and their limits are unknown."""
    if not participants or not case.network().tariff.is_inverted.any():
        return with_feasible_directions(case, network)
    price, wanted = mean_price(case), np.zeros((len(case.times), len(case.user_bus)))
    for (user, model), k in zip(participants.items(), case.positions_of(list(participants)), strict=True):
        if not couples_periods(model):
            wanted[:, k] = net_demand_of(
                user, model, case.times, price[:, k], np.ones(len(price)), None, case.fee()[:, k]
            )
    return with_directions(case, wanted)


def _survey(case: Case, batches: list[slice]) -> tuple[float, float]:
    """The least curvature of any user's cost, and the most kW of fixed demand and output in a period."""
    curvature, fixed_power = np.inf, 0.0
    for periods in batches:
        demand = Demand.of(case.during(periods))
        curvature = min(curvature, demand.least_curvature())
        fixed_power = max(fixed_power, float(np.abs(demand.inflexible).sum(axis=1).max()))
    return curvature, fixed_power
