"""Lets no answer stand without its certificate: a horizon that fails is solved another way, or reported."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.errors import NotAbsorbableError, SolverError
from pyomo_sharing.region.diagnosis import Diagnosis
from pyomo_sharing.responses.horizon_model import Surcharges
from pyomo_sharing.results.certificate import Certifier
from pyomo_sharing.results.outcome import Failure, Outcome
from pyomo_sharing.results.overlap import overlap, surcharges_on_overlap

_TIE_BREAKS = 3  # each lifts the surcharges that the last showed to be in the way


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
        return None if self._is_blind else self._diagnosis.explain(horizon)

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return Diagnosis(self._case, self._network)


class Attempts:
    """Solves a batch the first way. The other ways get the horizons whose answer is rejected, and with
    `insists` also those that got none, unless they cannot be absorbed.
    """

    def __init__(
        self, case: Case, ways: Sequence[Way], certifier: Certifier, explain: Explainer, insists: bool
    ) -> None:
        self._case, self._ways, self._certifier = case, ways, certifier
        self._explain, self._insists = explain, insists

    def __call__(self, periods: slice) -> Outcome:
        outcome = self._ways[0](periods)
        unanswered = [
            f.periods for f in outcome.failures if self._insists and f.kind is not NotAbsorbableError
        ]
        for horizon, faults in list(self._certifier.rejected(periods, outcome)):
            if explanation := self._explain(_shifted(horizon, periods)):
                outcome.failures.append(Failure(horizon, NotAbsorbableError, explanation))
            elif not self._solve_again(periods, horizon, outcome):
                cause = f"No answer could be verified: {faults}. Try another solver or algorithm."
                outcome.failures.append(Failure(horizon, SolverError, cause))
        for horizon in unanswered:
            self._solve_again(periods, horizon, outcome)
        outcome.failures.sort(key=lambda failure: failure.periods.start)
        if len(self._case.battery_users) and not outcome.failures:
            self._break_ties(periods, outcome)
        return outcome

    def _solve_again(self, periods: slice, horizon: slice, outcome: Outcome) -> bool:
        span = _shifted(horizon, periods)
        for way in self._ways[1:]:
            if self._is_sound(span, again := way(span)):
                outcome.amend(horizon, again)
                return True
        return False

    def _is_sound(self, horizon: slice, outcome: Outcome) -> bool:
        return not outcome.failures and not any(self._certifier.rejected(horizon, outcome))

    def _break_ties(self, horizon: slice, outcome: Outcome) -> None:
        """Among equally good answers, find one without needless overlap, by a surcharge on it.

        Prices that fit one optimum fit all, so the first answer's prices show whether the new one is as good.
        """
        case, allowance = self._case.during(horizon), self._certifier.allowance
        price = outcome.state.price[:, case.user_bus[case.battery_users]]
        surcharges = surcharges_on_overlap(case, outcome.choices, price, allowance)
        for _ in range(_TIE_BREAKS if surcharges else 0):
            again = self._ways[0](horizon, surcharges)
            if again.failures:
                return
            in_the_way = again.state.price[:, case.user_bus[case.battery_users]] < price - allowance.price(
                price
            )
            first = outcome.state
            again.state = replace(
                again.state, price=first.price, line_price=first.line_price, voltage_price=first.voltage_price
            )
            if self._is_sound(horizon, again):
                if overlap(again.choices).sum() < overlap(outcome.choices).sum():
                    outcome.amend(slice(0, len(price)), again)
                return
            if not any((costs * in_the_way).any() for costs in surcharges.values()):
                return
            surcharges = {name: np.where(in_the_way, 0.0, costs) for name, costs in surcharges.items()}


def _shifted(part: slice, whole: slice) -> slice:
    return slice(whole.start + part.start, whole.start + part.stop)
