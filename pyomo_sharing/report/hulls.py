"""Convex hulls for drawing, as positions in an array of points. They may lie in a plane or on a line."""

import numpy as np
from scipy.spatial import ConvexHull

from pyomo_sharing.arrays import Floats, Ints

_UNSEEN = 1e-7  # of the frame, to which the points are scaled


def _in_own_axes(points: Floats) -> Floats:
    """With one coordinate for each dimension that they span, since Qhull refuses flat input."""
    centred = points - points.mean(axis=0)
    turned = centred @ np.linalg.svd(centred, full_matrices=False)[2].T
    return turned[:, np.ptp(turned, axis=0) > _UNSEEN]


def outline(points: Floats) -> Ints:
    """The corners of points in a plane, in order round it."""
    own = _in_own_axes(points)[:, :2]
    if own.shape[1] < 2:
        return np.array([own.argmin(), own.argmax()] if own.size else [0])
    return ConvexHull(own).vertices


def faces(points: Floats) -> list[Ints]:
    """The outline of each face of points in space."""
    own = _in_own_axes(points)
    if own.shape[1] < 3:
        return [outline(points)]
    hull = ConvexHull(own)
    # Qhull splits a face into triangles, which keep the face's plane.
    plane = np.unique(hull.equations.round(7) + 0.0, axis=0, return_inverse=True)[1].ravel()
    corners = (np.unique(hull.simplices[plane == number]) for number in range(plane.max() + 1))
    return sorted((face[outline(points[face])] for face in corners), key=len, reverse=True)
