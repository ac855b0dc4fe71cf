"""Brings a program's values and duals near 1, which is what solvers' tolerances assume."""

from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.solvers.program import InfeasibleError, Program

_PENALTY = 1e3  # times the usual cost
_DUST = 1e-15  # kW; what is left where powers cancel, which must not be scaled up into a shortage
_REMAINDER = 1e-6  # kW; a smaller number may be what is left of a difference


def typical_sizes(program: Program) -> tuple[float, float]:
    """Typical sizes of a value and of a dual. Scaled by them, one market in W, kW or MW is one program."""
    demands = program.row_lower[program.row_lower == program.row_upper]
    given = np.concatenate([demands, program.lower, program.upper])
    size = _typical(given[np.abs(given) > _DUST])
    if size is None and program.nonlinear is not None:  # such rows most often bound squares
        rows = program.nonlinear.rows
        size = _typical(np.sqrt(np.abs([program.row_lower[rows], program.row_upper[rows]]).ravel()))
    curvature = np.zeros(len(program.cost)) if program.hessian is None else program.hessian.diagonal()
    curved = curvature > 0
    free_minimum = np.abs(program.cost[curved]) / curvature[curved]
    if size is None:
        # Nothing is given but the objective, and limits that may keep the answer far from its minimum.
        free, limits = _typical(free_minimum), np.concatenate([program.row_lower, program.row_upper])
        size = min(free or 1.0, _typical(limits[np.abs(limits) > (0 if free else _REMAINDER)]) or np.inf)
    slopes = np.abs(program.cost) + np.abs(program.gradient(program.start()) - program.cost)
    if curved.any() and np.isinf(program.lower[curved]).all() and np.isinf(program.upper[curved]).all():
        # A stiff variable is steep at the start, but the soft ones give way and so set the duals.
        slopes[curved] = free_minimum.sum() / (1 / curvature[curved]).sum()
    return size, _typical(slopes) or _typical(curvature * size) or 1.0


def own_size(program: Program) -> float:
    """The largest right-hand side of an equation; at least the least bound, or 1 kW if that is less."""
    bounds = np.abs(np.concatenate([program.lower, program.upper]))
    least = bounds[bounds > _REMAINDER].min(initial=1.0)
    return float(np.abs(program.row_lower[program.row_lower == program.row_upper]).max(initial=least))


def without_bounds_beyond(program: Program, reach: float) -> Program | None:
    """The program without the bounds that any point within `reach` of 0 meets; None if it has none."""
    sides = {"lower": -1, "row_lower": -1, "upper": 1, "row_upper": 1}
    near = {
        name: np.where(side * getattr(program, name) > reach, side * np.inf, getattr(program, name))
        for name, side in sides.items()
    }
    if program.nonlinear is not None:  # a square's bound is far even where its variables are not
        for name in ("row_lower", "row_upper"):
            near[name][program.nonlinear.rows] = getattr(program, name)[program.nonlinear.rows]
    if all(np.array_equal(bounds, getattr(program, name)) for name, bounds in near.items()):
        return None
    return replace(program, **near)  # type: ignore[arg-type]


def with_penalties_capped(program: Program) -> Program | None:
    """The program with costs far above its usual ones cut down, where they hold a variable at a bound."""
    sizes = np.abs(program.cost[program.cost != 0])
    usual = np.partition(sizes, (len(sizes) - 1) // 2)[(len(sizes) - 1) // 2] if len(sizes) else 0.0
    is_penalty = (np.abs(program.cost) > _PENALTY * usual) & np.isfinite(
        np.where(program.cost > 0, program.lower, program.upper)
    )
    if not is_penalty.any():
        return None
    return replace(
        program, cost=np.where(is_penalty, np.sign(program.cost) * _PENALTY * usual / 10, program.cost)
    )


def _typical(values: Floats) -> float | None:
    """The power of 16 nearest to the upper quartile: exact to divide by, and steady between re-solves."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return None
    rank = 3 * len(sizes) // 4
    return float(16.0 ** np.round(np.log2(np.partition(sizes, rank)[rank]) / 4))


def scaled_by(program: Program, size: float, dual_size: float) -> Program:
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
        nonlinear=program.nonlinear and program.nonlinear.scaled_by(size),
        guess=None if program.guess is None else program.guess / size,
    )
