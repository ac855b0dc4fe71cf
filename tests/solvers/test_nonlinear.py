"""Constraints that are not linear, in `solve`."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from ac_cases import one_line
from drawing import draws
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from support import elastic

from pyomo_sharing import CaseError, NotAbsorbableError, SolverError, solve
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.solvers.instances import instance


def model_with(constraint, objective=lambda m: -m.x - m.y, **settings):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(**settings), pyo.Var(**settings)
    m.own, m.cost = pyo.Constraint(expr=constraint(m)), pyo.Objective(expr=objective(m))
    return m


@pytest.fixture(params=["ipopt", "piqp"])
def solver(request, monkeypatch):
    """The tangents that solve the AC network are let loose on these models too."""
    if request.param == "piqp":
        monkeypatch.setattr(instance, "CompiledModel", lambda m, **_: CompiledModel(m, may_be_nonlinear=True))
    return request.param


@pytest.mark.filterwarnings("error")
def test_a_disc_has_its_optimum_and_dual_without_a_warning(solver):
    m = model_with(lambda m: m.x**2 + m.y**2 <= 2)
    solve(m, solver)
    assert (m.x.value, m.y.value, m.dual[m.own]) == pytest.approx((1, 1, -0.5))


def test_a_term_of_several_variables_when_maximizing(solver):
    m = model_with(lambda m: pyo.log(pyo.exp(m.x) + pyo.exp(m.y)) <= 1, lambda m: m.x + m.y)
    m.cost.sense = pyo.maximize
    with pytest.warns(UserWarning, match="optimum is a local one"):
        solve(m, solver)
    assert (m.x.value, m.dual[m.own]) == pytest.approx((1 - math.log(2), 2))


@pytest.mark.parametrize(("start", "end"), [(3, 1), (-3, -1)])
@pytest.mark.filterwarnings("ignore:The constraints are not linear")
def test_the_search_starts_from_the_variables_values(solver, start, end):
    m = model_with(lambda m: m.x * m.y >= 1, lambda m: m.x**2 + m.y**2, initialize=start)
    solve(m, solver)
    assert (m.x.value, m.y.value) == pytest.approx((end, end))


def test_a_constant_inside_a_product_counts():
    m = model_with(lambda m: m.x >= -9, lambda m: m.x + m.y)
    m.z = pyo.Var(initialize=2)
    m.z.fix()
    m.disc = pyo.Constraint(expr=(m.x**2 + m.y**2 + 1) * m.z <= 6)
    solve(m, "ipopt")
    assert (m.x.value, m.y.value) == pytest.approx((-1, -1))


@pytest.mark.filterwarnings("ignore:The constraints are not linear")
def test_a_saddle_and_a_maximum_are_left(solver):
    m = model_with(lambda m: m.y + m.x**2 >= 1, lambda m: m.y)
    m.x.bounds = (-2, 2)
    solve(m, solver)
    assert m.y.value == pytest.approx(-3)
    m = model_with(lambda m: m.x**2 + m.y**2 == 1, lambda m: m.y, initialize=0)
    m.y.value = 1
    solve(m, solver)
    assert m.y.value == pytest.approx(-1)


@pytest.mark.parametrize("radius", [1e4, 1e5])
def test_a_large_disc(radius):
    m = model_with(lambda m: m.x**2 + m.y**2 <= 2 * radius**2)
    solve(m, "ipopt")
    assert m.x.value == pytest.approx(radius)


def test_a_start_without_a_slope_and_a_slope_that_fades_are_errors():
    with pytest.raises(SolverError, match="other values to start from"):
        solve(model_with(lambda m: pyo.sqrt(m.x**2 + m.y**2) <= 1), "ipopt")
    with pytest.raises(SolverError, match="There may be no optimum"):
        solve(model_with(lambda m: m.y <= pyo.sqrt(m.x), lambda m: -m.y, initialize=1), "ipopt")


def test_only_linear_constraints_prove_that_there_is_no_point(solver):
    m = model_with(lambda m: m.x**2 + m.y**2 <= -1)
    with pytest.raises(SolverError, match="one may still exist"):
        solve(m, solver)
    m.apart = pyo.ConstraintList(rule=[m.x >= 1, m.x <= 0])
    with pytest.raises(NotAbsorbableError):
        solve(m, solver)
    assert m.x.value is None


@pytest.mark.parametrize(
    ("constraint", "name", "cause"),
    [
        (lambda m: m.x**2 + m.y**2 <= 2, "auto", "constraint own is not linear"),
        (lambda m: abs(m.x) + m.y**2 <= 2, "ipopt", "In the constraint own, abs is not smooth"),
        (lambda m: pyo.floor(m.x) + m.y <= 2, "ipopt", 'In the constraint own, "floor" is not supported'),
    ],
)
def test_what_a_solver_cannot_take_is_refused_by_name(constraint, name, cause):
    with pytest.raises(CaseError, match=cause):
        solve(model_with(constraint), name)


def test_a_constraint_of_ones_own_on_the_ac_instance(solver):
    """Losses of 10 kW stop the current at 100. One more kW of them allows 5 more, worth 0.5 each."""
    m = centralized_instance(one_line([elastic("u", "b", 0, 200, 0, -1)]), network="ac")
    m.heat = pyo.Constraint(expr=m.squared_current["a-b", 0] / 1000 <= 10)
    solve(m, solver)
    assert (m.elastic["u", 0].value, m.dual[m.heat], m.dual[m.net_demand["u", 0]]) == pytest.approx(
        (90, -2.5, 1)
    )


@pytest.mark.parametrize("name", ["auto", "highs", "piqp", "ipopt"])
def test_every_solver_takes_the_ac_instance(name):
    m = centralized_instance(one_line([elastic("u", "b", 0, 200, 0, -1)], limit=100), network="ac")
    solve(m, name)
    assert (m.elastic["u", 0].value, m.dual[m.line_limit["a-b", 0]]) == pytest.approx((90, -0.5))


@draws(20)
def test_derivatives_equal_pyomos(draw):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(3), initialize=lambda m, k: draw.integer(1, 4) / 2)
    variables = list(m.v.values())
    m.held, m.given = pyo.Var(initialize=3), pyo.Param(initialize=0.5, mutable=True)
    m.held.fix()
    terms = [*variables, 2.0, m.held, m.given]
    joins = [
        lambda a, b: a * b,
        lambda a, b: a / b,
        lambda a, b: pyo.sqrt(a + b),
        lambda a, b: a**2 + pyo.atan(b),
    ]
    for _ in range(draw.integer(1, 5)):
        terms.append(draw.choice(joins)(draw.choice(terms), draw.choice(variables)))
    body = (terms[-1] + m.v[0] * m.v[1] * m.v[2] + 1) * draw.choice([1, m.held, m.given])
    m.own, m.cost = pyo.Constraint(expr=body <= 0), pyo.Objective(expr=0)
    program, x = CompiledModel(m, may_be_nonlinear=True).program(), np.array([v.value for v in variables])

    slopes = differentiate(body, wrt_list=variables, mode=Modes.reverse_symbolic)
    assert program.activity(x) - program.row_upper == pytest.approx([pyo.value(body)])
    assert program.jacobian(x).toarray()[0] == pytest.approx([pyo.value(slope) for slope in slopes])
    curvatures = [differentiate(slope, wrt_list=variables) for slope in slopes]
    assert program.nonlinear.hessian(x, np.ones(1)).toarray() == pytest.approx(np.array(curvatures))
