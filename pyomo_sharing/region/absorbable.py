"""The absorbable region: the polyhedral projection of the dispatch constraints onto the renewable outputs."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Ints
from pyomo_sharing.case import Case
from pyomo_sharing.errors import CaseError, SolverError
from pyomo_sharing.networks import linear_model_for
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.region.algorithms import ALGORITHMS, ProgressCallback, Projection, Task
from pyomo_sharing.region.diagnosis import why_empty
from pyomo_sharing.region.geometry.polyhedron import PrecisionError
from pyomo_sharing.region.geometry.polytope import Polytope, polytope
from pyomo_sharing.region.geometry.volume import checked_volume
from pyomo_sharing.region.horizon import Flexibility
from pyomo_sharing.region.limits import LimitWording
from pyomo_sharing.region.outline import tidy_polytope
from pyomo_sharing.region.programs import Oracle
from pyomo_sharing.region.result import Region, inequality_texts
from pyomo_sharing.region.self_sufficiency import alone, why_not_alone
from pyomo_sharing.region.survey import survey
from pyomo_sharing.region.system import System, chosen_period, chosen_sites, time_label
from pyomo_sharing.solvers.program import InfeasibleError
from pyomo_sharing.text import did_you_mean, listed

MOST_AXES = 8
_SCHEMES = ("sharing", "self-sufficient")
_PRECISIONS = (1e-10, 1e-8, 1e-6)  # of the region's width; a coarser one is tried if the geometry fails


def absorbable_region(
    case: Case,
    *,
    algorithm: str = "auto",
    buses: Sequence[object] | str | None = None,
    time: object = None,
    tolerance: float | None = None,
    scheme: str = "sharing",
    network: str | NetworkModel = "dc",
    solver: str = "auto",
    progress: ProgressCallback | None = None,
) -> Region:
    """Compute the set of renewable outputs that a case can absorb in one period.

    Each axis is the total output at one bus in kW, after any curtailment. The other buses keep the case's
    output in full, and devices are left out. An empty region is a result, not an error.

    Parameters
    ----------
    case : Case
        The microgrid.
    algorithm : str, default "auto"
        "ray", or "cutting-plane", which is the paper's Algorithm 2. "auto" is "ray".
    buses : sequence of bus ids or str, optional
        The axes, in this order: at most 8 buses, each with a prosumer. By default every prosumer bus.
    time : str or datetime, optional
        The start of the period, such as "2025-06-01T12:00". By default the period with the highest
        renewable output.
    tolerance : float, optional
        A share from 0 to below 1, such as 0.01. It allows an inner polytope with fewer facets, which the
        exact region exceeds by at most that share. By default the region is exact.
    scheme : str, default "sharing"
        "sharing", or "self-sufficient", where each prosumer's own demand must match its own output.
    network : str or NetworkModel, default "dc"
        "dc", or "lindistflow", which adds the voltage limits of a radial grid. "ac" is replaced by
        "lindistflow", with a warning.
    solver : str, default "auto"
        "auto", "highs", "piqp", "ipopt", or any solver that Pyomo drives.
    progress : callable, optional
        Called as `progress(done, None)` with the number of linear programs solved so far.

    Returns
    -------
    Region
        The inequalities, vertices and volume, and the limits that form each facet.

    Raises
    ------
    CaseError
        If an argument is invalid, the case has no prosumer, or there would be more than 8 axes.
    NotConvergedError
        If the region has over 20,000 vertices. A `tolerance` or fewer `buses` reduce them.
    SolverError
        If a solver fails, or rounding spoils the geometry.
    """
    model = linear_model_for(case, network, "region")
    _check_choices(algorithm, scheme, tolerance)
    algorithm = "ray" if algorithm == "auto" else algorithm
    shares = scheme == "sharing"
    flexibility = Flexibility(case, model, devices=False) if shares else alone(case)
    totals = flexibility.totals
    sites, period = chosen_sites(totals, buses), chosen_period(totals, time)
    axes = tuple(totals.sites[sites])
    if len(axes) > MOST_AXES:
        raise CaseError(
            f"A region with {len(axes):,} axes, one for each prosumer bus, has too many vertices to compute; "
            f"the limit is {MOST_AXES}. Take a slice with --buses, such as --buses {axes[0]},{axes[1]}, "
            "or use envelope, which gives a safe range for any number of buses."
        )
    oracle = Oracle(System.of(flexibility, period, sites), solver)

    reason = "" if shares else why_not_alone(totals, period, sites)
    try:
        found = None if reason else survey(oracle)
    except InfeasibleError:
        found, reason = None, why_empty(case, period, model, solver)

    projection, volume = None, 0.0
    if found is None:  # empty: the one inequality 0 <= -1, which no limit forms
        inner = outer = polytope(axes, np.zeros((1, len(axes))), [-1], [], [])
        limits = [np.zeros(0, int)]
    elif not len(found.basis):  # a single point, which needs no cut
        nothing = np.zeros((0, len(axes)))
        inner = outer = tidy_polytope(axes, found, nothing, np.zeros(0), found.centre[None], nothing)
        limits = [cut.limits for cut in found.equalities]
    else:
        task = Task(axes, oracle, found, tolerance or 0.0, 0.0, progress or (lambda done, total: None))
        projection, volume = _project(algorithm, task)
        inner = projection.outline.polytope(axes, shrink=1 + projection.gap)
        outer = projection.outline.polytope(axes)
        limits = projection.outline.limits() + [cut.limits for cut in found.equalities]

    return Region(
        **vars(inner),
        facets=_facets(inner, limits, oracle.system, LimitWording(flexibility, period)),
        volume=volume,
        dimension=len(found.basis) if found else -1,
        outer=outer,
        gap=projection.gap if projection else 0.0,
        steps=tuple(projection.steps) if projection else (),
        iterations=projection.iterations if projection else 0,
        output=pd.Series(totals.output[period, sites], inner.vertices.columns, name="output"),
        lp_solves=oracle.solves,
        reason=reason,
        algorithm=algorithm,
        scheme=scheme,
        network=model.name,
        solver="highs" if oracle.solver.name == "auto" else oracle.solver.name,
        time=time_label(case, period),
    )


def _check_choices(algorithm: str, scheme: str, tolerance: float | None) -> None:
    problems = [
        f'{what}: "{given}" is not one of {listed(known)}.{did_you_mean(str(given), known)}'
        for what, given, known in (
            ("algorithm", algorithm, ("auto", *ALGORITHMS)),
            ("scheme", scheme, _SCHEMES),
        )
        if given not in known
    ]
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= float(tolerance) < 1):
        problems.append(f"tolerance must be at least 0 and below 1, not {tolerance}. Write 1% as 0.01.")
    if problems:
        raise CaseError(*problems)


def _project(algorithm: str, task: Task) -> tuple[Projection, float]:
    """The projection, and the volume of its inner polytope in kW to the power of the axes."""
    # A thin region far from 0 has lost digits, and an interior-point solver gives fewer than the simplex.
    least = 1e-14 * np.abs(task.survey.centre).max() / task.survey.thickness
    for precision in _PRECISIONS if task.oracle.solver.name == "highs" else _PRECISIONS[1:]:
        try:
            projection = ALGORITHMS[algorithm](replace(task, precision=max(precision, least)))
            volume = checked_volume(projection.outline.polyhedron)  # in the survey's coordinates
        except PrecisionError as error:
            cause = error
            continue
        if task.survey.equalities:  # flat
            return projection, 0.0
        return projection, volume * abs(float(np.linalg.det(task.survey.basis / (1 + projection.gap))))
    raise SolverError(
        f"Rounding spoiled the region: {cause}. Allow a gap with --tolerance, or take fewer --buses."
    )


def _facets(shape: Polytope, rows: list[Ints], system: System, wording: LimitWording) -> pd.DataFrame:
    causes = [[system.names[row] for row in limits] for limits in rows]
    return pd.DataFrame(
        {
            "inequality": inequality_texts(shape),
            "limits": [wording.all_of(limits) for limits in causes],
            "lines": [[limit.id for limit in limits if limit.component == "line_limit"] for limits in causes],
        }
    )
