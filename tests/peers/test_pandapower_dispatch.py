"""An imported pandapower network with costs gives rundcopp's optimum, or says where it does not."""

import copy
import re
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from drawing import draws
from support import ROOT

from pyomo_sharing import CaseError, NotAbsorbableError, clear_market, dispatch, import_case

pytestmark = [
    pytest.mark.peers,
    pytest.mark.filterwarnings("ignore::pyomo_sharing.importers.cautions.ImportCaution"),
]

FAULTS = ROOT / "tests" / "faults"
TARIFF = {"import_price": 0.05, "export_price": 0.01, "flexible_share": 0}
NETWORKS = (
    "case5 case6ww case9 case14 case24_ieee_rts case30 case33bw case39 case57 case89pegase case118 "
    "case_illinois200 case300 GBreducednetwork iceland"
)
NO_REACTIVE_POWER = {"min_q_mvar": 0, "max_q_mvar": 0}  # rundcopp wants the columns


@pytest.fixture(scope="module")
def pp():
    pytest.importorskip("pandapower.networks")
    return pytest.importorskip("pandapower")


@pytest.fixture
def net(pp):
    """An ext_grid without limits at 50 per MWh, and 2 MW of load behind a line without a limit."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, 0.02)
    pp.create_load(net, 1, 2)
    return net


def controllable(pp, net, element, bus, least, most, **more):
    create = getattr(pp, f"create_{element}")
    limits = {"min_p_mw": least, "max_p_mw": most, **NO_REACTIVE_POWER}
    size = {"max_e_mwh": 9} if element == "storage" else {}
    return create(net, bus, **({"p_mw": 0, "controllable": True} | limits | size | more))


def cautions(case):
    return "\n".join(note for note in case.settings.notes if note.startswith("Caution: "))


def whole_cost(case, solve=dispatch):
    """With the constant that the import says to add."""
    constant = re.search(r"Add (\S+) per hour", cautions(case))
    return solve(case).total_cost + (float(constant[1].replace(",", "")) if constant else 0)


def rundcopp(pp, net):
    net = copy.deepcopy(net)
    pp.rundcopp(net)
    return pytest.approx(net.res_cost, rel=1e-6, abs=1e-3)


def assert_same_optimum(pp, net):
    case = import_case(net)
    try:
        expected = rundcopp(pp, net)
    except pp.OPFNotConverged:
        with pytest.raises(NotAbsorbableError):
            dispatch(case)
    else:
        assert whole_cost(case) == expected


@pytest.mark.parametrize("solve", [dispatch, clear_market])
@pytest.mark.parametrize(
    ("name", "expected"),
    [("limit_without_max_loading", 20), ("free_generator_frozen", 25), ("dispatchable_load", 70)],
)
def test_limits_and_controllable_units(pp, solve, name, expected):
    case = import_case(FAULTS / f"{name}.json")
    assert solve(case).total_cost == pytest.approx(expected)
    holds_a_voltage = name != "dispatchable_load"  # the other two have a gen
    assert [line.split(".")[0] for line in cautions(case).splitlines()] == [
        "Caution: Generators hold the voltage at bus 1"
    ] * holds_a_voltage


@pytest.mark.parametrize("name", NETWORKS.split())
def test_pandapowers_networks(pp, name):
    assert_same_optimum(pp, getattr(pp.networks, name)())


def test_without_costs_ratings_are_limits(pp, net):
    pp.create_switch(net, 1, pp.create_bus(net, 20), "b", in_ka=0.01)
    net.poly_cost = net.poly_cost[:0]
    assert import_case(net).lines["limit"].tolist() == pytest.approx(3**0.5 * 20 * np.array([20, 10]))


@pytest.mark.parametrize("z_ohm", [0, 0.1])
def test_a_switchs_current_is_no_limit(pp, net, z_ohm):
    far = pp.create_bus(net, 20)
    pp.create_switch(net, 1, far, "b", in_ka=0.001, z_ohm=z_ohm)
    pp.create_load(net, far, 1)
    assert whole_cost(import_case(net)) == rundcopp(pp, net)
    assert rundcopp(pp, net) == 150


@pytest.mark.parametrize("percent", [np.nan, 50])
def test_transformers_and_impedances(pp, net, percent):
    high, middle, low, far, end = pp.create_buses(net, 5, [110, 20, 10, 0.4, 20])
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV", max_loading_percent=percent)
    pp.create_transformer(net, 0, far, "0.4 MVA 20/0.4 kV", max_loading_percent=percent, parallel=2)
    pp.create_impedance(net, 0, end, 0.01, 0.01, 3)
    pp.create_switch(net, 0, middle, "b")
    for bus in (high, low, far, end):
        pp.create_poly_cost(net, controllable(pp, net, "sgen", bus, 0, 40), "sgen", 10 + bus)
    assert whole_cost(import_case(net)) == rundcopp(pp, net)


@pytest.mark.parametrize("solve", [dispatch, clear_market])
def test_an_ext_grid_without_limits_has_none(pp, net, solve):
    pp.create_poly_cost(net, controllable(pp, net, "gen", 1, 0, np.inf), "gen", 10, cp2_eur_per_mw2=0.1)
    net.gen["max_p_mw"] = np.nan
    assert whole_cost(import_case(net), solve) == rundcopp(pp, net)
    assert rundcopp(pp, net) == 6000 - 198 * 50


@pytest.mark.parametrize(
    ("least", "most", "price", "expected"),
    [(1.5, 9, 5, 1.5 * 50 + 0.5 * 5), (1, 1.5, 80, 1.5 * 50 + 0.5 * 80), (-9, -1, 80, 3 * 80 - 10)],
)
def test_a_connection_keeps_a_range_that_excludes_0(pp, net, least, most, price, expected):
    net.ext_grid[["min_p_mw", "max_p_mw"]] = least, most
    pp.create_poly_cost(net, controllable(pp, net, "gen", 1, 0, 5), "gen", price)
    assert dispatch(import_case(net, **TARIFF)).total_cost == pytest.approx(expected)
    assert whole_cost(import_case(net)) == rundcopp(pp, net)


def test_a_limited_connection_shares_its_bus_with_an_unlimited_generator(pp, net):
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -1, 3
    pp.create_poly_cost(net, controllable(pp, net, "sgen", 0, 0, np.nan), "sgen", 60)
    pp.create_poly_cost(net, controllable(pp, net, "load", 1, 0, np.nan), "load", -80, cp2_eur_per_mw2=-1)
    # The load takes 10 MW at the generator's 60, and the cheaper connection gives its 3.
    expected = 3 * 50 + 9 * 60 - 80 * 10 + 10**2
    assert dispatch(import_case(net, **TARIFF)).total_cost == pytest.approx(expected)


def test_a_tariff_lifts_limits_that_are_both_0(pp):
    net = pp.networks.case4gs()
    assert "cannot meet the load of 500,000 kW" in cautions(import_case(net))
    case = import_case(net, **TARIFF)
    pp.rundcpp(net)
    assert dispatch(case).total_cost == pytest.approx(50 * net.res_ext_grid["p_mw"].sum())
    assert "limits of ext_grid0 are both 0" in cautions(case)


def test_an_ext_grid_without_a_cost_has_the_tariff_and_says_so(pp, net):
    net.poly_cost = net.poly_cost[:0]
    pp.create_poly_cost(net, controllable(pp, net, "gen", 1, 0, 1), "gen", 40)
    with pytest.warns(UserWarning, match="ext_grid0 has no cost"):
        assert dispatch(import_case(net)).total_cost == pytest.approx(40 + 300)
    free = import_case(net, import_price=0, export_price=0)
    assert whole_cost(free) == rundcopp(pp, net)


def test_output_that_is_not_controllable_is_curtailed_only_on_request(pp, net):
    net.poly_cost["cp1_eur_per_mw"] = -900.0
    pp.create_sgen(net, 1, 0.5)
    pp.create_storage(net, 1, 0.25, 9)
    assert whole_cost(import_case(net)) == rundcopp(pp, net)
    assert rundcopp(pp, net) == -900 * 1.75
    assert whole_cost(import_case(net, curtailment_cost=0)) == pytest.approx(-900 * 2.25)


@pytest.mark.parametrize("element", ["load", "storage"])
def test_a_consumers_cost_that_rundcopp_makes_concave_is_taken_as_written(pp, net, element):
    quadratic, piecewise = (controllable(pp, net, element, 1, 0, 5) for _ in range(2))
    pp.create_poly_cost(net, quadratic, element, -80, cp2_eur_per_mw2=10)
    pp.create_pwl_cost(net, piecewise, element, [[0, 1, -90], [1, 3, -60], [3, 5, -20]])
    case = import_case(net)
    assert whole_cost(case) == pytest.approx(50 * (2 + 1.5 + 3) - 80 * 1.5 + 10 * 1.5**2 - 90 - 2 * 60)
    assert cautions(case).count("taken as written") == 2


def test_a_controllable_unit_without_cost_or_limits_keeps_its_set_point(pp, net):
    pp.create_gen(net, 1, 0.5)
    case = import_case(net)
    assert whole_cost(case) == pytest.approx(75)
    assert "kept at the set point: gen0" in cautions(case)


def test_the_cost_of_a_unit_that_is_off_goes_to_no_other_unit(pp, net):
    pp.create_poly_cost(net, controllable(pp, net, "gen", 1, 0, 1, in_service=False), "gen", 30)
    controllable(pp, net, "gen", 1, 0, 1)
    case = import_case(net)
    assert whole_cost(case) == pytest.approx(50)
    assert "cost of gen0 is not in use" in cautions(case)
    net.poly_cost = net.poly_cost[:1]
    assert whole_cost(case) == rundcopp(pp, net)


def test_with_profiles_a_controllable_unit_without_a_cost_keeps_its_profile(pp, net):
    controllable(pp, net, "sgen", 1, 0, 5, p_mw=1, profile="sun")
    times = ["01.06.2024 12:00", "01.06.2024 13:00"]
    net["profiles"] = {"renewables": pd.DataFrame({"time": times, "sun": [0.5, 1.0]})}
    case = import_case(net)
    assert whole_cost(case) == pytest.approx(50 * (1.5 + 1))
    assert "on a profile, whatever the range and cost: sgen0" in cautions(case)


def test_with_profiles_a_unit_with_a_cost_leaves_its_profile_and_says_so(pp, net):
    pp.create_poly_cost(net, controllable(pp, net, "sgen", 1, 0, 1, p_mw=1, profile="sun"), "sgen", 10)
    times = ["01.06.2024 00:00", "01.06.2024 01:00"]
    net["profiles"] = {"renewables": pd.DataFrame({"time": times, "sun": [0.0, 0.0]})}
    case = import_case(net)
    assert whole_cost(case) == pytest.approx(2 * (10 + 50))
    assert "whatever the profile: sgen0" in cautions(case)


@pytest.mark.parametrize(("table", "sign"), [("asymmetric_load", 1), ("asymmetric_sgen", -1)])
def test_asymmetric_elements_count_though_rundcopp_ignores_them(pp, net, table, sign):
    getattr(pp, f"create_{table}")(net, 1, 0.1, 0.2, 0.3)
    case = import_case(net)
    assert rundcopp(pp, net) == 100
    assert whole_cost(case) == pytest.approx(50 * (2 + sign * 0.6))
    assert f"rundcopp ignores the power of {table}" in cautions(case)


def test_a_dc_line_keeps_its_set_point_and_says_so(pp, net):
    pp.create_dcline(net, 0, 1, 1, 10, 0, 1, 1, max_p_mw=2)
    case = import_case(net)
    assert whole_cost(case) == pytest.approx(50 * 2.1)
    assert "rundcopp chooses the power of dcline0" in cautions(case)


def test_an_island_without_a_slack_is_left_out_with_its_load(pp, net):
    far = pp.create_bus(net, 20)
    pp.create_load(net, far, 1)
    pp.create_motor(net, far, 0.5, 0.9)
    pp.create_poly_cost(net, controllable(pp, net, "gen", far, 0, 5), "gen", 10)
    case = import_case(net)
    assert whole_cost(case) == rundcopp(pp, net)
    assert rundcopp(pp, net) == 100
    assert "with 1,500 kW of load: bus 2 and gen0" in cautions(case)


def test_load_at_a_bus_out_of_service_is_not_dropped_quietly(pp, net):
    off = pp.create_bus(net, 20, in_service=False)
    pp.create_load(net, off, 1, scaling=0.5)
    pp.create_ward(net, off, 0.25, 0, 0, 0)
    assert "bus 2. That drops 750 kW of load" in cautions(import_case(net))
    controllable(pp, net, "load", off, 0.05, 0.1)
    assert "bus 2. That drops 850 kW of load" in cautions(import_case(net))


def test_load_on_a_dc_bus_is_not_dropped_quietly(pp, net):
    pp.create_load_dc(net, pp.create_bus_dc(net, 1), 0.1)
    assert "load_dc" in cautions(import_case(net))


def test_faulty_costs_are_named(pp, net):
    net.poly_cost["cp1_eur_per_mw"] = np.nan
    with pytest.raises(CaseError, match="cost of ext_grid0 has a blank"):
        import_case(net)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 1, 10], [2, 3, 20]], check=False)
    with pytest.raises(CaseError, match="ext_grid0 has two costs"):
        import_case(net)
    net.poly_cost = net.poly_cost[:0]
    with pytest.raises(CaseError, match="must start where the last one ends"):
        import_case(net)


@pytest.mark.parametrize("name", ["tap_characteristic", "json_2_1_controller"])
def test_files_with_objects_import(pp, name):
    assert import_case(FAULTS / f"{name}.json").users["fixed_demand"].sum() == pytest.approx(100)


def test_a_file_of_pandapower_1_is_too_old_and_the_way_out_works(pp, tmp_path):
    with pytest.raises(CaseError, match=r"too old.*from_json"):
        import_case(FAULTS / "json_1x.json")
    pp.to_json(pp.from_json(str(FAULTS / "json_1x.json")), str(tmp_path / "new.json"))
    assert import_case(tmp_path / "new.json").users["fixed_demand"].sum() == pytest.approx(10)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("Characteristic", {}),
        ("SplineCharacteristic", {}),
        ("SplineCharacteristic", {"kind": "linear", "fill_value": (4, 9)}),
        ("SplineCharacteristic", {"interpolator_kind": "Pchip"}),
    ],
)
def test_a_tap_curve_from_a_file_is_pandapowers(pp, tmp_path, kind, options):
    net = pp.from_json(str(FAULTS / "tap_characteristic.json"))
    curve = getattr(pp.control, kind)(net, [-2, 0, 2], [5, 6, 9], **options)
    net.trafo[["tap_pos", "vk_percent_characteristic"]] = 1, curve.index
    pp.to_json(net, str(tmp_path / "net.json"))
    from_file, from_object = (
        import_case(source).lines["reactance"] for source in (tmp_path / "net.json", net)
    )
    assert from_file.tolist() == pytest.approx(from_object.tolist())


def random_net(pp, draw):
    def pick(*values):
        return draw.choice(values)

    net, size = pp.create_empty_network(sn_mva=pick(1, 100)), pick(2, 3, 5)
    buses = pp.create_buses(net, size, 20)
    ends = [(draw.integer(0, int(bus) - 1), bus) for bus in buses[1:]]
    pairs = list(permutations(buses, 2))
    ends += [draw.choice(pairs) for _ in range(pick(0, 1, 2))]
    for start, end in ends:
        rating = {
            "max_i_ka": pick(0.05, 0.2),
            "df": pick(1, 0.5),
            "max_loading_percent": pick(np.nan, 80, 100),
        }
        pp.create_line_from_parameters(
            net, start, end, pick(1, 3), 0.1, 0.4, 0, **rating, parallel=pick(1, 2)
        )
    pp.create_loads(net, buses, [pick(0, 0.5, 1) for _ in buses], scaling=pick(1, 0.5))

    is_piecewise = pick(False, True)  # rundcopp cannot mix such costs with quadratic ones

    def add_cost(element, row):
        sign = -1 if element in ("load", "storage") else 1
        price = sign * pick(0, 20, 20, 60, -10)
        if is_piecewise:
            kink = pick(-0.5, 0.5)
            pp.create_pwl_cost(net, row, element, [[-9, kink, price], [kink, 9, price + sign * pick(0, 25)]])
        else:
            pp.create_poly_cost(net, row, element, price, pick(0, 7), cp2_eur_per_mw2=sign * pick(0, 0, 4))

    for number, bus in enumerate(draw.choice(pairs)[: pick(1, 1, 2)]):
        least, most = pick((-9, 9), (0.5, 9), (0, 2), (-9, 9) if number else (np.nan, np.nan))
        add_cost("ext_grid", pp.create_ext_grid(net, bus, min_p_mw=least, max_p_mw=most))
    for _ in range(pick(2, 4, 6)):
        element, is_free = pick("gen", "sgen", "load", "storage"), pick(True, True, False)
        limits = pick((0, 2), (0.2, 1), (-1, 1), (0, 0.1))
        set_point = {"p_mw": pick(0, 0.4), "scaling": pick(1, 0.5), "controllable": is_free}
        row = controllable(pp, net, element, pick(*buses), *limits, **set_point)
        # rundcopp can give the cost of a unit that it does not dispatch to another unit.
        if (is_free or element == "gen") and pick(True, True, False):
            add_cost(element, row)
    return net


@draws(25)
def test_random_networks(pp, draw):
    assert_same_optimum(pp, random_net(pp, draw))
