"""Anderson acceleration of a fixed-point iteration, for many independent iterations side by side."""

import numpy as np

from pyomo_sharing.arrays import Floats, Mask

_MEMORY = 10
_REGULARIZATION = 1e-10
_TOLERATED_RISE = 2.0


class Anderson:
    """Arrays have one row per iteration."""

    def __init__(self, iterations: int, size: int) -> None:
        self._point_steps = np.zeros((iterations, _MEMORY, size))
        self._residual_steps = np.zeros((iterations, _MEMORY, size))
        self._point: Floats = np.zeros((iterations, size))
        self._residual: Floats = np.zeros((iterations, size))
        self._known = np.zeros(iterations, int)  # points since the last restart
        self._slot = 0

    def restart(self, rows: Mask) -> None:
        self._known[rows] = 0
        self._point_steps[rows] = self._residual_steps[rows] = 0

    def next_point(self, point: Floats, residual: Floats, weight: Floats) -> Floats:
        """The mix of the plain iteration's latest points whose weighted residuals cancel best.

        Where the last mix made the residual much worse, the plain point that it replaced is taken instead.
        """
        residual = residual * weight
        size, last_size = (np.linalg.norm(r, axis=1) for r in (residual, self._residual))
        misled = (self._known > 1) & (size > _TOLERATED_RISE * last_size)
        point = np.where(misled[:, None], self._point, point)

        self._slot = (self._slot + 1) % _MEMORY
        follows = (self._known > 0)[:, None]
        self._point_steps[:, self._slot] = (point - self._point) * weight * follows
        self._residual_steps[:, self._slot] = (residual - self._residual) * follows
        self._point, self._residual, self._known = point, residual, self._known + 1
        self.restart(misled)

        steps, diagonal = self._residual_steps, np.arange(_MEMORY)
        gram = steps @ steps.transpose(0, 2, 1)
        lengths = gram[:, diagonal, diagonal] + np.einsum("imn,imn->im", self._point_steps, self._point_steps)
        gram[:, diagonal, diagonal] += _REGULARIZATION * lengths + 1e-300
        mix = np.linalg.solve(gram, steps @ residual[:, :, None])
        return point - (mix.transpose(0, 2, 1) @ self._point_steps)[:, 0] / weight

    def __getitem__(self, rows: Mask) -> "Anderson":
        kept = Anderson(0, 0)
        kept.__dict__ = {name: v[rows] if isinstance(v, np.ndarray) else v for name, v in vars(self).items()}
        return kept
