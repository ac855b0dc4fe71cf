"""The check of an output, and the explanation that dispatch and the market share with it."""

import json

import numpy as np
import pytest
from region_cases import connection, hourly, line, long_feeder, make_case, ring, user, with_output

from pyomo_sharing import dispatch, load_case
from pyomo_sharing.networks import network_model
from pyomo_sharing.region import check_output
from pyomo_sharing.region.diagnosis import Diagnosis


def explanation(case, network="dc"):
    message = Diagnosis(case, network_model(network)).explain(case.horizons()[0])
    assert check_output(case, network=network).summary["explanation"] == message
    return message


def two_buses(renewable, fixed=0.0):
    users = [user("u12", "9", renewable, fixed, (0, 4)), user("u15", "9", elastic=(1, 6)), user("rigid", "9")]
    return make_case(users, [line("8", "9", 150)], grid=[connection("8")])


def with_battery(output, capacity):
    return make_case(
        [user("home", "x", 0.0, fixed=2)],
        storage=[{"user": "home", "capacity": capacity, "power": 10, "efficiency": 1, "initial_energy": 0}],
        profiles={"renewable": hourly(home=output)},
    )


@pytest.mark.parametrize("solver", ["highs", "piqp"])
def test_room_of_two_groups_by_hand(solver):
    """The region is 110 <= w1 <= 160, 130 <= w2 <= 200 and 260 <= w1 + w2 <= 340, and w is (125, 175)."""
    check = check_output(load_case("two_groups"), solver=solver)
    assert check.absorbable
    assert check.summary["room_up"] == pytest.approx(340 - 300)
    assert check.summary["room_down"] == pytest.approx(300 * (1 - 110 / 125))
    np.testing.assert_allclose(check.buses[["room_up", "room_down"]], [(35, 15), (25, 40)])
    assert check.limit_down.startswith("line 1-2 (limit 10 kW); users u1,")
    assert "It can rise by 40 kW (13.3%)" in str(check)


def test_surplus_behind_a_line():
    assert explanation(two_buses(172.4)) == (
        "Not absorbable: 12.4 kW too much behind line 8-9 (limit 150 kW); users u12 and u15 are at their "
        "maximum. The nearest absorbable output is 160 kW at bus 9 (now 172.4 kW)."
    )
    assert explanation(two_buses(160)) is None


def test_shortage_behind_a_line():
    assert explanation(two_buses(2, fixed=160)) == (
        "Not absorbable: 9 kW too little behind line 8-9 (limit 150 kW); users u12 and u15 are at their "
        "minimum. The nearest absorbable output is 11 kW at bus 9 (now 2 kW)."
    )


def test_shortage_that_no_output_can_meet():
    case = two_buses(np.nan, fixed=160)
    assert "11 kW too little behind line 8-9" in explanation(case)
    assert "No change of renewable output alone would help" in explanation(case)


def test_the_nearest_output_is_absorbable():
    case = with_output(ring(), {"a": 19.0, "b": 5.0})
    check = check_output(case)
    assert check.summary["surplus"] + check.summary["shortage"] == pytest.approx(19 - 5 - 6)
    flows = dispatch(with_output(case, check.buses.set_index("bus")["nearest"])).flows
    assert flows["flow"].iloc[0] == pytest.approx(2)


def test_each_island_has_its_own_cause():
    users = [
        user("p", "a", 5.0),
        user("q", "b", elastic=(0, 3)),
        user("r", "c", 1.0),
        user("s", "d", fixed=4),
    ]
    message = explanation(make_case(users, [line("a", "b"), line("c", "d")]))
    assert "2 kW too much in the island of bus a; user q is at its maximum. " in message
    assert "3 kW too little in the island of bus c. " in message


@pytest.mark.parametrize(
    ("renewable", "cause"),
    [
        (20.0, "5 kW too much; the grid's export limit at bus x is 5 kW"),
        (0.0, "7 kW too little; the grid's import"),
    ],
)
def test_grid_limits(renewable, cause):
    assert cause in explanation(
        make_case([user("u", "x", renewable, fixed=10)], grid=[connection("x", 3, 5)])
    )


def test_curtailment_counts():
    users = [user("may", "x", 50.0, curtailment_cost=1.0), user("must", "x", 2.0, elastic=(1, 3))]
    summary = check_output(make_case(users)).summary
    assert (summary["room_up"], summary["room_down"]) == pytest.approx((52 / 2, 52 - 1))
    message = explanation(make_case(users).with_renewable({"must": 4}))
    assert "1 kW too much; user must is at its maximum; user may curtails all its output" in message
    assert check_output(make_case(users[:1])).buses["room_up"].tolist() == [np.inf]


def test_batteries_work_over_their_horizon():
    assert explanation(with_battery([6, 0, 0], capacity=4)) is None
    assert check_output(with_battery([6, 0, 0], capacity=4), time="2025-06-01T11:00").absorbable
    message = explanation(with_battery([4, 0], capacity=0.5))
    assert "1.5 kW too" in message
    assert "the battery of home can do no more" in message
    assert "2 periods that share the batteries, which miss by 3 kWh" in message


def test_voltage():
    assert explanation(long_feeder(30.0)) is None
    assert "9.5 kW too much for the upper voltage limit at bus end (1.05 p.u.)" in explanation(
        long_feeder(30.0), "lindistflow"
    )


def test_networks_that_fail_whatever_users_do():
    """A shift of 0.03 rad drives 0.03 * 1000 * 1^2 / 2 ohm = 15 kW round the loop."""
    lines = [line("a", "b", 10, phase_shift=np.degrees(0.03)), line("b", "a")]
    shifted = make_case([user("u", "a", 1.0, elastic=(0, 2))], lines, base_kv=1)
    assert "whatever users do, line a-b (limit 10 kW) is overloaded by 5 kW" in explanation(shifted)

    buses = [{"bus": "b", "v_min": 0.95, "reactive_demand": 100}]
    sagging = make_case(
        [user("u", "a", 1.0, elastic=(0, 2))], [line("a", "b")], buses=buses, base_kv=1, reference_bus="a"
    )
    assert "whatever users do, the lower voltage limit at bus b (0.95 p.u.)" in explanation(
        sagging, "lindistflow"
    )


def test_a_series_is_checked_period_by_period():
    case = make_case(
        [user("u", "x", 0.0)],
        grid=[connection("x")],
        profiles={"renewable": hourly(u=[0, 7, 9, 4]), "export_limit": hourly(x=[5, 6, 6, 5])},
    )
    calls = []
    check = check_output(case, progress=lambda *call: calls.append(call))
    assert check.periods["absorbable"].tolist() == [True, False, False, True]
    np.testing.assert_allclose(check.periods["surplus"], [0, 1, 3, 0])
    np.testing.assert_allclose(check.periods["room_up"], [5, np.nan, np.nan, 1])
    assert str(check).startswith(
        "2 of 4 periods cannot be absorbed.\nNot absorbable at 2025-06-01T12:00:00: 3 kW"
    )
    assert (len(check.explanations), calls[-1]) == (2, (4, 4))
    assert check_output(case, time="2025-06-01T13:00").summary["room_up"] == pytest.approx(1)


@pytest.mark.parametrize("renewable", [np.nan, 0.0, 1.0, 500.0])
def test_every_verdict_can_be_shown(renewable):
    check = check_output(make_case([user("<u>", "<x>", renewable, elastic=(0, 2))]))
    assert json.loads(json.dumps(check.summary, allow_nan=False))["status"] in str(check).lower()
    assert "<x>" not in check._repr_html_()
    assert "<u>" not in check._repr_html_()
