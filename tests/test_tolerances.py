"""Each stage is more exact than the next one asks for."""

import pytest
from support import ROOT

from pyomo_sharing import load_case
from pyomo_sharing import tolerances as t


def test_their_order():
    assert t.POLISHED < t.DOUBTFUL < t.OF_A_WINDOW < t.ACCEPTED <= t.OF_A_POWER
    assert t.INFEASIBLE < t.MARKET_MISMATCH < t.RESOLUTION
    assert t.COARSER_IF_NOT_CONVEX * t.COARSER_FOR_TIES < t.FLOOR
    assert t.FLOOR * t.RESOLUTION + t.OF_A_POWER < t.EVEN <= t.OVERLOAD
    assert t.MARKET_PRICE_GAP + t.TIE_SHIFT < t.OF_A_PRICE


def test_a_part_has_the_scale_of_its_case_and_a_new_case_its_own():
    case = load_case("community")
    assert case.during(slice(0, 2)).scale == case.scale
    night = case.between(None, case.times[2])
    assert night.scale == night.replace().scale != case.scale


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_scale_follows_the_units(unit):
    case = load_case(ROOT / "tests" / "faults" / "twins")
    profiles = {n: f * (unit if n in ("fixed_demand", "renewable") else 1) for n, f in case.profiles.items()}
    users, storage = case.users, case.storage
    users[["fixed_demand", "renewable"]] *= unit
    storage[["capacity", "power", "initial_energy"]] *= unit
    scale = case.replace(users=users, storage=storage, profiles=profiles).scale
    assert (scale.power, scale.resolution) == pytest.approx(
        (unit * case.scale.power, unit * case.scale.resolution)
    )
    assert scale.price == case.scale.price
