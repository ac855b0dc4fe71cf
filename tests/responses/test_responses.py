"""The closed form, the kernel and the tiled solver each solve the user's Pyomo model."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from awkward import awkward_case, fill, prices, put, read, worst_violation
from drawing import draws
from support import make_case, profile, tariff, user

from pyomo_sharing import solve
from pyomo_sharing.components import by_period, instantiate
from pyomo_sharing.devices.store import Store
from pyomo_sharing.formulation import user_instance
from pyomo_sharing.formulation.users import add_users, devices_data, users_data
from pyomo_sharing.networks import DC
from pyomo_sharing.responses import by_kernel, store_kernel
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.offer import Offer
from pyomo_sharing.schemes.standalone import optimum_at_own_prices
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.tariffs.terms import add_grid

FAMILIES = [("quadratic",), ("quadratic",), ("quadratic", "exponential", "logarithmic")]


def drawn_case(draw, **options):
    rng = np.random.default_rng(draw.seed())
    return rng, awkward_case(
        rng, periods=draw.choice([1, 2, 6, 12]), families=draw.choice(FAMILIES), **options
    )


def assert_is_optimal(m, case, choices, set_rest=lambda: None):
    solve(m)
    best = pyo.value(m.cost)
    put(m, case, choices)
    set_rest()
    assert worst_violation(m) <= 1e-8
    assert pyo.value(m.cost) == pytest.approx(best, abs=1e-6)


@draws(40)
def test_the_answer_to_an_offer_solves_the_user_model(draw):
    rng, case = drawn_case(draw)
    price, cleared = prices(rng, case), prices(rng, case, (0, 0, -3, 2))
    sensitivity = prices(rng, case, (0.1, 1, 1, 100))
    m = user_instance(case, proximal=True)
    for parameter, values in ((m.price, price), (m.sensitivity, sensitivity), (m.cleared, cleared)):
        fill(parameter, values)
    households = Households(case, Templates(), draw.choice(["auto", "auto", "auto", "piqp"]))
    choices = households.answer(Offer(price, sensitivity, cleared))
    solve(m)
    assert choices.net_demand == pytest.approx(read(m.purchase, len(price)), abs=1e-4)
    assert_is_optimal(m, case, choices)


@draws(10)
def test_the_answer_to_a_price_alone_solves_the_user_model(draw):
    rng, case = drawn_case(draw, share_with_battery=0)
    m, price = user_instance(case), prices(rng, case)
    fill(m.price, price)
    assert_is_optimal(m, case, Households(case, Templates()).answer(Offer(price)))


def alone_instance(case, buy, sell):
    everyone = np.arange(len(case.user_bus))
    m = pyo.AbstractModel()
    m.periods = pyo.Set()
    add_users(m, case.disutilities, devices_data(case, everyone))
    add_grid(m)
    m.meter = pyo.Constraint(
        m.users, m.periods, rule=lambda m, *i: m.purchase[i] == m.imported[i] - m.exported[i]
    )
    m.cost = pyo.Objective(rule=lambda m: m.user_cost + m.grid_cost)
    data = users_data(case, everyone) | {"periods": list(range(len(buy)))}
    given = {
        "import_price": buy,
        "export_price": sell,
        "import_limit": buy + np.inf,
        "export_limit": buy + np.inf,
    }
    return instantiate(
        m, data | {n: by_period(data["users"], v) for n, v in given.items()} | {"connections": data["users"]}
    )


def alone(case, buy, sell):
    unlimited = case.without_network().at_own_prices(buy, sell)
    return optimum_at_own_prices(unlimited, DC, np.ones(len(buy), bool), None).choices


def set_the_meters(m):
    for index, purchase in m.purchase.items():
        m.imported[index], m.exported[index] = max(purchase.value, 0), max(-purchase.value, 0)


@draws(20)
def test_going_alone_solves_its_model(draw):
    rng, case = drawn_case(draw)
    sell = prices(rng, case)
    buy = sell + prices(rng, case, (0, 0.1, 0.3))
    m = alone_instance(case, buy, sell)
    choices = alone(case, buy, sell)
    assert_is_optimal(m, case, choices, lambda: set_the_meters(m))


@draws(25)
def test_a_battery_that_would_burn_energy_when_selling_and_not_when_buying(draw):
    """The price at which overlap breaks even lies between the two, or on one of them."""
    rng, periods = np.random.default_rng(draw.seed()), 8
    sun = profile(**{name: rng.choice([0, 1.2, 1.5, 3], periods) for name in "uvw"})
    users = [user(name, "a", fixed_demand=1, renewable=0) for name in "uvw"]
    storage = [
        {"user": name, "capacity": draw.choice([0.5, 2]), "power": 3, "efficiency": 0.8, "wear_cost": wear}
        for name, wear in zip("uvw", (0, 0, 0.01), strict=True)
    ]
    case = make_case(users, grid=tariff("a"), storage=storage, profiles={"renewable": sun})
    sell, buy = prices(rng, case, (-0.3, -0.1, 0)), prices(rng, case, (0, 0.2, 0.4))
    offer = Offer(sell, np.full(sell.shape, 1e9), np.zeros(sell.shape))
    m, choices = (
        alone_instance(case, buy, sell),
        Households(case.at_own_prices(buy, sell), Templates()).answer(offer),
    )
    assert_is_optimal(m, case, choices, lambda: set_the_meters(m))


def kernel_answer(store, **given):
    shape = store.retention.shape
    idle = dict.fromkeys(store_kernel.Problem._fields, 0.0) | store.arrays() | given
    answer = np.empty((3, *shape))
    problem = store_kernel.Problem(
        *(np.broadcast_to(np.asarray(idle[name], float), shape) for name in store_kernel.Problem._fields)
    )
    store_kernel.respond(problem, answer)
    return answer[:, :, 0]


@draws(12)
def test_the_kernel_solves_a_leaky_store_with_changing_limits(draw):
    """As a house or a car would be: it cannot discharge, and its power and bounds vary."""
    rng, periods = np.random.default_rng(draw.seed()), draw.choice([1, 5, 30])
    retention, inflow = rng.choice([0.5, 0.9, 1], periods), rng.choice([0, 0.5], periods)
    most, gain, price = (
        rng.choice([0, 2, 3], periods),
        rng.choice([0.5, 3], periods),
        rng.normal(size=periods),
    )
    retention[0], level, path = 0, 0, []
    for t in range(periods):
        path.append(level := retention[t] * level + inflow[t] + gain[t] * most[t] * rng.choice([0, 0.5, 1]))
    lower, upper = (np.array(path) + side * rng.choice([0, 1, 100], periods) for side in (-1, 1))

    m = pyo.ConcreteModel()
    m.power = pyo.Var(range(periods), bounds=lambda m, t: (0, float(most[t])))
    m.level = pyo.Var(range(periods), bounds=lambda m, t: (lower[t], upper[t]))
    m.step = pyo.Constraint(
        range(periods),
        rule=lambda m, t: (
            m.level[t] == retention[t] * m.level[max(t - 1, 0)] + inflow[t] + gain[t] * m.power[t]
        ),
    )
    m.cost = pyo.Objective(
        expr=sum(price[t] * m.power[t] + (m.power[t] - 1) ** 2 / 8 for t in range(periods))
    )
    solve(m)
    arrays = {
        "retention": retention,
        "inflow": inflow,
        "lower": lower,
        "upper": upper,
        "max_charge": most,
        "charge_gain": gain,
    }
    store = Store.of(
        (periods, 1), ("power", None, "level"), "step", **{n: v[:, None] for n, v in arrays.items()}
    )
    power, _, levels = kernel_answer(store, price=price[:, None], sensitivity=4, cleared=1)
    assert power == pytest.approx(read(m.power, periods)[:, 0], abs=1e-6)
    assert levels == pytest.approx(read(m.level, periods)[:, 0], abs=1e-6)


def assert_lossless_stores_answer_the_distance_from_the_mean(periods, count):
    """No limit binds, and each store has prices of its own."""
    price, names = np.random.default_rng(0).uniform(0, 1, (periods, count)), [f"u{k}" for k in range(count)]
    case = make_case(
        [user(name, "a") for name in names],
        grid=tariff("a"),
        storage=[{"user": name, "capacity": 1e6, "power": 5, "efficiency": 1} for name in names],
        profiles={"fixed_demand": profile(u0=np.zeros(periods))},
        horizon=periods,
    )
    choices = Households(case, Templates()).answer(Offer(price, 2.0, np.zeros_like(price)))
    assert choices.net_demand == pytest.approx(2 * (price.mean(axis=0) - price), abs=1e-8)


def test_a_store_that_never_fills_outlasts_the_kernels_memory():
    assert 10 * store_kernel._REMEMBERED < 3000**2
    assert_lossless_stores_answer_the_distance_from_the_mean(3000, 1)


def test_many_stores_over_a_long_horizon_are_answered_block_by_block():
    periods = by_kernel._CACHED_PERIODS + 1
    assert_lossless_stores_answer_the_distance_from_the_mean(periods, 5 * by_kernel._WORTH_A_BLOCK // periods)


def test_a_case_without_stores_loads_no_compiler():
    script = "import sys, pyomo_sharing as ps; ps.clear_market(ps.load_case('five_bus')).bills"
    script += "; print('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
