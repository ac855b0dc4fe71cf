"""The one way to a solver: scale the program, solve it, and believe the answer only once it is checked."""

from contextlib import suppress
from dataclasses import replace
from math import log2

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers.catalog import checked_name, is_usable, new_backend
from pyomo_sharing.solvers.duals import with_least_duals
from pyomo_sharing.solvers.polish import polished
from pyomo_sharing.solvers.program import (
    Backend,
    InfeasibleError,
    Program,
    Solution,
    UnboundedError,
)
from pyomo_sharing.solvers.steps import by_quadratic_steps

TIME_LIMIT = 120.0  # seconds for one solve
_EXACT = 1e-11  # optimality error below which polishing has nothing to add
_ACCEPTED = 1e-6
_DAMPINGS = (0.0, 1e-2, 1e-4)  # of each attempt in turn
_FAR = 1e4  # times the size of the program's own numbers
_ROUNDING = 1e-6  # kW; a smaller number may be what is left of a difference


class Solver:
    """A solver by name, which keeps its back ends warm from one program to the next.

    `accuracy` is the optimality error above which an answer is polished. With `for_prices`, the least
    duals are taken where several are optimal.
    """

    def __init__(
        self,
        name: str = "auto",
        time_limit: float = TIME_LIMIT,
        accuracy: float = _EXACT,
        for_prices: bool = False,
    ) -> None:
        self._asked = checked_name(name)
        self._time_limit, self._accuracy, self._for_prices = time_limit, accuracy, for_prices
        self._backends: dict[str, Backend] = {}
        self.name = self._asked  # the back end that gave the last answer

    def solve(self, program: Program, size: float | None = None) -> Solution:
        """Raises InfeasibleError, UnboundedError or SolverError; the first alike on every back end.

        `size` is a typical value, from a caller who knows one and whose costs are near 1.
        """
        if size is not None:
            return self._solve_scaled(program, 2.0 ** round(log2(size)), 1.0)
        # Bounds such as 1e9, written for "no limit", would set a size at which any small answer passes.
        # So far bounds are left out, and come back only as far as the answer needs them.
        reach = _FAR * _own_size(program)
        while (near := _without_bounds_beyond(program, reach)) is not None:
            with suppress(SolverError):
                solution = self._solve_scaled(near, *_sizes(near))
                if max(np.abs(solution.x).max(), np.abs(near.matrix @ solution.x).max(initial=0)) <= reach:
                    return solution
            reach *= _FAR
        return self._solve_scaled(program, *_sizes(program))

    def _solve_scaled(self, program: Program, size: float, dual_size: float) -> Solution:
        scaled = _scaled(program, size, dual_size)
        failures: dict[str, str] = {}
        for name, damping in self._attempts(scaled):
            if "time limit" in failures.get(name, ""):
                continue
            try:
                solution = self._checked(name, scaled, damping)
            except UnboundedError:
                raise
            except SolverError as error:
                if not failures:
                    self._raise_if_unsolvable(scaled)
                failures.setdefault(name, f"{name} failed: {error}")
            else:
                self.name = name
                x = np.clip(solution.x * size, program.lower, program.upper)
                return Solution(x, solution.row_duals * dual_size, solution.bound_duals * dual_size)
        other = "highs" if self._asked == "piqp" else "piqp"
        advice = "" if self._asked == "auto" else f" Try the solver {other}, or auto."
        raise SolverError(f"The solver {'; '.join(failures.values())}.{advice}")

    def _attempts(self, program: Program) -> list[tuple[str, float]]:
        """Back ends with their damping. Under auto, HiGHS's slow QP solver is the last resort."""
        if self._asked != "auto":
            return [(self._asked, damping) for damping in _DAMPINGS]
        by_piqp = [("piqp", damping) for damping in _DAMPINGS]
        if program.is_linear:
            return [("highs", 0.0), *by_piqp]
        if program.smooth is not None and is_usable("ipopt"):
            return [("ipopt", 0.0), *by_piqp]
        return [*by_piqp, ("highs", 0.0)]

    def _backend(self, name: str) -> Backend:
        if name not in self._backends:
            self._backends[name] = new_backend(name, self._time_limit)
        return self._backends[name]

    def _checked(self, name: str, program: Program, damping: float) -> Solution:
        backend = self._backend(name)
        if not damping and (program.smooth is None or name == "ipopt"):
            solution = Solution.of(program, *backend(program))
        else:
            solution = by_quadratic_steps(backend, program, damping)
        if self._for_prices and np.isfinite(solution.bound_duals).all():
            with suppress(SolverError, InfeasibleError):  # then the solver's own duals stand
                solution = with_least_duals(program, solution, new_backend("highs", self._time_limit))
        solution, error = polished(program, solution, max(self._accuracy, 1e-8 * program.is_linear))
        if not error <= _ACCEPTED:
            raise SolverError(f"its answer misses the optimality conditions by {error:.1g}")
        return solution

    def _raise_if_unsolvable(self, program: Program) -> None:
        """Interior-point solvers often stall where there is no optimum, so the simplex method decides."""
        try:
            new_backend("highs", TIME_LIMIT)(program if program.is_linear else program.constraints_only())
        except UnboundedError:
            raise
        except SolverError:
            return


def _sizes(program: Program) -> tuple[float, float]:
    """Typical sizes of a value and of a dual. Scaled by them, one market in W, kW or MW is one program."""
    demands = program.row_lower[program.row_lower == program.row_upper]
    size = _typical(np.concatenate([demands, program.lower, program.upper]))
    curvature = np.zeros(len(program.cost)) if program.hessian is None else program.hessian.diagonal()
    curved = curvature > 0
    free_minimum = np.abs(program.cost[curved]) / curvature[curved]
    size = size or _typical(free_minimum) or 1.0  # the second where nothing is given but the objective
    slopes = np.abs(program.cost) + np.abs(program.gradient(program.start()) - program.cost)
    if curved.any() and np.isinf(program.lower[curved]).all() and np.isinf(program.upper[curved]).all():
        # A stiff variable is steep at the start, but the soft ones give way and so set the duals.
        slopes[curved] = free_minimum.sum() / (1 / curvature[curved]).sum()
    return size, _typical(slopes) or _typical(curvature * size) or 1.0


def _own_size(program: Program) -> float:
    """The largest right-hand side of an equation; at least the least bound, or 1 kW if that is less."""
    bounds = np.abs(np.concatenate([program.lower, program.upper]))
    least = bounds[bounds > _ROUNDING].min(initial=1.0)
    return float(np.abs(program.row_lower[program.row_lower == program.row_upper]).max(initial=least))


def _without_bounds_beyond(program: Program, reach: float) -> Program | None:
    """The program without the bounds that any point within `reach` of 0 meets; None if it has none."""
    sides = {"lower": -1, "row_lower": -1, "upper": 1, "row_upper": 1}
    near = {
        name: np.where(side * getattr(program, name) > reach, side * np.inf, getattr(program, name))
        for name, side in sides.items()
    }
    if all(np.array_equal(bounds, getattr(program, name)) for name, bounds in near.items()):
        return None
    return replace(program, **near)  # type: ignore[arg-type]


def _typical(values: Floats) -> float | None:
    """The power of 16 nearest to the upper quartile: exact to divide by, and steady between re-solves."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return None
    rank = 3 * len(sizes) // 4
    return float(16.0 ** np.round(np.log2(np.partition(sizes, rank)[rank]) / 4))


def _scaled(program: Program, size: float, dual_size: float) -> Program:
    smooth = program.smooth

    def scaled_smooth(x: Floats) -> tuple[float, Floats, Floats]:
        assert smooth is not None
        level, slope, curvature = smooth(x * size)
        return level / (size * dual_size), slope / dual_size, curvature * (size / dual_size)

    if (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any():
        raise InfeasibleError("A lower bound is above its upper bound.")
    return Program(
        matrix=program.matrix,
        row_lower=program.row_lower / size,
        row_upper=program.row_upper / size,
        lower=program.lower / size,
        upper=program.upper / size,
        cost=program.cost / dual_size,
        hessian=None if program.hessian is None else program.hessian * (size / dual_size),
        smooth=smooth and scaled_smooth,
    )
