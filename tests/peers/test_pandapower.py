"""Imported pandapower and SimBench grids, against pandapower's own DC power flow."""

import copy
import json
import sys

import numpy as np
import pandas as pd
import pytest
from drawing import draws

from pyomo_sharing import CaseError, dispatch, load_case, save_case
from pyomo_sharing.importers.grids import import_case

pytestmark = pytest.mark.peers

RURAL = "1-LV-rural1--2-sw"
CABLE = "NAYY 4x150 SE"  # 0.208 + j0.08 ohm per km, 270 A


@pytest.fixture(scope="module")
def pp():
    pytest.importorskip("pandapower.networks")
    return pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def simbench():
    return pytest.importorskip("simbench")


@pytest.fixture(scope="module")
def rural(simbench):
    return simbench.get_simbench_net(RURAL)


@pytest.fixture
def street(pp):
    """A 150 degree transformer, then a loop through a coupler, with one of everything that changes flows."""
    net = pp.create_empty_network(name="Street", sn_mva=3)
    pp.create_bus(net, 20, index=10, geodata=(1.5, 2.5))
    pp.create_buses(net, 6, 0.4, index=[1, 2, 3, 4, 5, 6], min_vm_pu=0.9, max_vm_pu=1.1)
    net.bus.loc[6, "in_service"] = False
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_transformer(net, 10, 1, "0.4 MVA 20/0.4 kV", tap_pos=-1)
    pp.create_line(net, 1, 2, 0.2, CABLE, parallel=2, df=0.5)
    for start, end in ((3, 4), (4, 1), (2, 4), (4, 5), (5, 1), (5, 6)):
        pp.create_line(net, start, end, 0.1, CABLE, in_service=(start, end) != (5, 1))
    pp.create_switch(net, 2, 3, "b")
    pp.create_switch(net, 4, 3, "l", closed=False)
    pp.create_switch(net, 1, 5, "b", closed=False)
    pp.create_load(net, 3, 0.06, 0.02, scaling=0.5)
    pp.create_load(net, 5, 0.02)
    pp.create_load(net, 5, 0.5, in_service=False)
    pp.create_load(net, 6, 0.5)
    pp.create_sgen(net, 4, 0.04, scaling=0.25)
    pp.create_storage(net, 4, 0.004, max_e_mwh=0.012, min_e_mwh=0.002, sn_mva=0.005)
    pp.create_storage(net, 4, 0, max_e_mwh=0.02, max_p_mw=0.007, min_p_mw=-0.007)
    pp.create_shunt(net, 2, 0.001, p_mw=0.002)
    return net


def notes(case):
    return "\n".join(case.settings.notes)


def assert_same_flows(pp, net, case):
    """Without limits and flexibility, dispatch has only one answer: the power flow."""
    result = dispatch(case.replace(lines=case.lines.assign(limit=np.inf)))
    pp.rundcpp(net)
    expected = {}
    for element, column in (("line", "p_from_mw"), ("trafo", "p_hv_mw"), ("impedance", "p_from_mw")):
        expected |= {f"{element}{row}": mw for row, mw in net[f"res_{element}"][column].items()}
    for side, sign in (("hv", 1), ("mv", -1), ("lv", -1)):
        expected |= {f"trafo3w{row}.{side}": sign * mw for row, mw in net.res_trafo3w[f"p_{side}_mw"].items()}
    expected = 1000 * pd.Series(expected).fillna(0)
    flows = result.flows.set_index("line")["flow"].reindex(expected.index, fill_value=0)
    assert flows.to_dict() == pytest.approx(expected.to_dict(), rel=1e-6, abs=1e-4)
    return result


def test_switches_parallel_lines_scaling_and_outages(pp, street):
    case = import_case(street, flexible_share=0)
    result = assert_same_flows(pp, street, case)
    assert result.prices.set_index("bus")["price"].to_dict() == pytest.approx(
        dict.fromkeys(["10", "1", "2", "3", "4", "5"], 0.30)
    )
    assert "switched off: line3, line5, line6 and switch2." in notes(case)
    assert "out of service: load2 and load3." in notes(case)


def test_ratings_batteries_and_voltages(street):
    case = import_case(street)
    lines = case.lines.set_index("line")
    assert lines.loc["line0", ["resistance", "reactance"]].tolist() == pytest.approx([0.0208, 0.008])
    assert lines.loc[["line0", "trafo0"], "limit"].tolist() == pytest.approx([3**0.5 * 400 * 0.27, 400])
    assert case.storage["user"].tolist() == ["site4", "storage1"]
    assert case.storage[["capacity", "power"]].to_numpy().ravel() == pytest.approx([10, 5, 20, 7])
    assert case.settings.reference_voltage == pytest.approx(1.02 / 0.975)
    assert case.buses.loc[0, ["x", "y"]].tolist() == [1.5, 2.5]
    assert case.buses.loc[1, ["v_min", "v_max"]].tolist() == [0.9, 1.1]


def test_the_network_is_not_changed(pp, street):
    before = pp.to_json(street)
    import_case(street)
    assert pp.to_json(street) == before


def test_a_shifter_with_a_tap_in_a_loop(pp, street):
    pp.create_transformer_from_parameters(street, 1, 5, 0.1, 0.38, 0.4, 1, 6, 0, 0, shift_degree=10)
    assert_same_flows(pp, street, import_case(street, flexible_share=0))


def test_rarer_elements(pp, street):
    pp.create_switch(street, 3, 5, "b", z_ohm=0.02)
    pp.create_impedance(street, 1, 3, 0.01, 0.02, 0.1)
    pp.create_motor(street, 5, 0.01, 0.9, efficiency_percent=80)
    pp.create_ward(street, 2, 0.003, 0, 0.001, 0)
    pp.create_dcline(street, 1, 4, 0.01, 2, 0.001, 1, 1)
    pp.create_sgen(street, 5, -0.001)
    pp.create_ext_grid(street, 5, va_degree=-151)
    pp.create_measurement(street, "v", "bus", 1.0, 0.01, 1)
    case = import_case(street, flexible_share=0)
    assert_same_flows(pp, street, case)
    assert "no place for: measurement (1)." in notes(case)


@pytest.mark.parametrize("name", ["example_simple", "example_multivoltage", "mv_oberrhein", "case89pegase"])
def test_pandapowers_networks_through_json(pp, name, tmp_path):
    net = getattr(pp.networks, name)()
    net.poly_cost = net.poly_cost[:0]
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.nan
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_same_flows(pp, net, import_case(tmp_path / "net.json", flexible_share=0))


def test_costs_give_pypowers_optimum(pp):
    assert dispatch(import_case(pp.networks.case5())).total_cost == pytest.approx(17479.8969, rel=1e-6)


def test_a_piecewise_cost(pp, street):
    unit = pp.create_gen(street, 5, 0, min_p_mw=0, max_p_mw=0.02)
    pp.create_pwl_cost(street, unit, "gen", [[0, 0.005, 100], [0.005, 0.02, 400]])
    # The street takes 30 + 20 - 10 + 4 + 2 kW, and only the first segment is cheaper than the grid.
    assert dispatch(import_case(street)).total_cost == pytest.approx(5 * 0.1 + 41 * 0.3)


def test_a_network_without_a_slack_is_a_stand_alone_microgrid(street):
    street.ext_grid["in_service"] = False
    street.sgen["scaling"] = 2.0
    result = dispatch(import_case(street, flexible_share=0))
    assert result.allocations["curtailed"].sum() == pytest.approx(80 - 56)


@draws(12)
def test_random_switching(pp, draw):
    random, net = np.random.default_rng(draw.seed()), pp.create_empty_network()
    buses = pp.create_buses(net, 8, 0.4, index=random.choice(99, 8, replace=False))
    pp.create_ext_grid(net, buses[0])
    pp.create_line(net, buses[0], buses[1], 0.1, CABLE)
    for _ in range(10):
        start, end = random.choice(buses, 2, replace=False)
        line = pp.create_line(net, start, end, random.uniform(0.01, 1), CABLE, parallel=random.integers(1, 3))
        pp.create_switch(net, end, line, "l", closed=random.random() < 0.7)
    pp.create_switch(net, *random.choice(buses, 2, replace=False), "b")
    pp.create_loads(net, buses, random.uniform(-0.02, 0.05, 8), scaling=random.uniform(0, 2, 8))
    assert_same_flows(pp, net, import_case(net, flexible_share=0))


def test_modules_that_a_file_names_are_not_loaded(pp, street, tmp_path, monkeypatch):
    (tmp_path / "own_controller.py").write_text("class Own: pass")
    monkeypatch.syspath_prepend(tmp_path)
    pp.control.ConstControl(street, "load", "p_mw", 0)
    text = pp.to_json(street).replace("pandapower.control.controller.const_control", "own_controller")
    file = json.loads(text.replace("ConstControl", "Own"))
    file["_object"]["extra"] = {"_module": "own_controller", "_class": "Own", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(file), encoding="utf-16")
    assert "controller (1)" in notes(import_case(tmp_path / "net.json"))
    assert "own_controller" not in sys.modules


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"bus": ', "line 2: this is not JSON"),
        ("[1]", "no pandapower network"),
        ('{"bus": {"_class": "DataFrame", "_object": "/other.json"}}', 'the table "bus" is damaged'),
    ],
)
def test_a_faulty_file_is_named(pp, tmp_path, text, message):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(CaseError, match=message):
        import_case(tmp_path / "net.json")


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "bus", 77, "load0: its bus 77 is not in the bus table"),
        ("load", "p_mw", np.nan, "load0: p_mw is not a number"),
        ("line", "length_km", np.nan, "line0: its impedance is not a number"),
        ("trafo", "df", 0, "df must be positive"),
    ],
)
def test_a_faulty_table_is_named(street, table, column, value, message):
    street[table].loc[0, column] = value
    with pytest.raises(CaseError, match=message):
        import_case(street)


def test_a_base_power_that_is_no_number_is_named(street):
    street.sn_mva = "3"
    with pytest.raises(CaseError, match="sn_mva must be a positive number"):
        import_case(street)


def test_the_simbench_year_keeps_every_quarter_hour_and_all_energy(simbench, rural, tmp_path):
    save_case(import_case(RURAL), tmp_path)
    case = load_case(tmp_path)
    assert (len(case.times), case.period_hours) == (35_136, 0.25)
    assert case.times[0].isoformat() == "2016-01-01T00:00:00+01:00"
    days = case.times.tz_localize(None).normalize().value_counts()
    assert (days["2016-03-27"], days["2016-10-30"]) == (92, 100)
    power = simbench.get_absolute_values(rural, profiles_instead_of_study_cases=True)
    for column, element in (("fixed_demand", "load"), ("renewable", "sgen")):
        expected = 1000 * power[element, "p_mw"].sum(axis=1).to_numpy()
        np.testing.assert_allclose(case.profiles[column].sum(axis=1), expected, atol=1e-4)
    assert sorted(case.storage["capacity"]) == pytest.approx([36.7, 61.1, 67.0, 100.5, 146.7])
    assert case.storage["efficiency"].tolist() == [0.95] * 5
    assert "Open Database License" in case.settings.source


@pytest.mark.parametrize("code", [RURAL, "1-MV-semiurb--1-sw", "1-HV-mixed--0-sw"])
def test_simbench_flows_at_noon(pp, simbench, rural, code):
    net = copy.deepcopy(rural) if code == RURAL else simbench.get_simbench_net(code)
    net.storage = net.storage[:0]
    case = import_case(net, flexible_share=0, start="2016-06-06T12:00", end="2016-06-06T13:00")
    row = net.profiles["load"]["time"].tolist().index("06.06.2016 12:00")
    for (element, column), power in simbench.get_absolute_values(net, True).items():
        if len(net[element]):
            net[element][column] = power.loc[row]
    assert_same_flows(pp, net, case.at("2016-06-06T12:00"))


def test_profiles_come_through_json(pp, rural, tmp_path):
    net = copy.deepcopy(rural)
    net.profiles = {name: table[15_120:15_124] for name, table in net.profiles.items()}
    pp.to_json(net, str(tmp_path / "net.json"))
    case = import_case(tmp_path / "net.json")
    assert case.times[0].isoformat() == "2016-06-06T13:00:00+02:00"
    expected = 40 * rural.profiles["renewables"]["PV5"][15_120:15_124]
    assert expected.min() > 1
    assert case.values("renewable")[:, case.user_ids.get_loc("site7")] == pytest.approx(expected, abs=1e-6)


def test_constant_profiles_keep_their_periods(street):
    street["profiles"] = {"load": pd.DataFrame({"time": ["01.02.2024 00:00", "01.02.2024 00:30"]})}
    case = import_case(street, flexible_share=0)
    assert case.times[0].isoformat() == "2024-02-01T00:00:00+01:00"
    assert dispatch(case).total_cost == pytest.approx((30 + 20 - 10 + 2) * 0.30)


def test_a_misspelt_code_and_a_span_outside_the_year_are_named(simbench, rural):
    with pytest.raises(CaseError, match=f'Did you mean "{RURAL}"'):
        import_case("1-LV-rural1-2-sw")
    with pytest.raises(CaseError, match="run from 2016-01-01"):
        import_case(rural, start="2024-06-01")


def test_community_is_a_week_of_simbench_and_its_sun_congests_the_transformer(rural):
    community = load_case("community")
    week = import_case(rural, start=community.times[0], end=community.times[-1] + pd.Timedelta("15min"))
    assert len(community.times) == 7 * 96
    for column in week.profiles:
        np.testing.assert_allclose(community.values(column), week.values(column), atol=5.1e-4)
    assert community.storage["capacity"].tolist() == pytest.approx(week.storage["capacity"] / 3, abs=0.05)
    central = dispatch(community)
    assert central.flows.query("line == 'trafo0'")["flow"].min() == pytest.approx(-160)
    assert central.congestion_rent > 1
