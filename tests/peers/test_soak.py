"""The soak's reference against hand calculation, and its judge against planted wrong answers."""

import os
import warnings
from copy import deepcopy
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from soak import local, runner, trial
from soak.calls import Call, observe
from soak.creep import creeping
from soak.dice import Dice
from soak.generator import draw
from soak.judge import CHEAPER, DEARER, ELSEWHERE, judge_agreement, judge_check, judge_result, with_hints
from soak.phasors import power_flow
from soak.program import UnsolvedError
from soak.reference import solve
from soak.sketch import BASE_KV, PER_CENT, Sketch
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


def twin_roofs(export_price=0.0):
    """Two roofs of 2 kW that may curtail for free, a home of 1 kW, and room to export 1 kW."""
    users = table(user=[0, 1, 2], bus=[1, 1, 1], fixed_demand=[0.0, 0.0, 1.0], renewable=[2.0, 2.0, 0.0])
    users |= {name: np.zeros(3) for name in ("elastic_min", "elastic_max", "alpha1", "alpha2")}
    users |= table(disutility=["quadratic"] * 3, curtailment_cost=[0.0, 0.0, np.nan])
    sketch = changed(street(demand=(0.0,)), "users", **users)
    return changed(sketch, "grid", export_price=[export_price], export_limit=[1.0])


def kinds_of_all(sketch, calls):
    return {fault.kind for fault in faults_of(solve(sketch), calls)}


@pytest.mark.parametrize(
    ("sold", "kind"),
    [((1.0001, 0.9999), None), ((1.01, 0.99), "uneven plan"), ((0.99, 0.99), "needless waste")],
)
def test_a_plan_that_is_as_cheap_but_not_that_of_the_rule_is_found(sold, kind):
    sketch, sold = twin_roofs(), np.array(sold)
    calls = call_package(sketch)
    result = calls["dispatch"].result
    result.allocations["net_demand"] = [*-sold, 1.0]
    result.allocations["curtailed"] = [*(2 - sold), 0.0]
    result.allocations["payment"] = result.allocations["price"] * result.allocations["net_demand"]
    result.flows["flow"], result.grid["exported"] = 1 - sold.sum(), sold.sum() - 1
    assert kinds_of_all(sketch, calls) == ({f"dispatch: {kind}", "schemes: plans differ"} if kind else set())


def test_a_result_that_says_it_is_uneven_is_a_fault():
    calls = call_package(twin_roofs())
    calls["clear"].result.summary["uneven_periods"] = 1
    assert kinds_of_all(twin_roofs(), calls) == {"clear: says it is uneven"}


@pytest.mark.parametrize(
    ("column", "errors", "expected"),
    [
        ("baseline_cost", [0, 0, 0], set()),
        ("baseline_cost", [1e-3, 0, 0], {"settle clear: wrong baseline", "schemes: baseline_cost differs"}),
        ("baseline_payment", [1e-3, -1e-3, 0], {"schemes: baseline_payment differs"}),
        ("payment", [-1e-3, 0, 0], {"settle clear: payments do not add up"}),
        ("payment", [0.1, -0.1, 0], {"schemes: payment differs"}),
        ("gain", [-1, 1, 0], {"settle clear: a member loses"}),
        ("gain", [-1, 0, 0], {"settle clear: a member loses", "settle clear: the community loses"}),
    ],
)
def test_a_wrong_bill_or_baseline_is_found(column, errors, expected):
    sketch = twin_roofs(export_price=0.1)
    calls = call_package(sketch, settles=True)
    bills = calls["settle clear"].result.table
    bills[column] += np.resize(errors, len(bills))
    assert kinds_of_all(sketch, calls) == expected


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


@pytest.mark.parametrize("network", ["dc", "lindistflow", "ac"])
def test_the_runner_can_keep_to_one_network_model(network, monkeypatch):
    ran = []
    monkeypatch.setattr(runner, "run", lambda seeds, workers: ran.extend(seeds) or [trial.run_trial(3)])
    runner.main(["--cases", "3", "--network", network])
    assert len(ran) == 3
    assert ran == [seed for seed in range(ran[-1] + 1) if draw(seed).network == network]


def with_twin(sketch, limits):
    """A resistor and a coil of the same size, in opposite directions."""
    ends = {"line": [0, 1], "from_bus": [0, 1], "to_bus": [1, 0], "phase_shift": [0.0, 0.0]}
    return changed(sketch, "lines", **ends, resistance=[0.5, 0.0], reactance=[0.0, 0.5], limit=limits)


def test_parallel_lines_split_the_complex_power_under_lindistflow():
    # The resistor takes (1 - j) / 2 of P + jQ, so (P + Q) / 2 is active. With Q = 0.5, P is at most 1.5.
    sketch = with_twin(street(demand=(1.0,), network="lindistflow"), limits=[1.0, 9.0])
    sketch = changed(sketch, "buses", reactive_demand=[0.0, 0.5])
    assert solve(sketch).cost == pytest.approx([0.3 + 0.025 - 0.4], abs=1e-8)


def ac_street(demand=(1.0,), **settings):
    """Without reactance. A current of 2 leaves 0.99 p.u., so 1.98 kW arrive, and the heater draws 0.98."""
    return changed(street(demand, network="ac", **settings), "lines", reactance=[0.0])


def ac_result(current=2.0, tariff=0.2, price=None):
    """The tables of `ac_street` at a current, by hand. One more unit of it delivers 1 - 0.01 current."""
    voltage = 1 - 0.005 * current
    arrives, heater = voltage * current, voltage * current - 1
    price = 0.8 - 0.2 * heater if price is None else price
    shadow, of_losses = price * (1 - 0.01 * current) - tariff, tariff / (1 - 0.01 * current) - tariff
    user = {"user": ["u0"], "net_demand": arrives, "elastic_demand": heater, "curtailed": 0.0}
    line = {"line": ["l0"], "flow": current, "current": current, "losses": current - arrives}
    parts = {"energy": tariff, "losses": [0, of_losses], "congestion": [0, price - tariff - of_losses]}
    return SimpleNamespace(
        allocations=pd.DataFrame(user | {"price": price, "payment": price * arrives}),
        flows=pd.DataFrame(line | {"shadow_price": shadow}),
        grid=pd.DataFrame({"bus": ["b0"], "imported": current, "exported": 0.0}),
        prices=pd.DataFrame({"bus": ["b0", "b1"], "price": [tariff, price], **parts, "voltage": 0.0}),
        voltages=pd.DataFrame({"bus": ["b0", "b1"], "voltage": [1.0, voltage]}),
        failures=pd.DataFrame({"status": [], "cause": []}, dtype=str),
        status="optimal",
        total_cost=tariff * current + 0.1 * heater**2 - 0.8 * heater,
    )


def test_the_ac_reference_agrees_with_hand_calculation():
    reference = solve(ac_street(demand=(1, 1.98, 1.98 + 1e-7, 1.981)))
    assert reference.feasible.tolist() == [True, True, False, False]
    assert reference.infeasible.tolist() == [False, False, False, True]
    assert reference.cost[:2] == pytest.approx([0.4 + 0.09604 - 0.784, 0.4], abs=1e-8)


def test_the_ac_reference_holds_a_voltage_limit():
    # 0.9925 p.u. allow a current of 1.5, which delivers 1.48875.
    sketch = changed(ac_street(), "buses", v_min=[0.9, 0.9925])
    assert solve(sketch).cost == pytest.approx([0.3 + 0.1 * 0.48875**2 - 0.8 * 0.48875], abs=1e-8)


def test_the_ac_reference_charges_the_fee_on_losses_too():
    # Of 2 kW that a neighbour gives away, 1.98 arrive. Both the purchase and the losses pay 0.05.
    users = table(user=[0, 1], bus=[1, 0], fixed_demand=[1.98, 0], renewable=[0.0, 2.0])
    users |= {name: np.zeros(2) for name in ("elastic_min", "elastic_max", "alpha1", "alpha2")}
    sketch = changed(
        ac_street(), "users", **users, disutility=["quadratic"] * 2, curtailment_cost=[np.nan] * 2
    )
    assert solve(changed(sketch, "grid", sharing_fee=[0.05])).cost == pytest.approx([0.1], abs=1e-8)


def test_the_ac_reference_burns_no_power_on_the_low_voltage_solution():
    # 1 kW also arrives at 0.005 p.u., with 198 kW of losses. The high-voltage solution loses 0.005.
    sketch = changed(ac_street(), "grid", import_price=[-0.2], export_price=[-0.2])
    sketch = changed(changed(sketch, "users", elastic_max=[0.0]), "lines", limit=[np.nan])
    sketch = changed(sketch, "buses", v_min=[np.nan, np.nan])
    assert solve(sketch).cost == pytest.approx([-0.2 * 100 * (1 - np.sqrt(0.98))], abs=1e-8)


def test_the_ac_reference_agrees_with_slsqp_on_a_feeder_with_much_solar_output():
    buses, nan, per_ohm = np.arange(13), np.nan, 1 / (PER_CENT * 1000 * BASE_KV**2)
    users = table(
        fixed_demand=[2.66, 2.0, 2.39, 1.68, 2.05, 1.43, 1.2, 1.08, 2.4, 1.91, 2.8, 2.67],
        renewable=[nan, nan, 38.6, nan, nan, 33.1, nan, nan, 42.2, nan, nan, 37.3],
        alpha1=np.array([57, 98, 71, 84, 59, 44, 42, 43, 72, 38, 31, 88]) / 1000,
    )
    alike = {"elastic_min": 0.0, "elastic_max": 4.0, "alpha2": -0.3, "curtailment_cost": 0.0}
    users |= {name: np.full(12, value) for name, value in (alike | {"disutility": "quadratic"}).items()}
    lines = table(
        from_bus=[0, 1, 1, 2, 3, 4, 6, 6, 7, 8, 10, 11],
        reactance=np.array([138, 111, 155, 231, 212, 130, 187, 234, 185, 227, 293, 237]) / 1e4 * per_ohm,
        resistance=np.array([457, 375, 438, 504, 656, 610, 427, 670, 488, 578, 343, 342]) / 1e4 * per_ohm,
    )
    sketch = changed(ac_street(), "users", **users, user=buses[:-1], bus=buses[1:])
    sketch = changed(sketch, "lines", **lines, line=buses[:-1], to_bus=buses[1:], limit=[nan] * 12)
    limits = {"v_min": [0.95] * 13, "v_max": [1.05] * 13}
    sketch = changed(sketch, "buses", bus=buses, reactive_demand=0.5 * (buses > 0), **limits)
    reference = solve(changed(sketch, "grid", import_price=[0.1], export_price=[0.1]))

    assert reference.cost == pytest.approx([-10.36735], abs=1e-5)
    point = local.optimum(reference.program, np.array([True]), accuracy=1e-9)
    expected = [1.925981, 1.195529, 1.555052, 1.511221, 1.869303, 3.149592]
    expected += [3.426823, 3.315663, 2.083333, 3.842627, 4.0, 1.704546]
    assert point[reference.program.variables["elastic"]].ravel() == pytest.approx(expected, abs=1e-4)


def test_the_power_flow_splits_the_current_between_parallel_lines():
    # At 0.99 p.u. the resistor carries 2 and the coil -2j, which deliver 1.98 kW and 1.98 kvar.
    sketch = changed(with_twin(ac_street(), limits=[9.0, 9.0]), "buses", reactive_demand=[0.0, 1.98])
    state = power_flow(sketch, np.array([[2.0], [-1.98]]))
    assert state.voltages.ravel() == pytest.approx([1, 0.99], abs=1e-12)
    assert state.currents.ravel() == pytest.approx([2, 2j], abs=1e-12)


def test_there_is_no_power_flow_beyond_the_collapse():
    # The line delivers at most 1 / (4 * 0.005) = 50 kW.
    voltages = power_flow(ac_street(demand=(0, 0)), np.array([[0, 0], [-48, -51]])).voltages[1]
    assert voltages[0] == pytest.approx(0.6)
    assert np.isnan(voltages[1])


def test_an_ac_series_creeps_across_the_edge_of_hand_calculation():
    # Behind the line, 0.98 kW more can be drawn. At 1.01 p.u., 2.02 can leave, and the home takes 6.
    sketch, edges = changed(ac_street(), "users", renewable=[[0.0]]), set()
    for seed in range(12):
        if series := creeping(sketch, Dice(seed, "creep")):
            users, on_it = series.tables["users"], series.margins.index(0)
            edges.add(
                np.nansum([series.series("users", c)[-1, on_it] for c in ("fixed_demand", "renewable")])
            )
            assert users["bus"][-1] == 1
    assert sorted(edges) == pytest.approx([0.98, 8.02], abs=2e-9)


def test_the_ac_judge_accepts_the_answer_of_hand_calculation():
    assert kinds(ac_street(), Call(ac_result())) == set()


@pytest.mark.parametrize(
    ("name", "column", "error", "kind"),
    [
        ("grid", "imported", 1e-5, "equation broken"),
        ("allocations", "net_demand", 1e-5, "limit broken"),
        ("allocations", "net_demand", 100, "tables disagree"),
        ("flows", "flow", -1e-5, "not the power flow"),
        ("flows", "current", -1e-5, "not the power flow"),
        ("flows", "losses", 1e-3, "not the power flow"),
        ("flows", "losses", np.nan, "not the power flow"),
        ("voltages", "voltage", 1e-7, "not the power flow"),
        ("prices", "losses", 1e-3, "tables disagree"),
        ("prices", "price", 1e-3, "wrong prices"),
        ("flows", "shadow_price", 1e-3, "wrong prices"),
        ("flows", "shadow_price", -1, "wrong prices"),
    ],
)
def test_the_ac_judge_finds_one_wrong_number(name, column, error, kind):
    result = ac_result()
    frame = getattr(result, name)
    frame.loc[frame.index[-1], column] *= 1 + error
    assert kind in kinds(ac_street(), Call(result))


def test_power_that_a_relaxation_burns_is_found():
    result = ac_result()
    result.grid["imported"] += 0.001
    result.flows[["flow", "losses"]] += 0.001
    assert kinds(ac_street(), Call(result)) == {"equation broken", "not the power flow"}


def test_a_limit_on_the_power_in_place_of_the_current_is_found():
    assert kinds(changed(ac_street(), "lines", limit=[1.99]), Call(ac_result())) == {"limit broken"}


def test_a_broken_ac_voltage_limit_is_found():
    assert kinds(changed(ac_street(), "buses", v_min=[0.9, 0.990001]), Call(ac_result())) == {"limit broken"}


def test_an_ac_answer_that_is_not_optimal_is_found():
    assert kinds(ac_street(), Call(ac_result(current=1.99))) == {"wrong cost", "wrong prices"}


@pytest.mark.parametrize(("price", "expected"), [(0.2 / 0.98, set()), (0.2 / 0.99, {"wrong prices"})])
def test_a_price_must_hold_the_marginal_losses_and_not_the_mean(price, expected):
    sketch = changed(ac_street(), "users", elastic_min=[0.98], elastic_max=[0.98])
    result = ac_result(price=price)
    result.flows["shadow_price"] = 0.0
    assert kinds(changed(sketch, "lines", limit=[np.nan]), Call(result)) == expected


@pytest.mark.parametrize(
    ("tariff", "error", "kind"), [(0.2, -0.01, ELSEWHERE), (-0.2, -0.01, DEARER), (0.2, 0.01, CHEAPER)]
)
def test_another_local_optimum_is_counted_apart(tariff, error, kind):
    reference = solve(changed(ac_street(), "grid", import_price=[tariff], export_price=[tariff]))
    faults = judge_result(replace(reference, cost=reference.cost + error), Call(ac_result(tariff=tariff)))
    assert [fault.kind for fault in faults] == [kind]


def test_only_a_feasible_result_refutes_the_local_search():
    calls = [Call(ac_result())]
    missed = replace(solve(ac_street()), violation=np.array([0.1]), cost=np.array([np.nan]))
    assert list(judge_result(with_hints(missed, calls), calls[0])) == []
    assert with_hints(solve(ac_street(demand=(1.981,))), calls).infeasible.all()


def test_an_ac_failure_is_a_false_alarm_up_to_the_very_edge():
    call = Call(None, NotAbsorbableError("planted"))
    assert kinds(ac_street(demand=(1.98,)), call) == {"false alarm: not_absorbable"}
    assert kinds(ac_street(demand=(1.981,)), call) == set()
    assert kinds(ac_street(demand=(1.981,)), Call(None, SolverError("planted"))) == {
        "infeasible, but solver_failed"
    }


@pytest.mark.parametrize("absorbable", [True, False])
def test_the_ac_check_must_give_the_verdict_of_dispatch(absorbable):
    reference = solve(ac_street())
    check = Call(
        SimpleNamespace(periods=pd.DataFrame({"absorbable": [absorbable], "surplus": 0.0, "shortage": 0.0}))
    )
    solved, failed = Call(ac_result()), Call(None, NotAbsorbableError("planted"))
    assert any(judge_agreement(reference, check, solved)) != absorbable
    assert any(judge_agreement(reference, check, failed)) == absorbable
