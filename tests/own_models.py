"""Small Pyomo models of a user's own, with answers that can be had by hand."""

import pyomo.environ as pyo


def one_variable(function, lower=None, upper=None, sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(lower, upper), initialize=lower)
    m.cost = pyo.Objective(expr=function(m.x), sense=sense)
    return m


def piecewise(form="SOS2", bound="EQ", sense=pyo.minimize):
    """Through (0, 0), (5, 8) and (10, 10), at x = 5. The chord would give y = 5."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(initialize=1)
    m.curve = pyo.Piecewise(
        m.y, m.x, pw_pts=[0, 5, 10], f_rule=[0, 8, 10], pw_constr_type=bound, pw_repn=form
    )
    m.at = pyo.Constraint(expr=m.x == 5)
    m.cost = pyo.Objective(expr=m.y, sense=sense)
    return m


def one_of_two():
    """Only one may be positive, so the best is (0, 1) and not (1, 1)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(0, 1))
    m.either = pyo.SOSConstraint(var=m.x, sos=1)
    m.total = pyo.Constraint(expr=m.x[1] + m.x[2] <= 5)
    m.cost = pyo.Objective(expr=-m.x[1] - 2 * m.x[2])
    return m


def whole_number():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.NonNegativeIntegers, initialize=7)
    m.floor = pyo.Constraint(expr=m.n >= 1.5)
    m.cost = pyo.Objective(expr=m.n)
    return m


def disc(sense=pyo.minimize):
    """In x² + y² <= r = 2, the least x + y is -sqrt(2 r) = -2, which falls by 1/2 for each unit of r."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    m.r = pyo.Param(initialize=2, mutable=True)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= m.r)
    m.floor = pyo.Constraint(expr=m.z >= 1)
    m.cost = pyo.Objective(expr=sense * (m.x + m.y + 3 * m.z), sense=sense)
    return m


def both_sides(relation):
    """h = g + 5 with g = 1, at a cost of 2 for each unit of h."""
    m = pyo.ConcreteModel()
    m.g, m.h = pyo.Var(bounds=(1, 1)), pyo.Var()
    m.link = pyo.Constraint(expr=relation(m.g, m.h))
    m.cost = pyo.Objective(expr=2 * m.h)
    return m


def values_of(m):
    return [variable.value for variable in m.component_data_objects(pyo.Var)]
