"""Polyhedral projection by cutting planes: the paper's Algorithm 2, and ray shooting.

Both cut down an outer approximation of the region, until an LP has verified every vertex.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_sharing.region.geometry.polyhedron import PrecisionError
from pyomo_sharing.region.geometry.polytope import Polytope
from pyomo_sharing.region.outline import OuterApproximation
from pyomo_sharing.region.programs import Cut, Oracle, Ray, Violation
from pyomo_sharing.region.survey import Survey

ProgressCallback = Callable[[int, int | None], None]  # done, and the total where it is known

_BOX_MARGIN = 1.25  # Algorithm 2's "large enough box", as a multiple of the greatest outputs


@dataclass(frozen=True, eq=False)
class Task:
    axes: tuple[str, ...]
    oracle: Oracle
    survey: Survey
    tolerance: float  # the gap allowed
    precision: float  # in the survey's coordinates, a distance that counts as none
    progress: ProgressCallback


@dataclass(frozen=True, eq=False)
class Projection:
    """The region lies within the outline, and holds the outline shrunk by 1 + gap about the centre."""

    outline: OuterApproximation
    gap: float
    iterations: int
    steps: list[Polytope] = field(default_factory=list)


def cutting_plane(task: Task) -> Projection:
    """Algorithm 2: solve (12) at every vertex, add the cut of the worst, and begin again."""
    survey, outline = task.survey, _large_box(task)
    violation, steps = Violation(task.oracle, survey.size), []
    while True:
        steps.append(outline.polytope(task.axes))
        r_max, deepest = task.precision * survey.thickness, None  # the paper's 0, allowing for rounding
        for corner in outline.polyhedron.corners[outline.polyhedron.slots]:
            output = corner[-1] * survey.centre + corner[:-1] @ survey.basis / (1 + task.tolerance)
            r, cut = violation(output, is_ray=not corner[-1])
            if r > r_max and outline.removes(cut, corner):
                r_max, deepest = r, cut
            task.progress(task.oracle.solves, None)
        if deepest is None:
            return Projection(outline, task.tolerance, len(steps), steps)
        outline.cut(deepest)


def _large_box(task: Task) -> OuterApproximation:
    system, survey = task.oracle.system, task.survey
    at_zero = [row for row, limit in enumerate(system.names) if limit.component == "raised"]
    row_of = dict(zip(system.limits[at_zero].indices.tolist(), at_zero, strict=True))
    floors = [
        Cut(floor.normal, 0.0, np.array([row_of[column]]))
        for floor, column in zip(survey.floors, system.outputs.tolist(), strict=True)
    ]
    # The margin exceeds the gap, so that no side of the box is left to pass for a facet.
    margin = _BOX_MARGIN + task.tolerance
    ceilings = [replace(ceiling, bound=margin * ceiling.bound) for ceiling in survey.ceilings]
    return OuterApproximation(survey, floors, ceilings, task.precision)


def ray(task: Task) -> Projection:
    """Shoot from the centre at each corner once: the LP verifies it, or gives a facet that removes it."""
    survey = task.survey
    outline = OuterApproximation(survey, survey.floors, survey.ceilings, task.precision)
    shoot, polyhedron = Ray(task.oracle, survey.inner, survey.across, survey.size), outline.polyhedron
    unverified, factors, cuts = dict.fromkeys(polyhedron.rows_at), {}, 0
    while unverified:
        slot, _ = unverified.popitem()  # the newest, whose LP is nearest to the last one
        if slot not in polyhedron.rows_at:
            continue
        corner = polyhedron.corners[slot]
        factor, cut = shoot(corner[:-1] @ survey.basis)
        allowed = corner[-1] * (1 + task.tolerance)  # a ray must never meet the boundary
        if factor > allowed + task.precision and outline.removes(cut, corner):
            unverified |= dict.fromkeys(outline.cut(cut))
            cuts += 1
        elif factor > allowed + 1e4 * task.precision:
            raise PrecisionError("a cut misses the vertex that it was made for")
        else:
            factors[slot] = factor
        task.progress(task.oracle.solves, None)
    gap = min(max(factors[slot] for slot in polyhedron.rows_at) - 1, task.tolerance)
    return Projection(outline, gap if gap > 100 * task.precision else 0.0, cuts + 1)


ALGORITHMS = {"ray": ray, "cutting-plane": cutting_plane}
