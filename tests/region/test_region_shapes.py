"""Regions that are not plain polytopes, and ones that strain floating point."""

import numpy as np
import pytest
from region_cases import line, make_case, sorted_rows, star, strip, user, with_output

from pyomo_sharing import NotConvergedError, SolverError, dispatch
from pyomo_sharing.region import absorbable_region, outline
from pyomo_sharing.region.geometry.polyhedron import Polyhedron

pytestmark = pytest.mark.parametrize("algorithm", ["ray", "cutting-plane"])


@pytest.mark.parametrize(
    ("limits", "total", "dimension", "vertices", "inside", "outside"),
    [
        ([5, 4], (9, 12), 0, [(5, 4)], (5, 4), (5, 3.999)),
        ([0, 0], (0, 1), 0, [(0, 0)], (0, 0), (0.001, 0)),
        ([5, 4], (7, 7), 1, [(3, 4), (5, 2)], (4, 3), (4, 3.001)),
        ([5, 4, 0], (0, 20), 2, [(0, 0, 0), (0, 4, 0), (5, 0, 0), (5, 4, 0)], (1, 1, 0), (1, 1, 0.001)),
        ([1, 1, 9], (3, 3), 2, [(0, 0, 3), (0, 1, 2), (1, 0, 2), (1, 1, 1)], (0.5, 0.5, 2), (1.1, 0, 1.9)),
    ],
    ids=["point", "origin", "segment", "square", "tilted square"],
)
def test_flat(algorithm, limits, total, dimension, vertices, inside, outside):
    region = absorbable_region(star(limits, total), algorithm=algorithm)
    assert (region.status, region.dimension, region.volume) == ("flat", dimension, 0)
    np.testing.assert_allclose(sorted_rows(region.vertices), vertices, atol=1e-9)
    assert region.contains([inside, outside]).tolist() == [True, False]
    assert ("single point" if dimension == 0 else "flat") in str(region)


def test_empty(algorithm):
    region = absorbable_region(star([5, 4], (10, 12)), algorithm=algorithm)
    assert (region.status, region.volume, len(region.vertices)) == ("empty", 0, 0)
    assert not region.contains([5, 4])
    assert "line a-hub (limit 5 kW)" in region.reason


@pytest.mark.parametrize("solver", ["highs", "piqp"])
def test_unbounded_strip(algorithm, solver):
    region = absorbable_region(strip(), algorithm=algorithm, solver=solver)
    assert (region.status, region.volume, region.summary["volume"]) == ("unbounded", np.inf, None)
    np.testing.assert_allclose(sorted_rows(region.vertices), [(0, 0), (0, 6), (6, 0)], atol=1e-6)
    np.testing.assert_allclose(region.rays, [(1, 1)])
    assert region.contains([(1e6, 1e6 + 5), (1e6, 1e6 + 7)]).tolist() == [True, False]


def test_flat_and_unbounded(algorithm):
    region = absorbable_region(star([np.inf, 0], (2, np.inf)), algorithm=algorithm)
    assert (region.status, region.dimension) == ("flat", 1)
    np.testing.assert_allclose(region.vertices, [(2, 0)])
    np.testing.assert_allclose(region.rays, [(1, 0)])


def test_repeated_cuts_give_one_facet(algorithm):
    users = [user("a", "a", 0.0), user("b", "a2", 0.0), user("load", "d", elastic=(0, 5))]
    lines = [line("a2", "a", 5), line("a", "b", 5), line("b", "c", 5), line("c", "d", 5)]
    region = absorbable_region(make_case(users, lines), algorithm=algorithm)
    assert sorted(region.facets["inequality"]) == ["w[a2] >= 0", "w[a] + w[a2] <= 5", "w[a] >= 0"]


@pytest.mark.parametrize(
    ("limits", "total", "volume"),
    [
        *(([1, 1], (0, 2 - nick), 1) for nick in (1e-7, 1e-9, 1e-10, 1e-12)),
        ([1, 1, 1], (1e-9, 3 - 1e-9), 1),
        ([1e6, 1], (0, 1e6 + 0.5), 1e6 - 0.125),
        ([1e-3, 1e3, 1], (0, 1e4), 1),
        ([1e3, 1e3], (1e3 - 1e-3, 1e3), 1 - 5e-7),
        ([1e12, 1e12], (0, 1), 0.5),
        ([1, 2], (0, 1e12), 2),
        ([1e-6, 1e-6], (0, 1e-6), 5e-13),
    ],
)
def test_strained_regions_end_with_absorbable_vertices(algorithm, limits, total, volume):
    case = star(limits, total)
    region = absorbable_region(case, algorithm=algorithm)
    assert region.volume == pytest.approx(volume, rel=1e-8, abs=0)
    vertices = region.vertices.to_numpy()
    assert (vertices <= np.multiply(limits, 1 + 1e-9)).all()
    assert (vertices.sum(axis=1) <= total[1] * (1 + 1e-9)).all()
    for _, vertex in region.vertices.iterrows():
        absorbed = dispatch(with_output(case, vertex)).allocations["elastic_demand"].sum()
        assert absorbed == pytest.approx(vertex.sum(), rel=1e-6, abs=1e-6 * vertices.max())


def test_a_lost_vertex_is_an_error_not_a_region(algorithm, monkeypatch):
    neighbours = Polyhedron._neighbours
    monkeypatch.setattr(Polyhedron, "_neighbours", lambda *given: list(neighbours(*given))[:2])
    with pytest.raises(SolverError, match="Rounding spoiled"):
        absorbable_region(star([1, 1, 1], (0, 2.5)), algorithm=algorithm)


def test_too_many_vertices(algorithm, monkeypatch):
    monkeypatch.setattr(outline, "MOST_CORNERS", 9)
    with pytest.raises(NotConvergedError, match="--tolerance"):
        absorbable_region(star([1, 1, 1], (0, 2.5)), algorithm=algorithm)
