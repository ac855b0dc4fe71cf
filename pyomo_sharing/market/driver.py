"""The bidding loop, the same for every pricing rule. It is the only code that sees both sides."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.errors import NotAbsorbableError, NotConvergedError, SolverError, UnfinishedError
from pyomo_sharing.market.history import Trace, followed
from pyomo_sharing.market.operator_side import ClearingError, Operator
from pyomo_sharing.market.outcome import Failure, Outcome
from pyomo_sharing.market.participant import Participant
from pyomo_sharing.market.rules import RULES, PricingRule
from pyomo_sharing.market.users_side import Users
from pyomo_sharing.region.diagnosis import Diagnosis

# A market that cannot clear shows only as prices that keep moving. So after more rounds than usual,
# or at this price, the driver asks whether the open periods can be absorbed at all.
_SUSPICIOUS_PRICE = 1e6
_RUNAWAY_PRICE = 1e10


@dataclass(frozen=True)
class Terms:
    """How a market is run."""

    algorithm: str
    sensitivity: float
    tolerance: float
    max_rounds: int
    network: str
    solver: str
    participants: Mapping[str, Participant]
    followed: Ints  # the users whose bids the history keeps
    coupled: bool  # whether users link the periods of a horizon
    remedy: str  # what to try if the market does not converge


class Market:
    """Clears one batch of a case's periods after another, with models that are compiled once."""

    def __init__(self, case: Case, terms: Terms) -> None:
        self._case, self._terms = case, terms
        self._users = Users(case, terms.participants, terms.solver)
        self._operator = Operator(case.network(terms.network), case.user_bus, terms.solver)

    def __call__(self, periods: slice) -> Outcome:
        batch, terms = self._case.during(periods), self._terms
        self._users.turn_to(batch)
        rule = RULES[terms.algorithm](self._operator, periods, terms.sensitivity, terms.coupled)
        outcome = Outcome.blank(batch, terms.network)
        buses = np.union1d(followed(batch.topology.buses), batch.user_bus[terms.followed])
        outcome.trace = Trace(np.zeros(len(batch.times), int), buses, terms.followed)
        self._screened = False
        self._heard: list[tuple[Ints, Floats]] = []
        while len(rule.open):
            try:
                self._run(rule, outcome)
            except (SolverError, NotAbsorbableError) as error:
                failed = np.ones(len(rule.open), bool)
                if isinstance(error, ClearingError) and not terms.coupled:
                    failed = np.isin(np.arange(len(failed)), error.rows)
                self._fail(rule, outcome, failed, SolverError, str(error))
                rule.keep(~failed)
        outcome.failures.sort(key=lambda failure: failure.periods.start)
        outcome.trace.summarize(self._heard, outcome.failed())
        outcome.solvers = self._operator.solvers_used | self._users.solvers_used
        return outcome

    def _run(self, rule: PricingRule, outcome: Outcome) -> None:
        users, terms, trace = self._users, self._terms, outcome.trace
        assert trace is not None
        while len(rule.open):
            bids = users.bid(rule.announce())
            mismatch = rule.hear(bids)

            self._heard.append((rule.open, mismatch))
            number = trace.rounds[rule.open] = len(self._heard)
            if rule.open[0] == 0:
                trace.follow(number, rule.clearing.price[0], bids[0], users.choices.elastic[0])
            highest = np.abs(rule.clearing.price).max(axis=1)
            settled = mismatch <= terms.tolerance
            hopeless = rule.stuck | (highest > _RUNAWAY_PRICE) | (number >= terms.max_rounds)
            if terms.coupled:
                settled[:], hopeless[:] = settled.all(), hopeless.any()
            self._close(rule, outcome, settled, hopeless & ~settled, mismatch)
            if len(rule.open) and (number > rule.usual_rounds or highest.max() > _SUSPICIOUS_PRICE):
                self._close_unabsorbable(rule, outcome)

    def _close(
        self, rule: PricingRule, outcome: Outcome, settled: Mask, hopeless: Mask, mismatch: Floats
    ) -> None:
        """Record the periods that end in this round, and take them out of the bidding."""
        if not (ending := settled | hopeless).any():
            return
        rows = slice(None) if ending.all() else ending
        outcome.choices[rule.open[rows]] = self._users.choices[rows]
        outcome.state[rule.open[rows]] = self._operator.state(rule.periods[rows], rule.clearing[rows])
        if hopeless.any():
            how = "The prices oscillate" if rule.stuck[hopeless].any() else "The market did not converge"
            cause = (
                f"{how}: after {len(self._heard):,} rounds of {self._terms.algorithm} the "
                f"mismatch is {mismatch[hopeless].max():.3g} kW, above the tolerance of "
                f"{self._terms.tolerance:.3g} kW. {self._terms.remedy}"
            )
            self._fail(rule, outcome, hopeless, NotConvergedError, cause)
        rule.keep(~ending)

    def _fail(
        self, rule: PricingRule, outcome: Outcome, failed: Mask, kind: type[UnfinishedError], cause: str
    ) -> None:
        for horizon, explanation in self._explanations(rule, failed):
            outcome.failures.append(
                Failure(horizon, NotAbsorbableError if explanation else kind, explanation or cause)
            )

    def _close_unabsorbable(self, rule: PricingRule, outcome: Outcome) -> None:
        """Take out the open periods that no dispatch could absorb. Once for a batch is enough."""
        if self._screened:
            return
        self._screened, lost = True, np.zeros(len(rule.open), bool)
        for horizon, explanation in self._explanations(rule, ~lost):
            if explanation:
                outcome.failures.append(Failure(horizon, NotAbsorbableError, explanation))
                lost |= (horizon.start <= rule.open) & (rule.open < horizon.stop)
        if lost.any():
            rule.keep(~lost)

    def _explanations(self, rule: PricingRule, among: Mask) -> list[tuple[slice, str | None]]:
        """The horizons of these open periods, each with the reason why it is not absorbable, if it is not."""
        first = int(rule.periods[0] - rule.open[0])
        starts, length = ([0], len(rule.open)) if self._terms.coupled else (rule.open[among].tolist(), 1)
        horizons = [slice(start, start + length) for start in starts]
        if self._terms.participants:  # their limits are known to nobody else
            return [(horizon, None) for horizon in horizons]
        return [(h, self._diagnosis.explain(slice(first + h.start, first + h.stop))) for h in horizons]

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return Diagnosis(self._case, self._terms.network)
