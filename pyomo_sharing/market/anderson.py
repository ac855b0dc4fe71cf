"""Anderson acceleration of a fixed-point iteration, for many independent iterations side by side."""

import copy

import numpy as np

from pyomo_sharing.arrays import Floats, Mask

_MEMORY = 8
_REGULARIZATION = 1e-10
_TOLERATED_RISE = 2.0
_STEADY = 1e-3  # a residual that changes by less than this share is a drift, which no mix can cancel


class Anderson:
    """Arrays have one row per iteration. Residuals are weighted; points are not."""

    def __init__(self, iterations: int, size: int, stride: float, is_convex: bool) -> None:
        """The plain iteration moves a point by `stride` times its residual."""
        self._stride, self._is_convex = stride, is_convex
        self._point_steps = np.zeros((iterations, _MEMORY, size))
        self._residual_steps = np.zeros((iterations, _MEMORY, size))
        self._gram = np.zeros((iterations, _MEMORY, _MEMORY))
        self._damping = np.zeros((iterations, _MEMORY))
        self._is_valid = np.zeros((iterations, _MEMORY), bool)  # the steps since the last restart
        self._point: Floats = np.zeros((iterations, size))
        self._residual: Floats = np.zeros((iterations, size))
        self._size: Floats = np.zeros(iterations)
        self._known = np.zeros(iterations, int)  # points since the last restart
        self.drifts: Mask = np.zeros(iterations, bool)
        self._steps = 0  # since all iterations last restarted together; only their slots are read

    def restart(self, rows: Mask) -> None:
        self._known[rows], self._is_valid[rows] = 0, False

    def next_point(self, point: Floats, residual: Floats, weight: Floats) -> Floats:
        """The mix of the plain iteration's latest points whose weighted residuals cancel best.

        Where the last mix made the residual much worse, the plain point that it replaced is taken instead.
        """
        point, weighted = point + self._stride * residual, residual * weight
        size = np.sqrt(np.vecdot(weighted, weighted))
        misled = (self._known > 1) & (size > _TOLERATED_RISE * self._size)
        if misled.any():
            point = np.where(misled[:, None], self._point, point)
        if self._known.any():
            self.drifts = (self._known > 0) & (self._remember(point, weighted, weight) < _STEADY * size)
        else:
            self.drifts, self._steps = np.zeros(len(size), bool), 0
        self._point, self._residual, self._size, self._known = point, weighted, size, self._known + 1
        self.restart(misled)
        if not self._steps:
            return point
        correction = (self._mix(weighted)[:, None] @ self._point_steps[:, : self._steps])[:, 0]
        if not self._is_convex:
            # A mix that undoes the plain step heads for a saddle, so the way down is the opposite one.
            correction[np.vecdot(correction * weight, weighted) > self._stride * size**2] *= -1
        return np.subtract(point, correction, out=correction)

    def _remember(self, point: Floats, weighted: Floats, weight: Floats) -> Floats:
        """Keep the latest step, and return the size of the residual's."""
        slot, self._steps = self._steps % _MEMORY, self._steps + 1
        used = slice(self._steps)
        point_step = np.subtract(point, self._point, out=self._point_steps[:, slot]) * weight
        residual_step = np.subtract(weighted, self._residual, out=self._residual_steps[:, slot])
        products = (self._residual_steps[:, used] @ residual_step[:, :, None])[:, :, 0]
        self._gram[:, slot, used], self._gram[:, used, slot] = products, products
        self._damping[:, slot] = (
            _REGULARIZATION * (products[:, slot] + np.vecdot(point_step, point_step)) + 1e-300
        )
        self._is_valid[:, slot] = self._known > 0
        return np.sqrt(products[:, slot])

    def _mix(self, weighted: Floats) -> Floats:
        used = slice(self._steps)
        valid = self._is_valid[:, used]
        diagonal = np.arange(valid.shape[1])
        gram = self._gram[:, used, used] * valid[:, :, None] * valid[:, None, :]
        gram[:, diagonal, diagonal] += np.where(valid, self._damping[:, used], 1.0)
        products = self._residual_steps[:, used] @ weighted[:, :, None]
        return np.linalg.solve(gram, products * valid[:, :, None])[:, :, 0]

    def __getitem__(self, rows: Mask) -> "Anderson":
        kept = copy.copy(self)
        kept.__dict__ = {name: v[rows] if isinstance(v, np.ndarray) else v for name, v in vars(self).items()}
        return kept
