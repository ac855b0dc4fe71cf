"""The absorbable region against hand calculations, reference answers and Qhull."""

import json

import numpy as np
import pandas as pd
import pytest
from region_cases import (
    REFERENCE,
    connection,
    hourly,
    line,
    long_feeder,
    make_case,
    ring,
    sorted_rows,
    star,
    user,
)
from scipy.spatial import ConvexHull, HalfspaceIntersection

from pyomo_sharing import CaseError, load_case
from pyomo_sharing.region import Region, absorbable_region
from pyomo_sharing.solvers.backends.catalog import is_usable

both_algorithms = pytest.mark.parametrize("algorithm", ["ray", "cutting-plane"])


def assert_vertices(region, expected):
    np.testing.assert_allclose(sorted_rows(region.vertices), sorted_rows(expected), atol=1e-6)


@both_algorithms
@pytest.mark.parametrize("solver", ["auto", "highs", "piqp", "ipopt"])
def test_two_groups_by_hand(algorithm, solver):
    """Group 1 takes 120 to 150 kW and group 2 140 to 190 kW; the line adds 10 kW either way."""
    if not is_usable(solver):
        pytest.skip(f"{solver} is not installed")
    region = absorbable_region(load_case("two_groups"), algorithm=algorithm, solver=solver)
    assert_vertices(region, [(110, 150), (110, 200), (130, 130), (140, 200), (160, 130), (160, 180)])
    assert region.volume == pytest.approx(50 * 70 - 2 * 20 * 20 / 2)
    assert (region.status, len(region.b), region.gap) == ("bounded", 6, 0)
    assert region.solver == solver.replace("auto", "highs")


@both_algorithms
def test_facets_name_their_limits(algorithm):
    facets = absorbable_region(load_case("two_groups"), algorithm=algorithm).facets.set_index("inequality")
    assert facets.loc["w[1] <= 160", "limits"] == (
        "line 1-2 (limit 10 kW); users u1, u2, u3, u4 and 96 more are at their maximum"
    )
    assert facets.loc["w[2] >= 130", "lines"] == ["1-2"]
    assert (
        facets.loc["w[1] + w[2] >= 260", "limits"] == "users u1, u2, u3, u4 and 196 more are at their minimum"
    )


@both_algorithms
@pytest.mark.parametrize("name", ["feeder_region", "mesh_region"])
def test_reference_support_values(name, algorithm):
    expected = json.loads((REFERENCE / name / "expected" / "summary.json").read_text())
    region = absorbable_region(load_case(REFERENCE / name), algorithm=algorithm, buses=expected["axes"])
    support = (region.vertices.to_numpy() @ np.transpose(expected["directions"])).max(axis=0)
    np.testing.assert_allclose(support, expected["support"], rtol=0, atol=1e-5)


@pytest.mark.parametrize("name", ["five_bus", "bus38", "bus69"])
def test_algorithms_agree_with_each_other_and_with_qhull(name):
    ray, paper = (absorbable_region(load_case(name), algorithm=a) for a in ("ray", "cutting-plane"))
    assert_vertices(ray, paper.vertices)
    assert ray.lp_solves * 5 < paper.lp_solves
    assert ray.volume == pytest.approx(ConvexHull(ray.vertices).volume)
    qhull = HalfspaceIntersection(np.column_stack([ray.A, -ray.b]), ray.vertices.mean().to_numpy())
    assert_vertices(ray, qhull.intersections)
    assert len(set().union(*qhull.dual_facets)) == len(ray.b) == len(paper.b)  # no row is redundant


def test_volume_in_six_dimensions():
    """Half of the unit cube lies below the plane through its middle."""
    region = absorbable_region(star([1] * 6, (0, 3)))
    assert region.volume == pytest.approx(0.5)
    assert (len(region.b), len(region.vertices)) == (13, 1 + 6 + 15 + 20)


def test_algorithm_2_keeps_its_shrinking_polytopes():
    region = absorbable_region(load_case("five_bus"), algorithm="cutting-plane")
    assert len(region.steps) == region.iterations
    assert len(region.steps[0].vertices) == 4
    assert region.steps[0].contains([0, 0])
    for before, after in zip(region.steps, region.steps[1:], strict=False):
        assert before.contains(after.vertices).all()
        assert not after.contains(before.vertices).all()
    assert_vertices(region, region.steps[-1].vertices)


def test_a_slice_holds_other_buses_at_their_output():
    assert_vertices(absorbable_region(load_case("two_groups"), buses=[2]), [[260 - 125], [200]])
    assert_vertices(absorbable_region(ring(), buses="b"), [[0], [5 + 6]])


@both_algorithms
def test_tolerance_brackets_the_region(algorithm):
    case = load_case(REFERENCE / "mesh_region")
    exact, rough = absorbable_region(case), absorbable_region(case, tolerance=0.05, algorithm=algorithm)
    assert 0 < rough.gap <= 0.05
    assert len(rough.b) < len(exact.b)
    assert exact.contains(rough.vertices).all()
    assert rough.outer.contains(exact.vertices).all()
    assert ConvexHull(rough.outer.vertices).volume == pytest.approx(rough.volume * (1 + rough.gap) ** 3)


def test_self_sufficiency_is_each_group_alone():
    region = absorbable_region(load_case("two_groups"), scheme="self-sufficient")
    assert_vertices(region, [(120, 140), (120, 190), (150, 140), (150, 190)])


def test_self_sufficient_users_do_not_help_each_other():
    users = [user("a", "x", 1.0, fixed=2, elastic=(0, 1)), user("b", "x", 1.0, elastic=(-5, 4))]
    assert_vertices(absorbable_region(make_case(users), scheme="self-sufficient"), [[2], [7]])
    case = make_case([*users, user("c", "y", 1.0, elastic=(0, 2))])
    region = absorbable_region(case, scheme="self-sufficient", buses=["y"])
    assert region.status == "empty"
    assert "user a." in region.reason


def test_voltage_limits_the_region():
    region = absorbable_region(long_feeder(3), network="lindistflow")
    assert_vertices(region, [[0], [20.5]])
    assert "the upper voltage limit at bus end (1.05 p.u.)" in region.facets["limits"].tolist()
    assert absorbable_region(long_feeder(3)).status == "unbounded"


def test_time_grid_batteries_and_curtailment():
    case = make_case(
        [user("a", "x", 0.0, curtailment_cost=0.0), user("b", "y", 0.0, curtailment_cost=0.0)],
        grid=[connection("x", 1, 5)],
        storage=[{"user": "a", "capacity": 100, "power": 50}],
        profiles={"renewable": hourly(a=[1, 9, 2], b=[4, 30, 0]), "fixed_demand": hourly(a=[6, 2, 0])},
    )
    sunniest = absorbable_region(case)
    assert sunniest.time == "2025-06-01T11:00:00"
    assert_vertices(sunniest, [(1, 0), (0, 1), (7, 0), (0, 7)])
    assert "the grid's export limit at bus x is 5 kW" in sunniest.facets["limits"].tolist()
    # Bus y keeps its 4 kW, although it could curtail.
    assert_vertices(absorbable_region(case, time="2025-06-01T10:00", buses=["x"]), [[6 - 1 - 4], [6 + 5 - 4]])


def test_many_users_are_merged_by_bus():
    count = 100_000
    users = {"user": np.arange(count).astype(str), "bus": np.resize(["a", "b"], count), "renewable": 1.0}
    case = make_case(pd.DataFrame({**users, "elastic_max": 2.0}), [line("a", "b", 0)])
    assert absorbable_region(case).volume == pytest.approx(count**2)


def test_contains_takes_arrays_and_labels():
    region = absorbable_region(ring())
    assert region.contains([13, 7]) is True
    assert region.contains({"b": 6.001, "a": 0}) is False
    assert region.contains([[[1, 1], [11, 10]], [[-1, 0], [np.nan, 0]]]).tolist() == [
        [True, False],
        [False, False],
    ]
    assert region.contains(pd.DataFrame({"b": [6, 7], "other": 99, "a": 0})).tolist() == [True, False]
    for wrong, cause in (
        ([1, 2, 3], "but it has 3"),
        ({"a": 1}, "bus b is missing"),
        (["x", 1], "one number"),
    ):
        with pytest.raises(CaseError, match=cause):
            region.contains(wrong)


@pytest.mark.parametrize("total", [(0, 7), (7, 7), (10, 10), (11, 12)])
@pytest.mark.parametrize("limit", [5, np.inf])
def test_json_loads_again(total, limit):
    case = star([5, limit], (total[0], total[1] * limit / 5))
    region = absorbable_region(case, algorithm="cutting-plane")
    content = json.loads(region.to_json(), parse_constant=pytest.fail)
    assert {"format", "axes", "A", "b", "vertices", "volume", "iterations", "lp_solves"} <= set(content)
    again = Region.from_json(region.to_json())
    assert (again.to_json(), str(again), again.volume) == (region.to_json(), str(region), region.volume)


@pytest.mark.parametrize(
    ("text", "cause"), [("{", "not the text"), ("[]", "not the text"), ('{"format": 2}', "is 2")]
)
def test_bad_json(text, cause):
    with pytest.raises(CaseError, match=cause):
        Region.from_json(text)


def test_ids_stay_text_in_every_display():
    region = absorbable_region(make_case([user("<b>u", "<i>\x1b", 1.0, elastic=(0, 2))]))
    assert "<i>" not in region._repr_html_()
    assert "&lt;b&gt;u" in region._repr_html_()
    assert "\x1b" not in str(region)


def test_progress_counts_linear_programs():
    calls = []
    region = absorbable_region(ring(), progress=lambda done, total: calls.append((done, total)))
    assert calls[-1] == (region.lp_solves, None)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"algorithm": "rays"}, 'Did you mean "ray"'),
        ({"scheme": "alone"}, "sharing and self-sufficient"),
        ({"tolerance": 1}, "Write 1% as 0.01"),
        ({"tolerance": np.nan}, "at least 0"),
        ({"buses": ["z"]}, 'no bus "z"'),
        ({"buses": ["c"]}, "has no prosumer"),
        ({"buses": ["a", "a"]}, "twice"),
        ({"buses": []}, "at least one"),
        ({"time": "2025-01-01"}, "no profiles"),
        ({"network": "lindistflow"}, "meshed"),
        ({"solver": "higs"}, 'Did you mean "highs"'),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(CaseError, match=cause):
        absorbable_region(ring(), **arguments)


def test_too_many_axes_and_none():
    with pytest.raises(CaseError, match=r"9 axes.*--buses.*envelope"):
        absorbable_region(star([1] * 9, (0, 3)))
    with pytest.raises(CaseError, match="no prosumer"):
        absorbable_region(make_case([user("u", "x")]))
