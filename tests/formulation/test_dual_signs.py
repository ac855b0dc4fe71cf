"""The signs that the manual's page on the model gives for the duals."""

import pytest
from support import elastic, line, make_case, profile, tariff, user

from pyomo_sharing import solve
from pyomo_sharing.formulation import centralized_instance


def solved(case, network="dc"):
    solve(m := centralized_instance(case, network=network))
    return m


@pytest.mark.parametrize(("ends", "sign"), [("ab", -1), ("ba", 1)])
def test_a_lines_dual_is_negative_at_its_upper_bound(ends, sign):
    """At 2 kW the user values a kWh at 1 - 2 * 0.1 * 2, which is 0.3 above the tariff."""
    m = solved(
        make_case([elastic("u", "b", 0, 9, 0.1, -1)], [line(*ends, name="l", limit=2)], grid=tariff("a"))
    )
    assert m.dual[m.line_limit["l", 0]] == pytest.approx(0.3 * sign)
    assert (m.dual[m.bus_balance["b", 0]], m.dual[m.net_demand["u", 0]]) == pytest.approx((0.6, 0.6))


@pytest.mark.parametrize(("alpha2", "sign"), [(-9, -1), (9, 1)])
def test_a_voltages_dual_is_negative_at_its_lower_limit(alpha2, sign):
    case = make_case(
        [elastic("u", "b", -90, 90, 0.01, alpha2)],
        [line("a", "b", resistance=1.0)],
        buses=[{"bus": "b", "v_min": 0.95, "v_max": 1.05}],
        grid=tariff("a"),
        base_kv=0.4,
    )
    m = solved(case, "lindistflow")
    assert sign * m.dual[m.voltage_limit["b", 0]] > 1


def test_a_buyers_price_has_the_fee_and_stored_energy_has_a_negative_dual():
    case = make_case(
        [user("u", "a")],
        grid=tariff("a", sharing_fee=0.05),
        storage=[{"user": "u", "capacity": 9, "power": 9, "efficiency": 1}],
        profiles={"fixed_demand": profile("30min", u=[1, 1])},
    )
    m = solved(case)
    assert (m.dual[m.bus_balance["a", 0]], m.dual[m.net_demand["u", 0]]) == pytest.approx((0.25, 0.3))
    assert m.dual[m.energy_balance["u", 0]] == pytest.approx(-0.3 / 0.5)
