"""`solve` solves the model that it was given, or refuses it by name."""

import numpy as np
import pyomo.environ as pyo
import pytest
from own_models import both_sides, disc, one_of_two, one_variable, piecewise, values_of, whole_number
from pyomo import dae, gdp, mpec, network
from support import SOLVERS

from pyomo_sharing import CaseError, NotAbsorbableError, SharingError, SolverError, solve
from pyomo_sharing.solvers.instances import pass_through
from pyomo_sharing.solvers.sqp import proximal_steps

EVERY_ROUTE = [*SOLVERS, "auto", "appsi_highs"]


def line():
    return one_variable(lambda x: x, 0, 10)


def add_disjunction(b, x):
    b.rule = gdp.Disjunction(expr=[[x >= 8], [x == 9]])


def add_logic(b, x):
    b.on = pyo.BooleanVar()
    b.rule = pyo.LogicalConstraint(expr=b.on.implies(x >= 8))


def add_complementarity(b, x):
    b.rule = mpec.Complementarity(expr=mpec.complements(x >= 8, x <= 9))


def add_arc(b, x):
    b.y = pyo.Var(bounds=(8, 9))
    b.here, b.there = network.Port(initialize={"flow": x}), network.Port(initialize={"flow": b.y})
    b.rule = network.Arc(ports=(b.here, b.there))


def add_derivative(b, x):
    b.t = dae.ContinuousSet(bounds=(0, 1))
    b.y = pyo.Var(b.t)
    b.rule = dae.DerivativeVar(b.y)


def add_ampl_set(b, x):
    b.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    b.sosno[x] = 1


@pytest.mark.parametrize("solver", ["auto", "appsi_highs"])
@pytest.mark.parametrize(
    ("add", "named"),
    [
        (add_disjunction, "Disjunction part.rule"),
        (add_logic, "LogicalConstraint part.rule"),
        (add_complementarity, "Complementarity part.rule"),
        (add_arc, "Arc part.rule"),
        (add_derivative, "DerivativeVar part.rule"),
        (add_ampl_set, "Suffix part.sosno"),
    ],
)
def test_what_no_solver_would_see_is_refused_while_it_is_active(add, named, solver):
    m = line()
    m.part = pyo.Block()
    add(m.part, m.x)
    with pytest.raises(CaseError, match=named):
        solve(m, solver)
    assert m.x.value is None
    m.part.deactivate()
    solve(m, solver)
    assert m.x.value == pytest.approx(0)


def test_the_advice_on_an_arc_works():
    m = line()
    add_arc(m, m.x)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    solve(m)
    assert m.x.value == pytest.approx(8)


def test_the_advice_on_a_disjunction_and_on_discrete_variables_works():
    m = line()
    add_disjunction(m, m.x)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    with pytest.raises(CaseError, match="is discrete"):
        solve(m)
    pyo.SolverFactory("appsi_highs").solve(m)
    for disjunct in m.rule.disjuncts:
        disjunct.binary_indicator_var.fix()
    solve(m)
    assert m.x.value == pytest.approx(8)


@pytest.mark.parametrize("solver", EVERY_ROUTE)
@pytest.mark.parametrize(("build", "named"), [(piecewise, "curve"), (one_of_two, "either")])
def test_ordered_sets_are_refused_by_solvers_without_them(build, named, solver):
    m = build()
    with pytest.raises(SharingError, match=f"SOSConstraint {named}"):
        solve(m, solver)
    assert set(values_of(m)) == {None}


def test_a_piecewise_bound_that_is_convex_is_solved():
    m = piecewise(bound="UB", sense=pyo.maximize)
    solve(m)
    assert m.y.value == pytest.approx(8)


@pytest.mark.parametrize("solver", EVERY_ROUTE)
def test_an_integer_model_leaves_no_values_and_no_duals(solver):
    m = whole_number()
    with pytest.raises(SolverError if solver == "appsi_highs" else CaseError, match="n is discrete"):
        solve(m, solver)
    assert (m.n.value, len(m.dual)) == (None, 0)


@pytest.mark.parametrize("solver", EVERY_ROUTE)
@pytest.mark.parametrize(
    ("relation", "dual"),
    [
        (lambda g, h: h - g >= 5, 2),
        (lambda g, h: h >= g + 5, -2),  # g + 5 - h <= 0
        (lambda g, h: g + 5 <= h, -2),
        (lambda g, h: h == g + 5, 2),  # h - g - 5 == 0
        (lambda g, h: g + 5 == h, -2),
    ],
)
def test_with_variables_on_both_sides_the_sign_is_pyomos(relation, dual, solver):
    m = both_sides(relation)
    solve(m, solver)
    assert m.dual[m.link] == pytest.approx(dual)


@pytest.mark.parametrize("solver", EVERY_ROUTE)
def test_a_deactivated_block_counts_only_by_the_variables_that_are_used(solver):
    m = line()
    m.off = pyo.Block()
    m.off.on, m.off.y = pyo.Var(within=pyo.Binary, initialize=1), pyo.Var(bounds=(2, 3))
    m.off.floor = pyo.Constraint(expr=m.x >= 7 * m.off.on)
    m.off.deactivate()
    m.floor = pyo.Constraint(expr=m.x >= m.off.y)
    solve(m, solver)
    assert values_of(m) == pytest.approx([2, 1, 2])
    m.floor.set_value(m.x >= m.off.on)
    with pytest.raises(SharingError, match=r"off\.on is discrete"):
        solve(m, solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_block_may_use_its_parents_variables(solver):
    m = pyo.ConcreteModel()
    m.x, m.z, m.w = pyo.Var(bounds=(1, 4)), pyo.Var(), pyo.Var(bounds=(-5, 5))
    m.elsewhere = pyo.Constraint(expr=m.x >= 3)
    m.part = b = pyo.Block()
    b.y = pyo.Var()
    b.floor = pyo.Constraint(expr=b.y - m.x >= 2)
    b.cost = pyo.Objective(expr=b.y + (m.z - 6) ** 2 + pyo.exp(m.w) - m.w)
    solve(b, solver)
    assert [m.x.value, b.y.value, m.z.value, m.w.value] == pytest.approx([1, 3, 6, 0], abs=1e-6)
    assert b.dual[b.floor] == pytest.approx(1)
    b.y.setub(0)
    with pytest.raises(NotAbsorbableError):
        solve(b, solver)
    assert set(values_of(m)) == {None}


@pytest.mark.parametrize("solver", EVERY_ROUTE)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_absolute_values_in_the_objective_are_solved(sense, solver):
    """x stays on its kink at 1, so y takes up the rest, and each further unit costs 1."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.base = pyo.Var(), pyo.Var(), pyo.Var()
    m.base.fix(1)
    m.total = pyo.Constraint(expr=m.x + m.y == 6)
    m.penalty = pyo.Expression(expr=3 * abs(m.x - m.base) + abs(m.y - m.x))
    m.cost = pyo.Objective(expr=sense * m.penalty, sense=sense)
    solve(m, solver)
    assert values_of(m) == pytest.approx([1, 5, 1])
    assert dict(m.dual) == {m.total: pytest.approx(int(sense))}


def test_a_constraint_without_variables_counts_beside_an_absolute_value():
    m = one_variable(lambda x: abs(x - 1), -3, 4)
    m.budget = pyo.Param(mutable=True, initialize=1)
    m.enough = pyo.Constraint(expr=m.budget >= 0)
    solve(m)
    assert (m.x.value, m.dual[m.enough]) == pytest.approx((1, 0))
    m.budget = -1
    with pytest.raises(NotAbsorbableError):
        solve(m)
    m.blank = pyo.Param(mutable=True)
    m.enough.set_value(m.x <= m.blank)
    with pytest.raises(CaseError, match=r"cannot be read.*blank"):
        solve(m)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: -pyo.log(x),  # no minimum
        lambda x, y: -pyo.log(x) + 1e-12 * x + y,  # least at 1e12
        lambda x, y: y**2 + y - 1e-7 * x,  # no minimum
    ],
)
def test_a_slope_that_fades_is_no_optimum(function):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, None)), pyo.Var(bounds=(-1, 1))
    m.cost = pyo.Objective(expr=function(m.x, m.y))
    with pytest.raises(SolverError, match=r"stopped at x = .* nearly flat"):
        solve(m)
    assert m.x.value is None


def test_an_optimum_that_is_far_or_only_approached_stands():
    m = one_variable(lambda x: -pyo.log(x) + 1e-6 * x, 1)
    solve(m)
    assert m.x.value == pytest.approx(1e6, rel=1e-4)
    m = one_variable(pyo.exp, None)
    solve(m)
    assert pyo.value(m.cost) < 1e-6


@pytest.mark.parametrize(("sense", "bound"), [(pyo.minimize, "lower"), (pyo.maximize, "upper")])
def test_an_unbounded_objective_is_named_by_its_sense(sense, bound):
    with pytest.raises(SolverError, match=f"no {bound} bound"):
        solve(one_variable(lambda x: x, None, None, sense))


def test_an_optimum_on_another_kink_gets_a_true_message(monkeypatch):
    monkeypatch.setattr(proximal_steps, "_MOST_STEPS", 3)  # more only take longer
    m = one_variable(lambda x: pyo.exp(abs(x - 1)) + x / 2, -3, 4)
    with pytest.raises(SolverError, match="abs, and an optimum on its kink"):
        solve(m, "piqp")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda m: m.add_component("c", pyo.Constraint(expr=np.nan * m.x <= 1)),
            "c has a number that is not",
        ),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.x <= m.p)), "c cannot be read"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=(m.x, 2 * m.x, 3))), "c cannot be read"),
        (lambda m: m.add_component("dual", pyo.Var()), 'Var "dual"'),
        (lambda m: m.add_component("second", pyo.Objective(expr=-m.x)), "it has 2"),
        (lambda m: m.cost.set_value(m.p * m.x), "cost cannot be read"),
        (lambda m: m.cost.set_value(np.nan * m.x), "variable x is not finite"),
        (lambda m: m.cost.set_value(pyo.tan(m.x)), 'objective, "tan"'),
    ],
)
def test_faults_in_the_model_are_named(change, cause):
    m = line()
    m.p = pyo.Param(mutable=True)
    change(m)
    with pytest.raises(CaseError, match=cause):
        solve(m)


@pytest.mark.parametrize(
    ("model", "time_limit", "cause"),
    [
        (pyo.AbstractModel(), 1, "abstract"),
        ("five_bus", 1, "not str"),
        *((line(), limit, "time_limit") for limit in (-1, np.nan, "1")),
    ],
)
def test_bad_arguments_are_named(model, time_limit, cause):
    with pytest.raises(CaseError, match=cause):
        solve(model, time_limit=time_limit)


@pytest.mark.parametrize("solver", EVERY_ROUTE)
def test_a_model_whose_variables_are_all_fixed_is_checked(solver):
    m = line()
    m.x.fix(3)
    m.floor = pyo.Constraint(expr=m.x >= 2)
    solve(m, solver, time_limit=np.inf)
    assert m.dual[m.floor] == 0
    m.x.fix(1)
    with pytest.raises(NotAbsorbableError):
        solve(m, solver)


def answer_with(monkeypatch, values, duals=()):
    """Stands in for an outside solver that calls this optimal."""

    def answer(model, name, clock):
        for variable, value in zip(model.variable.values(), values, strict=True):
            variable.value = value
        model.dual.update(zip(model.constraint.values(), duals, strict=False))
        return pyo.TerminationCondition.optimal

    monkeypatch.setattr(pass_through, "solve_with_pyomo", answer)


@pytest.mark.parametrize(
    ("build", "values", "broken"), [(disc, [-2, -2, 1], "constraint disc"), (one_of_two, [1, 1], "SOS")]
)
def test_an_outside_answer_that_ignores_a_constraint_is_refused(monkeypatch, build, values, broken):
    answer_with(monkeypatch, values)
    m = build()
    with pytest.raises(SolverError, match=f"breaks \\w+ {broken}"):
        solve(m, "appsi_highs")
    assert set(values_of(m)) == {None}


@pytest.mark.parametrize(
    ("duals", "warning", "kept"),
    [([None, 3], "no dual for disc", [3]), ([0.5, 3], "do not meet", []), ([0, 0], "do not meet", [])],
)
def test_missing_and_false_duals_are_said(monkeypatch, duals, warning, kept):
    answer_with(monkeypatch, [-1, -1, 1], duals)
    m = disc()
    with pytest.warns(UserWarning, match=warning) as caught:
        solve(m, "appsi_highs")
    assert caught[0].filename == __file__
    assert (values_of(m), list(m.dual.values())) == ([-1, -1, 1], kept)
