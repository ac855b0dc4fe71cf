"""MATPOWER files of our own, with answers worked out by hand."""

import math
import subprocess
import sys

import numpy as np
import pytest
from drawing import draws

from pyomo_sharing import CaseError, dispatch, load_case, save_case
from pyomo_sharing.importers.grids import OPTIONS, import_case
from pyomo_sharing.importers.grids.matlab_statements import CaseFile

# A ring of three equal lines. Power costs 20 per MWh at bus 400, and 50 at bus 7, which takes 90 MW.
RING = """function mpc = ring
% Bus numbers aren't in order. Süd; mpc.baseMVA = 1;
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    400 3 0 0 0 0 1 1 0 10 1 1.1 0.9;
    2 1 0 0 0 0 1 1 0 10 1 1.1 0.9;
    7 1 90 30 0 0 1 1 0 10 1 1.05 0.95;
];
mpc.gen = [
    400 0 0 Inf -Inf 1.02 100 1 200 0;
    7 0 0 Inf -Inf 1 100 1 200 0;
];
mpc.branch = [
    400 2 0.01 0.1 0 0 0 0 0 0 1;
    2 7 0.01 0.1 0 0 0 0 0 0 1;
    400 7 0.01 0.1 0 0 0 0 0 0 1;
];
mpc.gencost = [
    2 0 0 3 0 20 999 0 0 0;
    2 0 0 2 50 0 0 0 0 0;
];
mpc.bus_name = { 'it''s }; 100%'; 'b'; 'c' };
"""
DIRECT = "400 7 0.01 0.1 0 0 0 0 0 0 1"
CHEAP = "2 0 0 3 0 20 999 0 0 0"


@pytest.fixture
def ring(tmp_path):
    def imported(changes=(), then="", **options):
        text = RING
        for old, new in dict(changes).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "ring.m").write_text(text + then, encoding="utf-8")
        return import_case(tmp_path / "ring.m", **options)

    return imported


def notes(case):
    return "\n".join(case.settings.notes)


def test_units_labels_and_limits(ring):
    case = ring()
    assert case.buses["bus"].tolist() == ["400", "2", "7"]
    assert case.buses.iloc[2][["v_min", "v_max", "reactive_demand"]].tolist() == [0.95, 1.05, 30_000]
    assert case.lines[["resistance", "reactance", "limit"]].iloc[0].tolist() == [0.01, 0.1, math.inf]
    assert (case.settings.reference_bus, case.settings.reference_voltage) == ("400", 1.02)
    result = dispatch(case)
    assert result.total_cost == pytest.approx(90 * 20)
    assert result.flows["flow"].tolist() == pytest.approx([30_000, 30_000, 60_000])
    assert "constant" in notes(case)
    assert "bus_name" in notes(case)


def test_a_rating_splits_the_prices(ring):
    result = dispatch(ring({DIRECT: "400 7 0.01 0.1 0 40 0 0 0 0 1"}))
    assert result.total_cost == pytest.approx(60 * 20 + 30 * 50)
    assert result.prices["price"].tolist() == pytest.approx([0.020, 0.035, 0.050])


@pytest.mark.parametrize("base_kv", ["10", "0"])
def test_a_shifter_with_a_tap_in_a_loop(ring, base_kv):
    case = ring({DIRECT: "400 7 0.01 0.1 0 0 0 0 0.95 10 1", " 0 10 1 ": f" 0 {base_kv} 1 "})
    # Both paths span one angle: 0.095 f + shift = 0.2 (0.9 - f), in per unit.
    direct = (0.2 * 0.9 - math.radians(10)) / 0.295 * 100_000
    assert dispatch(case).flows["flow"].tolist() == pytest.approx([90_000 - direct] * 2 + [direct])


def test_a_150_degree_transformer_changes_no_flow_and_its_tap_sets_the_voltage(ring):
    feeder = {DIRECT: DIRECT[:-1] + "0", "400 2 0.01 0.1 0 0 0 0 0 0 1": "400 2 0.01 0.1 0 0 0 0 0.96 150 1"}
    result = dispatch(ring(feeder), network="lindistflow")
    assert result.flows["flow"].tolist() == pytest.approx([90_000, 90_000])
    squared = (1.02 / 0.96) ** 2 - 2 * (0.01 * 0.9 + 0.1 * 0.3) * np.arange(3)
    assert result.voltages["voltage"].tolist() == pytest.approx(np.sqrt(squared))


def test_what_is_out_of_service_is_left_out_and_listed(ring):
    case = ring(
        {
            DIRECT: DIRECT[:-1] + "0",
            "1 100 1 200": "1 100 0 200",
            "0.95;\n": "0.95;\n9 4 5 0 0 0 1 1 0 10 1 1 1\n",
        }
    )
    assert case.lines["line"].tolist() == ["branch1", "branch2"]
    assert case.users["user"].tolist() == ["site7", "gen1"]
    assert all(f"out of service: {name}." in notes(case) for name in ("branch3", "gen2", "bus 9"))


def test_a_load_cut_off_from_supply_is_listed_with_its_size(ring):
    case = ring({"0.95;\n": "0.95;\n9 1 5 0 0 0 1 1 0 10 1 1 1\n"})
    assert "cut off from all supply, with 5,000 kW of load: bus 9." in notes(case)
    assert dispatch(case).total_cost == pytest.approx(90 * 20)


def test_shunts_and_charging(ring):
    case = ring({"2 1 0 0 0 0": "2 1 0 0 3 5", DIRECT: "400 7 0.01 0.1 0.02 0 0 0 0 0 1"})
    assert dispatch(case).total_cost == pytest.approx(93 * 20)
    assert case.buses["reactive_demand"].tolist() == pytest.approx([-1000, -5000, 29_000])


@pytest.mark.parametrize(
    ("changes", "cost", "price"),
    [
        ({CHEAP: "2 0 0 4 0 0.25 20 7 0 0"}, 0.25 * 60**2 + 20 * 60 + 30 * 50, 50),
        ({CHEAP: "1 0 0 3 0 0 40 400 60 1000"}, 400 + 50 * 30, 30),
        ({CHEAP: "1 0 0 3 0 0 40 400 60 1600"}, 400 + 50 * 50, 50),
        ({CHEAP: "1 0 0 3 0 0 40 400 60 1600", "1.02 100 1 200 0": "1.02 100 1 200 30"}, 400 + 50 * 50, 50),
        ({"1.02 100 1 200 0": "1.02 100 1 Inf -Inf"}, 90 * 20, 20),
        ({"1 100 1 200 0": "1 100 1 0 -10"}, 100 * 20 - 10 * 50, 20),
    ],
    ids=[
        "quadratic",
        "beyond the last point",
        "dear segment",
        "least output",
        "unlimited",
        "dispatchable load",
    ],
)
def test_generator_costs(ring, changes, cost, price):
    result = dispatch(ring(changes))
    assert result.total_cost == pytest.approx(cost)
    assert result.prices["price"].tolist() == pytest.approx([price / 1000] * 3)


def test_a_tariff_replaces_the_generator_at_the_reference_bus(ring):
    case = ring(import_price=0.04, export_price=0.01)
    assert case.users["user"].tolist() == ["site7", "gen2"]
    assert dispatch(case).total_cost == pytest.approx(90 * 40)
    assert "tariff takes their place: gen1" in notes(case)


def test_generators_too_small_for_the_load_are_pointed_out(ring):
    assert "0 to 40,000 kW, cannot meet the load of 90,000 kW" in notes(ring({"1 200 0": "1 20 0"}))
    assert "cannot meet" not in notes(ring())


def test_without_costs_generators_keep_their_output_and_the_grid_gives_the_rest(ring):
    case = ring({"7 0 0 Inf": "7 25 0 Inf"}, then="mpc.gencost = [];")
    assert dispatch(case).total_cost == pytest.approx(65_000 * 0.30)


def test_two_reference_buses_share_the_supply_as_their_angles_say(ring):
    case = ring({"2 1 0 0 0 0 1 1 0": "2 3 0 0 0 0 1 1 -1"}, then="mpc.gencost = [];")
    across = math.radians(1) / 0.1 * 100_000
    flows = dispatch(case).flows["flow"].tolist()
    assert flows[:3] == pytest.approx([across, 45_000 - across / 2, 45_000 + across / 2])


@pytest.mark.parametrize(("share", "rise"), [(0.5, 0.25 * 0.5), (0.1, 0.1)])
def test_a_load_responds_as_the_options_say(ring, share, rise):
    # The second generator sells at 0.05, half of the import price.
    case = ring(flexible_share=share, price_response=0.25, import_price=0.10, export_price=0)
    assert dispatch(case).allocations["net_demand"][0] == pytest.approx(90_000 * (1 + rise))


CONVERSIONS = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ... the rest follow
    VA, BASE_KV] = idx_bus;
[from to R X] = idx_brch;
volts = mpc.bus(1, BASE_KV) * 1e3;   % in V
mpc.branch(:, [R X]) = mpc.branch(:, [R X]) / (volts^2 / (mpc.baseMVA * 1e6)) * 4;
mpc.bus(:, [PD, QD]) = mpc.bus(:, PD:QD) ./ 1e3; factor = 0.8;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(factor));
%{
mpc.bus(:, PD) = 0;
%}
mpc.bus(end, PD) = mpc.bus(end, PD) * factor
end
"""


def test_conversions_after_the_matrices_are_followed(ring):
    case = ring(then=CONVERSIONS)
    assert case.users["fixed_demand"][0] == pytest.approx(72)
    assert case.buses["reactive_demand"][2] == pytest.approx(54)
    assert case.lines["reactance"].tolist() == pytest.approx([0.4] * 3)


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2, 1-2 +3]", [[-1, -1, 3]]),
        ("[50/4 -50/4 6/sqrt(4)]", [[12.5, -12.5, 3]]),
        ("-2^2 + 2^-1 + 2^3^2", [[60.5]]),
        ("[1. .5 ... more\n 1e+2 % ]\n -Inf, 2 (1)\n]", [[1, 0.5, 100], [-math.inf, 2, 1]]),
        ("2./[1 4; 8 2]", [[2, 0.5], [0.25, 1]]),
    ],
)
def test_arithmetic_follows_matlab(text, cells):
    assert CaseFile(f"mpc.value = {text};", "x.m").field("value").tolist() == cells


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch ran')",
        "mpc = scale_load(2, mpc);",
        "if mpc.baseMVA",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus(4, 3) = 1;",
        "mpc.bus(3, :) = [];",
        "mpc.bus = mpc.bus';",
        "x = mpc.bus * mpc.bus;",
        "x = [1 2x];",
        "x = [1 2",
        "[a, b] = size(mpc.bus);",
        pytest.param("x = " + "(" * 5000, id="deep"),
    ],
)
def test_a_statement_that_cannot_be_followed_is_refused_by_line(ring, statement, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(CaseError, match=r"ring\.m, line 24: cannot follow.*savecase"):
        ring(then=statement)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7 1 90 30", "7 1 90", "line 8: .* 12 numbers, but the first row has 13"),
        ("7 1 90 30", "7 1 NaN 30", "line 8: PD must be a number"),
        ("7 1 90 30", "2 1 90 30", "line 8: bus 2 is listed twice"),
        ("7 1 90 30", "7.5 1 90 30", "line 8: the bus number 7.5 is not whole"),
        ("2 7 0.01", "2 8 0.01", "line 16: bus 8 is not in the bus matrix"),
        (" 200 0;", " 200;", "line 11: the gen matrix has 9 columns"),
        ("1.02 100 1 200 0", "1.02 100 1 200 300", "line 20: the least output of gen1"),
        (CHEAP, "2 0 0 4 1 0 20 0 0 0", "line 20: .* a term above the square"),
        (CHEAP, "2 0 0 3 -1 20 0 0 0 0", "line 20: .* not convex"),
        (CHEAP, "1 0 0 3 0 0 40 800 60 900", "line 20: .* not convex"),
        (CHEAP, "1 0 0 4 0 0 40 800 60 900", "line 20: NCOST is 4"),
        (CHEAP, "3 0 0 3 0 20 0 0 0 0", "line 20: the cost model is 3"),
        (CHEAP + ";", "", "line 12: gencost has no full row for gen2"),
        ("mpc.baseMVA = 100;", "", "baseMVA must be set"),
        ("mpc.branch", "mpc.lines", "no branch matrix"),
        ("0.95;\n];", "0.95;\n", 'line 5: .* no closing "]"'),
        ("1.05 0.95", "0.95 1.05", "v_min 1.05 is above v_max 0.95"),
    ],
)
def test_faulty_data_is_named(ring, old, new, message):
    with pytest.raises(CaseError, match=message):
        ring({old: new})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flexible_share": 20}, "Write 20% as 0.2"),
        ({"price_response": 0}, "price_response must be at least"),
        ({"import_price": "0.3"}, "import_price must be a finite number"),
        ({"wear_cost": math.nan}, "wear_cost must be a finite number"),
        ({"import_price": 0.05}, "export_price 0.08 is above import_price 0.05"),
        ({"import_price": 0, "export_price": 0, "flexible_share": 0.1}, "must be above 0"),
        ({"start": "2016-06-01"}, "has no profiles"),
    ],
)
def test_faulty_options_are_named(ring, options, message):
    with pytest.raises(CaseError, match=message):
        ring(**options)


@pytest.mark.parametrize(
    ("source", "message"),
    [("absent.m", "absent.m: .*No such file"), ("grid.mat", "Give a MATPOWER"), (3, "no pandapower network")],
)
def test_an_unusable_source_is_named(source, message):
    with pytest.raises(CaseError, match=message):
        import_case(source)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(CaseError, match=r'pip install "\.\[grids\]"'):
        import_case("1-LV-rural1--2-sw")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    (tmp_path / "RING.M").write_text(RING, encoding=encoding, newline=newline)
    assert import_case(tmp_path / "RING.M").users["fixed_demand"].sum() == 90_000


@pytest.mark.parametrize(
    "changes",
    [{"mpc": "s"}, {"function mpc": "function [baseMVA, bus, gen, branch, areas, gencost]", "mpc.": ""}],
    ids=["another name", "version 1"],
)
def test_other_function_headers(ring, changes):
    assert dispatch(ring(changes)).total_cost == pytest.approx(90 * 20)


def test_an_import_survives_saving(ring, tmp_path):
    save_case(case := ring(), tmp_path / "saved")
    saved = load_case(tmp_path / "saved")
    assert saved.settings == case.settings
    assert dispatch(saved).total_cost == pytest.approx(90 * 20)


def test_the_options_are_the_keywords_and_load_nothing_heavy():
    assert [option.name for option in OPTIONS] == list(import_case.__kwdefaults__)
    script = "import sys, pyomo_sharing.importers; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@draws(25)
def test_flows_equal_a_dc_power_flow_by_angles(tmp_path_factory, draw):
    size, loops = draw.integer(2, 8), draw.integer(0, 4)
    random = np.random.default_rng(draw.seed())
    ends = [(random.integers(bus), bus) for bus in range(1, size)]
    ends += [tuple(random.choice(size, 2, replace=False)) for _ in range(loops)]
    labels, load = random.choice(999, size, replace=False) + 1, random.uniform(1, 50, size)
    x, tap, shift = (random.uniform(*span, len(ends)) for span in ((0.01, 0.3), (0.9, 1.1), (-10, 10)))
    kv = random.choice([0, 0.4, 110], size)
    buses = [f"{labels[b]} {1 if b else 3} {load[b]} 0 0 0 1 1 0 {kv[b]} 1 2 0" for b in range(size)]
    lines = [
        f"{labels[a]} {labels[b]} 0 {x[i]} 0 0 0 0 {tap[i]} {shift[i]} 1" for i, (a, b) in enumerate(ends)
    ]
    file = tmp_path_factory.mktemp("random") / "random.m"
    file.write_text(
        f"mpc.baseMVA=50; mpc.gen=[]; mpc.bus=[{';'.join(buses)}]; mpc.branch=[{';'.join(lines)}]"
    )

    incidence = np.array([np.eye(size)[a] - np.eye(size)[b] for a, b in ends])[:, 1:]
    stiffness, turn = 50 / (x * tap), np.radians(shift)
    angles = np.linalg.solve(incidence.T * stiffness @ incidence, incidence.T @ (stiffness * turn) - load[1:])
    flows = dispatch(import_case(file, flexible_share=0)).flows["flow"]
    assert flows.tolist() == pytest.approx(1000 * stiffness * (incidence @ angles - turn), abs=1e-3)


@draws(200)
def test_a_damaged_file_gives_a_case_or_an_error_that_names_it(tmp_path_factory, draw):
    start, cut = draw.integer(0, len(RING + CONVERSIONS)), draw.integer(0, 12)
    typed = draw.text("019-.;,:[](){}'%=e \n", 0, 3)
    text, file = RING + CONVERSIONS, tmp_path_factory.getbasetemp() / "damaged.m"
    file.write_text(text[:start] + typed + text[start + cut :], encoding="utf-8")
    try:
        outcome = import_case(file).settings.source
    except CaseError as error:
        outcome = str(error)
    assert "damaged.m" in outcome
