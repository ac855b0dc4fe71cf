import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pyomo.environ as pyo
import pytest
from support import REFERENCE, SOLVERS, ring, with_limit

from pyomo_sharing import CaseError, NotAbsorbableError, SolverError, clear_market, dispatch, load_case, solve
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.solvers import available_solvers, polishing
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.solvers.gateway import Solver

EVERY_ROUTE = [*SOLVERS, "auto"]


def test_the_built_in_solvers_are_listed_as_usable():
    assert available_solvers().set_index("solver").loc[SOLVERS, "usable"].all()


@pytest.mark.parametrize(("name", "cause"), [("hihgs", 'Did you mean "highs"'), ("mosek", "not installed")])
def test_an_unusable_solver_lists_the_choices(name, cause, capsys):
    with pytest.raises(CaseError, match=cause) as raised:
        dispatch(ring(), solver=name)
    assert "highs, piqp, ipopt" in str(raised.value)
    assert "pip install mosek" in str(raised.value)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("solver", EVERY_ROUTE)
def test_a_constraint_of_ones_own_has_a_dual(solver):
    """Holding a's supply to 40 kW frees the line. Marginal costs are then 0.18 at a and 0.6 at b."""
    m = centralized_instance(ring())
    m.cap = pyo.Constraint(expr=-m.elastic["ga", 0] <= 40)
    solve(m, solver)
    assert m.dual[m.cap] == pytest.approx(0.18 - 0.6, abs=1e-7)
    assert m.dual[m.net_demand["load", 0]] == pytest.approx(0.6, abs=1e-7)
    assert m.dual[m.line_limit["a-c", 0]] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("solver", [*EVERY_ROUTE, "appsi_highs"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_dual_signs_are_pyomos(solver, sense):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    m.floor, m.ceiling, m.level = (pyo.Constraint(expr=e) for e in (m.x >= 1, m.y <= 2, m.z == 3))
    m.cost = pyo.Objective(expr=sense * (2 * m.x - 3 * m.y + 5 * m.z), sense=sense)
    solve(m, solver)
    assert [m.dual[c] * sense for c in (m.floor, m.ceiling, m.level)] == pytest.approx([2, -3, 5], abs=1e-7)


@pytest.mark.parametrize("solver", EVERY_ROUTE)
def test_infeasible_is_one_error_and_leaves_no_values(solver):
    m = centralized_instance(ring())
    solve(m, solver)
    m.fixed_demand["load", 0] = 500
    with pytest.raises(NotAbsorbableError):
        solve(m, solver)
    assert m.elastic["ga", 0].value is None
    assert len(m.dual) == 0


def test_highs_gives_the_right_answer_or_none_on_a_mostly_linear_qp():
    m = centralized_instance(load_case(REFERENCE / "battery_day"))
    try:
        solve(m, "highs", time_limit=1)
    except SolverError as error:
        outcome = "piqp" in str(error) and m.elastic["u0", 0].value is None
    else:
        outcome = pyo.value(m.cost) == pytest.approx(-107.582841, abs=1e-5)
    assert outcome


def test_a_wrong_answer_is_not_believed(monkeypatch):
    def careless(program):
        return np.full(len(program.cost), 1e3), np.zeros(len(program.row_lower))

    monkeypatch.setattr(polishing, "_newton_step", lambda program, answer: answer)
    monkeypatch.setattr(Solver, "_backend", lambda self, name: careless)
    with pytest.raises(SolverError, match="optimality conditions"):
        dispatch(ring(), solver="piqp")


@pytest.mark.parametrize("name", SOLVERS)
def test_resolves_equal_fresh_builds(name):
    """A, B, A; then with the quadratic terms gone, as an LP; then A again."""
    compiled, solver = CompiledModel(centralized_instance(ring()), ["fixed_demand", "alpha1"]), Solver(name)
    # Uncongested, a alone serves 30 kW at 0.1 + 0.002 * 30. As an LP the price at c is 2 * 0.5 - 0.1.
    for load, alpha1, price in [
        (90, 1e-3, 0.9),
        (30, 1e-3, 0.16),
        (90, 1e-3, 0.9),
        (90, 0, 0.9),
        (30, 0, 0.1),
        (30, 1e-3, 0.16),
    ]:
        compiled.set("fixed_demand", np.array([[0, 0, load]]))
        compiled.set("alpha1", np.array([[alpha1, alpha1, 0]]))
        duals = solver.solve(compiled.program()).row_duals
        assert duals[compiled.rows("net_demand")[0, 2]] == pytest.approx(price, abs=1e-7)


def test_the_time_limit_counts_per_solve_and_nothing_piles_up():
    compiled, solver = (
        CompiledModel(centralized_instance(ring()), ["fixed_demand"]),
        Solver("highs", time_limit=30),
    )
    for load in np.linspace(1, 70, 500):
        compiled.set("fixed_demand", np.array([[0, 0, load]]))
        duals = solver.solve(compiled.program()).row_duals
        assert duals[compiled.rows("net_demand")[0, 2]] == pytest.approx(0.1 + 0.002 * load, abs=1e-7)
    highs = solver._backends["highs"]._highs
    assert highs.getOptionValue("time_limit")[1] > 30
    assert (highs.getNumRow(), highs.getNumCol()) == compiled.program().matrix.shape


def cost_at(limit, solver):
    return dispatch(with_limit(load_case("two_groups"), limit), solver=solver).total_cost


@pytest.mark.parametrize(
    "pool",
    [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(2, get_context("spawn"))],
    ids=["threads", "processes"],
)
def test_two_solves_at_once(pool, capfd):
    with pool() as executor:
        costs = list(executor.map(cost_at, [10, 50] * 6, np.repeat(SOLVERS, 4).tolist()))
    assert costs == pytest.approx([50.925, 45.3] * 6, abs=1e-6)
    print("still here")
    assert capfd.readouterr().out == "still here\n"


def test_threads_that_switch_often_do_not_disturb_each_others_models():
    def curvature(size):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(size))
        m.floor = pyo.Constraint(range(size), rule=lambda m, j: (m.x[j] + 1) / 2 >= 1)
        m.cost = pyo.Objective(expr=sum((x - 1) ** 2 for x in m.x.values()))
        return CompiledModel(m).program().hessian.sum()

    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as executor:
            assert list(executor.map(curvature, [50, 500] * 10)) == [100, 1000] * 10
    finally:
        sys.setswitchinterval(usual)


def linear_ring():
    return ring().replace(users=ring().users.assign(alpha1=0.0))


def test_another_name_goes_through_pyomo():
    result = dispatch(linear_ring(), solver="appsi_highs")
    assert result.solver == "appsi_highs"
    assert result.prices["price"].tolist() == pytest.approx([0.1, 0.5, 0.9])


def test_a_solver_that_refuses_the_problem_is_an_error():
    with pytest.raises(SolverError, match="appsi_highs failed"):
        dispatch(ring(), solver="appsi_highs")


def test_a_solver_without_duals_is_an_error():
    @pyo.SolverFactory.register("without_duals")
    class WithoutDuals:
        def available(self, exception_flag=False):
            return True

        def solve(self, instance, **options):
            instance.dual.direction = pyo.Suffix.LOCAL
            return pyo.SolverFactory("appsi_highs").solve(instance, **options)

    try:
        with pytest.raises(SolverError, match="no duals"):
            dispatch(linear_ring(), solver="without_duals")
    finally:
        pyo.SolverFactory.unregister("without_duals")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.flow["a-b", 0] ** 2 <= 9)), "not linear"),
        (lambda m: m.add_component("on", pyo.Var(within=pyo.Binary)), "discrete"),
        (lambda m: m.cost.set_value(m.cost.expr - m.flow["a-b", 0] ** 2), "not convex"),
        (lambda m: m.cost.set_value(pyo.exp(m.flow["a-b", 0] * m.flow["b-c", 0])), "one variable each"),
        (lambda m: m.cost.deactivate(), "one active objective"),
    ],
)
def test_models_beyond_the_built_in_solvers_are_refused(change, cause):
    m = centralized_instance(ring())
    change(m)
    with pytest.raises(CaseError, match=cause):
        solve(m)


def test_fixed_variables_and_inactive_constraints_are_respected():
    m = centralized_instance(ring())
    m.line_limit.deactivate()
    m.elastic["gb", 0].fix(-10)
    solve(m)
    assert m.elastic["ga", 0].value == pytest.approx(-80)


def test_the_package_works_without_ipopt():
    script = (
        "import sys; sys.modules['cyipopt'] = None\n"
        "import pandas as pd, pyomo_sharing as ps\n"
        "case = "
        "ps.Case(pd.DataFrame({'user': ['u'], 'bus': 'b', 'renewable': 1, 'elastic_max': 2, 'alpha1': 1,"
        " 'alpha2': 1, 'disutility': 'exponential'}))\n"
        "print(round(ps.dispatch(case).total_cost, 5))\n"
        "ps.dispatch(case, solver='ipopt')"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "2.71828\n"
    assert 'The solver "ipopt" is not installed' in run.stderr


def test_a_named_solver_is_the_one_that_the_market_uses():
    assert clear_market(ring(), solver="ipopt").solver == "ipopt"


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_program_whose_only_numbers_are_small_limits_keeps_its_digits(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1])
    m.first = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] >= 4e-6)
    m.second = pyo.Constraint(expr=2 * m.x[0] + m.x[1] >= 5e-6)
    m.cost = pyo.Objective(expr=m.x[0] + m.x[1])
    solve(m, solver)
    assert [m.x[0].value, m.x[1].value] == pytest.approx([2e-6, 1e-6], rel=1e-6)
