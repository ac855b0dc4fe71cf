"""The market as the engine sees it: its terms and options, chosen from the case, and its methods."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from pyomo_sharing.arrays import Mask
from pyomo_sharing.case import Case
from pyomo_sharing.case.demand import Demand
from pyomo_sharing.engine.batches import batches_for, batches_of
from pyomo_sharing.engine.fallbacks import Fallback
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.engine.scheme import Cheapest, Job, Method, Scheme, ignore
from pyomo_sharing.engine.trace import followed
from pyomo_sharing.engine.windows import first_windows
from pyomo_sharing.errors import CaseError
from pyomo_sharing.extension.constraints import Extension
from pyomo_sharing.market.arguments import Arguments
from pyomo_sharing.market.driver import Bidding, RunOptions
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.market.operator.joint import JointOperator
from pyomo_sharing.market.participant import Participant, couples_periods
from pyomo_sharing.market.rules import RULES, PricingRule, Proximal, PublishedTerms
from pyomo_sharing.market.users_side import Resumption, Users
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.tie_break import TieBreak
from pyomo_sharing.solvers.backends.catalog import checked_name
from pyomo_sharing.tolerances import COARSER_FOR_TIES, COARSER_IF_NOT_CONVEX, MARKET_MISMATCH

_TIGHTER = 100  # the tolerance with which a horizon is cleared again if it fails its certificate
_TIE_ROUNDING = 1e-8  # of the largest power: a tie-break's bids are so large that less is lost in them


@dataclass(frozen=True, eq=False)
class Market(Scheme):
    solver: str
    terms: PublishedTerms
    options: RunOptions
    may_switch: bool  # to the proximal rule
    c1_threshold: float

    @classmethod
    def of(
        cls,
        case: Case,
        model: NetworkModel,
        given: Arguments,
        is_even: bool,
        extension: Extension | None = None,
    ) -> "Market":
        solver, participants, users = checked_name(given.solver), given.participants, len(case.user_bus)
        follow = followed(case.user_ids) if given.follow is None else case.positions_of(given.follow)
        coupled = bool(case.fleets) or any(map(couples_periods, participants.values()))
        curvature, fixed_power = _survey(case)
        threshold = 1 / curvature if curvature > 0 and not coupled else np.inf
        # Nothing is known of a participant's costs.
        rule = _chosen_rule(given.algorithm, threshold < np.inf and not (participants or extension), coupled)
        sensitivity = float(
            given.sensitivity or case.settings.sensitivity or rule.default_sensitivity(threshold)
        )
        scale = case.scale
        resolution = scale.resolution if case.fleets else MARKET_MISMATCH * scale.power * users**0.5
        if not model.is_convex and not extension and first_windows(case):
            resolution *= COARSER_IF_NOT_CONVEX
        options = RunOptions(
            rule=rule,
            tolerance=float(given.tolerance or rule.default_tolerance(resolution, fixed_power, users)),
            max_rounds=given.max_rounds or rule.most_rounds,
            participants=participants,
            followed=follow,
            remedy=rule.remedy(sensitivity, threshold)
            + " The participants' limits may also leave no way to balance." * bool(participants),
        )
        may_switch = given.algorithm == "auto" and rule is not Proximal and given.max_rounds is None
        terms = PublishedTerms(
            sensitivity, resolution, scale.price, scale.power / scale.price, is_convex=model.is_convex
        )
        is_even = is_even and threshold == np.inf  # strictly convex users have one best plan anyway
        usual = rule.default_tolerance(max(resolution, scale.resolution), fixed_power, users)
        tolerances = scale.tolerances.loosened((given.tolerance or 0) / usual)
        return cls(
            model, tolerances, is_even, solver, terms, options, may_switch, threshold, extension=extension
        )

    @property
    def participants(self) -> Mapping[str, Participant]:
        return self.options.participants

    @cached_property
    def span(self) -> str:
        is_linked = not self.extension and any(map(couples_periods, self.participants.values()))
        return "horizon" if is_linked else super().span

    @property
    def solves_windows_together(self) -> bool:
        return self.solver == "auto"

    def batches(self, case: Case, executor: Executor | None) -> list[slice]:
        """A participant is asked about one horizon at a time, and a named solver gets no more than that."""
        singly = self.span == "horizon" or (bool(case.fleets) and self.solver != "auto")
        return batches_for(executor, case, self.span, singly)

    def methods(self, job: Job) -> Sequence[Method]:
        """They share one operator for each solver, which is set up when first needed."""
        case = job.case
        kind = partial(JointOperator, self.extension) if self.extension else Operator
        operator = cache(partial(kind, case.network, self.model, case.user_bus, self.terms.price_level))
        clear, usual = partial(self._clear, job, operator), self.options
        by_admm = Method(
            partial(clear, replace(usual, rule=Proximal, max_rounds=Proximal.most_rounds)), Fallback.ADMM
        )
        tighter = partial(clear, replace(usual, tolerance=usual.tolerance / _TIGHTER))
        return [
            Method(partial(clear, usual)),
            *[by_admm] * self.may_switch,
            Method(tighter, Fallback.TIGHTER_TOLERANCE),
        ]

    def _clear(
        self, job: Job, operator_by: Callable[[str], Operator], options: RunOptions, periods: slice
    ) -> Cheapest:
        batch, operator = job.case.during(periods), operator_by(self.solver)
        households = Households(batch, job.templates, self.solver)
        terms = replace(self.terms, horizon=batch.horizon_length(self.span))
        rule = options.rule(operator, periods, terms)
        first = Bidding(job, Users(households, self.participants), rule, options).run()
        first.solvers = operator.solvers_used | households.solvers_used

        def with_tie_break(tie_break: TieBreak, among: Mask) -> Outcome:
            """The users add it to their own costs, and bid on. The operator does what it did before."""
            tolerance = max(
                COARSER_FOR_TIES * options.tolerance, _TIE_ROUNDING * float(tie_break.power.max())
            )
            by_admm = replace(options, rule=Proximal, tolerance=tolerance, max_rounds=Proximal.most_rounds)
            if isinstance(operator, JointOperator):
                exact: Operator = operator.for_ties(tie_break.largest_shift.max(), tie_break.weight.max())
            else:  # a named solver's tolerance would hide a tie-break's prices
                exact = operator_by("auto")
            proximal = Proximal(exact, periods, replace(terms, resolution=tolerance))
            proximal.resume(exact.clearing_of(first.state), tie_break.holds_flows[:, 0])
            users = Users(Households(batch, job.templates, tie_break=tie_break), {})
            resumed = Resumption(tie_break, first.choices, exact.for_users(proximal.clearing.price))
            bidding = Bidding(replace(job, explain=ignore), users, proximal, by_admm, resumed)
            proximal.keep(among)
            return bidding.run()

        return Cheapest(first, with_tie_break)


def _chosen_rule(algorithm: str, is_strictly_convex: bool, coupled: bool) -> type[PricingRule]:
    if algorithm == "auto":
        return RULES["secant" if is_strictly_convex else "proximal"]
    if coupled and not RULES[algorithm].takes_any_convex_user:
        raise CaseError(
            f"{algorithm} needs strictly convex users, and those with devices are not. Use proximal or auto."
        )
    return RULES[algorithm]


def _survey(case: Case) -> tuple[float, float]:
    """The least curvature of any user's cost, and the most kW of fixed demand and output in a period."""
    curvature, fixed_power = np.inf, 0.0
    for periods in batches_of(case, any_length=True):
        demand = Demand.of(case.during(periods))
        curvature = min(curvature, demand.least_curvature())
        fixed_power = max(fixed_power, float(np.abs(demand.inflexible).sum(axis=1).max()))
    return curvature, fixed_power
