"""Moves users' plans to the nearest ones that the network can carry, in the sum of squared kW.

That is a market too: one without a tariff, in which each user minds nothing but leaving its plan.
"""

from collections.abc import Collection

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.case.network import Network
from pyomo_sharing.errors import SolverError
from pyomo_sharing.market.driver import Bidding, Terms
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.market.rules import PricingRule, Proximal, Secant, Setting
from pyomo_sharing.market.users_side import Users
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.offer import Offer
from pyomo_sharing.results.certificate import Allowance
from pyomo_sharing.solvers.case_tiles import Templates

# A user's own costs only break ties: they move it by so many resolutions. A solver needs more to see them.
_SLACK_OF_EXACT_ANSWERS, _SLACK_OF_A_SOLVER = 0.01, 100.0


class _Reluctant(Users):
    """Users who answer as if their cost were `(net demand - plan)**2 / 2`. Their own has `weight`."""

    def __init__(self, households: Households, plan: Floats, weight: float, fixed: Ints) -> None:
        super().__init__(households, {})
        self._plan, self._weight, self._fixed = plan, weight, fixed

    def answer(self, periods: Ints, offer: Offer) -> tuple[Floats, Choices]:
        plan = self._plan if len(periods) == len(self._plan) else self._plan[periods]
        wanted, stiffness = plan - offer.price, np.ones(1)
        if offer.cleared is not None:
            stiffness = stiffness + 1 / offer.sensitivity
            wanted = (wanted + offer.cleared / offer.sensitivity) / stiffness
        net_demand, choices = super().answer(
            periods, Offer(np.broadcast_to(0.0, wanted.shape), self._weight / stiffness, wanted)
        )
        net_demand[:, self._fixed] = plan[:, self._fixed]
        return net_demand, choices


class Mover:
    """`fixed` users cannot move. The case must be absorbable in the periods that are asked about."""

    def __init__(
        self, case: Case, network: Network, allowance: Allowance, fixed: Collection[str] = ()
    ) -> None:
        self._templates, self._allowance = Templates(), allowance
        self._operator = Operator(network.without_prices(), case.user_bus)
        self._fixed = case.positions_of(fixed) if fixed else np.zeros(0, int)

    def broken(self, periods: slice, plans: Floats, among: Mask) -> Mask:
        """Those of a batch's periods in which the plans together break a limit."""
        operator, broken = self._operator, np.zeros(len(among), bool)
        wanted, asked = operator.at_buses(plans)[among], periods.start + np.flatnonzero(among)
        clearing = operator.clear(
            asked, wanted, np.broadcast_to(operator.users_at.astype(float), wanted.shape)
        )
        tolerance = Proximal.default_tolerance(
            self._allowance.resolution, np.abs(wanted).sum(axis=1).max(), 1
        )
        broken[among] = operator.mismatch(clearing.cleared - wanted) > tolerance
        return broken

    def moved(self, periods: slice, batch: Case, plans: Choices, broken: Mask) -> Choices:
        """A batch's plans, changed in every horizon that has one of these periods."""
        plans = plans[np.arange(len(broken))]  # a copy to write into
        rules: list[type[PricingRule]] = [Proximal] if batch.fleets else [Secant, Proximal]
        for rule in rules:
            if not (broken := self._bid(rule, periods, batch, plans, broken)).any():
                return plans
        raise SolverError("No plans without sharing were found that keep within the network's limits.")

    def _bid(
        self, kind: type[PricingRule], periods: slice, batch: Case, plans: Choices, broken: Mask
    ) -> Mask:
        """Returns the periods that did not settle."""
        plan, resolution = plans.net_demand.copy(), self._allowance.resolution
        setting = Setting(1.0, resolution, float(np.abs(plan).mean()) or 1.0, batch.horizon_length())
        rule = kind(self._operator, periods, setting)
        rule.keep(moving := rule.in_any_period(broken))
        volume = float(np.abs(plan).sum(axis=1).max())
        terms = Terms(
            rule=kind,
            tolerance=kind.default_tolerance(resolution, volume, plan.shape[1]),
            max_rounds=kind.most_rounds,
            participants={},
            followed=np.zeros(0, int),
            price_level=volume,  # prices are in kW here
            remedy="",
        )
        households = Households(batch, self._templates)
        slack = _SLACK_OF_A_SOLVER if households.needs_solver else _SLACK_OF_EXACT_ANSWERS
        users = _Reluctant(households, plan, slack * resolution / self._allowance.price_level, self._fixed)
        outcome = Bidding(batch, users, rule, terms, explain=lambda _: None).run()
        settled = np.flatnonzero(moving & ~outcome.failed())
        plans[settled] = outcome.choices[settled]
        return outcome.failed()
