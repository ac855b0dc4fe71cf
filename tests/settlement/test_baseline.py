"""Savings are measured against the best that the members can do when nothing is shared."""

import pandas as pd
import pytest
from support import ROOT, SCHEMES, elastic, line, make_case, run_cli, tariff, user

import pyomo_sharing as ps

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)
FAULTS = ROOT / "tests" / "faults"


@each_scheme
@pytest.mark.parametrize("name", ["twins", "nothing_to_share"])
def test_where_sharing_gains_nothing_no_rule_moves_money(scheme, name):
    settlement = ps.settle(scheme(ps.load_case(FAULTS / name)))
    assert settlement.summary["shared_energy"] == pytest.approx(0, abs=1e-3)
    assert settlement.table.query("rule != 'bill-sharing'")["gain"].to_numpy() == pytest.approx(0, abs=1e-3)
    assert not settlement.comparison["losers"].any()


@each_scheme
@pytest.mark.parametrize("shortfall_cost", [1, 1e6])
def test_the_baseline_charges_the_cars_that_a_limit_delays(scheme, shortfall_cost):
    """Each car gets 11 kWh at 0.20 and 11 at 0.30. The load takes 2 kWh at 0.20 and 6 at 0.30."""
    case = ps.load_case(FAULTS / "stranded_cars")
    settlement = ps.settle(
        scheme(case.replace(charging=case.charging.assign(shortfall_cost=shortfall_cost))), "marginal"
    )
    assert settlement.statements["payment"].tolist() == [5.5, 5.5, 2.2]
    assert settlement.statements["saving"].tolist() == [0, 0, 0]
    assert settlement.summary["baseline_moved_hours"] == 2


@pytest.mark.parametrize(("name", "cost"), [("winter_street", 939.45), ("community", 310.76)])
def test_the_baseline_of_the_bundled_cases_is_dispatch_at_a_prohibitive_fee(name, cost):
    settlement = ps.settle(ps.dispatch(ps.load_case(name), ties="any"), "marginal")
    assert settlement.table["baseline_cost"].sum() == pytest.approx(cost, abs=0.005)


def test_members_behind_two_connections_plan_for_their_own_tariffs():
    """Alone they take 2 kW at 0.30 and 1 kW at 0.40. With sharing both buy at 0.30."""
    users = [elastic(name, bus, 0, 9, 0.05, -0.5) for name, bus in (("u", "a"), ("v", "b"))]
    case = make_case(users, [line("a", "b", limit=50)], grid=tariff("a", 0.3, 0.1) + tariff("b", 0.4, 0.2))
    linear = case.replace(users=pd.concat([case.users, pd.DataFrame([elastic("w", "b", 0, 1, 0, -0.35)])]))
    table = ps.settle(ps.clear_market(linear), "marginal").table
    assert table["baseline_payment"].tolist() == pytest.approx([0.6, 0.4, 0], abs=1e-6)


@each_scheme
@pytest.mark.parametrize("days_earlier", [0, 1])
def test_refunds_do_not_depend_on_where_a_month_ends(scheme, days_earlier):
    case, shift = ps.load_case(FAULTS / "month_end"), pd.Timedelta(days=days_earlier)
    case = case.replace(
        profiles={name: frame.set_axis(frame.index - shift) for name, frame in case.profiles.items()},
        charging=case.charging.assign(
            arrival=case.charging["arrival"] - shift, departure=case.charging["departure"] - shift
        ),
    )
    payment = ps.settle(scheme(case), "marginal").table.set_index("user")["payment"]
    assert payment[["car", "load"]].tolist() == pytest.approx([2, 3], abs=1e-4)


def test_static_key_collects_the_bill_where_exports_earn_more_than_imports_cost():
    """Each buyer gets 1 kWh at 0.20. The third kWh never reaches the grid, and earns the import price."""
    users = [user(f"u{k}", "a", fixed_demand=kw) for k, kw in enumerate([4, 2, -3])]
    table = ps.settle(ps.clear_market(make_case(users, grid=tariff("a", 0.1, 0.3))), "static-key").table
    assert table["payment"].tolist() == pytest.approx([0.5, 0.3, -0.5])


def test_the_statements_and_the_report_come_from_one_clearing(capsys, monkeypatch, tmp_path):
    cleared, clear = [], ps.clear_market
    monkeypatch.setattr(
        ps, "clear_market", lambda *given, **named: cleared.append(1) or clear(*given, **named)
    )
    page = tmp_path / "board.html"
    code, out, _ = run_cli(
        capsys, "settle", FAULTS / "stranded_cars", "--out", tmp_path / "bills", "--report", page
    )
    assert (code, cleared, str(page) in out) == (0, [1], True)
    assert "Members pay 13.20" in page.read_text()
    assert (tmp_path / "bills" / "statements.csv").exists()
    assert run_cli(capsys, "settle", FAULTS / "stranded_cars", "--report", "board.pdf")[0] == 2
    assert cleared == [1]
