"""The market as the engine sees it: its terms, chosen from the case, and its methods."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pyomo_sharing.arrays import Ints, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.engine.batches import batches_for, batches_of
from pyomo_sharing.engine.certificate import Allowance
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.engine.scheme import Cheapest, Explain, Method, Scheme, Tick
from pyomo_sharing.engine.trace import followed
from pyomo_sharing.engine.windows import first_windows
from pyomo_sharing.errors import CaseError
from pyomo_sharing.formulation.demand import Demand
from pyomo_sharing.market.driver import Bidding, Terms
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.market.participant import Participant, couples_periods
from pyomo_sharing.market.rules import RULES, PricingRule, Proximal, Setting
from pyomo_sharing.market.users_side import Resumption, Users
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.tie_break import TieBreak
from pyomo_sharing.solvers.case_tiles import Templates

_RESOLUTION = 3e-9  # without devices: of a typical user's power, times the root of their number
# Losses give each move of a device a slight cost, and a long series spends half its rounds on the last digit.
_COARSER_WITH_LOSSES = 4  # times _TIE_SLACK, this stays below the certificate's 10 resolutions
_TIGHTER = 100  # the tolerance with which a horizon is cleared again if it fails its certificate
_TIE_ROUNDING = 1e-8  # of the largest power: a tie-break's bids are so large that less is lost in them
_TIE_SLACK = 2  # times the tolerance, since the demands that a tie-break holds may be off by that


@dataclass(frozen=True, eq=False)
class Market(Scheme):
    solver: str
    setting: Setting
    ways: Sequence[Terms]  # the usual terms, and those to fall back on
    has_second_tries: bool  # among those, for a horizon that does not converge
    c1_threshold: float

    @classmethod
    def of(
        cls,
        case: Case,
        network: str,
        allowance: Allowance,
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
        resolution = _RESOLUTION * allowance.typical_power * users**0.5
        if case.fleets:
            is_coarser = network == "ac" and first_windows(case)
            resolution = allowance.resolution * (_COARSER_WITH_LOSSES if is_coarser else 1)
        terms = Terms(
            rule=rule,
            tolerance=float(tolerance or rule.default_tolerance(resolution, fixed_power, users)),
            max_rounds=max_rounds or rule.most_rounds,
            participants=participants,
            followed=followed(case.user_ids) if follow is None else follow,
            remedy=rule.remedy(sensitivity, threshold)
            + " The participants' limits may also leave no way to balance." * bool(participants),
        )
        may_switch = algorithm == "auto" and rule is not Proximal and max_rounds is None
        second_tries = [replace(terms, rule=Proximal, max_rounds=Proximal.most_rounds)] * may_switch
        ways = [terms, *second_tries, replace(terms, tolerance=terms.tolerance / _TIGHTER)]
        scale = allowance.typical_power / allowance.price_level
        setting = Setting(sensitivity, resolution, allowance.price_level, scale, is_convex=network != "ac")
        is_even = is_even and threshold == np.inf  # strictly convex users have one best plan anyway
        usual = rule.default_tolerance(max(resolution, allowance.resolution), fixed_power, users)
        looseness = (tolerance or 0) / usual
        return cls(
            network,
            allowance.loosened(looseness),
            is_even,
            solver,
            setting,
            ways,
            bool(second_tries),
            threshold,
        )

    @property
    def terms(self) -> Terms:
        return self.ways[0]

    @property
    def participants(self) -> Mapping[str, Participant]:
        return self.terms.participants

    @cached_property
    def span(self) -> str:
        return "horizon" if any(map(couples_periods, self.participants.values())) else "period"

    @property
    def retries_unconverged(self) -> bool:
        return self.has_second_tries

    @property
    def solves_windows_together(self) -> bool:
        return self.solver == "auto"

    def batches(self, case: Case, executor: Executor | None) -> list[slice]:
        """A participant is asked about one horizon at a time, and a named solver gets no more than that."""
        singly = self.span == "horizon" or (bool(case.fleets) and self.solver != "auto")
        return batches_for(executor, case, self.span, singly)

    def methods(self, case: Case, templates: Templates, explain: Explain, tick: Tick) -> Sequence[Method]:
        sides = _Sides(case, self, templates, explain, tick)
        return [partial(sides.clear, terms) for terms in self.ways]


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
        return Operator(self.case.network(self.market.network), self.case.user_bus, self.market.solver)

    @cached_property
    def _exact_operator(self) -> Operator:
        """A named solver's tolerance would hide a tie-break's prices."""
        return (
            self._operator
            if self.market.solver == "auto"
            else Operator(self._operator.network, self.case.user_bus)
        )

    def clear(self, terms: Terms, periods: slice) -> Cheapest:
        batch, market = self.case.during(periods), self.market
        households = Households(batch, self.templates, market.solver)
        setting = replace(market.setting, horizon=batch.horizon_length(market.span))
        rule, users = terms.rule(self._operator, periods, setting), Users(households, market.participants)
        outcome = Bidding(batch, users, rule, terms, self.explain, self.tick).run()
        outcome.solvers = self._operator.solvers_used | households.solvers_used
        return Cheapest(outcome, partial(self._with_tie_break, batch, periods, setting, terms, outcome))

    def _with_tie_break(
        self,
        batch: Case,
        periods: slice,
        setting: Setting,
        terms: Terms,
        first: Outcome,
        tie_break: TieBreak,
        among: Mask,
    ) -> Outcome:
        """The users add it to their own costs, and bid on. The operator does what it did before."""
        tolerance = max(_TIE_SLACK * terms.tolerance, _TIE_ROUNDING * float(tie_break.power.max()))
        terms = replace(terms, rule=Proximal, tolerance=tolerance, max_rounds=Proximal.most_rounds)
        rule = Proximal(self._exact_operator, periods, replace(setting, resolution=tolerance))
        rule.resume(rule.operator.clearing_of(first.state), tie_break.holds_flows[:, 0])
        users = Users(Households(batch, self.templates, tie_break=tie_break), {})
        resumed = Resumption(tie_break, first.choices, rule.operator.for_users(first.state.price))
        bidding = Bidding(batch, users, rule, terms, lambda _: None, self.tick, resumed)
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
