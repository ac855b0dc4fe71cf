"""Solves a program with nonlinear rows as a series of convex ones: sequential quadratic programming.

Each has the rows' tangents, and their curvature weighted by the last duals. A step must lower the cost plus
a penalty on broken rows. Newton's method on the optimality conditions takes over as soon as it converges.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers.backends.clock import TimeLimitError
from pyomo_sharing.solvers.nonlinear import NoPointFoundError
from pyomo_sharing.solvers.polishing import polished
from pyomo_sharing.solvers.program import InfeasibleError, Program, Solution, Solve, UnboundedError
from pyomo_sharing.solvers.scaling import without_bounds_beyond

_MOST_STEPS = 48
_MOST_RESTARTS = 3
_GOAL, _NEARLY = 1e-9, 3e-5  # optimality errors
_STALLED = 1e-7  # an error that no longer falls is the data's own, such as a measured load of 1e-7 kW
_FEASIBLE = 2e-8  # the sum of violations that rounding can leave
_MERIT_NOISE = 1e-11  # of the merit, which a step near the end may not lower any more
_PENALTY = 2.0  # times the largest dual; any above 1 keeps the optimum
_LEAST_PENALTY = 1e-3  # so that broken rows count where nothing has a price
# Damping pulls each step to the last point. Where many points are optimal, steps would else jump among them.
_USUAL_DAMPING, _LEAST_DAMPING, _DAMPING_CHANGE = 1e-4, 1e-7, 10.0
_RUNAWAY = 1e7  # times the program's own numbers
_SHORT, _SHORTEST = 0.1, 1e-4  # shares of a step
_CRAWL = 0.9  # of the violation, which the second half of a search leaves
_MOST_SHORT_STEPS = 4  # in a row, as where tangents lead far off because the rows cannot quite be met


class LocallyInfeasibleError(InfeasibleError):
    """No point nearby breaks the nonlinear rows less."""


def by_sqp(solve: Solve, program: Program, stays_near: bool = False) -> Solution:
    """A local optimum, or the best attempt at one. The caller checks it.

    `solve` is for convex programs whose numbers are near 1. With `stays_near`, the first steps are short, so
    that the search goes downhill from its start.
    """
    x = program.start()
    if _has_endless_ray(solve, program):
        if _violation(program, x) > _FEASIBLE:
            feasible_point(solve, program, x)
        raise UnboundedError("The objective has no lower bound.")
    for _ in range(_MOST_RESTARTS):
        search = _Search(solve, program, x, 1.0 if stays_near else _USUAL_DAMPING)
        with suppress(InfeasibleError):  # which tangents can be where the rows are not
            solution = search.run()
            if search.has_converged or _violation(program, solution.x) <= _FEASIBLE:
                return solution
        x = feasible_point(solve, program, search.x)
    raise SolverError("its steps keep leaving the feasible set")


def feasible_point(solve: Solve, program: Program, start: Floats) -> Floats:
    """The end of a search for the least violation of the nonlinear rows."""
    assert program.nonlinear is not None
    slack = sparse.identity(len(program.row_lower), format="csc")[:, program.nonlinear.rows]
    elastic = program.constraints_only().with_columns(sparse.hstack([slack, -slack]), cost=1)
    search = _Search(solve, elastic, np.concatenate([start, np.zeros(2 * slack.shape[1])]))
    x = search.run(most_short_steps=_MOST_STEPS // 4).x[: len(start)]
    if _violation(program, x) <= _FEASIBLE:
        return x
    # A search that only crawls along a valley would not get there either.
    if (
        search.has_converged
        or _violation(program, x) > _CRAWL * search.costs[len(search.costs) // 2] > _NEARLY
    ):
        raise LocallyInfeasibleError("The constraints admit no point.")
    raise NoPointFoundError("its steps found no feasible point")


def _has_endless_ray(solve: Solve, program: Program) -> bool:
    """Whether the cost falls without end in variables that no nonlinear term has."""
    assert program.nonlinear is not None
    held = program.nonlinear.columns
    is_open = np.isinf(np.where(program.cost > 0, program.lower, program.upper)) & (program.cost != 0)
    if program.hessian is not None or program.smooth is not None or not is_open.any():
        return False
    row_lower, row_upper, lower, upper = (
        np.where(np.isfinite(bound), 0.0, bound)
        for bound in (program.row_lower, program.row_upper, program.lower, program.upper)
    )
    lower[held] = upper[held] = 0
    rays = Program(
        program.matrix, row_lower, row_upper, np.maximum(lower, -1), np.minimum(upper, 1), program.cost
    )
    return rays.objective(solve(rays).x) < -_NEARLY


class _Search:
    def __init__(
        self, solve: Solve, program: Program, start: Floats, damping: float = _USUAL_DAMPING
    ) -> None:
        assert program.nonlinear is not None
        self._solve, self._program, self._rows = solve, program, program.nonlinear
        self.x, self.has_converged = start, False
        self.costs: list[float] = []  # after each step
        self._duals: Floats = np.zeros(len(program.row_lower))
        self._damping = damping
        self._penalty, self._short_steps = 0.0, 0

    @np.errstate(all="ignore")  # a trial point may lie outside a function's domain
    def run(self, most_short_steps: int = _MOST_SHORT_STEPS) -> Solution:
        program = self._program
        attempts: list[tuple[float, int, Solution]] = []
        for number in range(_MOST_STEPS):
            target = self._target()
            largest_dual = np.abs(target.row_duals[self._rows.rows]).max()
            self._penalty = max(_PENALTY * largest_dual, self._penalty / 2, _LEAST_PENALTY)
            solution, error = polished(program, Solution.of(program, target.x, target.row_duals), _GOAL)
            # Newton's method is drawn to a maximum too.
            level = self._merit(target.x)
            goal = _STALLED if attempts and attempts[-1][0] / 2 < error <= 2 * attempts[-1][0] else _GOAL
            if error <= goal and program.objective(solution.x) <= level + _FEASIBLE * (1 + abs(level)):
                self.has_converged = True
                return solution
            attempts.append((error, number, solution))
            # From an infeasible start, a step only has to reach the linear rows, which hold from then on.
            is_free = not number and _violation(program, self.x) > _FEASIBLE
            self._step_to(target, 1.0 if is_free else self._share_of_way_to(target.x))
            self.costs.append(program.objective(self.x))
            if self.costs[-1] < -_RUNAWAY and np.abs(self.x).max() > _RUNAWAY:
                raise UnboundedError("The objective falls with no end in sight.")
            if self._short_steps == most_short_steps:
                break
        error, _, solution = min(attempts[-_MOST_STEPS // 4 :])
        self.has_converged = error <= _NEARLY
        return solution

    def _target(self) -> Solution:
        curvature = self._rows.hessian(self.x, -self._duals, convex=True).tocsc()
        proximal_term = self._damping * sparse.identity(len(self.x), format="csc")
        model = self._program.linearised(self.x, curvature + proximal_term)
        if not (np.isfinite(model.matrix.data).all() and np.isfinite(model.cost).all()):
            raise SolverError("a constraint has no slope at the point that it reached")
        try:
            return self._solve(without_bounds_beyond(model, _RUNAWAY) or model)
        except SolverError as error:
            if self._damping >= 1 or isinstance(error, TimeLimitError):
                raise
            self._damping = max(self._damping * _DAMPING_CHANGE**2, _USUAL_DAMPING)
            return self._target()

    def _share_of_way_to(self, target: Floats) -> float:
        share, level = 1.0, self._merit(self.x)
        level += _MERIT_NOISE * (1 + abs(level))
        while share > _SHORTEST and not self._merit(self.x + share * (target - self.x)) <= level:
            share /= 2
        return share

    def _step_to(self, target: Solution, share: float) -> None:
        self.x, self._duals = self.x + share * (target.x - self.x), target.row_duals
        self._short_steps = (self._short_steps + 1) * (share < _SHORT)
        if share < 1:
            self._damping = self._damping * max(_DAMPING_CHANGE, 1 / share)
        else:
            self._damping = max(self._damping / _DAMPING_CHANGE, _LEAST_DAMPING)

    def _merit(self, x: Floats) -> float:
        return self._program.objective(x) + self._penalty * max(_violation(self._program, x) - _GOAL, 0)


def _violation(program: Program, x: Floats) -> float:
    return float(program.row_violations(x).sum())
