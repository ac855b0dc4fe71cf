"""Sensitivity analysis of a convex QP: how its optimum moves when its bounds do, also where it is degenerate.

Each row gets a slack variable, so that every limit is a bound on an *entry*: the columns, and then the rows.
A change is a speed for each bound. If the binding set can stay as it is, one linear system gives the answer.
Otherwise an LP over the optimal duals and a QP over the feasible directions find the new binding set
(the directional derivative, as in Bonnans and Shapiro's perturbation analysis).
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.errors import SolverError
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import InfeasibleError, Program, Solution
from pyomo_sharing.tolerances import AT_A_BOUND, OF_A_DIRECTION

# Where several moves are equally cheap, small curvatures choose. Each is far below the one before it.
_EVEN, _ANY, _OF_ROWS = 1e-5, 1e-10, 1e-9
_FLATTEST = 1e-4  # of the highest curvature: below it, those would be lost in rounding
_PASSES = 3  # of iterative refinement, which takes such a curvature out again
_MOST_SEGMENTS = 100_000


class Change(NamedTuple):
    """The speed of each entry's bounds."""

    lower: Floats
    upper: Floats


class _Move(NamedTuple):
    start: "Optimum"
    speed: Floats
    dual_speed: Floats


class Segment(NamedTuple):
    """A straight piece of an optimum's path. Its duals may differ from those at the end of the last."""

    start: "Optimum"
    speed: Floats
    dual_speed: Floats
    length: float
    side: Ints  # by entry, along the piece: -1 at its lower bound, 1 at its upper one, else 0
    ends_at_a_bound: bool  # or else where a dual reaches 0, or the path ends

    def end(self, change: Change) -> "Optimum":
        start, length = self.start, self.length
        return replace(
            start,
            level=start.level + length * self.speed,
            dual=start.dual + length * self.dual_speed,
            lower=start.lower + length * change.lower,
            upper=start.upper + length * change.upper,
        ).cleaned()


@dataclass(frozen=True, eq=False)
class Optimum:
    """Arrays are by entry. A row's dual is its slack's, so all have Pyomo's sign."""

    jacobian: sparse.csc_matrix
    hessian: sparse.csc_matrix  # of the Lagrangian, by column
    level: Floats
    lower: Floats
    upper: Floats
    dual: Floats
    is_evened: Mask  # the columns whose squares decide among equally cheap moves
    size: float  # of a typical level
    price: float  # a typical dual

    @classmethod
    def of(cls, program: Program, solution: Solution, evened: Ints, size: float, price: float) -> "Optimum":
        """A program that is not a QP is taken as its quadratic model at the solution."""
        x, hessian = solution.x, program.hessian_or_zeros()
        if program.smooth is not None:
            hessian = hessian + sparse.diags(program.smooth(x)[2])
        if program.nonlinear is not None:
            hessian = hessian + program.nonlinear.hessian(x, -solution.row_duals, convex=True)
        return cls(
            program.jacobian(x),
            sparse.csc_matrix(hessian),
            np.concatenate([x, program.activity(x)]),
            np.concatenate([program.lower, program.row_lower]),
            np.concatenate([program.upper, program.row_upper]),
            np.concatenate([solution.bound_duals, solution.row_duals]),
            np.isin(np.arange(len(x)), evened),
            size,
            price,
        ).cleaned()

    @property
    def columns(self) -> int:
        return self.jacobian.shape[1]

    @cached_property
    def at_lower(self) -> Mask:
        return (self.level - self.lower <= self._near) | (self.lower == self.upper)

    @cached_property
    def at_upper(self) -> Mask:
        return (self.upper - self.level <= self._near) | (self.lower == self.upper)

    @property
    def _near(self) -> Floats:
        return AT_A_BOUND * (self.size + np.abs(self.level))

    def cleaned(self) -> "Optimum":
        """Only a bound that holds has a dual, and that of the right sign."""
        least, most = np.where(self.at_upper, -np.inf, 0), np.where(self.at_lower, np.inf, 0)
        dual = np.clip(self.dual, least, most)
        return replace(self, dual=np.where(np.abs(dual) > AT_A_BOUND * self.price, dual, 0.0))

    def shift_of(self, entry: int, speed: float = 1.0) -> Change:
        """Both bounds of one entry move, as with an equation's right-hand side."""
        change = np.zeros(len(self.level))
        change[entry] = speed
        return Change(change, change)

    # First order: the duals.

    @cached_property
    def has_open_dual(self) -> Mask:
        """By entry. False proves the dual unique; true only says that the free entries do not fix it."""
        kkt = _Kkt(self, self.at_lower | self.at_upper, is_flat=True)
        probe = np.cos(np.arange(len(self.level)) ** 2.0 + 0.5) * kkt.is_held  # has no pattern of its own
        return np.abs(kkt.missed(probe[:, None])[:, 0]) > OF_A_DIRECTION * 1e-2

    def slopes(self, entries: Ints, speeds: Floats) -> tuple[float, float]:
        """The least and the most of `speeds @ dual[entries]` over all optimal duals."""

        def end(sign: int) -> float:
            change = np.bincount(entries, sign * speeds, len(self.level)).astype(float)
            steepest = self.steepest(Change(change, change))
            return sign * np.inf if steepest is None else float(speeds @ steepest.dual[entries])

        return end(-1), end(1)

    def steepest(self, change: Change) -> "Optimum | None":
        """This point with the duals that give the cost's slope for the change; None if that is infeasible."""
        cone = self._cone(change)
        is_fixed = cone.lower == cone.upper
        try:
            duals = self.price * self._duals_of(cone, np.where(is_fixed, 0.0, self.dual / self.price))
        except InfeasibleError:
            return None
        return replace(self, dual=np.where(is_fixed, self.dual, 0.0) + duals).cleaned()

    def _duals_of(self, cone: Change, cost: Floats) -> Floats:
        try:
            found = self._simplex.solve(program := self._program(cone, cost), size=1.0)
        except SolverError:
            self._simplex.solve(program.constraints_only(), size=1.0)  # raises if the cause is infeasibility
            raise
        return np.concatenate([found.bound_duals, found.row_duals])

    @cached_property
    def _simplex(self) -> Solver:
        return Solver(accuracy=1e-8)

    def _cone(self, change: Change) -> Change:
        """The bounds on the entries' speeds."""
        return Change(
            np.where(self.at_lower, change.lower, -np.inf), np.where(self.at_upper, change.upper, np.inf)
        )

    def _program(self, cone: Change, cost: Floats) -> Program:
        (lower, upper), n = cone, self.columns
        return Program(
            self.jacobian, lower[n:], upper[n:], lower[:n], upper[:n], cost[:n] + self.jacobian.T @ cost[n:]
        )

    # Second order: the moves.

    def moves(self, entries: Ints, tie_dual: Floats | None = None) -> Iterator[Floats | None]:
        """How the entries move as each of these equations' right-hand side rises, or None if it cannot.

        `tie_dual` has the duals of the small costs that chose this optimum among equally cheap ones.
        """
        for block in np.array_split(entries, -(-len(entries) * len(self.level) // 1_000_000) or 1):
            given = np.zeros((len(self.level), len(block)))
            given[block, np.arange(len(block))] = 1
            speeds, dual_speeds = self._kkt.solve(given)
            for entry, speed, dual_speed in zip(block.tolist(), speeds.T, dual_speeds.T, strict=True):
                change = self.shift_of(entry)
                if self._is_optimal(change, speed, dual_speed):
                    yield speed
                else:
                    move = self._with_new_binding_set(change, tie_dual)
                    yield None if move is None else move.speed

    def path(self, change: Change, end: float = np.inf) -> Iterator[Segment]:
        """Follows the optimum from one breakpoint to the next, until `end` or the edge of feasibility."""
        here, way = self, 0.0
        for _ in range(_MOST_SEGMENTS):
            if (segment := here._segment(change, end - way)) is None:
                return
            yield segment
            if (way := way + segment.length) >= end * (1 - 1e-12):
                return
            here = segment.end(change)
        raise SolverError(f"The optimum has more than {_MOST_SEGMENTS:,} breakpoints on its way.")

    def _segment(self, change: Change, most: float) -> Segment | None:
        pace = max(np.abs(change.lower).max(), np.abs(change.upper).max()) or 1.0
        change, start = Change(change.lower / pace, change.upper / pace), self
        follows_lower = self.at_lower & ~(self.at_upper & (self.dual < 0))
        of_held_bounds = np.where(follows_lower, change.lower, change.upper)
        speed, dual_speed = (values[:, 0] for values in self._kkt.solve(of_held_bounds[:, None]))
        if not self._is_optimal(change, speed, dual_speed):
            if (move := self._with_new_binding_set(change)) is None:
                return None
            start, speed, dual_speed = move
        # Rounding must not pass for a move, which would end far away.
        towards_lower, towards_upper = (
            np.where(v > OF_A_DIRECTION * 1e-2, v, 0.0) for v in (change.lower - speed, speed - change.upper)
        )
        stays_low = self.at_lower & (speed - change.lower <= OF_A_DIRECTION)
        stays_high = self.at_upper & (change.upper - speed <= OF_A_DIRECTION)
        towards_zero = -np.sign(start.dual) * dual_speed * ~(stays_low & stays_high)
        towards_zero *= np.abs(dual_speed) > OF_A_DIRECTION * self._curvatures[0]
        with np.errstate(all="ignore"):
            lengths = [
                np.where(self.at_lower, np.inf, (self.level - self.lower) / towards_lower),
                np.where(self.at_upper, np.inf, (self.upper - self.level) / towards_upper),
                np.where(towards_zero > 0, np.abs(start.dual) / towards_zero, np.inf),
            ]
        to_bound, length = float(np.min(lengths[:2])) / pace, min(float(np.min(lengths)) / pace, most)
        side = 1 * stays_high - 1 * stays_low
        return Segment(start, pace * speed, pace * dual_speed, length, side, to_bound == length)

    @cached_property
    def _kkt(self) -> "_Kkt":
        return _Kkt(self, self.at_lower | self.at_upper)

    @cached_property
    def _curvatures(self) -> tuple[float, float]:
        """The least and the most, of the columns that can move."""
        diagonal = self.hessian.diagonal()[(self.lower < self.upper)[: self.columns]]
        most = diagonal.max(initial=0) or self.price / self.size
        return max(diagonal[diagonal > 0].min(initial=most), _FLATTEST * most), most

    def _is_optimal(self, change: Change, speed: Floats, dual_speed: Floats) -> bool:
        """Whether this move meets the rows, and no bound that holds without a dual would rather let go."""
        allowed = OF_A_DIRECTION * max(np.abs(speed).max(), 1.0)
        if (
            not np.abs(self.jacobian @ speed[: self.columns] - speed[self.columns :]).max(initial=0)
            <= OF_A_DIRECTION
        ):
            return False
        may_rise = ~self.at_upper | (change.upper - speed > allowed)
        may_fall = ~self.at_lower | (speed - change.lower > allowed)
        pull = np.where(self.dual == 0, dual_speed / self._curvatures[0], 0.0)
        return not ((may_rise & (pull < -allowed)) | (may_fall & (pull > allowed))).any()

    def _with_new_binding_set(self, change: Change, tie_dual: Floats | None = None) -> _Move | None:
        if (start := self.steepest(change)) is None:
            return None
        cone = _holding(start.dual, self._cone(change))
        speed, dual_speed = self._least_curved(cone)
        if (
            tie_dual is not None
            and (cost := tie_dual * (self.at_lower | self.at_upper) * (cone.lower < cone.upper)).any()
        ):
            # The curved entries move in one way only. The others do as the plan's own tie-break would.
            is_curved = np.append(self.hessian.diagonal() > 0, np.zeros(len(speed) - self.columns, bool))
            tied = Change(*(np.where(is_curved, speed, end) for end in cone))
            with suppress(SolverError, InfeasibleError):
                duals = self._duals_of(tied, cost)
                speed = self._least_curved(_holding(duals * (np.abs(duals) > OF_A_DIRECTION), tied))[0]
        return _Move(start, speed, dual_speed)

    def _least_curved(self, cone: Change) -> tuple[Floats, Floats]:
        """The speeds within these bounds, and those of the duals. A QP finds the bounds that hold."""
        (least, _), (lower, upper) = self._curvatures, cone
        hessian = (self.hessian / least + sparse.diags(_EVEN * (self.is_evened + 1e-3))).tocsc()
        rough = Solver().solve(replace(self._program(cone, np.zeros(len(lower))), hessian=hessian), size=1.0)
        speed = np.concatenate([rough.x, self.jacobian @ rough.x])
        is_low, is_high = speed - lower <= OF_A_DIRECTION, upper - speed <= OF_A_DIRECTION
        given = np.where(is_low, lower, np.where(is_high, upper, 0.0))[:, None]
        exact, dual_speed = _Kkt(self, is_low | is_high).solve(given, least * rough.row_duals[:, None])
        if ((lower - OF_A_DIRECTION <= exact[:, 0]) & (exact[:, 0] <= upper + OF_A_DIRECTION)).all():
            return exact[:, 0], dual_speed[:, 0]
        return speed, least * np.concatenate([rough.bound_duals, rough.row_duals])


def _holding(dual: Floats, cone: Change) -> Change:
    """A bound with a dual holds on, and one without may let go."""
    is_low, is_high = (dual > 0) & np.isfinite(cone.lower), (dual < 0) & np.isfinite(cone.upper)
    return Change(np.where(is_high, cone.upper, cone.lower), np.where(is_low, cone.lower, cone.upper))


class _Kkt:
    """The KKT system of the moves in which the `held` entries have given speeds, and the others no dual."""

    def __init__(self, optimum: Optimum, held: Mask, is_flat: bool = False) -> None:
        n, (least, most) = optimum.columns, optimum._curvatures
        self.is_held, self._unit = held, most
        self._jacobian, self._hessian = optimum.jacobian, optimum.hessian
        self._free, self._rows = np.flatnonzero(~held[:n]), np.flatnonzero(held[n:])
        matrix = optimum.jacobian[:, self._free][self._rows]
        self._even = (_EVEN * least / most * optimum.is_evened[self._free])[:, None]
        self._any = 1.0 if is_flat else _ANY * least / most
        curvature = optimum.hessian[:, self._free][self._free] / most * (not is_flat)
        curvature = curvature + sparse.diags(self._even[:, 0] + self._any)
        corner = -_OF_ROWS * sparse.identity(len(self._rows))
        system = sparse.bmat([[curvature, matrix.T], [matrix, corner]], format="csc")
        self._matrix, self._factor = matrix, splu(system) if system.shape[0] else None

    def _step(self, of_columns: Floats, of_rows: Floats) -> list[Floats]:
        given = np.vstack([of_columns, of_rows])
        return np.vsplit(given if self._factor is None else self._factor.solve(given), [len(self._free)])

    def solve(self, given: Floats, row_duals: Floats | None = None) -> tuple[Floats, Floats]:
        """The speeds of the entries and of their duals, with a column for each of `given`.

        Where the duals are not unique, they stay near `row_duals`.
        """
        n = self._jacobian.shape[1]
        x = np.where(self.is_held[:n, None], given[:n], 0.0)
        wanted = (given[n:] - self._jacobian @ x)[self._rows]
        pushed = -(self._hessian @ x)[self._free] / self._unit
        moved = centre = np.zeros(pushed.shape)
        against = np.zeros(wanted.shape) if row_duals is None else -row_duals[self._rows] / self._unit
        for number in range(2 * _PASSES):
            moved, against = self._step(
                pushed + self._even * centre + self._any * moved, wanted - _OF_ROWS * against
            )
            centre = moved if number >= _PASSES - 1 else centre
        x[self._free], duals = moved, np.zeros(given[n:].shape)
        duals[self._rows] = -self._unit * against
        speed = np.vstack([x, np.where(self.is_held[n:, None], given[n:], self._jacobian @ x)])
        return speed, np.vstack([self._hessian @ x - self._jacobian.T @ duals, duals]) * self.is_held[:, None]

    def missed(self, given: Floats) -> Floats:
        """What the free columns cannot give of the rows' speeds: a way in which the duals can move."""
        n = self._jacobian.shape[1]
        rest, duals = given[n:][self._rows], np.zeros(given[n:].shape)
        for _ in range(_PASSES):
            rest = -_OF_ROWS * self._step(np.zeros((len(self._free), given.shape[1])), rest)[1]
        duals[self._rows] = rest
        return np.vstack([-self._jacobian.T @ duals, duals])
