"""Figures of regions: what is drawn, and how it is labelled."""

import io

import matplotlib as mpl
import numpy as np
import pytest
from region_cases import make_case, ring, sorted_rows, star, strip, user

from pyomo_sharing.plotting import style
from pyomo_sharing.region import absorbable_region
from pyomo_sharing.report.region_figures import draw_polytope, frame_axes, region_figure


def rendered(case, title=None, **options):
    figure = region_figure(absorbable_region(case, **options), title=title)
    figure.savefig(io.BytesIO(), dpi=40)
    return figure


def test_the_polygon_and_the_operating_point():
    before = dict(mpl.rcParams)
    (ax,) = rendered(ring()).axes
    expected = [(0, 0), (0, 6), (6, 0), (7, 13), (13, 7)]
    np.testing.assert_allclose(sorted_rows(ax.patches[0].get_xy()[:-1]), expected, atol=1e-9)
    assert ax.lines[0].get_xydata().tolist() == [[5, 5]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Output at bus a (kW)", "Output at bus b (kW)")
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize(("count", "panels"), [(1, 1), (3, 1), (4, 6), (5, 10)])
def test_panels_for_each_number_of_axes(count, panels):
    figure = rendered(star([2] * count, (0, 3)))
    assert len(figure.axes) == panels
    assert figure.axes[-1].get_xlabel().endswith("(kW)")


def test_a_solid_has_one_face_for_each_facet():
    (ax,) = rendered(star([1, 1, 1], (0, 2.5))).axes
    assert len(ax.collections[0].get_paths()) == 7


@pytest.mark.parametrize(
    ("limits", "total", "word"),
    [
        ([5, 4], (10, 12), "empty"),
        ([5, 4], (9, 9), "flat"),
        ([5, 4], (7, 7), "flat"),
        ([5], (3, 3), "flat"),
        ([5, 4, 0], (0, 20), "flat"),
        ([5, 0, 0], (0, 20), "flat"),
        ([np.inf], (0, np.inf), "unbounded"),
        ([5, np.inf, 1], (0, np.inf), "unbounded"),
    ],
)
def test_special_regions_say_what_they_are(limits, total, word):
    assert f"({word})" in rendered(star(limits, total)).get_suptitle()


def test_an_unbounded_region_runs_out_of_the_frame():
    (ax,) = rendered(strip()).axes
    assert ax.patches[0].get_xy().max() > 100 * max(ax.get_xlim())


def test_ids_and_titles_are_never_mathematics():
    figure = rendered(make_case([user("u", r"$\nonsense{$", 1.0, elastic=(0, 2))]), title=r"$\frac$")
    assert figure.get_suptitle() == r"\$\frac\$"


def test_steps_can_be_overlaid():
    region = absorbable_region(ring(), algorithm="cutting-plane")
    ax = style.new_figure().add_subplot()
    frame_axes(ax, region.steps)
    for step in region.steps:
        draw_polytope(ax, step, filled=False)
    assert [len(patch.get_xy()) - 1 for patch in ax.patches] == [len(step.vertices) for step in region.steps]
