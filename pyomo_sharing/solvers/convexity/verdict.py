"""Refuses an objective that is not convex, since its optimality conditions can hold at no minimum."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case.curves import Shape, shape_of
from pyomo_sharing.errors import CaseError
from pyomo_sharing.solvers.backends.catalog import new_backend
from pyomo_sharing.solvers.backends.clock import Clock
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.solvers.convexity.curvature import least_curvatures
from pyomo_sharing.solvers.program import Backend, Program, Solution, UnboundedError

_CURVATURE_NOISE = 1e-9  # of a variable's own curvature, so that a stiff variable cannot hide a concave one
_POINTS = 33  # at which a device's cost is looked at
_UNDERFLOW = 1e-90  # curvature that interval arithmetic cannot tell from 0


class NotConvexError(CaseError):
    """The objective may have local optima."""


def require_convex(compiled: CompiledModel, program: Program, clock: Clock) -> None:
    """The test is over the variables' bounds, narrowed to what the constraints allow where that helps."""
    if program.hessian is None and program.smooth is None:
        return
    lower, upper = program.lower.copy(), program.upper.copy()
    hessian = _movable_hessian(program)
    _, enough = needed = _needed_curvature(hessian)
    curvature = _least_curvature(compiled.smooth_terms, lower, upper, needed)
    if _concave_column(hessian, curvature) is None:
        return

    simplex, constraints = new_backend("highs", clock), program.without_nonlinear_rows().constraints_only()
    doubtful = {j: terms for j, terms in compiled.smooth_terms.items() if curvature[j] < enough[j]}
    for column in doubtful:
        lower[column], upper[column] = _feasible_range(constraints, column, simplex)
    curvature[list(doubtful)] = _least_curvature(doubtful, lower, upper, needed)[list(doubtful)]
    if (culprit := _concave_column(hessian, curvature)) is not None:
        raise NotConvexError(
            f"The objective is not {'convex' if compiled.sense == 1 else 'concave'} in "
            f"{compiled.variables[culprit].name} between {lower[culprit]:g} and {upper[culprit]:g}, "
            "so a local optimum could pass for the best.",
            "Narrow the bounds, or name a global solver that takes such terms.",
        )


def is_global_optimum(program: Program, solution: Solution) -> bool:
    """With quadratic rows, a stationary point of a convex Lagrangian is the best. Others prove nothing."""
    if program.nonlinear is None:
        return True
    if program.smooth is not None or not program.nonlinear.is_quadratic:
        return False
    hessian = program.nonlinear.hessian(solution.x, -solution.row_duals).tocsc()
    hessian = hessian if program.hessian is None else hessian + program.hessian
    return (
        _concave_column(hessian, np.full(len(solution.x), _CURVATURE_NOISE * abs(hessian).max() + _UNDERFLOW))
        is None
    )


def _movable_hessian(program: Program) -> sparse.csc_matrix:
    """With 0 in the rows and columns of fixed variables."""
    movable = sparse.diags((program.lower < program.upper).astype(float))
    return (movable @ program.hessian_or_zeros() @ movable).tocsc()


def _needed_curvature(hessian: sparse.csc_matrix) -> tuple[Floats, Floats]:
    """For each column's terms, the curvature below which all is lost, and that above which nothing is won."""
    own = hessian.diagonal()
    is_coupled = np.asarray(abs(hessian - sparse.diags(own)).sum(axis=0)).ravel() > 0
    is_convex = _concave_column(hessian, np.zeros(len(own))) is None
    return -own - _CURVATURE_NOISE * np.abs(own) - _UNDERFLOW, np.where(
        is_coupled, 0.0 if is_convex else np.inf, -own
    )


def _least_curvature(
    terms: dict[int, list[Any]], lower: Floats, upper: Floats, needed: tuple[Floats, Floats]
) -> Floats:
    """Of the sum of each column's terms; 0 for a column that has none, or cannot move."""
    groups: dict[Shape, dict[int, list[float]]] = defaultdict(dict)
    for column, own in terms.items():
        if lower[column] < upper[column]:
            leaves: list[Any] = []
            shape = ("sum", *(shape_of(term, leaves, []) for term in own))
            groups[shape][column] = [pyo.value(leaf) for leaf in leaves]
    least = np.zeros(len(lower))
    for shape, constants in groups.items():
        columns, table = list(constants), np.array(list(constants.values()), float).T
        of_interest = needed[0][columns], needed[1][columns]
        least[columns] = least_curvatures(shape, table, lower[columns], upper[columns], of_interest)
    return np.where((np.abs(least) < _UNDERFLOW) | (least == np.inf), 0.0, least)


def _concave_column(hessian: sparse.csc_matrix, curvature: Floats) -> int | None:
    """A column that keeps the Hessian, with `curvature` on its diagonal, from being positive semidefinite."""
    own = hessian.diagonal()
    diagonal = own + curvature + _CURVATURE_NOISE * np.abs(own)
    coupling = (hessian - sparse.diags(own)).tocsc()
    coupled = np.asarray(abs(coupling).sum(axis=0)).ravel() > 0
    if len(concave := np.flatnonzero((diagonal < 0) | (coupled & (diagonal == 0)))):
        return int(concave[0])
    if not len(columns := np.flatnonzero(coupled)):
        return None
    matrix = (coupling + sparse.diags(diagonal)).tocsc()[:, columns][columns].tocsc()
    try:
        factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # singular in spite of the allowance for rounding
        return int(columns[0])
    # Pivots taken from the diagonal have the signs of the eigenvalues. Only a pivot of 0 is taken elsewhere.
    bad = (factor.U.diagonal()[factor.perm_c] < 0) | (factor.perm_r != factor.perm_c)
    return int(columns[bad][0]) if bad.any() else None


def _feasible_range(constraints: Program, column: int, simplex: Backend) -> tuple[float, float]:
    ends = [constraints.lower[column], constraints.upper[column]]
    for side, direction in enumerate((1.0, -1.0)):
        cost = np.zeros(len(constraints.cost))
        cost[column] = direction
        with suppress(UnboundedError):
            ends[side] = simplex(replace(constraints, cost=cost))[0][column] + 0.0  # not -0
    return ends[0], ends[1]


def seems_convex(program: Program) -> bool:
    """For a tiled program, whose terms are known only as numbers: at points across each variable's range."""
    if program.is_linear:
        return True
    size, hessian = len(program.cost), _movable_hessian(program)
    least, last_slope = np.full(size, np.inf), np.full(size, -np.inf)
    if program.smooth is not None:
        is_closed = np.isfinite(program.upper - program.lower)
        reaches = np.geomspace(1e-3, 1e6, _POINTS // 2)
        with np.errstate(all="ignore"):
            for share, reach in zip(np.linspace(0, 1, _POINTS), [*-reaches[::-1], 0, *reaches], strict=True):
                across = np.where(
                    is_closed,
                    program.lower + share * (program.upper - program.lower),
                    program.start() + reach,
                )
                x = np.clip(across, program.lower, program.upper)
                _, slope, curvature = program.smooth(x)
                slope = slope + hessian.diagonal() * x
                if (slope < last_slope - _CURVATURE_NOISE * np.abs(slope)).any():  # at a kink, say
                    return False
                least, last_slope = np.fmin(least, curvature), slope
    return (
        _concave_column(hessian, np.where(least < np.inf, least, 0.0) * (program.lower < program.upper))
        is None
    )
