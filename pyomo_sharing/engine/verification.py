"""Lets no answer stand without its certificate: a horizon that fails is solved another way, or reported."""

from contextlib import suppress
from functools import cached_property

from pyomo_sharing.case import Case
from pyomo_sharing.engine.outcome import Failure, Outcome, shifted
from pyomo_sharing.engine.rerouting import without_transit
from pyomo_sharing.engine.scheme import Method, Scheme
from pyomo_sharing.engine.ties import made_even, may_tie
from pyomo_sharing.errors import NotAbsorbableError, NotConvergedError, SolverError
from pyomo_sharing.region.diagnosis import Diagnosis
from pyomo_sharing.solvers.case_tiles import Templates


class Explainer:
    """Says why a horizon cannot be absorbed. Its model is built only once one is in doubt."""

    def __init__(self, case: Case, scheme: Scheme) -> None:
        self._case, self._scheme = case, scheme
        self._known: dict[tuple[int, int], str | None] = {}

    def __call__(self, horizon: slice) -> str | None:
        key = horizon.start, horizon.stop
        if key not in self._known and not self._scheme.participants:  # whose limits nobody else knows
            self._known[key] = None
            with suppress(SolverError):  # which must not cost the other horizons their answers
                self._known[key] = self._diagnosis.explain(horizon)
        return self._known.get(key)

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return Diagnosis(self._case, self._scheme.network)


def answer_by(method: Method, case: Case, periods: slice, scheme: Scheme, is_even: bool) -> Outcome:
    """Not yet verified."""
    batch, cheapest = case.during(periods), method(periods)
    outcome = made_even(batch, cheapest, scheme) if is_even else cheapest.outcome
    return without_transit(batch, scheme.network, outcome, scheme.allowance)


class Verifier:
    """Solves batches of whole horizons by a scheme's first method, and falls back on the others."""

    def __init__(self, case: Case, scheme: Scheme, templates: Templates) -> None:
        self._case, self._scheme, self._is_even = case, scheme, scheme.is_even
        self.explain, self.certifier = Explainer(case, scheme), scheme.certifier(case, templates)
        self._methods = scheme.methods(case, templates, self.explain, lambda _: None)

    def __call__(self, periods: slice) -> Outcome:
        outcome = answer_by(self._methods[0], self._case, periods, self._scheme, self._is_even)
        worth_another = (
            (SolverError, NotConvergedError) if self._scheme.retries_unconverged else (SolverError,)
        )
        unanswered = [failure.periods for failure in outcome.failures if failure.kind in worth_another]
        for horizon, faults in self.certifier.rejected(periods, outcome):
            if explanation := self.explain(shifted(horizon, periods.start)):
                outcome.failures.append(Failure(horizon, NotAbsorbableError, explanation))
            elif not self._solve_again(periods, horizon, outcome):
                cause = f"No answer could be verified: {faults}. Try another solver or algorithm."
                outcome.failures.append(Failure(horizon, SolverError, cause))
        for horizon in unanswered:
            self._solve_again(periods, horizon, outcome)
        outcome.failures.sort(key=lambda failure: failure.periods.start)
        outcome.tie_prices = None
        return outcome

    def _solve_again(self, periods: slice, horizon: slice, outcome: Outcome) -> bool:
        """If it is the even plan that fails, a cheapest one is better than none."""
        span = shifted(horizon, periods.start)
        tries = [(method, self._is_even) for method in self._methods[1:]]
        if self._is_even and not outcome.failed()[horizon].any() and may_tie(self._case.during(span)):
            tries += [(method, False) for method in self._methods]
        for method, is_even in tries:
            again = answer_by(method, self._case, span, self._scheme, is_even)
            if not again.failures and not self.certifier.rejected(span, again):
                again.uneven |= is_even != self._is_even
                outcome.amend(horizon, again)
                return True
        return False
