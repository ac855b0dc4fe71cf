"""The soak's reference against hand calculation, and its judge against planted wrong answers."""

import os
import warnings
from copy import deepcopy
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from soak import runner, trial
from soak.calls import Call, observe
from soak.generator import draw
from soak.judge import judge_check, judge_result
from soak.program import UnsolvedError
from soak.reference import solve
from soak.sketch import Sketch
from soak.trial import call_package, faults_of

from pyomo_sharing import NotAbsorbableError, NotConvergedError, SolverError

pytestmark = pytest.mark.peers


def table(**columns):
    return {name: np.array(values) for name, values in columns.items()}


def street(demand=(1.0, 1.0), **settings):
    """A heater with the disutility 0.1 d² - 0.8 d, behind a line of 2 kW from a grid that asks 0.20.

    Beside 1 kW of fixed demand it draws 1 kW, at a price of 0.60. That costs 0.4 - 0.7 an hour.
    """
    users = table(user=[0], bus=[1], fixed_demand=[demand], renewable=[0.0], curtailment_cost=[np.nan])
    users |= table(
        elastic_min=[0.0], elastic_max=[5.0], disutility=["quadratic"], alpha1=[0.1], alpha2=[-0.8]
    )
    lines = table(line=[0], from_bus=[0], to_bus=[1], limit=[2.0])
    lines |= table(reactance=[0.5], resistance=[0.5], phase_shift=[0.0])
    buses = table(bus=[0, 1], v_min=[0.9, 0.9], v_max=[1.1, 1.1], reactive_demand=[0.0, 0.0])
    grid = table(
        bus=[0], import_price=[0.2], export_price=[0.0], import_limit=[np.nan], export_limit=[np.nan]
    )
    return Sketch({"users": users, "lines": lines, "buses": buses, "grid": grid}, len(demand), **settings)


def changed(sketch, name, **columns):
    return replace(sketch, tables=sketch.tables | {name: sketch.tables.get(name, {}) | table(**columns)})


def with_battery(sketch):
    columns = {"capacity": [4.0], "power": [2.0], "initial_energy": [2.0]}
    sketch = changed(sketch, "storage", user=[0], efficiency=[0.8], wear_cost=[0.0], **columns)
    return replace(sketch, horizon=sketch.periods)


def kinds(sketch, call):
    return {fault.kind for fault in judge_result(solve(sketch), call)}


def right_result(sketch, name="dispatch"):
    call = call_package(sketch)[name]
    assert kinds(sketch, call) == set()
    return deepcopy(call.result)


@cache
def street_with_every_table(power, price):
    sketch = with_battery(street(network="lindistflow", hours=0.25, power_unit=power, price_unit=price))
    return sketch, right_result(sketch)


def test_the_reference_agrees_with_hand_calculation():
    reference = solve(street(demand=(1, 2, 2 + 1e-7, 2.5)))
    assert reference.feasible.tolist() == [True, True, False, False]
    assert reference.infeasible.tolist() == [False, False, False, True]
    assert reference.violation[2:] == pytest.approx([0.5e-7, 0.2], rel=1e-5)
    assert reference.cost[:2] == pytest.approx([-0.3, 0.4], abs=1e-8)


def test_the_reference_holds_a_voltage_limit():
    # The squared voltage may fall by 0.015, which a flow of 1.5 takes.
    sketch = changed(street(network="lindistflow"), "buses", v_min=[0.9, np.sqrt(0.985)])
    assert solve(sketch).cost == pytest.approx([0.3 + 0.025 - 0.4] * 2, abs=1e-8)


@pytest.mark.parametrize("units", [(1, 1), (1e3, 1e-3), (1e-3, 1)])
@pytest.mark.parametrize(
    ("name", "column", "error", "kind"),
    [
        ("allocations", "elastic_demand", 1e-5, "equation broken"),
        ("flows", "flow", 1e-5, "limit broken"),
        ("grid", "imported", 1e-5, "equation broken"),
        ("voltages", "voltage", 1e-7, "equation broken"),
        ("batteries", "energy", 1e-5, "limit broken"),
        ("prices", "price", 1e-3, "wrong prices"),
        ("prices", "price", 1e9, "wrong prices"),
        ("flows", "shadow_price", -2, "wrong prices"),
        ("flows", "shadow_price", -1, "wrong prices"),
        ("flows", "shadow_price", 1e-3, "wrong prices"),
        ("allocations", "payment", 1e-5, "tables disagree"),
        ("allocations", "net_demand", np.nan, "tables disagree"),
    ],
)
def test_the_judge_finds_one_wrong_number(name, column, error, kind, units):
    sketch, result = deepcopy(street_with_every_table(*units))
    frame = getattr(result, name)
    frame.loc[frame.index[-1], column] *= 1 + error
    assert kind in kinds(sketch, Call(result))


def test_a_broken_limit_is_found_beside_a_period_that_failed():
    sketch = street(demand=(1, 3))
    call = call_package(changed(sketch, "lines", limit=[2.001]))["dispatch"]
    assert kinds(sketch, call) == {"limit broken"}


def test_a_feasible_answer_that_is_not_optimal_is_found():
    result = right_result(changed(street(), "lines", limit=[1.99]))
    assert kinds(street(), Call(result)) == {"wrong cost", "wrong prices"}


def test_a_wrong_total_is_found():
    result = right_result(street())
    result.total_cost += 1e-4
    assert kinds(street(), Call(result)) == {"tables disagree"}


def test_flows_that_break_the_law_of_a_loop_are_found():
    twins = {
        "line": [0, 1],
        "from_bus": [0, 0],
        "to_bus": [1, 1],
        "limit": [9.0, 9.0],
        "reactance": [0.5, 1.0],
    }
    sketch = changed(street(demand=(1.0,)), "lines", **twins, resistance=[0.5, 0.5], phase_shift=[0.0, 0.1])
    result = right_result(sketch)
    result.flows["flow"] += [0.001, -0.001]
    assert kinds(sketch, Call(result)) == {"equation broken"}


@pytest.mark.parametrize(("price", "expected"), [(0.8, set()), (1e6, set()), (0.79, {"wrong prices"})])
def test_every_optimal_price_passes_where_there_are_many(price, expected):
    # Fixed demand fills the line, so any price that keeps the heater off is right.
    sketch = street(demand=(2.0,))
    result = right_result(sketch)
    result.prices.loc[result.prices["bus"] == "b1", "price"] = price
    result.allocations[["price", "payment"]] = price, 2 * price
    result.flows["shadow_price"] = price - 0.2
    assert kinds(sketch, Call(result)) == expected


def test_an_answer_to_an_infeasible_case_is_found():
    calls, sketch = call_package(street(demand=(2.0,))), street(demand=(2.001,))
    assert kinds(sketch, calls["dispatch"]) == {"infeasible, but solved", "equation broken"}
    assert [fault.kind for fault in judge_check(solve(sketch), calls["check"])] == ["infeasible, but solved"]


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (NotAbsorbableError, "not_absorbable"),
        (NotConvergedError, "not_converged"),
        (SolverError, "solver_failed"),
    ],
)
def test_a_failure_is_a_false_alarm_up_to_the_very_edge(error, status):
    call = Call(None, error("planted"))
    assert kinds(street(demand=(2.0,)), call) == {f"false alarm: {status}"}
    assert kinds(street(demand=(2 + 1e-7,)), call) == set()


def test_a_right_answer_that_is_called_no_equilibrium_is_a_false_alarm():
    result = right_result(street(), "clear")
    result.equilibrium = SimpleNamespace(holds=False)
    assert kinds(street(), Call(result)) == {"false alarm: equilibrium"}


def test_overlap_is_a_fault_only_where_it_gains_nothing():
    # Of 1 kW that nobody wants, charging 1 and discharging 0.64 burns 0.36.
    sketch = changed(street(demand=(0.0,)), "users", renewable=[1.0], elastic_max=[0.0])
    sketch = with_battery(sketch)
    result = deepcopy(call_package(sketch)["dispatch"].result)
    result.batteries[["charge", "discharge"]] = 1.0, 0.64
    result.allocations["net_demand"] = result.flows["flow"] = -0.64
    result.grid[["imported", "exported"]] = 0.0, 0.64
    assert kinds(sketch, Call(result)) == {"needless overlap"}
    assert kinds(changed(sketch, "grid", export_limit=[0.64]), Call(result)) == set()


@pytest.mark.parametrize(
    "noise",
    [lambda: print("text"), lambda: os.write(2, b"text"), lambda: warnings.warn("text", stacklevel=1)],
)
def test_noise_is_heard(noise):
    call = replace(observe(noise), result=right_result(street()))
    assert kinds(street(), call) == {"printed or warned"}


def test_any_other_exception_is_a_fault():
    assert kinds(street(), observe(lambda: 1 / 0)) == {"exception"}


def test_a_case_that_the_reference_cannot_solve_fails_the_run(monkeypatch, capsys):
    def give_up(sketch):
        raise UnsolvedError("planted")

    monkeypatch.setattr(trial, "solve", give_up)
    assert runner.main(["--cases", "1", "--first", "3", "--workers", "1"]) == 1
    assert "reference: not solved (1): 3" in capsys.readouterr().out


@pytest.mark.parametrize("limit", ["line", "voltage", "connection"])
def test_a_creeping_series_has_horizons_on_both_sides(limit):
    sketches = (draw(seed) for seed in range(100))
    references = [solve(sketch) for sketch in sketches if f"creeps across a {limit} limit" in sketch.families]
    assert len(references) > 3
    for reference in references:
        assert reference.feasible.sum() == len(reference.feasible) // 2 + 1


@pytest.mark.parametrize(
    ("table", "column"),
    [("charging", "energy"), ("charging", "power"), ("heat_pumps", "cop"), ("heat_pumps", "heat_capacity")],
)
def test_the_answer_for_other_cars_or_houses_is_a_fault(table, column):
    def is_noticed(sketch):
        other = sketch.tables | {table: sketch.tables[table] | {column: sketch.tables[table][column] * 1.5}}
        faults = faults_of(solve(sketch), call_package(replace(sketch, tables=other)))
        return any(fault.kind.startswith("dispatch: ") for fault in faults)

    assert any(is_noticed(sketch) for sketch in map(draw, range(200)) if table in sketch.tables)
