"""Anderson acceleration of a fixed-point iteration, for many independent iterations side by side."""

from typing import NamedTuple

import numba
import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.jit import compiled

_MEMORY = 8
_REGULARIZATION = 1e-10
_TOLERATED_RISE = 2.0
_STEADY = 1e-3  # a residual that changes by less than this share is a drift, which no mix can cancel
_STEADY_WITH_LOSSES = 1e-4  # they tie the balance to every move, but so weakly that it would pass for a drift


class _State(NamedTuple):
    """Each array's first axis is the iteration. Residuals are weighted; points are not."""

    point_steps: Floats  # since the last restart, in turn
    residual_steps: Floats
    gram: Floats  # of the residual steps, damped
    point: Floats  # the last plain one
    residual: Floats
    size: Floats  # of that residual
    known: Ints  # points since the last restart
    relaxation: float
    is_convex: bool


class Anderson:
    def __init__(self, iterations: int, size: int, relaxation: float, is_convex: bool) -> None:
        """The plain iteration moves a point by `relaxation` times its residual."""
        steps, latest = np.empty((2, iterations, _MEMORY, size)), np.empty((2, iterations, size))
        gram = np.zeros((iterations, _MEMORY, _MEMORY))
        self._state = _State(
            steps[0],
            steps[1],
            gram,
            latest[0],
            latest[1],
            np.zeros(iterations),
            np.zeros(iterations, np.int64),
            relaxation,
            is_convex,
        )

    def restart(self, iterations: Ints) -> None:
        self._state.known[iterations] = 0

    def has_stepped_back(self, iterations: Ints) -> Mask:
        """Whether `advance` has just rejected the last mix."""
        return self._state.known[iterations] == 0

    def advance(self, iterations: Ints, point: Floats, residual: Floats, weight: Floats) -> Mask:
        """Move each row of `point` to the mix of its latest plain points whose residuals cancel best.

        Where the last mix made the residual much worse, the plain point that it replaced is taken instead.
        Returns which of these iterations drift.
        """
        state, products, drifts = self._state, np.zeros((len(point), _MEMORY)), np.zeros(len(point), bool)
        _remember(state, iterations, point, residual, weight, products, drifts)
        steps = np.clip(state.known[iterations] - 1, 0, _MEMORY)
        if used := int(steps.max()):
            is_valid = np.arange(used) < steps[:, None]
            gram = np.where(
                is_valid[:, None] & is_valid[:, :, None], state.gram[iterations, :used, :used], np.eye(used)
            )
            mix = np.linalg.solve(gram, (products[:, :used] * is_valid)[:, :, None])[:, :, 0]
            _mix(state, iterations, point, weight, np.ascontiguousarray(mix), steps)
        return drifts


@numba.njit(fastmath={"reassoc"}, nogil=True)
def _dot(left: Floats, right: Floats) -> float:
    """BLAS would start threads of its own."""
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@compiled
def _remember(
    state: _State,
    iterations: Ints,
    points: Floats,
    residuals: Floats,
    weights: Floats,
    products: Floats,
    drifts: Mask,
) -> None:
    """Take the plain step, and keep how it differs from the last. `products` are of steps and residual."""
    weighted_step = np.empty(points.shape[1])
    steady = _STEADY if state.is_convex else _STEADY_WITH_LOSSES
    for row, i in enumerate(iterations):
        point, residual, weight, known = points[row], residuals[row], weights[row], state.known[i]
        slot = (known - 1) % _MEMORY
        point_step, residual_step = state.point_steps[i, slot], state.residual_steps[i, slot]
        last_point, weighted = state.point[i], state.residual[i]
        for k in range(len(point)):
            point[k] += state.relaxation * residual[k]
        if not known:
            for k in range(len(point)):
                last_point[k], weighted[k] = point[k], residual[k] * weight[k]
            state.size[i], state.known[i] = np.sqrt(_dot(weighted, weighted)), 1
            continue
        for k in range(len(point)):
            point_step[k], residual_step[k] = point[k] - last_point[k], residual[k] * weight[k] - weighted[k]
        for k in range(len(point)):
            weighted[k], weighted_step[k] = residual[k] * weight[k], point_step[k] * weight[k]
        size, change = np.sqrt(_dot(weighted, weighted)), _dot(residual_step, residual_step)
        drifts[row] = change < (steady * size) ** 2
        if known > 1 and size > _TOLERATED_RISE * state.size[i]:
            for k in range(len(point)):
                point[k] = last_point[k]
            state.known[i] = 0
            continue
        for k in range(len(point)):
            last_point[k] = point[k]
        if drifts[row]:  # a mix would only undo the step
            state.size[i], state.known[i] = size, 1
            continue
        for other in range(min(known, _MEMORY)):
            step = state.residual_steps[i, other]
            state.gram[i, slot, other] = state.gram[i, other, slot] = _dot(step, residual_step)
            products[row, other] = _dot(step, weighted)
        state.gram[i, slot, slot] += _REGULARIZATION * (change + _dot(weighted_step, weighted_step)) + 1e-300
        state.size[i], state.known[i] = size, known + 1


@compiled
def _mix(state: _State, iterations: Ints, points: Floats, weights: Floats, mix: Floats, steps: Ints) -> None:
    for row, i in enumerate(iterations):
        point, plain = points[row], state.point[i]
        for slot in range(steps[row]):
            share, step = mix[row, slot], state.point_steps[i, slot]
            for k in range(len(point)):
                point[k] -= share * step[k]
        # A mix that undoes the plain step heads for a saddle, so the way down is the opposite one.
        if not state.is_convex and steps[row]:
            undone = 0.0
            for k in range(len(point)):
                undone += (plain[k] - point[k]) * weights[row, k] * state.residual[i, k]
            if undone > state.relaxation * state.size[i] ** 2:
                for k in range(len(point)):
                    point[k] = 2 * plain[k] - point[k]
