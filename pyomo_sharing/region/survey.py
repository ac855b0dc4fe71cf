"""The first step of the polyhedral projection: LPs find the region's bounding box and affine hull.

They tell whether it is flat or unbounded, and give coordinates in which it is well scaled.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from pyomo_sharing.arrays import Floats
from pyomo_sharing.region.programs import Cut, Oracle, Support
from pyomo_sharing.solvers.program import UnboundedError

_FLAT = 1e-9  # a thickness below this share of the outputs is rounding
_THICK = 0.05  # of the bounding box: enough to need no LP to tell


@dataclass(frozen=True, eq=False)
class Survey:
    """The region lies in `w = centre + y @ basis`, where it is about 1 across in every direction of y."""

    floors: list[Cut]  # the least output on each axis
    ceilings: list[Cut]  # the greatest, on the axes that have one
    equalities: list[Cut]  # in pairs, one for each direction in which the region is flat
    inner: Floats  # a point of the system whose output is the centre
    centre: Floats
    scale: Floats  # kW across the region on each axis
    basis: Floats
    across: Floats  # as `basis`, for the directions in which it is flat

    @cached_property
    def _inverse(self) -> Floats:
        scaled = self.basis / self.scale  # its rows are orthogonal
        return scaled / (scaled**2).sum(axis=1, keepdims=True) / self.scale

    @cached_property
    def thickness(self) -> float:
        """kW across the region where it is thinnest."""
        return float(1 / np.linalg.norm(self._inverse, axis=1).max())

    @cached_property
    def size(self) -> float:
        """A power between the region's thickness and its length, so that LP tolerances suit both."""
        return float(np.sqrt(self.thickness * np.linalg.norm(self.basis, axis=1).max()))

    def row(self, cut: Cut) -> Floats:
        """The cut as a row of a Polyhedron in y."""
        return np.append(self.basis @ cut.normal, cut.normal @ self.centre - cut.bound)

    def inequalities(self, rows: Floats) -> tuple[Floats, Floats]:
        """The reverse of `row`, as A and b."""
        normals = rows[:, :-1] @ self._inverse
        return normals, normals @ self.centre - rows[:, -1]


def survey(oracle: Oracle) -> Survey:
    """Raises InfeasibleError for an empty region."""
    outputs, support = oracle.system.outputs, Support(oracle)
    axes = np.eye(len(outputs))
    found: list[Floats] = []

    def reach(direction: Floats) -> Cut:
        point, cut = support(direction)
        found.append(point)
        return cut

    floors, ceilings, open_axes = [reach(-axis) for axis in axes], {}, []
    for number, axis in enumerate(axes):
        try:
            ceilings[number] = reach(axis)
        except UnboundedError:
            open_axes.append(number)
    largest = np.abs(np.array(found)[:, outputs]).max(axis=0)
    support.most[open_axes] = 2 * largest[open_axes] + oracle.system.size
    for number in open_axes:
        reach(axes[number])

    points = np.array(found)[:, outputs]
    # An output of nearly 0 is a difference of typical powers, and carries their rounding.
    noise = _FLAT * (np.abs(points).max(axis=0) + oracle.system.size)
    is_fixed = np.ptp(points, axis=0) <= noise
    scale = np.where(is_fixed, noise / _FLAT, np.ptp(points, axis=0))
    equalities = [
        cut for number in np.flatnonzero(is_fixed).tolist() for cut in (ceilings[number], floors[number])
    ]
    along: list[Floats] = []
    across = list(axes[is_fixed])
    while len(along) + len(across) < len(axes):
        settled = [direction / np.linalg.norm(direction) for direction in along + across]
        rest = null_space(np.array(settled)) if settled else axes
        points = np.array(found)[:, outputs] / scale
        direction = rest @ np.linalg.svd((points - points.mean(axis=0)) @ rest, full_matrices=False)[2][0]
        if np.ptp(points @ direction) < _THICK:
            pair = [reach(direction / scale), reach(-direction / scale)]
            if pair[0].bound + pair[1].bound <= np.abs(direction) @ (noise / scale):
                equalities += pair
                across.append(direction)
                continue
            points = np.array(found)[:, outputs] / scale
        span = points[(points @ direction).argmax()] - points[(points @ direction).argmin()]
        along.append(rest @ (span @ rest))

    inner = np.mean(found, axis=0)
    basis, ways_out = (np.reshape(part, (-1, len(axes))) * scale for part in (along, across))
    return Survey(floors, list(ceilings.values()), equalities, inner, inner[outputs], scale, basis, ways_out)
