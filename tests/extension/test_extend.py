"""`extend=`: constraints of one's own, in both schemes."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from drawing import draws
from markets import drawn_market
from scipy.optimize import linprog
from support import SCHEMES, elastic, line, make_case, profile, tariff, user

import pyomo_sharing as ps
from pyomo_sharing.formulation import centralized_instance

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)
HOMES, PRICE, DEMAND, EVENING = ["a", "b", "c", "d"], [0.3, 0.35, 0.2, 0.22], [1, 1, 3, 4], [2, 3]


def evenings():
    """Four equal homes, whose batteries are empty and would stay idle, since the evening is cheap."""
    return make_case(
        [user(home, "street") for home in HOMES],
        grid=tariff("street"),
        storage=[
            {"user": home, "capacity": 3, "power": 2, "efficiency": 0.9, "initial_energy": 0}
            for home in HOMES
        ],
        profiles={"fixed_demand": profile(**{"*": DEMAND}), "import_price": profile(street=PRICE)},
    )


def cap_the_evening(m):
    m.cap = pyo.Constraint(expr=sum(m.purchase[home, t] for home in "abc" for t in EVENING) <= 16)


def by_linprog():
    """In each home's charge and discharge by period. All homes always buy."""
    level = np.kron(np.eye(4), np.tril(np.ones((4, 4))))
    levels = np.hstack([0.9 * level, -level / 0.9])
    capped = np.array([home != "d" and t in EVENING for home in HOMES for t in range(4)], float)
    price, demand = np.tile(PRICE, 4), np.tile(DEMAND, 4)
    rows = np.vstack([np.append(capped, -capped), levels, -levels])
    most = np.concatenate([[16 - capped @ demand], np.full(16, 3), np.zeros(16)])
    best = linprog(np.append(price, -price), rows, most, levels[3::4], np.zeros(4), (0, 2))
    return best.fun + price @ demand, best.ineqlin.marginals[0]


@each_scheme
def test_a_cap_on_three_users_evening_purchases_equals_a_separate_model(scheme):
    result, (cost, dual) = scheme(evenings(), extend=cap_the_evening), by_linprog()
    assert result.total_cost == pytest.approx(cost, abs=1e-5)
    assert result.duals.to_dict("records") == [
        {"constraint": "cap", "index": None, "dual": pytest.approx(dual, abs=1e-5)}
    ]
    assert dual < -0.1
    assert result.certificate.holds
    assert result.summary["uneven_periods"] == 0

    paid = result.allocations.pivot(index="time", columns="user", values="price").to_numpy()
    extra = np.outer([0, 0, 1, 1], [1, 1, 1, 0]) * -dual
    assert paid == pytest.approx(np.array(PRICE)[:, None] + extra, abs=1e-5)
    assert result.summary["operator_balance"] == pytest.approx(-16 * dual, abs=1e-4)
    assert result.congestion_rent == pytest.approx(-16 * dual, abs=1e-4)
    payments = ps.settle(result).table.groupby("rule")["payment"].sum()
    assert payments.tolist() == pytest.approx([cost] * 6, abs=1e-4)


@each_scheme
def test_a_variable_of_ones_own_prices_the_peak(scheme):
    """The battery halves a peak of 4 kW, which costs 1 a kW. Each of the two hours bears half of that."""
    case = make_case(
        [user("u", "a")],
        grid=tariff("a"),
        storage=[{"user": "u", "capacity": 9, "power": 9, "efficiency": 1}],
        profiles={"fixed_demand": profile(u=[0, 4])},
    )

    def peak_charge(m):
        m.peak = pyo.Var(bounds=(0, None))
        m.below = pyo.Constraint(m.periods, rule=lambda m, t: m.imported["a", t] - m.peak <= 0)
        m.cost.expr += m.peak

    result = scheme(case, extend=peak_charge)
    assert result.total_cost == pytest.approx(4 * 0.3 + 2, abs=1e-5)
    assert result.added_variables["value"].tolist() == pytest.approx([2], abs=1e-5)
    assert result.duals["index"].tolist() == [0, 1]
    assert result.duals["dual"].tolist() == pytest.approx([-0.5, -0.5], abs=1e-5)
    assert result.prices["price"].tolist() == pytest.approx([0.8, 0.8], abs=1e-5)


@each_scheme
def test_a_constraint_over_a_series_that_would_have_windows(scheme):
    """A battery links all 30 days. With 1 - 0.2 d = price + toll, the quota gives a toll of 0.2."""
    price = np.tile([0.2, 0.4], 30)
    case = make_case(
        [elastic("u", "a", 0, 9, 0.1, -1), user("store", "a")],
        grid=tariff("a", sell=0),
        storage=[{"user": "store", "capacity": 1, "power": 0.01, "efficiency": 0.5}],
        profiles={"import_price": profile("12h", a=price)},
        horizon="all",
    )

    def quota(m):
        m.quota = pyo.Constraint(expr=sum(m.purchase["u", t] for t in m.periods) <= 150)

    result = scheme(case, extend=quota)
    assert result.duals["dual"].item() == pytest.approx(-0.2, abs=1e-5)
    assert result.allocations.query("user == 'u'")["net_demand"].tolist() == pytest.approx(
        [3, 2] * 30, abs=1e-4
    )


def drawn_extension(draw, case, network, names):
    """Constraints that cut a little into the optimum without them."""
    free = centralized_instance(case, network=network)
    ps.solve(free)
    rows = []
    for _ in range(draw.integer(1, 3)):
        name = draw.choice([name for name in names if len(free.component(name) or ())])
        keys = draw.several(list(free.component(name)), 1, 3)
        terms = [
            (key, 1 if name.endswith("ported") else draw.choice([1, 1, -2])) for key in dict.fromkeys(keys)
        ]
        level = sum(factor * free.component(name)[key].value for key, factor in terms)
        rows.append((name, terms, level - draw.choice([0.1, 0.25, -1])))

    def extend(m):
        m.mine = pyo.ConstraintList()
        for name, terms, most in rows:
            m.mine.add(sum(factor * m.component(name)[key] for key, factor in terms) <= most)

    return extend


@pytest.mark.filterwarnings("ignore:The constraints are not linear")
@draws(30)
def test_both_schemes_equal_the_extended_pyomo_model(draw):
    network = draw.choice(["dc", "dc", "lindistflow", "ac"])
    case = drawn_market(draw, 3, network != "dc", draw.chance(0.5), draw.chance(0.3))
    is_public = draw.chance(0.7)
    names = (
        ["purchase", "flow", "imported", "sag"] if is_public else ["elastic", "curtailed", "charge", "stored"]
    )
    extend, m = drawn_extension(draw, case, network, names), centralized_instance(case, network=network)
    extend(m)
    try:
        ps.solve(m)
    except ps.SharingError:
        for scheme in SCHEMES[: 1 + is_public]:
            with pytest.raises(ps.NotAbsorbableError, match="added constraints"):
                scheme(case, network=network, extend=extend)
        return
    results = [scheme(case, network=network, extend=extend) for scheme in SCHEMES[: 1 + is_public]]
    for result in results:
        assert result.total_cost == pytest.approx(pyo.value(m.cost) * case.period_hours, abs=1e-4)
        assert result.certificate.holds
        parts = result.prices.iloc[:, 3:].sum(axis=1)
        assert parts.tolist() == pytest.approx(result.prices["price"].tolist())
    if network != "ac":
        assert [result.summary["uneven_periods"] for result in results] == [0] * len(results)
        first, last = (results[k].allocations["net_demand"].tolist() for k in (0, -1))
        assert first == pytest.approx(last, abs=2e-3)


@each_scheme
def test_the_certificate_covers_the_added_constraints(scheme):
    result = scheme(evenings(), extend=cap_the_evening)
    result._outcome.tolls.extension.own.row_upper[:] = 15
    assert "the added constraint cap is broken by 1" in result.certificate.faults

    result = scheme(evenings(), extend=cap_the_evening)
    result._outcome.tolls.duals[:] /= 2
    assert not result.certificate.holds


@each_scheme
def test_a_constraint_that_cannot_be_met_is_named(scheme):
    """The batteries give 3 * 2.7 kWh at most, and the homes need 21."""

    def impossible(m):
        m.cap = pyo.Constraint(
            ["x"], rule=lambda m, _: sum(m.purchase[h, t] for h in "abc" for t in EVENING) <= 10
        )

    with pytest.raises(ps.NotAbsorbableError, match=r"misses cap\[x\] by 2\.9\b"):
        scheme(evenings(), extend=impossible)


def test_the_market_refuses_private_variables_and_dispatch_takes_them():
    def reserve(m):
        m.reserve = pyo.Constraint(expr=m.stored["a", 1] >= 0.9)

    with pytest.raises(ps.CaseError, match=r"reserve .* uses stored, which is private"):
        ps.clear_market(evenings(), extend=reserve)
    # A kWh in store is bought at 0.30 / 0.9, and later saves 0.9 * 0.22.
    assert ps.dispatch(evenings(), extend=reserve).duals["dual"].item() == pytest.approx(
        0.3 / 0.9 - 0.9 * 0.22
    )


def adding(name, make):
    return lambda m: m.add_component(name, make(m))


def discrete(m):
    m.on = pyo.Var(within=pyo.Binary)
    m.c = pyo.Constraint(expr=m.purchase["a", 0] <= 9 * m.on)


@each_scheme
@pytest.mark.parametrize(
    ("extend", "message"),
    [
        (
            adding("square", lambda m: pyo.Constraint(expr=m.purchase["a", 0] ** 2 <= 4)),
            "square is not linear",
        ),
        (adding("other", lambda m: pyo.Objective(expr=m.purchase["a", 0])), "objective other"),
        (adding("sos", lambda m: pyo.SOSConstraint(var=m.purchase, sos=1)), "SOSConstraint sos"),
        (adding("gap", lambda m: pyo.Constraint(expr=np.nan * m.purchase["a", 0] <= 1)), "gap has a number"),
        (discrete, "variable on is discrete"),
        (lambda m: m.purchase["a", 0].fix(1), "changed purchase"),
        (lambda m: m.purchase["a", 0].setub(1), "changed purchase"),
        (lambda m: m.bus_balance["street", 1].deactivate(), "changed bus_balance"),
        (lambda m: m.fixed_demand["a", 0].set_value(7), "changed fixed_demand"),
        (lambda m: m.grid_cost.set_value(0), "changed grid_cost"),
        (lambda m: m.del_component("energy_balance"), "removed energy_balance"),
        (lambda m: m.cost.set_value(m.cost.expr + m.purchase["a", 0]), "term on purchase"),
        (lambda m: m.cost.set_value(2 * m.cost.expr), "user_cost out of the objective"),
        (lambda m: m.cost.deactivate(), "objective cost active"),
        (lambda m: pyo.Constraint(expr=m.purchase["a", 0] <= 1), "add its components to the model"),
        (lambda m: m.purchase["a", 0] <= 1, "add its components to the model"),
        (lambda m: [pyo.Constraint(expr=m.purchase["a", 0] <= 1)], "add its components to the model"),
        (lambda m: m.cost.set_value(m.cost.expr + m.grid_cost**2), "grid_cost out of the objective"),
        (adding("gap", lambda m: pyo.Constraint(expr=m.purchase["a", 0] <= np.nan)), "gap has a number"),
        (adding("c", lambda m: pyo.Constraint(expr=m.clone().purchase["a", 0] <= 1)), "not of the model"),
        ("cap", "must be a function"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(scheme, extend, message):
    with pytest.raises(ps.CaseError, match=message):
        scheme(evenings(), extend=extend)


@each_scheme
def test_adding_nothing_changes_nothing(scheme):
    plain, extended = scheme(evenings()), scheme(evenings(), extend=lambda m: None)
    pd.testing.assert_frame_equal(plain.allocations, extended.allocations)
    assert list(extended.duals) == ["constraint", "index", "dual"]
    assert plain.duals.empty


@each_scheme
def test_a_limit_on_a_flow_counts_as_congestion_and_is_written(scheme, tmp_path):
    """At 2 kW the user values a kWh at 1 - 2 * 0.1 * 2."""
    case = make_case([elastic("u", "b", 0, 9, 0.1, -1)], [line("a", "b")], grid=tariff("a"))
    result = scheme(case, extend=adding("most", lambda m: pyo.Constraint(expr=m.flow["a-b", 0] <= 2)))
    assert result.prices.set_index("bus").loc["b", "price":].tolist() == pytest.approx([0.6, 0.3, 0.3])
    ps.write_results(result, tmp_path)
    assert pd.read_csv(tmp_path / "duals.csv")["dual"].tolist() == pytest.approx([-0.3])


def two_buses():
    """User e values a kWh at 1 - 0.1 d, and b's demand and output cancel."""
    users = [elastic("e", "a", 0, 10, 0.05, -1), user("f", "b", fixed_demand=3), user("p", "b", renewable=3)]
    lines = [line("a", "b", resistance=0.05, reactance=0.05)]
    return make_case(users, lines, grid=tariff("a"), base_kv=0.4)


@each_scheme
def test_a_budget_on_the_grids_cost(scheme):
    """It buys 5 kWh, the last of which is worth 0.5 and costs 0.3."""
    result = scheme(two_buses(), extend=adding("budget", lambda m: pyo.Constraint(expr=m.grid_cost <= 1.5)))
    assert result.total_cost == pytest.approx(1.5 + 0.05 * 25 - 5)
    assert result.duals["dual"].item() == pytest.approx(-0.2 / 0.3)


def test_a_reference_does_not_count_a_constraint_twice():
    def twice(m):
        m.parts = pyo.Block([0])
        m.parts[0].cap = pyo.Constraint(expr=m.purchase["e", 0] <= 5)
        m.caps = pyo.Reference(m.parts[:].cap)

    assert ps.dispatch(two_buses(), extend=twice).duals["dual"].tolist() == pytest.approx([-0.2])


@each_scheme
def test_a_voltage_limit_that_leaves_no_flow(scheme):
    """Bus b may not export, so its user takes all 3 kW and values the last at 0.1 - 0.02 * 3."""
    users = [elastic("e", "b", 0, 10, 0.01, -0.1), user("p", "b", renewable=3)]
    lines = [line("a", "b", resistance=0.05, reactance=0.05)]
    case = make_case(users, lines, grid=tariff("a", sell=0.09), base_kv=0.4)
    limit = adding("c", lambda m: pyo.Constraint(expr=m.squared_voltage["b", 0] <= 1))
    assert scheme(case, network="lindistflow", extend=limit).prices["price"][1] == pytest.approx(0.04)


@each_scheme
def test_importing_and_exporting_at_once_is_refused(scheme):
    with pytest.raises(ps.CaseError, match=r"constraint least .* import and export at once"):
        scheme(two_buses(), extend=adding("least", lambda m: pyo.Constraint(expr=m.exported["a", 0] >= 1)))


@each_scheme
def test_a_cap_at_a_fixed_demand_leaves_that_users_price_open(scheme):
    result = scheme(two_buses(), extend=adding("cap", lambda m: pyo.Constraint(expr=m.purchase["f", 0] <= 3)))
    assert result.unique_prices is False
    assert result.summary["price_range"] == {
        "time": "0",
        "bus": "b",
        "user": "f",
        "lowest": pytest.approx(0.3),
        "highest": None,
    }
