"""The one way to a solver: scale the program, solve it, and believe the answer only once it is checked."""

from contextlib import suppress
from functools import partial
from math import log2

import numpy as np

from pyomo_sharing import tolerances
from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers import scaling
from pyomo_sharing.solvers.backends.catalog import checked_name, new_backend
from pyomo_sharing.solvers.backends.clock import Clock, TimeLimitError
from pyomo_sharing.solvers.backends.piqp import RoughPiqp
from pyomo_sharing.solvers.duals import with_least_duals
from pyomo_sharing.solvers.fallbacks import FAR_BOUNDS, TRUE_PENALTIES, attempts_at, log_fallback
from pyomo_sharing.solvers.nonlinear import NoPointFoundError
from pyomo_sharing.solvers.polishing import polished
from pyomo_sharing.solvers.program import Backend, InfeasibleError, Program, Solution, UnboundedError
from pyomo_sharing.solvers.sqp.proximal_steps import by_quadratic_steps
from pyomo_sharing.solvers.sqp.saddles import off_saddles
from pyomo_sharing.solvers.sqp.search import LocallyInfeasibleError, by_sqp, feasible_point

_FAR = 1e4  # times the size of the program's own numbers


class Solver:
    """A solver by name, which keeps its back ends warm from one program to the next.

    `accuracy` is the optimality error above which an answer is polished. With `for_prices`, the least
    duals are taken where several are optimal. `time_limit` is for all attempts at one program together.
    One that `is_rough` is for many large programs: it stops the interior-point method early, and
    prefers it to the simplex method.
    """

    def __init__(
        self,
        name: str = "auto",
        time_limit: float | None = None,
        accuracy: float = tolerances.POLISHED,
        for_prices: bool = False,
        is_rough: bool = False,
    ) -> None:
        self._asked = checked_name(name)
        self._clock, self._accuracy, self._for_prices = Clock(time_limit), accuracy, for_prices
        self._is_rough = is_rough
        self._backends: dict[str, Backend] = {}
        self._timed_out: set[str] = set()  # back ends, on the current program
        self.name = self._asked  # the back end that gave the last answer

    def solve(self, program: Program, size: float | None = None) -> Solution:
        """Raises InfeasibleError, UnboundedError or SolverError; the first alike on every back end.

        `size` is a typical value, from a caller who knows one and whose costs are near 1.
        """
        self._clock.restart()
        self._timed_out.clear()
        if size is not None:
            return self._solve_scaled(program, 2.0 ** round(log2(size)), 1.0)
        # A penalty such as 1e9 would drown all other costs. If it is never paid, a smaller one does the same.
        if (capped := scaling.with_penalties_capped(program)) is not None:
            with suppress(SolverError):
                solution = self._solve_within_reach(capped)
                unpaid = np.where(program.cost > 0, program.lower, program.upper)
                is_capped, noise = capped.cost != program.cost, tolerances.POLISHED * np.abs(solution.x).max()
                if (np.abs(solution.x - unpaid)[is_capped] <= noise).all():
                    return Solution.of(program, np.where(is_capped, unpaid, solution.x), solution.row_duals)
            log_fallback(program, TRUE_PENALTIES, "there is no answer that avoids them")
        return self._solve_within_reach(program)

    def _solve_within_reach(self, program: Program) -> Solution:
        # Bounds such as 1e9, written for "no limit", would set a size at which any small answer passes.
        # So far bounds are left out, and come back only as far as the answer needs them.
        reach = _FAR * scaling.own_size(program)
        while (near := scaling.without_bounds_beyond(program, reach)) is not None:
            with suppress(SolverError):
                solution = self._solve_scaled(near, *scaling.typical_sizes(near))
                if max(np.abs(solution.x).max(), np.abs(near.activity(solution.x)).max(initial=0)) <= reach:
                    return solution
            log_fallback(program, FAR_BOUNDS, f"there is no answer within {reach:g}")
            reach *= _FAR
        return self._solve_scaled(program, *scaling.typical_sizes(program))

    def _solve_scaled(self, program: Program, size: float, dual_size: float) -> Solution:
        scaled = scaling.scaled_by(program, size, dual_size)
        failures: dict[str, str] = {}
        found_no_point = 0
        for method, name, _, damping in attempts_at(scaled, self._asked, self._is_rough):
            if failures:
                log_fallback(program, f"{method} of {name}", list(failures.values())[-1])
            try:
                if name in self._timed_out:
                    raise TimeLimitError
                solution = self._checked(name, scaled, damping)
            except UnboundedError:
                raise
            except SolverError as error:
                if isinstance(error, TimeLimitError):
                    self._timed_out.add(name)
                    failures[name] = f"{name} failed: {error}"
                elif not failures:
                    self._raise_if_unsolvable(scaled)
                found_no_point += isinstance(error, NoPointFoundError)
                failures.setdefault(name, f"{name} failed: {error}")
            else:
                self.name = name
                x = np.clip(solution.x * size, program.lower, program.upper)
                return Solution(x, solution.row_duals * dual_size, solution.bound_duals * dual_size)
        if found_no_point > 1:  # two different searches agree
            raise LocallyInfeasibleError("The constraints admit no point.")
        other = "highs" if self._asked == "piqp" else "piqp"
        advice = "" if self._asked == "auto" else f" Try the solver {other}, or auto."
        if program.nonlinear is not None and self._asked == "ipopt":
            advice = " Give the variables other values to start from, or for a case try the solver auto."
        raise SolverError(f"The solver {'; '.join(failures.values())}.{advice}")

    def _backend(self, name: str) -> Backend:
        if name not in self._backends:
            is_rough = self._is_rough and name == "piqp"
            self._backends[name] = RoughPiqp(self._clock) if is_rough else new_backend(name, self._clock)
        return self._backends[name]

    def _checked(self, name: str, program: Program, damping: float) -> Solution:
        if program.nonlinear is None:
            solution = self._unchecked(name, program, damping)
        elif name == "ipopt":
            solve = partial(self._unchecked, name)
            solution = off_saddles(partial(self._rough, "piqp"), solve, program, solve(program))
        else:
            solve = partial(self._rough, name)
            downhill = partial(by_sqp, solve, stays_near=True)
            solution = off_saddles(solve, downhill, program, by_sqp(solve, program))
        if self._for_prices and np.isfinite(solution.bound_duals).all():
            with suppress(SolverError, InfeasibleError):  # then the solver's own duals stand
                solution = with_least_duals(program, solution, new_backend("highs", self._clock))
        solution, error = polished(program, solution, max(self._accuracy, 1e-8 * program.is_linear))
        # What polishing leaves of a violation may be the margin by which the program is infeasible.
        violation = program.row_violations(solution.x).max(initial=0)
        if self._for_prices and max(tolerances.INFEASIBLE, self._accuracy) < violation <= tolerances.ACCEPTED:
            self._raise_if_unsolvable(program.constraints_only())
        if not error <= max(tolerances.ACCEPTED, self._accuracy):
            raise SolverError(f"its answer misses the optimality conditions by {error:.1g}")
        return solution

    def _unchecked(self, name: str, program: Program, damping: float = 0.0) -> Solution:
        backend = self._backend(name)
        if not damping and (program.smooth is None or name == "ipopt"):
            return Solution.of(program, *backend(program))
        return by_quadratic_steps(backend, program, damping)

    def _rough(self, name: str, program: Program) -> Solution:
        """One attempt at a convex program on the way to a nonlinear one, whose answer is checked instead."""
        try:
            solution, error = polished(program, self._unchecked(name, program), tolerances.DOUBTFUL)
        except SolverError:
            self._raise_if_unsolvable(program)
            raise
        if not error <= tolerances.DOUBTFUL:
            self._raise_if_unsolvable(program)
        if not error <= tolerances.OF_AN_SQP_STEP:
            raise SolverError(f"its step misses the optimality conditions by {error:.1g}")
        return solution

    def _raise_if_unsolvable(self, program: Program) -> None:
        """Interior-point solvers often stall where there is no optimum, so the simplex method decides."""
        try:
            if program.nonlinear is not None:
                feasible_point(partial(self._rough, "piqp"), program, program.start())
                return
            new_backend("highs", self._clock)(program if program.is_linear else program.constraints_only())
        except UnboundedError:
            raise
        except SolverError:
            return
