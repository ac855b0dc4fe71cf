"""The market as the engine sees it: its terms and options, chosen from the case, and its methods."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pyomo_sharing.arrays import Ints, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.case.demand import Demand
from pyomo_sharing.engine.batches import batches_for, batches_of
from pyomo_sharing.engine.fallbacks import Fallback
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.engine.scheme import Cheapest, Explain, Method, Scheme, Tick
from pyomo_sharing.engine.trace import followed
from pyomo_sharing.engine.windows import first_windows
from pyomo_sharing.errors import CaseError
from pyomo_sharing.market.driver import Bidding, RunOptions
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.market.participant import Participant, couples_periods
from pyomo_sharing.market.rules import RULES, PricingRule, Proximal, PublishedTerms
from pyomo_sharing.market.users_side import Resumption, Users
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.tie_break import TieBreak
from pyomo_sharing.solvers.tiling.case_tiles import Templates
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
        *,
        is_even: bool = True,
        algorithm: str = "auto",
        solver: str = "auto",
        sensitivity: float | None = None,
        tolerance: float | None = None,
        max_rounds: int | None = None,
        participants: Mapping[str, Participant] | None = None,
        follow: Ints | None = None,
    ) -> "Market":
        participants, users = participants or {}, len(case.user_bus)
        coupled = bool(case.fleets) or any(map(couples_periods, participants.values()))
        curvature, fixed_power = _survey(case)
        threshold = 1 / curvature if curvature > 0 and not coupled else np.inf
        # Nothing is known of a participant's costs.
        rule = _chosen_rule(algorithm, threshold < np.inf and not participants, coupled)
        sensitivity = float(sensitivity or case.settings.sensitivity or rule.default_sensitivity(threshold))
        scale = case.scale
        resolution = scale.resolution if case.fleets else MARKET_MISMATCH * scale.power * users**0.5
        if not model.is_convex and first_windows(case):
            resolution *= COARSER_IF_NOT_CONVEX
        options = RunOptions(
            rule=rule,
            tolerance=float(tolerance or rule.default_tolerance(resolution, fixed_power, users)),
            max_rounds=max_rounds or rule.most_rounds,
            participants=participants,
            followed=followed(case.user_ids) if follow is None else follow,
            remedy=rule.remedy(sensitivity, threshold)
            + " The participants' limits may also leave no way to balance." * bool(participants),
        )
        may_switch = algorithm == "auto" and rule is not Proximal and max_rounds is None
        terms = PublishedTerms(
            sensitivity, resolution, scale.price, scale.power / scale.price, is_convex=model.is_convex
        )
        is_even = is_even and threshold == np.inf  # strictly convex users have one best plan anyway
        usual = rule.default_tolerance(max(resolution, scale.resolution), fixed_power, users)
        tolerances = scale.tolerances.loosened((tolerance or 0) / usual)
        return cls(model, tolerances, is_even, solver, terms, options, may_switch, threshold)

    @property
    def participants(self) -> Mapping[str, Participant]:
        return self.options.participants

    @cached_property
    def span(self) -> str:
        return "horizon" if any(map(couples_periods, self.participants.values())) else "period"

    @property
    def solves_windows_together(self) -> bool:
        return self.solver == "auto"

    def batches(self, case: Case, executor: Executor | None) -> list[slice]:
        """A participant is asked about one horizon at a time, and a named solver gets no more than that."""
        singly = self.span == "horizon" or (bool(case.fleets) and self.solver != "auto")
        return batches_for(executor, case, self.span, singly)

    def methods(self, case: Case, templates: Templates, explain: Explain, tick: Tick) -> Sequence[Method]:
        clear, usual = _Sides(case, self, templates, explain, tick).clear, self.options
        by_admm = Method(
            partial(clear, replace(usual, rule=Proximal, max_rounds=Proximal.most_rounds)), Fallback.ADMM
        )
        tighter = partial(clear, replace(usual, tolerance=usual.tolerance / _TIGHTER))
        return [
            Method(partial(clear, usual)),
            *[by_admm] * self.may_switch,
            Method(tighter, Fallback.TIGHTER_TOLERANCE),
        ]


@dataclass(frozen=True, eq=False)
class _Sides:
    """Clears one batch of the case's periods after another, with the operator set up once."""

    case: Case
    market: Market
    templates: Templates
    explain: Explain
    tick: Tick

    @cached_property
    def _operator(self) -> Operator:
        return self._operator_by(self.market.solver)

    @cached_property
    def _exact_operator(self) -> Operator:
        """A named solver's tolerance would hide a tie-break's prices."""
        return self._operator if self.market.solver == "auto" else self._operator_by("auto")

    def _operator_by(self, solver: str) -> Operator:
        return Operator(
            self.case.network, self.market.model, self.case.user_bus, self.market.terms.price_level, solver
        )

    def clear(self, options: RunOptions, periods: slice) -> Cheapest:
        batch, market = self.case.during(periods), self.market
        households = Households(batch, self.templates, market.solver)
        terms = replace(market.terms, horizon=batch.horizon_length(market.span))
        rule, users = options.rule(self._operator, periods, terms), Users(households, market.participants)
        outcome = Bidding(batch, users, rule, options, self.explain, self.tick).run()
        outcome.solvers = self._operator.solvers_used | households.solvers_used
        return Cheapest(outcome, partial(self._with_tie_break, batch, periods, terms, options, outcome))

    def _with_tie_break(
        self,
        batch: Case,
        periods: slice,
        terms: PublishedTerms,
        options: RunOptions,
        first: Outcome,
        tie_break: TieBreak,
        among: Mask,
    ) -> Outcome:
        """The users add it to their own costs, and bid on. The operator does what it did before."""
        tolerance = max(COARSER_FOR_TIES * options.tolerance, _TIE_ROUNDING * float(tie_break.power.max()))
        options = replace(options, rule=Proximal, tolerance=tolerance, max_rounds=Proximal.most_rounds)
        rule = Proximal(self._exact_operator, periods, replace(terms, resolution=tolerance))
        rule.resume(rule.operator.clearing_of(first.state), tie_break.holds_flows[:, 0])
        users = Users(Households(batch, self.templates, tie_break=tie_break), {})
        resumed = Resumption(tie_break, first.choices, rule.operator.for_users(first.state.price))
        bidding = Bidding(batch, users, rule, options, lambda _: None, self.tick, resumed)
        rule.keep(among)
        return bidding.run()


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
