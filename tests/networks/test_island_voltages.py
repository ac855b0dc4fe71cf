"""Each island can hold its own reference voltage."""

import pytest
from support import SCHEMES, line, make_case, tariff, user

import pyomo_sharing as ps


def two_islands(buses):
    return make_case(
        [user("u", "b", fixed_demand=8), user("v", "d", fixed_demand=8)],
        [line("a", "b", 0, resistance=1.0), line("c", "d", 0, resistance=1.0)],
        buses=buses,
        grid=tariff("a") + tariff("c"),
        base_kv=0.4,
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("network", ["lindistflow", "ac"])
def test_voltages_fall_from_each_islands_own(scheme, network, tmp_path):
    """R P is 0.05 p.u. Exactly, v (v0 - v) = 0.05. In LinDistFlow, the squared voltage falls by 0.1."""
    ps.save_case(
        two_islands([{"bus": "c", "reference_voltage": 1.05}, {"bus": "d", "v_min": 0.99}]), tmp_path
    )
    voltage = scheme(ps.load_case(tmp_path), network=network).voltages.set_index("bus")["voltage"]
    expected = [(v + (v**2 - 0.2) ** 0.5) / 2 if network == "ac" else (v**2 - 0.1) ** 0.5 for v in (1, 1.05)]
    assert voltage[["a", "b", "c", "d"]].tolist() == pytest.approx([1, expected[0], 1.05, expected[1]])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"bus": "d", "reference_voltage": 1.05}, 'which here is "c"'),
        ({"bus": "c", "reference_voltage": 400}, "in p.u."),
    ],
)
def test_a_reference_voltage_in_the_wrong_place_or_unit_is_refused(row, message):
    with pytest.raises(ps.CaseError, match=message):
        two_islands([row])
