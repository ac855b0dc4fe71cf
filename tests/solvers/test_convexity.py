"""An objective is convex over the whole range of its variables, or refused."""

import numpy as np
import pyomo.environ as pyo
import pytest
from own_models import one_variable
from pyomo.environ import atan, cos, cosh, exp, log, log10, sin, sinh, sqrt, tanh

from pyomo_sharing import CaseError, solve
from pyomo_sharing.case.curves import evaluate, shape_of
from pyomo_sharing.solvers.backends.clock import Clock
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.solvers.convexity.intervals import Interval, enclose
from pyomo_sharing.solvers.convexity.verdict import NotConvexError, require_convex


def is_convex(m):
    compiled = CompiledModel(m)
    try:
        require_convex(compiled, compiled.program(), Clock())
    except NotConvexError:
        return False
    return True


@pytest.mark.parametrize("solver", ["auto", "piqp", "appsi_highs"])
def test_a_cubic_is_refused_where_it_has_a_local_minimum(solver):
    """It is -2 at x = 1, but -18 at x = -3."""
    m = one_variable(lambda x: x**3 - 3 * x, -3, 5)
    with pytest.raises(CaseError, match="not convex in x between -3 and 5"):
        solve(m, solver)
    assert m.x.value is None


def test_the_constraints_may_keep_a_variable_where_its_term_is_convex():
    m = one_variable(lambda x: x**3 - 3 * x, -3, 5)
    m.y = pyo.Var(bounds=(0, 1))
    m.floor = pyo.Constraint(expr=m.x >= m.y)
    solve(m)
    assert m.x.value == pytest.approx(1)


def test_a_maximum_needs_a_concave_objective():
    m = one_variable(lambda x: log(x) - x / 2, 0.1, sense=pyo.maximize)
    solve(m)
    assert m.x.value == pytest.approx(2)
    with pytest.raises(CaseError, match="not concave"):
        solve(one_variable(exp, 0, 1, pyo.maximize))


CONVEX = {
    "cubic": (lambda x: x**3, 0, None),
    "quartic": (lambda x: x**4, None, None),
    "quartic, multiplied out": (lambda x: x**4 - 4 * x**3 + 6 * x**2, None, None),
    "exponential": (lambda x: exp(-3 * x), None, None),
    "softplus": (lambda x: log(1 + exp(x)), None, None),
    "log cosh": (lambda x: log(cosh(x)), None, None),
    "hyperbola": (lambda x: sqrt(1 + x**2), None, None),
    "entropy": (lambda x: x * log(x), 0, None),
    "logarithm beyond its domain": (lambda x: -log(1 + x), None, None),
    "root": (lambda x: -sqrt(x), 0, None),
    "inverse": (lambda x: 1 / x, 0, None),
    "queue": (lambda x: x / (1 - x), 0, 1),
    "power": (lambda x: abs(x) ** 1.5, None, None),
    "variable exponent": (lambda x: 2**x + x**x, 0, None),
    "made up for by a square": (lambda x: x**2 / 2 + sin(x), None, None),
    "making up for a square": (lambda x: exp(x) - x**2 / 2, 0, None),
    "cosine": (cos, 1.6, 4.7),
    "no room": (lambda x: -(x**2) - x**4, 2, 2),
}
NOT_CONVEX = {
    "cubic": (lambda x: x**3, None, None),
    "cubic, barely": (lambda x: x**3, -1e-3, 1e3),
    "far out": (lambda x: x**2 - 1e-9 * x**3, 0, None),
    "far out, beside an exponential": (lambda x: exp(x) + 1e-6 * x**3 + x**2, None, None),
    "two wells": (lambda x: x**4 - x**2, None, None),
    "narrow well": (lambda x: x**2 - 50 * exp(-((1e4 * (x - 3.3)) ** 2)), None, None),
    "ripple": (lambda x: x**2 + 1e-4 * sin(1000 * x), -5, 5),
    "saturation": (lambda x: log(1 + x**2), None, None),
    "concave kink": (lambda x: x**2 - 1e-3 * abs(x - 3.3), None, None),
    "cusp": (lambda x: sqrt(abs(x)), -1, 2),
    "pole": (lambda x: x**-2, -1, 2),
    "gap": (lambda x: -log(x**2 - 1), -3, 4),
    "sigmoid": (tanh, None, None),
    "cosine": (cos, 1.5, 4.7),
    "tiny": (lambda x: 1e-20 * sqrt(x), 0, 1),
}


@pytest.mark.parametrize("name", CONVEX)
def test_convex_terms_pass(name):
    assert is_convex(one_variable(*CONVEX[name]))


@pytest.mark.parametrize("name", NOT_CONVEX)
def test_other_terms_do_not(name):
    assert not is_convex(one_variable(*NOT_CONVEX[name]))


@pytest.mark.parametrize(
    ("function", "convex"),
    [
        (lambda x, y: (x - y) ** 2, True),
        (lambda x, y: (1e6 * x - 1e-6 * y) ** 2, True),
        (lambda x, y: x * y + exp(x) + exp(y), True),
        (lambda x, y: 1.1 * x * y + exp(x) + exp(y), False),
        (lambda x, y: x * y, False),
        (lambda x, y: 1e12 * x**2 - y**2, False),
        (lambda x, y: 1e12 * x**2 + 3e6 * x * y + y**2, False),
    ],
)
def test_two_variables(function, convex):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, 3))
    m.cost = pyo.Objective(expr=function(m.x, m.y))
    assert is_convex(m) == convex


def test_quartics_agree_with_their_second_derivative():
    """That of x⁴ + a x³ + b x² is a parabola, which is least at -a / 4. Whole numbers give ties."""
    random = np.random.default_rng(1)
    for _ in range(40):
        a, b, lower, width = (4 * random.integers(-2, 3), *random.integers(-3, 8, 2), random.integers(1, 6))
        a, b, lower, upper = map(float, (a, b, lower - 3, lower - 3 + width))
        at = np.clip(-a / 4, lower, upper)
        m = one_variable(lambda x, a=a, b=b: x**4 + a * x**3 + b * x**2, lower, upper)
        assert is_convex(m) == (12 * at**2 + 6 * a * at + 2 * b >= 0), (a, b, lower, upper)


@pytest.mark.parametrize(
    "function",
    [exp, log, log10, sqrt, cosh, sinh, tanh, cos, sin, atan, abs, lambda u: 2**u / u, lambda u: -(u**-3)],
)
def test_intervals_hold_every_point(function):
    m = one_variable(lambda x: function(x**2 - 3 * x + 1))
    constants, random = [], np.random.default_rng(2)
    shape = shape_of(m.cost.expr, constants, [])
    left, x, right = np.sort(random.uniform(-4, 4, 500) + random.normal(size=(3, 500)), axis=0)
    with np.errstate(all="ignore"):
        exact, bounds = evaluate(shape, constants, x), enclose(shape, constants, Interval(left, right))
    defined = np.isfinite(exact[0])
    for value, interval in zip(exact, bounds, strict=True):
        assert ((interval.low <= value) & (value <= interval.high))[defined].all()
