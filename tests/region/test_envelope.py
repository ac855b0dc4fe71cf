"""Envelopes are safe at every corner, fair, and as wide as a hand calculation says."""

import json
from itertools import product

import numpy as np
import pytest
from drawing import draws
from region_cases import long_feeder, ring, star, strip, with_output

from pyomo_sharing import NotAbsorbableError, dispatch, load_case
from pyomo_sharing.region import absorbable_region, envelope, fair_box, ranges
from pyomo_sharing.studies.generator import random_case


def widths(result):
    return (result.ranges["upper"] - result.ranges["lower"]).to_numpy()


def corners(result):
    return np.array(list(product(*result.ranges[["lower", "upper"]].to_numpy())))


@pytest.mark.parametrize("solver", ["highs", "piqp"])
def test_two_groups_share_the_room_equally(solver):
    """Their total may lie between 260 and 340 kW."""
    result = envelope(load_case("two_groups"), solver=solver)
    np.testing.assert_allclose(widths(result), [40, 40], rtol=1e-6)
    assert result.ranges["lower"].sum() == pytest.approx(260)
    assert result.exact
    assert result.summary["contains_output"]


def test_what_one_bus_cannot_use_goes_to_the_others():
    np.testing.assert_allclose(envelope(star([1, 0, 3, 9, 9], (0, 14))).ranges["upper"], [1, 0, 3, 5, 5])


def test_a_mesh_needs_its_mixed_corners():
    """The lowest and highest corners alone would allow 0 to 10 kW at both."""
    result = envelope(ring())
    np.testing.assert_allclose(result.ranges[["lower", "upper"]], [(2, 8), (2, 8)], atol=1e-9)


def test_a_slice_and_a_voltage_limit():
    np.testing.assert_allclose(envelope(ring(), buses=["a"]).ranges[["lower", "upper"]], [(0, 11)])
    assert envelope(long_feeder(3), network="lindistflow").ranges["upper"].item() == pytest.approx(20.5)


@pytest.mark.parametrize("by_corners", [True, False])
def test_ranges_without_an_upper_end(by_corners, monkeypatch):
    if not by_corners:
        monkeypatch.setattr(ranges, "_deciding_corners", lambda *given: None)
    result = envelope(star([4, np.inf], (0, np.inf)))
    np.testing.assert_allclose(result.ranges[["lower", "upper"]], [(0, 4), (0, np.inf)], atol=1e-9)
    assert json.loads(json.dumps(result.summary, allow_nan=False))["total_width"] is None
    assert "no limit" in str(result)
    assert "no limit" in result._repr_html_()
    # The strip has no end, but every box in it has.
    np.testing.assert_allclose(widths(envelope(strip())), [6, 6], rtol=1e-3)


def test_flat_and_empty_regions():
    point = envelope(star([5, 4], (7, 7)))
    np.testing.assert_allclose(widths(point), [0, 0], atol=1e-9)
    assert point.ranges["lower"].sum() == pytest.approx(7)
    with pytest.raises(NotAbsorbableError, match="line a-hub"):
        envelope(star([5, 4], (10, 12)))


def test_levels_beyond_the_budget_go_to_the_total(monkeypatch):
    monkeypatch.setattr(ranges, "_EXACT_WORK", 0)
    monkeypatch.setattr(fair_box, "_FEWEST_LEVELS", 1)
    result = envelope(star([1, 3, 9, 9], (0, 14)))
    assert (widths(result).min(), widths(result).sum(), result.exact) == (
        pytest.approx(1),
        pytest.approx(14),
        False,
    )


@draws(8)
def test_every_corner_can_be_dispatched_and_no_range_can_grow(draw):
    case = random_case(30, 10, seed=draw.seed(), meshed=draw.boolean(), prosumer_buses=3)
    result, region = envelope(case), absorbable_region(case)
    for corner in corners(result):
        flows = dispatch(with_output(case, dict(zip(region.axes, corner, strict=True)))).flows
        assert (flows["flow"].abs() <= flows["limit"] + 1e-6).all()
    for step in 1e-3 * np.vstack([np.eye(3), -np.eye(3)]):
        assert not region.contains(corners(result) + step).all()


@pytest.mark.parametrize("seed", range(3))
def test_responses_give_a_safe_box_near_the_exact_one(seed, monkeypatch):
    case = random_case(60, 12, seed=seed, meshed=True, prosumer_buses=4)
    exact = envelope(case)
    monkeypatch.setattr(ranges, "_deciding_corners", lambda *given: None)
    safe = envelope(case)
    assert (exact.exact, safe.exact) == (True, False)
    assert absorbable_region(case).contains(corners(safe)).all()
    assert 0.9 * widths(exact).min() < widths(safe).min() <= widths(exact).min() + 1e-9


def test_voltage_limits_on_a_feeder():
    case = load_case("bus69")
    case = case.replace(buses=case.buses.assign(v_min=0.9, v_max=1.005))
    result = envelope(case, network="lindistflow")
    assert absorbable_region(case, network="lindistflow").contains(corners(result)).all()
    assert widths(result).sum() < widths(envelope(case)).sum()
