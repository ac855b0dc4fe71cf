"""Lets no answer stand without its certificate: a horizon that fails is solved another way, or reported."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from pyomo_sharing.case import Case
from pyomo_sharing.engine.certificate import KktCheck
from pyomo_sharing.engine.fallbacks import Fallback
from pyomo_sharing.engine.outcome import Failure, Outcome, shifted
from pyomo_sharing.engine.rerouting import without_transit
from pyomo_sharing.engine.scheme import Job, Method, Scheme
from pyomo_sharing.engine.ties import made_even, may_tie
from pyomo_sharing.errors import NotAbsorbableError, NotConvergedError, SolverError
from pyomo_sharing.region.diagnosis import Diagnosis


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
        return Diagnosis(self._case, self._scheme.model)


def answer_by(method: Method, job: Job, periods: slice, is_even: bool) -> Outcome:
    """Not yet verified."""
    batch, scheme, cheapest = job.case.during(periods), job.scheme, method.solve(periods)
    outcome = made_even(batch, cheapest, scheme) if is_even else cheapest.outcome
    if scheme.extension:  # whose constraints may be the reason for a route
        return outcome
    return without_transit(batch, scheme.model, outcome, scheme.tolerances)


class Verifier:
    """Solves batches of whole horizons by a scheme's first method, and falls back on the others."""

    def __init__(self, job: Job) -> None:
        self._job, case, scheme = job, job.case, job.scheme
        self.explain = Explainer(case, scheme)
        self.kkt_check = KktCheck(
            case, scheme.model, scheme.tolerances, job.templates, scheme.participants, scheme.span
        )
        self._methods = scheme.methods(replace(job, explain=self.explain))

    def __call__(self, periods: slice) -> Outcome:
        outcome = answer_by(self._methods[0], self._job, periods, self._job.scheme.is_even)
        # A local search may miss a feasible point, so its verdict stands only if the diagnosis confirms it.
        unanswered = [f for f in outcome.failures if not self.explain(shifted(f.periods, periods.start))]
        for horizon, faults in self.kkt_check.rejected(periods, outcome):
            failure = Failure(horizon, SolverError, faults)
            if explanation := self.explain(shifted(horizon, periods.start)):
                outcome.failures.append(Failure(horizon, NotAbsorbableError, explanation))
            elif not self._falls_back(periods, failure, outcome):
                cause = f"No answer could be verified: {faults}. Try another solver or algorithm."
                outcome.failures.append(Failure(horizon, SolverError, cause))
        for failure in unanswered:
            self._falls_back(periods, failure, outcome)
        outcome.failures.sort(key=lambda failure: failure.periods.start)
        outcome.tie_prices = None
        return outcome

    def _falls_back(self, periods: slice, failure: Failure, outcome: Outcome) -> bool:
        """Amend the outcome with the first answer that passes, and say whether there is one."""
        case = self._job.case
        span, wants_even = shifted(failure.periods, periods.start), self._job.scheme.is_even
        methods = list(self._methods[1:])
        if failure.kind is NotConvergedError:  # a tighter tolerance would not be met either
            methods = [method for method in methods if method.fallback is Fallback.ADMM]
        elif wants_even and not outcome.failed()[failure.periods].any() and may_tie(case.during(span)):
            methods += [Method(method.solve, Fallback.ANY_TIES) for method in self._methods]
        for method in methods:
            assert method.fallback is not None
            method.fallback.log(case.times[span], failure.cause)
            is_even = wants_even and method.fallback is not Fallback.ANY_TIES
            again = answer_by(method, self._job, span, is_even)
            if not again.failures and not self.kkt_check.rejected(span, again):
                again.uneven |= is_even != wants_even
                outcome.amend(failure.periods, again)
                return True
        return False
