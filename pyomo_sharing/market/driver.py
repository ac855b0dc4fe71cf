"""The bidding loop, the same for every pricing rule. It is the only code that sees both sides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.engine.outcome import Failure, Outcome
from pyomo_sharing.engine.scheme import Job
from pyomo_sharing.engine.trace import Trace, followed
from pyomo_sharing.errors import NotAbsorbableError, NotConvergedError, SolverError, UnfinishedError
from pyomo_sharing.market.messages import Bids, Signal
from pyomo_sharing.market.operator import ClearingError
from pyomo_sharing.market.participant import Participant
from pyomo_sharing.market.rules import PricingRule, Proximal
from pyomo_sharing.market.users_side import Resumption, Users
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.tolerances import SUSPICIOUS_PRICE

_PROGRESS = 0.5  # to which the mismatch must fall within half of the usual rounds
_RUNAWAY_PRICE = 1e11
_AT_THE_EDGE = "The prices keep rising, as they do at the very edge of what can be absorbed. Try dispatch."


@dataclass(frozen=True)
class RunOptions:
    """How a market is run."""

    rule: type[PricingRule]
    tolerance: float
    max_rounds: int
    participants: Mapping[str, Participant]
    followed: Ints  # the users whose bids the history keeps
    remedy: str  # what to try if the market does not converge


class Bidding:
    """The rounds of one batch of a job's periods."""

    def __init__(
        self,
        job: Job,
        users: Users,
        rule: PricingRule,
        options: RunOptions,
        resumed: Resumption | None = None,
    ) -> None:
        self._job, self._rule, self._options = job, rule, options
        batch = users.batch
        self._bid: Callable[[Signal], tuple[Bids, Choices]] = users.bid
        if isinstance(rule, Proximal):
            from pyomo_sharing.market.admm import Admm  # Numba is slow to load

            admm = Admm(users, rule.terms, resumed)
            rule.open_with(*admm.opening())
            self._bid = admm.bid
        buses = np.union1d(followed(batch.topology.buses), batch.user_bus[options.followed])
        self._trace = Trace(np.zeros(len(batch.times), int), buses, options.followed, {rule.name})
        self._outcome = Outcome.blank(batch, rule.operator.model)
        self._heard: list[tuple[Ints, Floats]] = []  # each round's open periods and their mismatches
        self._is_screened = False

    def run(self) -> Outcome:
        rule = self._rule
        while len(rule.open):
            were_open = len(rule.open)
            try:
                self._round()
            except (SolverError, NotAbsorbableError) as error:
                failed = np.ones(len(rule.open), bool)
                if isinstance(error, ClearingError):
                    failed = rule.in_any_period(np.isin(np.arange(len(failed)), error.rows))
                self._fail(failed, SolverError, str(error))
                rule.keep(~failed)
            self._job.tick(were_open - len(rule.open))
        self._trace.summarize(self._heard, self._outcome.failed())
        self._outcome.trace = self._trace
        self._outcome.tolls = rule.operator.tolls(self._outcome.state)
        return self._outcome

    def _round(self) -> None:
        rule, options = self._rule, self._options
        bids, choices = self._bid(rule.announce())
        mismatch = np.maximum(rule.hear(bids), rule.clearing.step_left[:, 0])
        runs_away = self._has_a_price_above(_RUNAWAY_PRICE)

        self._heard.append((rule.open, mismatch))
        number = self._trace.rounds[rule.open] = len(self._heard)
        if rule.open[0] == 0:
            self._trace.follow(number, rule.clearing.price[0], bids.values[0], choices.elastic[0])
        settled = ~rule.in_any_period(~(mismatch <= options.tolerance))
        hopeless = rule.in_any_period(rule.stuck | runs_away | (number >= options.max_rounds))
        self._close(choices, settled, hopeless & ~settled, mismatch)
        if len(rule.open) and (self._has_stalled() or self._has_a_price_above(SUSPICIOUS_PRICE).any()):
            self._close_unabsorbable()

    def _has_a_price_above(self, times_the_usual: float) -> Mask:
        return np.abs(self._rule.clearing.price).max(axis=1) > times_the_usual * self._rule.terms.price_level

    def _has_stalled(self) -> bool:
        usual = self._rule.usual_rounds
        if len(self._heard) <= usual or self._is_screened:
            return False
        largest = [mismatch.max() for _, mismatch in self._heard[-usual:]]
        return not min(largest[usual // 2 :]) < _PROGRESS * min(largest[: usual // 2])

    def _close(self, choices: Choices, settled: Mask, hopeless: Mask, mismatch: Floats) -> None:
        """Record the periods that end in this round, and take them out of the bidding."""
        if not (ending := settled | hopeless).any():
            return
        rule, rows = self._rule, slice(None) if ending.all() else ending
        self._outcome.choices[rule.open[rows]] = choices[rows]
        operator, periods, clearing = rule.operator, rule.periods[rows], rule.clearing[rows]
        traded = operator.at_buses(choices.net_demand[rows])
        self._outcome.state[rule.open[rows]] = operator.state(periods, clearing, traded, settled[rows])
        if hopeless.any():
            how = "The prices oscillate" if rule.stuck[hopeless].any() else "The market did not converge"
            is_at_edge = self._has_a_price_above(SUSPICIOUS_PRICE)[hopeless].all()
            remedy = _AT_THE_EDGE if is_at_edge and not self._options.participants else self._options.remedy
            cause = (
                f"{how}: after {len(self._heard):,} rounds of {rule.name} the "
                f"mismatch is {mismatch[hopeless].max():.3g} kW, above the tolerance of "
                f"{self._options.tolerance:.3g} kW. {remedy}"
            )
            self._fail(hopeless, NotConvergedError, cause)
        rule.keep(~ending)

    def _fail(self, failed: Mask, kind: type[UnfinishedError], cause: str) -> None:
        for horizon, explanation in self._explanations(failed):
            self._outcome.failures.append(
                Failure(horizon, NotAbsorbableError if explanation else kind, explanation or cause)
            )

    def _close_unabsorbable(self) -> None:
        """Take out the open periods that no dispatch could absorb. Once for a batch is enough."""
        if self._is_screened:
            return
        rule, self._is_screened = self._rule, True
        lost = np.zeros(len(rule.open), bool)
        for horizon, explanation in self._explanations(~lost):
            if explanation:
                self._outcome.failures.append(Failure(horizon, NotAbsorbableError, explanation))
                lost |= (horizon.start <= rule.open) & (rule.open < horizon.stop)
        if lost.any():
            rule.keep(~lost)

    def _explanations(self, among: Mask) -> list[tuple[slice, str | None]]:
        """The horizons of these open periods, each with the reason why it is not absorbable, if it is not."""
        rule, length = self._rule, self._rule.terms.horizon
        starts = zip(rule.open[among][::length].tolist(), rule.periods[among][::length].tolist(), strict=True)
        return [
            (slice(own, own + length), self._job.explain(slice(start, start + length)))
            for own, start in starts
        ]
