"""An imported MATPOWER case gives MATPOWER's DC optimal power flow, or says where it does not."""

import json
import math
import warnings
from itertools import permutations

import numpy as np
import pytest
from drawing import draws
from scipy.optimize import linprog
from support import ROOT

from pyomo_sharing import CaseError, NotAbsorbableError, clear_market, dispatch, import_case, load_case
from pyomo_sharing.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_sharing.importers.cautions.ImportCaution")

FAULTS = ROOT / "tests" / "faults"
TARIFF = {"import_price": 0.05, "export_price": 0.01, "flexible_share": 0}


def bus(number, kind=1, load=0, shunt=0, angle=0):
    return [number, kind, load, 0, shunt, 0, 1, 1, angle, 20, 1, 1.1, 0.9]


def gen(at, least=0, most=100, output=0, on=1):
    return [at, output, 0, 9, -9, 1, 100, on, most, least]


def branch(start, end, x=0.1, rating=0, tap=0, shift=0, angles=(-360, 360)):
    return [start, end, 0, x, 0, rating, 0, 0, tap, shift, 1, *angles]


def cost(linear, quadratic=0, constant=0):
    return [2, 0, 0, 3, quadratic, linear, constant]


@pytest.fixture
def write(tmp_path):
    """Two buses, with 10 MW of load at the second, unless the matrices say otherwise."""

    def written(version="mpc.version = '2';", **matrices):
        usual = {"bus": [bus(1, 3), bus(2, load=10)], "gen": [gen(1)], "branch": [branch(1, 2)]}
        lines = [version, "mpc.baseMVA = 100;"]
        for name, rows in (usual | matrices).items():
            lines.append(f"mpc.{name} = [{'; '.join(' '.join(map(str, row)) for row in rows)}];")
        (tmp_path / "net.m").write_text("\n".join(lines))
        return tmp_path / "net.m"

    return written


def cautions(case):
    return "\n".join(note for note in case.settings.notes if note.startswith("Caution: "))


@pytest.mark.parametrize(("name", "expected"), [("pwl_repeated_point", 100), ("switch_drops_load", 250)])
def test_a_repeated_point_and_a_closed_switch(name, expected):
    assert dispatch(import_case(FAULTS / f"{name}.m")).total_cost == pytest.approx(expected)


def test_a_point_may_repeat_anywhere_but_a_cost_may_not_jump(write):
    repeated = [1, 0, 0, 5, 0, 0, 4, 40, 4, 40, 20, 360, 20, 360]
    assert dispatch(import_case(write(gencost=[repeated]))).total_cost == pytest.approx(40 + 6 * 20)
    with pytest.raises(CaseError, match="rising order"):
        import_case(write(gencost=[[1, 0, 0, 3, 0, 0, 0, 5, 20, 360]]))


@pytest.mark.parametrize(
    ("row", "least", "constant", "whole"),
    [
        (cost(20, constant=7), 0, 7, 207),
        ([1, 0, 0, 2, 2, 100, 20, 460], 0, 60, 260),
        ([1, 0, 0, 3, 0, 0, 4, 40, 20, 360], 5, -40, 160),
        ([1, 0, 0, 2, 10, 70, 10, 70], 10, 70, 70),
    ],
)
def test_a_constant_cost_is_given_with_its_size(write, row, least, constant, whole):
    case = import_case(write(gen=[gen(1, least, 10)], gencost=[row]))
    assert f"Add {constant} per hour" in cautions(case)
    assert dispatch(case).total_cost + constant == pytest.approx(whole)


@pytest.mark.parametrize(("state", "status"), [(0, 1), (1, 0)])
def test_load_behind_an_open_switch_is_not_dropped_quietly(write, state, status):
    file = write(bus=[bus(1, 3), bus(2), bus(3, load=3), bus(4, load=1)], gencost=[cost(50)],
                 branch=[branch(1, 2), branch(1, 4)], switch=[[2, 3, 0, 0, state, 0, status]])  # fmt: skip
    with pytest.warns(UserWarning, match="with 3,000 kW of load: bus 3"):
        assert dispatch(import_case(file)).total_cost == pytest.approx(50)


def test_a_switchs_rating_binds(write):
    file = write(
        gen=[gen(1), gen(2)], gencost=[cost(10), cost(50)], branch=[], switch=[[1, 2, 0, 0, 1, 4, 1]]
    )
    assert dispatch(import_case(file)).total_cost == pytest.approx(4 * 10 + 6 * 50)


@pytest.mark.parametrize("kind", [1, 4], ids=["cut off", "isolated"])
def test_every_kind_of_lost_load_is_counted(write, kind):
    buses = [bus(1, 3), bus(2, load=10), bus(3, kind, load=1, shunt=2)]
    case = import_case(write(bus=buses, gen=[gen(1), gen(3, -4, 0)], gencost=[cost(20), cost(80)]))
    assert "7,000 kW of load" in cautions(case)
    assert dispatch(case).total_cost == pytest.approx(200)


def test_a_dispatchable_load_at_the_reference_bus_outlasts_a_tariff(write):
    file = write(gen=[gen(1), gen(1, -3, 0)], gencost=[cost(20), cost(80)])
    assert dispatch(import_case(file, **TARIFF)).total_cost == pytest.approx(13 * 50 - 3 * 80)


def test_without_costs_such_a_load_keeps_its_set_point(write):
    file = write(gen=[gen(1), gen(1, -3, 0, output=-2)])
    assert dispatch(import_case(file, **TARIFF)).total_cost == pytest.approx(12 * 50)


@pytest.mark.parametrize("gencost", [[], [cost(20), cost(30)]])
def test_the_slack_moves_on_from_a_reference_bus_whose_generator_is_off(write, gencost):
    file = write(bus=[bus(1, 3, load=4), bus(2, 2, load=6)], gen=[gen(1, on=0), gen(2)], gencost=gencost)
    case = import_case(file, **TARIFF)
    assert case.grid["bus"].tolist() == ["2"]
    assert dispatch(case).flows["flow"].tolist() == pytest.approx([-4000])
    assert "the slack is at bus 2" in cautions(case)


def test_a_connection_where_matpower_has_no_supply_is_pointed_out(write):
    case = import_case(write(gen=[gen(1, on=0)]))
    assert case.grid["bus"].tolist() == ["1"]
    assert "MATPOWER has no supply there" in cautions(case)


@pytest.mark.parametrize("solve", [dispatch, clear_market])
@pytest.mark.parametrize("angle", [0, -0.1])
def test_two_reference_buses_both_hold_their_angles(write, solve, angle):
    buses, lines = [bus(1, 3), bus(2, load=10), bus(3, 3, angle=angle)], [branch(1, 2), branch(3, 2)]
    file = write(bus=buses, branch=lines, gen=[gen(1), gen(3)], gencost=[cost(10), cost(50)])
    cheap = 5 + math.radians(-angle) / 0.2 * 100
    assert solve(import_case(file)).total_cost == pytest.approx(cheap * 10 + (10 - cheap) * 50)


@pytest.mark.parametrize(
    ("angles", "carried"),
    [((-0.2, 0.2), math.radians(0.2) * 1000), ((0, 0), 10), ((-360, 360), 10), ((-30, 30), 10)],
)
def test_an_angle_limit_binds(write, angles, carried):
    case = import_case(
        write(branch=[branch(1, 2, angles=angles)], gen=[gen(1), gen(2)], gencost=[cost(10), cost(50)])
    )
    assert dispatch(case).total_cost == pytest.approx(carried * 10 + (10 - carried) * 50)
    assert not cautions(case)


@pytest.mark.parametrize("version", ["mpc.version = '1';", ""])
def test_version_1_has_results_where_version_2_has_angle_limits(write, version):
    file = write(version, branch=[branch(1, 2, angles=(-0.2, 0.2))], gencost=[cost(10)])
    assert import_case(file).lines["limit"].tolist() == [math.inf]


def test_angle_limits_that_no_line_can_stand_for_are_pointed_out(write):
    lopsided = [branch(1, 2, angles=(-30, 0.2))]
    assert "angle limits of branch1" in cautions(import_case(write(branch=lopsided, gencost=[cost(10)])))
    assert import_case(write(branch=lopsided)).lines["limit"].tolist() == [math.inf]  # a power flow has none


@pytest.mark.parametrize("field", ["dcline", "A", "N", "storage", "if.map", "reserves.req"])
def test_a_field_that_would_change_the_optimum_is_pointed_out(write, field):
    assert "Left out: the" in cautions(import_case(write(gencost=[cost(10)], **{field: [[1, 2]]})))
    assert not cautions(import_case(write(gencost=[cost(10)], **{field: []})))


@pytest.mark.parametrize("solve", [dispatch, clear_market])
def test_no_limit_of_ours_binds_between_unlimited_generators(write, solve):
    # The second makes 200 MW, where its marginal cost reaches the 50 that the first pays.
    file = write(gen=[gen(1, "-Inf", "Inf"), gen(2, 0, "Inf")], gencost=[cost(50), cost(10, 0.1)])
    assert solve(import_case(file)).total_cost == pytest.approx(10 * 200 + 0.1 * 200**2 - 190 * 50)


def test_an_unlimited_generator_sells_to_the_wider_grid_up_to_the_lines_rating(write):
    file = write(
        gen=[gen(1), gen(2, 3, "Inf")], gencost=[cost(20), cost(4)], branch=[branch(1, 2, rating=500)]
    )
    assert dispatch(import_case(file, **TARIFF)).total_cost == pytest.approx(510 * 4 - 500 * 10)


def test_unlimited_generators_share_a_bus(write):
    gens = [gen(1, 2, "Inf"), gen(1, 0, "Inf"), gen(2, "-Inf", -1)]
    file = write(gen=gens, gencost=[cost(30), cost(20), cost(25)], branch=[branch(1, 2, rating=500)])
    assert dispatch(import_case(file)).total_cost == pytest.approx(2 * 30 + 498 * 20 - 490 * 25)


def test_a_profit_without_end_is_refused(write):
    with pytest.raises(CaseError, match="gen1 and gen2 at bus 1 could trade"):
        import_case(write(gen=[gen(1, 0, "Inf"), gen(1, "-Inf", 0)], gencost=[cost(10), cost(50)]))


def test_the_command_ends_its_notes_with_the_cautions(write, tmp_path, capsys):
    file = write(bus=[bus(1, 3), bus(2, load=10), bus(3, load=3)], gencost=[cost(50)])
    assert main(["import", str(file), str(tmp_path / "case")]) == 0
    last_note = capsys.readouterr().out.splitlines()[-2]
    assert last_note == "- Caution: Left out, as cut off from all supply, with 3,000 kW of load: bus 3."
    assert load_case(tmp_path / "case").settings.notes[-1] == last_note[2:]


def test_with_json_the_cautions_go_to_standard_error(write, tmp_path, capsys):
    warnings.simplefilter("default")
    file = write(bus=[bus(1, 3), bus(2, load=10), bus(3, load=3)], gencost=[cost(50)])
    assert main(["import", str(file), str(tmp_path / "case"), "--json"]) == 0
    printed = capsys.readouterr()
    assert "3,000 kW of load" in printed.err
    assert "3,000 kW of load" in json.loads(printed.out)["notes"][-1]


def optimum_by_angles(buses, gens, branches, prices):
    """MATPOWER's formulation, over the buses' angles and the outputs. None if it is infeasible."""
    unit = np.eye(len(buses) + len(gens))
    balance, demand = np.zeros((len(buses), len(unit))), np.array([row[2] for row in buses], float)
    for number, row in enumerate(gens):
        balance[row[0] - 1] += unit[len(buses) + number]
    rows, ends = [np.zeros(len(unit))], [0]
    for start, end, _, x, _, rating, _, _, tap, shift, _, low, high in branches:
        across, stiffness = unit[start - 1] - unit[end - 1], 100 / (x * (tap or 1))
        offset = stiffness * math.radians(shift)
        for side, sign in ((start, -1), (end, 1)):
            balance[side - 1] += sign * stiffness * across
            demand[side - 1] += sign * offset
        if rating:
            rows += [stiffness * across, -stiffness * across]
            ends += [rating + offset, rating - offset]
        if 0 < high < 360:
            rows += [across, -across]
            ends += [math.radians(high), -math.radians(low)]
    bounds = [(math.radians(row[8]),) * 2 if row[1] == 3 else (None, None) for row in buses]
    bounds += [(row[9], row[8]) for row in gens]
    return linprog([0] * len(buses) + prices, rows, ends, balance, demand, bounds).fun


@draws(40)
def test_random_cases_have_the_optimum_of_a_model_by_angles(write, draw):
    def pick(*values):
        return draw.choice(values)

    size = draw.integer(2, 5)
    buses = [
        bus(n + 1, pick(1, 1, 1, 3) if n else 3, pick(0, 5, 20), angle=pick(0, 0.2)) for n in range(size)
    ]
    ends = [(draw.integer(1, n), n + 1) for n in range(1, size)]
    ends += [draw.choice(list(permutations(range(1, size + 1), 2))) for _ in range(pick(0, 1, 2))]
    branches = []
    for start, end in ends:
        shift = pick(0, 0, 0.3)
        angles = (-360, 360) if shift else pick((0, 0), (-0.5, 0.5), (-30, 30))
        branches.append(branch(start, end, pick(0.1, 0.2), pick(0, 8, 30), pick(0, 0.9), shift, angles))
    ranges = [pick((0, 50), (2, 30), (-10, 0), (4, 4), (0, math.inf)) for _ in range(size)]
    gens = [gen(n + 1, *limits) for n, limits in enumerate(ranges)] + [gen(1, -5, 100)]
    prices = [pick(0, 10, 10, 40) for _ in gens]
    case = import_case(write(bus=buses, gen=gens, branch=branches, gencost=[cost(p) for p in prices]))
    if (expected := optimum_by_angles(buses, gens, branches, prices)) is None:
        with pytest.raises(NotAbsorbableError):
            dispatch(case)
    else:
        assert dispatch(case).total_cost == pytest.approx(expected, rel=1e-6, abs=1e-5)
