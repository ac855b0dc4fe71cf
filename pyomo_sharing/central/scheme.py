"""Centralized dispatch: problem (1), solved by an operator that knows everything."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_sharing.arrays import Mask
from pyomo_sharing.case import Case
from pyomo_sharing.central.program import CentralProgram
from pyomo_sharing.engine.batches import batches_for, batches_of
from pyomo_sharing.engine.fallbacks import Fallback
from pyomo_sharing.engine.outcome import Failure, Outcome, shifted
from pyomo_sharing.engine.scheme import Cheapest, Job, Method, Scheme
from pyomo_sharing.engine.ties import may_tie
from pyomo_sharing.errors import NotAbsorbableError, SolverError, UnfinishedError
from pyomo_sharing.responses.tie_break import TieBreak
from pyomo_sharing.solvers.backends.catalog import BUILT_IN, is_usable
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Solution
from pyomo_sharing.solvers.refinement import refined
from pyomo_sharing.tolerances import OF_A_WINDOW, OF_A_WINDOWS_TIE_BREAK

_VALUES_PER_BATCH = 10_000  # between two reports of progress
_VALUES_PER_PROGRAM = 1000  # users times periods; small horizons share a program, to spread its overhead
_NO_CAUSE = "Not absorbable, by less than the solver's tolerance or for no cause that was found."


@dataclass(frozen=True, eq=False)
class _Solved:
    periods: slice  # of the batch
    central: CentralProgram
    solution: Solution

    def write(self, outcome: Outcome, solution: Solution) -> None:
        outcome.choices[self.periods] = self.central.choices(solution)
        outcome.state[self.periods] = state = self.central.state(solution)
        outcome.tolls = self.central.tolls(solution, state)


@dataclass(frozen=True, eq=False)
class Dispatch(Scheme):
    solver: str = "auto"

    def batches(self, case: Case, executor: Executor | None) -> list[slice]:
        return batches_for(executor, case, self.span, most=_VALUES_PER_BATCH)

    def methods(self, job: Job) -> Sequence[Method]:
        """It falls back on each built-in solver, or on the named one, with the answer polished."""
        case, solve = job.case, partial(self._solve, job)
        if case.is_windows and self.solver in ("auto", "piqp"):
            for_prices = self.model.has_limits(case.network)
            return [Method(partial(solve, Solver(self.solver, None, OF_A_WINDOW, for_prices, is_rough=True)))]
        others = [name for name in BUILT_IN if is_usable(name)] if self.solver == "auto" else [self.solver]
        polishing = [Solver(name, accuracy=0.0, for_prices=True) for name in others]
        usual = Method(partial(solve, Solver(self.solver, for_prices=True)))
        return [usual, *(Method(partial(solve, solver), Fallback.POLISHING) for solver in polishing)]

    def _solve(self, job: Job, solver: Solver, periods: slice) -> Cheapest:
        batch, model = job.case.during(periods), self.model
        outcome, solved = Outcome.blank(batch, model), []
        for_tie_break = self.is_even and may_tie(batch)
        # How a tie among devices falls must not depend on which horizons share a program.
        singly = self.solver not in ("auto", "piqp") or bool(batch.fleets)
        waiting = batches_of(batch, self.span, singly, values=_VALUES_PER_PROGRAM)[::-1]
        while waiting:
            part = waiting.pop()
            own = batch.during(part)
            central = CentralProgram(own, model, job.templates, for_tie_break, self.extension)
            try:
                solved.append(_Solved(part, central, solver.solve(central.program)))
            except (NotAbsorbableError, SolverError) as error:
                if len(horizons := own.horizons(self.span)) > 1:  # one of them may have spoilt it for all
                    Fallback.SINGLE_HORIZONS.log(own.times, error)
                    waiting += [shifted(horizon, part.start) for horizon in reversed(horizons)]
                else:
                    outcome.failures.append(_failure(part, job.explain(shifted(part, periods.start)), error))
            else:
                solved[-1].write(outcome, solved[-1].solution)
                outcome.solvers.add(solver.name)
                job.tick(len(own.times))
        return Cheapest(outcome, partial(self._with_tie_break, job, batch, solved))

    def _with_tie_break(
        self, job: Job, batch: Case, solved: list[_Solved], tie_break: TieBreak, among: Mask
    ) -> Outcome:
        outcome = Outcome.blank(batch, self.model)
        solver = Solver(accuracy=OF_A_WINDOWS_TIE_BREAK, is_rough=True) if batch.is_windows else Solver()
        for part in (part for part in solved if among[part.periods].any()):
            own = tie_break.during(np.arange(part.periods.start, part.periods.stop))
            try:
                program = part.central.with_tie_break(own, part.solution)
                part.write(
                    outcome,
                    refined(program, part.solution, own.largest_shift.max(), own.weight.max(), solver),
                )
            except (NotAbsorbableError, SolverError) as error:
                outcome.failures.append(Failure(part.periods, SolverError, str(error)))
            job.tick(len(own.weight))
        return outcome


def _failure(horizon: slice, explanation: str | None, error: UnfinishedError) -> Failure:
    if isinstance(error, NotAbsorbableError):
        return Failure(horizon, NotAbsorbableError, explanation or _NO_CAUSE)
    return Failure(horizon, NotAbsorbableError if explanation else SolverError, explanation or str(error))
