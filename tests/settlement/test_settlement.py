"""The baseline, the sharing rules and the statements."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from drawing import draws
from support import ROOT, SCHEMES, elastic, line, make_case, profile, tariff, user

import pyomo_sharing as ps
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.settlement import coalitions
from pyomo_sharing.settlement.cents import in_cents

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)
FAULTS = ROOT / "tests" / "faults"


def trading(*net_demands, **grid):
    users = [
        user(f"u{k}", "a", fixed_demand=max(kw, 0), renewable=max(-kw, 0)) for k, kw in enumerate(net_demands)
    ]
    return make_case(users, grid=tariff("a", **grid))


def column(settlement, rule, name="payment"):
    return settlement.table.query("rule == @rule")[name].tolist()


@each_scheme
@pytest.mark.parametrize(
    ("rule", "payments"),
    [
        ("marginal", [1.2, 0.6, -0.9]),
        ("mid-market", [1, 0.5, -0.6]),
        ("static-key", [0.2 + 0.9, 0.2 + 0.3, -0.4 - 0.1]),  # each buyer gets its third: 1 kWh
        ("supply-demand", [0.9, 0.45, -0.45]),
        ("bill-sharing", [0.6, 0.3, 0]),
        ("shapley", [31 / 30, 16 / 30, -20 / 30]),
    ],
)
def test_each_rule_on_three_members(scheme, rule, payments):
    settlement = ps.settle(scheme(trading(4, 2, -3)))
    assert column(settlement, rule) == pytest.approx(payments, abs=1e-6)
    assert column(settlement, rule, "baseline_cost") == pytest.approx([1.2, 0.6, -0.3])


def test_who_loses_and_who_would_leave():
    """Under bill-sharing the seller gets nothing for its 3 kWh. With u1 it would pay -0.1 instead of 0.3."""
    settlement = ps.settle(ps.dispatch(trading(4, 2, -3)))
    rows = settlement.comparison.set_index("rule")
    assert rows.loc["bill-sharing", ["winners", "losers", "leavers"]].tolist() == [2, 1, "u1 and u2"]
    assert rows.loc["bill-sharing", "gain_by_leaving"] == pytest.approx(0.4)
    assert rows.loc["marginal", ["losers", "gain_by_leaving"]].tolist() == [0, 0]
    assert settlement.losers("bill-sharing") == ["u2"]


def test_a_fee_an_internal_price_and_keys(tmp_path):
    """3 kWh are shared at 0.15, and their buyers pay 0.04 on each."""
    result = ps.dispatch(trading(4, 2, -3, sharing_fee=0.04))
    (tmp_path / "k.csv").write_text("User;Key\nu0;0,1\nu1;0,9\n")
    for keys in ({"u0": 0.1, "u1": 0.9}, tmp_path / "k.csv"):
        settlement = ps.settle(result, internal_price=0.15, keys=keys)
        assert column(settlement, "mid-market") == pytest.approx([0.38 + 0.6, 0.19 + 0.3, -0.45])
        assert column(settlement, "static-key") == pytest.approx([0.057 + 1.11, 0.38, -0.345 - 0.07])
    assert column(settlement, "marginal") == pytest.approx([1.2, 0.6, -0.78])
    statement = settlement.statements.query("rule == 'mid-market' and user == 'u0'").iloc[0]
    assert statement["from_community":].tolist() == [2, 2, 0, 0, 0.9, 0.08, 0, 0.98, 1.2, 0, 0.22]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rules": "shapely"}, 'Did you mean "shapley"'),
        ({"rules": []}, "at least one"),
        ({"internal_price": np.nan}, "must be a number"),
        ({"keys": {"u0": 50, "u1": 50}}, "Write 25% as 0.25"),
        ({"keys": {"u9": 1}}, "not in users.csv"),
        ({"keys": {"u0": -1}}, "at least 0"),
        ({"keys": "nowhere.csv"}, "no file"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ps.CaseError, match=cause):
        ps.settle(ps.dispatch(trading(4, 2, -3)), **options)


@each_scheme
def test_the_baseline_exports_no_more_than_the_connection_takes(scheme):
    """Without sharing the producer sells the 3 kW that its neighbour takes, at 0.08, and no more."""
    settlement = ps.settle(scheme(ps.load_case(FAULTS / "gain_export_limit_0")))
    assert column(settlement, "marginal", "baseline_cost") == pytest.approx([-0.24, 0.9], abs=1e-6)
    assert column(settlement, "marginal", "gain") == pytest.approx([0, 0.66], abs=1e-6)


@each_scheme
@pytest.mark.parametrize("order", [1, -1])
def test_a_lone_user_gains_nothing_whatever_the_order_of_the_connections(scheme, order):
    case = ps.load_case(FAULTS / "gain_two_tariffs")
    result = scheme(case.replace(grid=case.grid[::order]))
    assert [*ps.settle(result).table["gain"], *result.bills["gain"]] == pytest.approx([0] * 7, abs=1e-6)


@each_scheme
def test_power_that_must_take_a_dearer_connection_costs_as_much_without_sharing(scheme):
    case = make_case(
        [user("u", "b", fixed_demand=10)],
        [line("a", "b")],
        grid=[*tariff("a", 0.5), *tariff("b", 0.2, import_limit=4)],
    )
    table = ps.settle(scheme(case)).table
    assert [*table["payment"], *table["baseline_cost"]] == pytest.approx([3.8] * 12, abs=1e-6)


@each_scheme
def test_a_microgrid_that_cannot_do_without_trade_has_no_baseline(scheme):
    """The shift drives power round the two lines, and only a trade from a to b relieves the limited one."""
    users = [elastic("u", "a", -50, 50, 0.01, 0), elastic("v", "b", -50, 50, 0.01, 0)]
    lines = [line("a", "b", name="free"), line("a", "b", name="full", limit=1, phase_shift=5)]
    result = scheme(make_case(users, lines, base_kv=0.4))
    assert result.allocations["net_demand"].abs().min() > 1
    settlement = ps.settle(result)
    assert settlement.summary["users_without_baseline"] == 2
    assert settlement.losers("marginal") == []
    assert settlement.table["payment"].sum() == pytest.approx(0, abs=1e-5)


def test_nobody_loses_in_the_bundled_community():
    result = ps.clear_market(ps.load_case("community"))
    settlement = ps.settle(result, "marginal")
    assert (result.bills["gain"] < 0).sum() == 8
    assert settlement.table["gain"].min() >= -1e-9
    assert settlement.table["payment"].sum() == pytest.approx(result.summary["grid_cost"])


@each_scheme
def test_a_microgrid_without_a_grid(scheme):
    """The line earns 5.1, which goes back. No user of the paper's example has a tariff to compare with."""
    settlement = ps.settle(scheme(ps.load_case("two_groups")), internal_price=0.2)
    assert settlement.rules == ("marginal", "mid-market")
    assert "needs a tariff" in settlement.skipped["shapley"]
    assert settlement.table.groupby("rule")["payment"].sum().tolist() == pytest.approx([0, 0], abs=1e-5)
    assert settlement.losers("marginal") == []
    with pytest.raises(ps.CaseError, match="needs a tariff"):
        ps.settle(settlement.result, "shapley")


def drawn_community(draw, users):
    rng, hours = np.random.default_rng(draw.seed()), draw.choice([2, 24, 30])
    case = ps.random_case(
        users,
        draw.integer(1, 5),
        seed=draw.seed(),
        hours=hours,
        batteries=draw.integer(0, 2),
        meshed=draw.boolean(),
        linear_share=draw.choice([0, 0.5]),
    )
    times = pd.date_range("2025-01-31 12:00", periods=hours, freq="h")  # into a second month
    sell = rng.choice([0.06, 0.06, 0, -0.05], hours)
    prices = {"export_price": sell, "import_price": sell + rng.choice([0.24, 0.24, 0.02, 0], hours)}
    profiles = {n: f.set_axis(times) for n, f in case.profiles.items()} | {
        n: pd.DataFrame({"b0": v}, times) for n, v in prices.items()
    }
    lines = case.lines.assign(limit=case.lines["limit"] * draw.choice([1, 1, 100]))
    users = case.users.assign(curtailment_cost=draw.choice([np.nan, 0, 0.02]))
    return case.replace(
        users=users,
        lines=lines,
        profiles=profiles,
        grid=case.grid.assign(sharing_fee=draw.choice([0, 0.05, 0.5])),
    )


@draws(25)
def test_payments_balance_and_nobody_loses_under_marginal(draw):
    result = draw.choice(SCHEMES)(drawn_community(draw, draw.integer(2, 9)))
    settlement, bill = ps.settle(result), result.summary["grid_cost"] + result.summary["sharing_fees"]
    table, statements = settlement.table, settlement.statements
    assert np.isfinite(table.iloc[:, 2:]).all(axis=None)
    for rule, rows in table.groupby("rule"):
        if rule != "static-key":
            assert rows["payment"].sum() == pytest.approx(bill, abs=1e-9)
            assert rows["cost"].sum() == pytest.approx(result.total_cost, abs=1e-9)
        cents = (
            100 * statements[statements["rule"] == rule].set_index("user").loc[:, "energy_cost":]
        ).round()
        assert cents["payment"].sum() == round(100 * rows["payment"].sum())
        assert (
            cents["payment"].groupby("user").sum() - 100 * rows.set_index("user")["payment"]
        ).abs().max() < 1
        assert cents["payment"].equals(cents["energy_cost"] + cents["fees"] - cents["refund"])
        assert cents["saving"].equals(cents["baseline_payment"] - cents["payment"] + cents["other_gain"])
    assert min(column(settlement, "marginal", "gain")) >= -1e-5
    savings = settlement.statements.query("rule == 'marginal'").groupby("user")["saving"].sum()
    assert savings.round(2).min() >= 0
    assert sum(column(settlement, "static-key")) >= bill - 1e-5


@draws(8)
def test_the_baseline_is_the_optimum_when_nothing_is_worth_sharing(draw):
    case = drawn_community(draw, draw.integer(2, 6))
    m = centralized_instance(case.replace(grid=case.grid.assign(sharing_fee=9)))
    ps.solve(m)
    baseline = sum(column(ps.settle(ps.dispatch(case), "marginal"), "marginal", "baseline_cost"))
    assert baseline == pytest.approx(pyo.value(m.cost) * case.period_hours, abs=1e-5)


@draws(5)
def test_the_shapley_value_is_the_mean_over_all_orders(draw, monkeypatch):
    rng = np.random.default_rng(draw.seed())
    net, fee = rng.choice([0, 1, -1, 2.5, -4], (3, 5)), draw.choice([0, 0.05])
    case = trading(*[0] * 5, sharing_fee=fee).replace(
        profiles={"fixed_demand": profile(**{f"u{k}": net[:, k] for k in range(5)})}
    )

    def bill(group):
        bought, sold = (np.maximum(sign * net[:, list(group)], 0).sum(axis=1) for sign in (1, -1))
        shared = np.minimum(bought, sold)
        return (0.3 * (bought - shared) - 0.1 * (sold - shared) + fee * shared).sum()

    expected = np.zeros(5)
    for order in itertools.permutations(range(5)):
        expected[list(order)] += np.diff([bill(order[:size]) for size in range(6)]) / 120
    result = ps.dispatch(case)
    assert column(ps.settle(result, "shapley"), "shapley") == pytest.approx(expected, abs=1e-9)

    monkeypatch.setattr(coalitions, "MOST_MEMBERS", 2)
    monkeypatch.setattr(coalitions, "_MOST_PAIRS", 300)
    sampled = ps.settle(result, "shapley").table
    assert (np.abs(sampled["payment"] - expected) <= 4 * sampled["standard_error"] + 1e-9).all()
    assert sampled["standard_error"].max() < 0.02


@draws(20)
def test_cents_keep_every_sum(draw):
    rng = np.random.default_rng(draw.seed())
    money = rng.choice([0, 0.005, -0.005, 1 / 3, 0.29, -7.777], (draw.integer(1, 4), draw.integer(1, 9)))
    error = in_cents(money) - 100 * money
    assert max(np.abs(sums).max() for sums in (error, error.sum(axis=0), error.sum(axis=1))) < 1 - 1e-7
    assert abs(error.sum()) <= 0.5 + 1e-7


def test_failed_periods_and_participants_are_left_out():
    class Heater:
        def bid(self, price, sensitivity):
            return np.clip((0.5 - price) / 0.1, 0, 9) + sensitivity * price

    users = [user("pv", "a", renewable=0), elastic("u", "a", 0, 9, 0.05, -0.5), user("heater", "a")]
    case = make_case(users, grid=tariff("a", export_limit=0), profiles={"renewable": profile(pv=[6, 99])})
    with pytest.raises(ps.NotAbsorbableError) as raised:
        ps.dispatch(case)
    assert column(ps.settle(raised.value.result), "mid-market") == pytest.approx([-1.2, 1.2, 0], abs=1e-6)

    settlement = ps.settle(
        ps.clear_market(case.between(None, case.times[1]), participants={"heater": Heater()})
    )
    assert column(settlement, "mid-market") == pytest.approx([-1.2, 0.6, 0.6], abs=1e-5)
    assert np.isnan(column(settlement, "marginal", "gain")).tolist() == [False, False, True]


def test_a_fee_at_the_gap_sends_no_power_from_one_connection_to_another():
    """Importing at 0 and exporting at -0.1 can only lose, and a lone member shares nothing."""
    users = [elastic("u", "a", 0, 3000, 0, -0.8, renewable=2000, curtailment_cost=0)]
    grid = [*tariff("a", 0, -0.1, sharing_fee=0.1), *tariff("b", 0, -0.1, sharing_fee=0.1)]
    result = ps.dispatch(make_case(users, [line("a", "b", limit=2000)], grid=grid), solver="highs")
    assert [result.summary["exported_energy"], result.summary["sharing_fees"]] == pytest.approx(
        [0, 0], abs=1e-3
    )


def test_transit_that_the_limits_force_is_not_credited_with_the_fee():
    """A third of what a gives to c takes the line from b, which allows 1 kW. So b must export to serve 4."""
    lines = [line("a", "b"), line("a", "c"), line("b", "c", limit=1)]
    grid = [*tariff("a", 0.3, 0.1, sharing_fee=0.05), *tariff("b", 0.3, 0.1, sharing_fee=0.05)]
    with pytest.raises(ps.SolverError, match=r"send 1 kW more through the island .* than its members buy"):
        ps.dispatch(make_case([user("u", "c", fixed_demand=4)], lines, grid=grid))
