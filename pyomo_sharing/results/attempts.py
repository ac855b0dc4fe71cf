"""Lets no answer stand without its certificate: a horizon that fails is solved another way, or reported."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.errors import NotAbsorbableError, NotConvergedError, SolverError
from pyomo_sharing.region.diagnosis import Diagnosis
from pyomo_sharing.responses.choices import Surcharges
from pyomo_sharing.responses.households import Households
from pyomo_sharing.results.certificate import Certifier
from pyomo_sharing.results.outcome import Failure, Outcome
from pyomo_sharing.results.rerouting import has_transit, rerouted
from pyomo_sharing.results.ties import Ties


class Way(Protocol):
    def __call__(self, periods: slice, surcharges: Surcharges | None = None) -> Outcome:
        """Solve these periods of the case."""
        ...


class Explainer:
    """Says why a horizon cannot be absorbed. Its model is built only once one is in doubt."""

    def __init__(self, case: Case, network: str, is_blind: bool = False) -> None:
        """It `is_blind` where participants have limits that are known to nobody else."""
        self._case, self._network, self._is_blind = case, network, is_blind

    def __call__(self, horizon: slice) -> str | None:
        with suppress(SolverError):  # which must not cost the other horizons their answers
            return None if self._is_blind else self._diagnosis.explain(horizon)
        return None

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return Diagnosis(self._case, self._network)


class Attempts:
    """Solves a batch the first way. The other ways get each horizon whose answer is rejected or whose solver
    failed, and with `insists` also one that did not converge.
    """

    def __init__(self, ways: Sequence[Way], certifier: Certifier, explain: Explainer, insists: bool) -> None:
        self._ways, self._certifier, self._explain = ways, certifier, explain
        self._worth_another_way = (SolverError, NotConvergedError) if insists else (SolverError,)

    def __call__(self, periods: slice) -> Outcome:
        outcome = self._solve(self._ways[0], periods)
        households = self._certifier.households(periods, outcome)
        unanswered = [f.periods for f in outcome.failures if f.kind in self._worth_another_way]
        for horizon, faults in self._certifier.rejected(periods, outcome, households):
            if explanation := self._explain(_shifted(horizon, periods)):
                outcome.failures.append(Failure(horizon, NotAbsorbableError, explanation))
            elif not self._solve_again(periods, horizon, outcome):
                cause = f"No answer could be verified: {faults}. Try another solver or algorithm."
                outcome.failures.append(Failure(horizon, SolverError, cause))
        for horizon in unanswered:
            self._solve_again(periods, horizon, outcome)
        outcome.failures.sort(key=lambda failure: failure.periods.start)
        if households.equipment and not outcome.failed().all():
            self._break_ties(periods, outcome, households)
        return outcome

    def _solve(self, way: Way, periods: slice, surcharges: Surcharges | None = None) -> Outcome:
        outcome, certifier = way(periods, surcharges), self._certifier
        if certifier.case.has_fee and outcome.state.imported.shape[1] > 1:
            batch = certifier.case.during(periods)
            passing = has_transit(batch, outcome, certifier.allowance.resolution)
            for period in np.flatnonzero(passing & ~outcome.failed()).tolist():
                one = slice(period, period + 1)
                with suppress(NotAbsorbableError, SolverError):  # the certificate judges what remains
                    outcome.state[one] = rerouted(
                        batch.during(one),
                        certifier.model,
                        outcome.choices.net_demand[one],
                        outcome.state[one],
                    )
        return outcome

    def _solve_again(self, periods: slice, horizon: slice, outcome: Outcome) -> bool:
        span = _shifted(horizon, periods)
        for way in self._ways[1:]:
            if self._is_sound(span, again := self._solve(way, span)):
                outcome.amend(horizon, again)
                return True
        return False

    def _is_sound(self, horizon: slice, outcome: Outcome) -> bool:
        return not outcome.failures and not self._certifier.rejected(horizon, outcome)

    def _break_ties(self, periods: slice, outcome: Outcome, households: Households) -> None:
        ties = Ties(households, outcome, self._certifier.allowance)
        tied = ties.periods & ~outcome.failed()
        for horizon in households.batch.horizons(self._certifier.span) if tied.any() else ():
            span = _shifted(horizon, periods)
            if tied[horizon].any() and (
                better := ties.broken(
                    horizon, partial(self._solve, self._ways[0], span), partial(self._is_sound, span)
                )
            ):
                outcome.amend(horizon, better)


def _shifted(part: slice, whole: slice) -> slice:
    return slice(whole.start + part.start, whole.start + part.stop)
