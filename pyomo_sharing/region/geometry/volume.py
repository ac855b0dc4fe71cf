"""The volume of a polyhedron from its faces, with a check that those faces close up."""

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.region.geometry.polyhedron import Polyhedron, PrecisionError, members

_CLOSED = 1e-6


def checked_volume(polyhedron: Polyhedron) -> float:
    """Raises PrecisionError if a corner or a facet went missing.

    The facets' normals, weighted by area, add up to nothing exactly when the surface has no hole.
    """
    facets, is_bounded = polyhedron.facets(), not polyhedron.on_row[0]
    rows = np.array(polyhedron.rows)
    # An unbounded set is checked in perspective, where its rays are vertices too.
    depth = -(rows[0] if is_bounded else rows[: polyhedron.dimension + 1].sum(axis=0))
    distance = polyhedron.corners @ depth
    points = polyhedron.corners[:, :-1] / np.where(distance > 0, distance, 1)[:, None]
    seen = rows[facets] - np.outer(rows[facets, -1] / depth[-1], np.append(depth[:-1], depth[-1] - 1))
    seen /= np.linalg.norm(seen[:, :-1], axis=1, keepdims=True)

    faces, is_facet = _Faces(points), set(facets)
    areas = np.zeros(len(facets))
    for position, row in enumerate(facets):
        face = polyhedron.on_row[row]
        touching = is_facet & set().union(*(polyhedron.rows_at[corner] for corner in members(face)))
        others = [polyhedron.on_row[other] for other in touching]
        areas[position] = faces.measure(face, polyhedron.dimension - 1, others)[0]
    if not np.abs(areas @ seen[:, :-1]).max() <= _CLOSED * areas.sum() or not areas.any():
        raise PrecisionError("its facets do not close up")
    return float(-areas @ seen[:, -1]) / polyhedron.dimension if is_bounded else np.inf


class _Faces:
    """Splits each face into pyramids with a common apex, one over each of its own facets."""

    def __init__(self, points: Floats) -> None:
        self._points = points
        self._known: dict[int, tuple[float, Floats]] = {}

    def measure(self, face: int, dimension: int, others: list[int]) -> tuple[float, Floats]:
        """The face's volume and an orthonormal basis of it. Its facets are where it meets `others`."""
        if dimension == 0:
            return 1.0, np.zeros((0, self._points.shape[1]))
        if face in self._known:
            return self._known[face]
        sides = _largest({face & other for other in others} - {face, 0})
        apex = face.bit_length() - 1
        volume, biggest, basis = 0.0, 0.0, np.zeros((dimension, self._points.shape[1]))
        for side in sides:
            if side >> apex:
                continue
            area, span = self.measure(side, dimension - 1, sides)
            rise = self._points[apex] - self._points[side.bit_length() - 1]
            rise = rise - span @ rise @ span
            height = float(rise @ rise) ** 0.5
            volume += area * height / dimension
            if area * height > biggest:  # the best-conditioned pyramid lends its basis
                biggest, basis[:-1], basis[-1] = area * height, span, rise / height
        self._known[face] = volume, basis
        return volume, basis


def _largest(faces: set[int]) -> list[int]:
    """Those that lie in no other."""
    kept: list[int] = []
    for face in sorted(faces, key=int.bit_count, reverse=True):
        if not any(face & other == face for other in kept):
            kept.append(face)
    return kept
