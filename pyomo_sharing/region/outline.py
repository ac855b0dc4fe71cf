"""The outer approximation that cutting planes refine (the paper's W_temp), and the limits behind each cut."""

import numpy as np
from scipy.linalg import qr

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.errors import NotConvergedError
from pyomo_sharing.region.geometry.polyhedron import Polyhedron
from pyomo_sharing.region.geometry.polytope import Polytope, polytope
from pyomo_sharing.region.programs import Cut
from pyomo_sharing.region.survey import Survey

MOST_CORNERS = 20_000
_DUST = 1e-12  # what is left of an exact 0 after a change of coordinates


class OuterApproximation:
    """Starts as the box of `floors`, one for each axis, and `ceilings`."""

    def __init__(self, survey: Survey, floors: list[Cut], ceilings: list[Cut], precision: float) -> None:
        self.survey = survey
        # A flat region has fewer independent floors than axes.
        first = qr(survey.basis / survey.scale, pivoting=True)[2][: len(survey.basis)]
        self.polyhedron = Polyhedron(np.array([survey.row(floors[axis]) for axis in first]), precision)
        self._limits = {row: floors[axis].limits for row, axis in enumerate(first, start=1)}
        for cut in floors + ceilings:
            if np.abs(survey.basis @ cut.normal).max() > _DUST * np.abs(cut.normal) @ survey.scale:
                self.cut(cut)

    def removes(self, cut: Cut, corner: Floats) -> bool:
        return bool(self.polyhedron.excess(self.survey.row(cut), corner) > 1)

    def cut(self, cut: Cut) -> list[int]:
        """Returns the new corners."""
        corners = self.polyhedron.cut(self.survey.row(cut))
        if corners is not None:
            self._limits[len(self.polyhedron.rows) - 1] = cut.limits
        if len(self.polyhedron.rows_at) > MOST_CORNERS:
            raise NotConvergedError(
                f"The region has over {MOST_CORNERS:,} vertices. Allow a gap with --tolerance, such as 0.01, "
                "take a slice with --buses, or use envelope."
            )
        return corners or []

    def limits(self) -> list[Ints]:
        """The limits that form each inequality of `polytope`."""
        return [self._limits[row] for row in self.polyhedron.facets() if row]

    def polytope(self, axes: tuple[str, ...], shrink: float = 1.0) -> Polytope:
        """In kW, and `shrink` times smaller about the centre."""
        rows = np.array([self.polyhedron.rows[row] for row in self.polyhedron.facets() if row])
        rows[:, -1] /= shrink
        corners = self.polyhedron.corners[self.polyhedron.slots]
        steps, is_vertex = corners[:, :-1] @ self.survey.basis, corners[:, -1] > 0
        vertices = self.survey.centre + steps[is_vertex] / shrink
        return tidy_polytope(axes, self.survey, *self.survey.inequalities(rows), vertices, steps[~is_vertex])


def tidy_polytope(
    axes: tuple[str, ...], survey: Survey, A: Floats, b: Floats, vertices: Floats, rays: Floats
) -> Polytope:
    """With the survey's equalities last, each row's largest coefficient at 1, and no rounding dust."""
    A = np.vstack([A, *(cut.normal for cut in survey.equalities)])
    b = np.append(b, [cut.bound for cut in survey.equalities])
    reach = survey.scale + np.abs(survey.centre)
    weight = np.abs(A) * reach
    A = np.where(weight > _DUST * weight.max(axis=1, keepdims=True), A, 0)
    b = np.where(np.abs(b) > _DUST * weight.sum(axis=1), b, 0)
    largest = np.abs(A).max(axis=1)
    vertices, rays = (np.where(points > _DUST * reach, points, 0) for points in (vertices, rays))
    vertices, rays = vertices[np.lexsort(vertices.T[::-1])], rays / rays.max(axis=1, keepdims=True)
    return polytope(axes, A / largest[:, None], b / largest, vertices, rays)
