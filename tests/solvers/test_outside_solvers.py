"""The solvers that Pyomo drives, really run. The commercial ones have free licences for models this small."""

import json
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from own_models import both_sides, disc, one_of_two, one_variable, piecewise, values_of, whole_number
from support import ROOT, SCHEMES, ring

from pyomo_sharing import CaseError, NotAbsorbableError, SolverError, clear_market, dispatch, load_case, solve
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.solvers.backends import external
from pyomo_sharing.solvers.backends.clock import Clock, TimeLimitError

pytestmark = [pytest.mark.peers, pytest.mark.filterwarnings("ignore:Using the Community license")]

GUROBI = ["gurobi", "gurobi_direct", "gurobi_persistent", "appsi_gurobi"]
CPLEX = ["cplex_direct", "cplex_persistent", "appsi_cplex"]
XPRESS = ["xpress", "xpress_persistent"]
QUADRATIC, LINEAR = [*GUROBI, *CPLEX, *XPRESS], ["glpk", "cbc", "appsi_highs"]
EVERY = [*QUADRATIC, *LINEAR]


@pytest.fixture(autouse=True)
def nothing_is_printed(capfd):
    yield
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", QUADRATIC)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_prices_on_a_congested_ring(scheme, solver):
    result = scheme(ring(), solver=solver)
    assert result.solver == solver
    assert result.prices["price"].tolist() == pytest.approx([0.22, 0.56, 0.9], abs=1e-5)


@pytest.mark.parametrize("solver", QUADRATIC)
def test_the_market_on_five_buses_has_the_prices_of_piqps_dispatch(solver):
    case = load_case("five_bus")
    expected = dispatch(case, solver="piqp").prices["price"].tolist()
    assert clear_market(case, solver=solver).prices["price"].tolist() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("solver", LINEAR)
def test_a_linear_solver_dispatches_linear_costs_and_refuses_others(solver):
    linear = ring().replace(users=ring().users.assign(alpha1=0.0))
    assert dispatch(linear, solver=solver).prices["price"].tolist() == pytest.approx([0.1, 0.5, 0.9])
    with pytest.raises(SolverError, match="Try the solver piqp"):
        dispatch(ring(), solver=solver)


@pytest.mark.parametrize("solver", ["appsi_gurobi", "gurobi_persistent", "cplex_persistent", "xpress"])
def test_a_command_prints_nothing_but_its_json(solver):
    command = [sys.executable, "-m", "pyomo_sharing", "clear", "five_bus", "--json", "--solver", solver]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    summary = json.loads(run.stdout)
    assert summary["solver"] == solver
    assert summary["total_cost"] == pytest.approx(dispatch(load_case("five_bus")).total_cost, rel=1e-6)


@pytest.mark.parametrize("solver", EVERY)
def test_duals_have_pyomos_sign(solver):
    for relation, dual in [(lambda g, h: h >= g + 5, -2), (lambda g, h: (5, h - g, 9), 2)]:
        m = both_sides(relation)
        solve(m, solver, time_limit=np.inf)
        assert (m.h.value, m.dual[m.link]) == pytest.approx((6, dual))


@pytest.mark.parametrize("solver", EVERY)
def test_infeasible_is_the_same_error(solver):
    m = centralized_instance(ring())
    m.fixed_demand["load", 0] = 500
    with pytest.raises(NotAbsorbableError):
        solve(m, solver)


@pytest.mark.parametrize("solver", [*GUROBI, "cplex_direct", "cplex_persistent", *XPRESS, "cbc"])
def test_ordered_sets_are_solved_and_have_no_duals(solver):
    curve, choice = piecewise(), one_of_two()
    for m in (curve, choice):
        with pytest.warns(UserWarning, match="SOSConstraint, so it has no duals"):
            solve(m, solver)
        assert len(m.dual) == 0
    assert [curve.y.value, *values_of(choice)] == pytest.approx([8, 0, 1])


@pytest.mark.parametrize("solver", ["glpk", "appsi_cplex"])
def test_others_refuse_ordered_sets_by_name(solver):
    with pytest.raises(SolverError, match="SOSConstraint curve"):
        solve(piecewise(), solver)


@pytest.mark.parametrize("solver", EVERY)
def test_an_integer_model_leaves_no_values_and_no_duals(solver):
    m = whole_number()
    with pytest.raises(SolverError, match="n is discrete"):
        solve(m, solver)
    assert (m.n.value, len(m.dual)) == (None, 0)


@pytest.mark.parametrize("solver", [*GUROBI, *XPRESS])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_quadratic_constraint_has_its_dual(sense, solver):
    m = disc(sense)
    solve(m, solver)
    assert values_of(m) == pytest.approx([-1, -1, 1], abs=1e-3)
    assert [sense * m.dual[m.disc], sense * m.dual[m.floor]] == pytest.approx([-0.5, 3], abs=1e-3)


@pytest.mark.parametrize("solver", CPLEX)
def test_cplex_says_that_a_quadratic_constraint_has_none(solver):
    m = disc()
    with pytest.warns(UserWarning, match="gave no dual for disc"):
        solve(m, solver)
    assert values_of(m) == pytest.approx([-1, -1, 1], abs=1e-3)
    assert m.disc not in m.dual


@pytest.mark.parametrize("solver", ["gurobi", "cplex_direct", "xpress"])
def test_a_block_with_its_parents_variables_is_passed_whole(solver, recwarn):
    m = disc()
    m.part = pyo.Block()
    m.part.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 4 * m.r)
    m.part.cost = pyo.Objective(expr=m.x + m.y + abs(m.z - 7))
    solve(m.part, solver)
    assert values_of(m) == pytest.approx([-2, -2, 7], abs=1e-3)


@pytest.mark.parametrize("solver", ["gurobi", "appsi_gurobi", "cplex_direct", "xpress"])
def test_a_whole_model_may_have_a_constraint_without_variables(solver, recwarn):
    m = disc()
    m.possible = pyo.Constraint(expr=m.r >= 0)
    solve(m, solver)
    assert values_of(m) == pytest.approx([-1, -1, 1], abs=1e-3)


def test_only_a_global_solver_gets_a_concave_objective():
    """The least is at -3, and 2 is a local minimum."""
    m = one_variable(lambda x: -(x**2), -3, 2)
    solve(m, "gurobi")
    assert m.x.value == pytest.approx(-3)
    with pytest.raises(CaseError, match="not convex"):
        solve(m, "xpress")


@pytest.mark.parametrize("solver", GUROBI)
def test_a_constraint_that_is_not_convex_has_values_but_no_dual(solver):
    m = one_variable(lambda x: (x - 0.5) ** 2, -5, 5)
    m.outside = pyo.Constraint(expr=m.x**2 >= 4)
    with pytest.warns(UserWarning, match="no dual for outside"):
        solve(m, solver)
    assert (m.x.value, len(m.dual)) == (pytest.approx(2, abs=1e-3), 0)


@pytest.mark.parametrize("solver", ["gurobi", "cplex_direct", "xpress"])
def test_a_whole_model_without_an_optimum_says_why(solver):
    m = disc()
    m.floor.deactivate()
    with pytest.raises(SolverError, match="no lower bound"):
        solve(m, solver)
    m.floor.activate()
    m.far = pyo.Constraint(expr=m.x >= 5)
    with pytest.raises(NotAbsorbableError):
        solve(m, solver)


@pytest.mark.parametrize("solver", EVERY)
def test_a_model_without_constraints_or_without_an_objective(solver):
    m = one_variable(lambda x: x, 2, 5)
    solve(m, solver)
    assert m.x.value == pytest.approx(2)
    m.cost.deactivate()
    m.at = pyo.Constraint(expr=m.x == 4)
    solve(m, solver)
    assert m.x.value == pytest.approx(4)


def test_a_licence_that_is_too_small_is_the_error():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(1100), bounds=(1, 2))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    with pytest.raises(SolverError, match="size limits"):
        solve(m, "cplex_direct")


@pytest.mark.parametrize("solver", EVERY)
def test_the_time_limit_stops_a_solver(solver):
    """A market split problem, which takes branch and bound hours."""
    weights = np.random.default_rng(0).integers(100, size=(7, 60)).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(60), within=pyo.Binary)
    m.split = pyo.ConstraintList()
    for row in weights:
        m.split.add(sum(weight * m.x[j] for j, weight in enumerate(row)) == sum(row) // 2)
    m.cost, m.dual = pyo.Objective(expr=m.x[0]), pyo.Suffix()
    with pytest.raises(TimeLimitError):
        external.solve_with_pyomo(m, solver, Clock(0.3))


@pytest.mark.parametrize("solver", ["gurobi", "cplex_direct", "xpress"])
def test_the_market_on_matpowers_five_buses(solver):
    case = load_case(ROOT / "tests" / "faults" / "xpress_market")
    assert clear_market(case, solver=solver).total_cost == pytest.approx(17_479.9, abs=0.05)
