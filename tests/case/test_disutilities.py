import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from support import SCHEMES, SOLVERS, column, elastic, make_case, profile, tariff, user

from pyomo_sharing import Case, CaseError, clear_market
from pyomo_sharing.case.disutility import Curve

OWN = {
    "quartic": lambda d, alpha1, alpha2: alpha1 * d**4 + alpha2 * d,
    "root": lambda d, alpha1, alpha2: -alpha1 * pyo.sqrt(d + alpha2),
}
# Each takes its demand where -f'(d) is the import price of 0.3.
AT_THE_TARIFF = [
    (elastic("quadratic", "a", 0, 9, 0.05, -0.5), 2),
    (elastic("exponential", "a", 0, 9, 2, -0.5, disutility="exponential"), 2 * math.log(1 / 0.3)),
    (elastic("logarithmic", "a", 0, 9, 1.2, 1, disutility="logarithmic"), 3),
    (elastic("quartic", "a", 0, 9, 0.025, -1.1, disutility="quartic"), 2),
    (elastic("root", "a", 0, 9, 1.2, 1, disutility="root"), 3),
    (elastic("capped", "a", 0, 1, 1.2, 1, disutility="Logarithmic"), 1),
    (elastic("open", "a", -np.inf, np.inf, 0.05, -0.1), -2),
]


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_family_meets_the_price(scheme, solver):
    case = make_case([row for row, _ in AT_THE_TARIFF], grid=tariff("a"), disutilities=OWN)
    result = scheme(case, solver=solver)
    assert column(result.allocations, "elastic_demand") == pytest.approx(
        {r["user"]: d for r, d in AT_THE_TARIFF}, abs=1e-5
    )
    assert column(result.allocations, "disutility")["logarithmic"] == pytest.approx(
        -1.2 * math.log(4), abs=1e-5
    )


@pytest.mark.parametrize("algorithm", ["best-response", "secant", "proximal"])
def test_logarithmic_users_share_in_proportion(algorithm):
    """1 + d = alpha1 / price, and the demands add up to 4."""
    users = [elastic(f"u{w}", "a", 0, 5, w, 1, disutility="logarithmic") for w in (1, 2)]
    result = clear_market(make_case([*users, user("pv", "a", renewable=4)]), algorithm=algorithm)
    assert result.prices["price"].item() == pytest.approx(0.5, abs=1e-6)
    assert result.allocations["elastic_demand"].tolist() == pytest.approx([1, 3, 0], abs=1e-5)
    assert result.c1_threshold == pytest.approx(36)  # f'' is least for u1 at d = 5


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_curved_user_with_a_battery_and_profiles(scheme):
    """Without losses or limits that bind, the battery levels the output of 6 and 0 kW at 3."""
    case = make_case(
        [elastic("u", "a", 0, 9, 1.2, 1, disutility="logarithmic", renewable=0)],
        storage=[{"user": "u", "capacity": 20, "power": 9, "efficiency": 1}],
        profiles={"renewable": profile(u=[6, 0, 2, 0]), "alpha1": profile(u=[1.2, 1.2, 2, 2])},
        horizon=2,
    )
    result = scheme(case)
    assert result.allocations["elastic_demand"].tolist() == pytest.approx([3, 3, 1, 1], abs=1e-5)
    assert result.prices["price"].tolist() == pytest.approx([0.3, 0.3, 1, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda d, a, b: pyo.sqrt(d + 1), "not convex"),
        (lambda d, a, b: math.exp(d), "Pyomo expression"),
        (lambda d: d, "alpha1, alpha2"),
        (lambda d, a, b: pyo.floor(d), "not supported"),
    ],
)
def test_a_bad_function_is_refused(function, cause):
    with pytest.raises(CaseError, match=cause):
        make_case([elastic("u", "a", 0, 1, 1, 1, disutility="mine")], disutilities={"mine": function})


@pytest.mark.parametrize(
    "function",
    [
        lambda d, a, b: a * pyo.exp(b * d) / (1 + d) - pyo.log10(d + 2),
        lambda d, a, b: pyo.cosh(d) * pyo.sin(a * d) + pyo.cos(d) ** 3 - pyo.sinh(d),
        lambda d, a, b: 2**d + d**d + pyo.tanh(d) + pyo.atan(b * d) + abs(d - 5) ** 3,
    ],
)
def test_derivatives_match_pyomos_values(function):
    d, step = 0.7, 1e-4
    below, at, above = (pyo.value(function(x, 1.3, 0.4)) for x in (d - step, d, d + step))
    expected = [at, (above - below) / (2 * step), (above - 2 * at + below) / step**2]
    assert np.ravel(Curve("f", function)(*np.array([[d], [1.3], [0.4]]))) == pytest.approx(expected, rel=1e-5)


def test_a_family_that_takes_a_coefficients_value_is_refused():
    users = pd.DataFrame([{"user": "u", "bus": "b", "elastic_max": 1, "alpha1": 2, "disutility": "own"}])
    with pytest.raises(CaseError, match="without taking their values"):
        Case(users, disutilities={"own": lambda d, alpha1, alpha2: pyo.value(alpha1) * d**2})
