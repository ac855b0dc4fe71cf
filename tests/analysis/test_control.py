"""The three modes of control, by hand."""

import pandas as pd
import pytest

import pyomo_sharing as ps

TIMES = pd.date_range("2025-01-13", periods=3, freq="h")


def street(**tables):
    return ps.Case(
        pd.DataFrame({"user": ["a"], "bus": "home", "fixed_demand": 1.0}),
        pd.DataFrame({"line": ["cable"], "from_bus": "grid", "to_bus": "home", "reactance": 1, "limit": 5}),
        grid=pd.DataFrame({"bus": ["grid"], "import_price": 0.3, "export_price": 0, "import_limit": 6}),
        profiles={"import_price": pd.DataFrame({"grid": [0.4, 0.1, 0.2]}, TIMES)},
        **tables,
    )


def test_a_car_charges_at_once_or_when_cheap_or_within_the_limit():
    stay = {"arrival": "2025-01-13 00:00", "departure": "2025-01-13 03:00", "energy": 6, "power": 6}
    case = street(charging=pd.DataFrame({"session": ["s"], "user": "a", **stay}))
    found = ps.compare_control(ps.dispatch(case))
    assert found.load.T.to_numpy().ravel() == pytest.approx([7, 1, 1, 1, 7, 1, 1, 5, 3], abs=1e-5)
    assert found.modes["total_cost"].tolist() == pytest.approx([3.1, 1.3, 1.5], abs=1e-5)
    assert found.modes["overload_hours"].tolist() == [1, 1, 0]
    assert found.modes["keeps_device_limits"].all()
    assert found.overloads["kind"].tolist() == ["line", "import_limit"] * 2
    assert found.overloads["excess"].tolist() == pytest.approx([2, 1, 2, 1])


def test_a_thermostat_replaces_the_heat_that_is_lost():
    house = {"power": 3, "cop": 2, "heat_loss": 0.2, "heat_capacity": 5, "outdoor_temperature": 1}
    pumps = pd.DataFrame({"user": ["a"], "temperature_min": 19, "temperature_max": 23, **house})
    found = ps.compare_control(ps.dispatch(street(heat_pumps=pumps)))
    assert found.load["uncontrolled"].tolist() == pytest.approx([1 + 0.2 * 20 / 2] * 3)


def test_a_thermostat_that_cannot_keep_up_is_flagged():
    """At -20 °C full power holds 10 °C, so an hour takes the house from 21.5 to 20.4, below its 20.5."""
    house = {"power": 3, "cop": 2, "heat_loss": 0.2, "heat_capacity": 2, "outdoor_temperature": 16}
    pumps = pd.DataFrame({"user": ["a"], "temperature_min": 20.5, "temperature_max": 22.5, **house})
    case = street(heat_pumps=pumps)
    cold = {"outdoor_temperature": pd.DataFrame({"a": [16, -20, 16]}, TIMES)}
    found = ps.compare_control(ps.dispatch(case.replace(profiles={**case.profiles, **cold})))
    assert found.modes["keeps_device_limits"].tolist() == [False, True, True]


def test_without_habits_control_changes_nothing():
    found = ps.compare_control(ps.dispatch(street()))
    assert found.bills["payment"].tolist() == pytest.approx([0.7] * 3)
    assert found.overloads.empty


def test_a_case_without_a_tariff_is_refused():
    with pytest.raises(ps.CaseError, match="needs a tariff"):
        ps.compare_control(ps.dispatch(ps.load_case("five_bus")))


def test_a_low_voltage_is_found():
    stay = {"arrival": "2025-01-13 00:00", "departure": "2025-01-13 03:00", "energy": 6, "power": 6}
    case = street(charging=pd.DataFrame({"session": ["s"], "user": "a", **stay}))
    buses = pd.DataFrame({"bus": ["home"], "v_min": 0.96})
    case = case.replace(lines=case.lines.assign(resistance=1.0), buses=buses, base_kv=0.4)
    found = ps.compare_control(ps.dispatch(case, network="lindistflow")).overloads.query("kind == 'v_min'")
    assert found["worst"].tolist() == pytest.approx([(1 - 2 * 7 / 160) ** 0.5] * 2)


def test_the_report_compares_control_in_the_bundled_street(tmp_path):
    result = ps.dispatch(ps.load_case("winter_street").between(end="2025-01-14 12:00"))
    page = ps.write_report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Without control, alone, and with sharing" in page
    assert "Broken limits" in page
    assert "sharing, marginal" in page
