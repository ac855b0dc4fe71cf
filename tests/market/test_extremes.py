"""Numbers and failures at the edge of what users do."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import SCHEMES, SOLVERS, column, elastic, line, make_case, profile, ring, tariff, user

from pyomo_sharing import (
    CaseError,
    NotConvergedError,
    SolverError,
    absorbable_region,
    check_output,
    clear_market,
    dispatch,
    envelope,
    load_case,
)
from pyomo_sharing.report import figures
from pyomo_sharing.report.findings import case_size
from pyomo_sharing.solvers.gateway import Solver

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


@each_scheme
@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
@pytest.mark.parametrize("huge", [1e6, 1e9, 1e12])
def test_a_huge_bound_is_no_limit(scheme, solver, huge):
    """The generator sets the price at 0.3, so a takes 1 kW and b 0.75 kW."""
    users = [
        elastic("a", "x", 0, huge, 0.1, -0.5, fixed_demand=1, renewable=1),
        elastic("b", "y", 0, 3, 0.2, -0.6, fixed_demand=2),
        elastic("gen", "x", -huge, 0, 0, -0.3),
    ]
    grid = tariff("x", 0.9, 0.1, import_limit=huge, export_limit=huge)
    result = scheme(make_case(users, [line("x", "y", limit=huge)], grid=grid), solver=solver)
    assert column(result.allocations, "elastic_demand") == pytest.approx(
        {"a": 1, "b": 0.75, "gen": -3.75}, abs=1e-5
    )
    assert result.total_cost == pytest.approx(0.3875, abs=1e-6)


@each_scheme
def test_a_huge_bound_that_binds_is_kept(scheme):
    users = [user("tiny", "x", fixed_demand=0.01), elastic("big", "x", 0, 1e5, 0, -0.5)]
    result = scheme(make_case(users, grid=tariff("x")))
    assert column(result.allocations, "elastic_demand")["big"] == pytest.approx(1e5)


@each_scheme
def test_huge_grid_limits_change_nothing_with_batteries(scheme):
    day = load_case("community").between(end="2016-07-26")
    limited = day.replace(grid=day.grid.assign(import_limit=1e12, export_limit=1e12))
    assert scheme(limited).total_cost == pytest.approx(dispatch(day, solver="ipopt").total_cost, abs=1e-4)


def test_the_sensitivity_only_sets_the_bids_of_the_fast_rules():
    result = clear_market(load_case("two_groups"), sensitivity=1e12)
    assert result.total_cost == pytest.approx(50.925, abs=1e-6)
    assert result.allocations["bid"][0] == pytest.approx(-0.63e12)


def test_a_market_without_costs_is_an_equilibrium():
    case = load_case("five_bus")
    assert clear_market(case.replace(users=case.users.assign(alpha1=0, alpha2=0))).equilibrium.holds


def test_endless_profit_between_connections_is_refused_unless_a_line_limits_it():
    grid, users = tariff("a", 0.3, 0.1) + tariff("b", 0.5, 0.4), [user("u", "a", fixed_demand=1)]
    with pytest.raises(CaseError, match="nothing limits the trade"):
        make_case(users, [line("a", "b"), line("a", "c", limit=5)], grid=grid)
    # In a ring, a third of the trade takes the limited line.
    result = dispatch(make_case(users, [line("a", "b"), line("a", "c", limit=5), line("c", "b")], grid=grid))
    assert column(result.grid, "exported")["b"] == pytest.approx(15, abs=1e-6)


@each_scheme
@pytest.mark.parametrize("workers", [0, 1])
def test_a_solver_failure_loses_only_its_period(scheme, workers, monkeypatch):
    solve = Solver.solve

    def failing(self, program, size=None):
        if (program.cost == 0.35).any():
            raise SolverError("The solver gave up.")
        return solve(self, program, size)

    monkeypatch.setattr(Solver, "solve", failing)
    case = make_case(
        [user("u", "a", fixed_demand=1)],
        grid=tariff("a"),
        profiles={"import_price": profile(a=[0.3, 0.35, 0.4])},
    )
    with ThreadPoolExecutor(1) as pool, pytest.raises(SolverError, match="1 of 3 periods") as raised:
        scheme(case, solver="piqp", executor=pool if workers else None)
    assert raised.value.result.status == "solver_failed"
    assert raised.value.result.total_cost == pytest.approx(0.7)


def test_a_period_that_runs_away_is_in_no_bill():
    class Heater:
        def bid(self, price, sensitivity):
            return np.clip((0.5 - price) / 0.1, 0, 9) + sensitivity * price

    case = make_case(
        [user("heater", "a"), user("pv", "a", renewable=0)], profiles={"renewable": profile(pv=[2, 50, 4])}
    )
    with pytest.raises(NotConvergedError) as raised:
        clear_market(case, algorithm="secant", participants={"heater": Heater()})
    assert raised.value.result.bills["payment"].tolist() == pytest.approx([1, -1], abs=1e-5)
    assert raised.value.result.summary["self_consumption"] is None


def test_a_generators_exports_are_not_held_against_renewables():
    """Of 2 kW of sun and 8 kW from the generator, half is exported."""
    users = [user("u", "a", fixed_demand=5, renewable=2), elastic("gen", "a", -8, 0, 0, -0.05)]
    assert dispatch(make_case(users, grid=tariff("a"))).summary["self_consumption"] == pytest.approx(0.5)


def test_changing_a_table_does_not_change_its_result():
    result = clear_market(ring())
    for table, name in ((result.prices, "price"), (result.bills, "payment")):
        table[name] = 0.0
    assert result.prices["price"].tolist() == pytest.approx([0.22, 0.56, 0.9])
    assert result.bills["payment"].iloc[2] == pytest.approx(81)


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
def test_an_exactly_full_line_gets_the_finite_end_of_its_prices(solver):
    """Any price from f'(0) = 2 upwards keeps a at its minimum. The seller's line need not have a price."""
    users = [
        elastic("a", "y", 0, 10, 2, 1, fixed_demand=10, disutility="logarithmic"),
        user("pv", "z", renewable=5),
    ]
    case = make_case(users, [line("x", "y", limit=10), line("x", "z", limit=5)], grid=tariff("x"))
    assert column(dispatch(case, solver=solver).prices, "price") == pytest.approx(
        {"x": 0.3, "y": 2, "z": 0.3}, abs=1e-6
    )


@pytest.mark.parametrize(
    ("row", "cause"), [({"bus": "A"}, 'Did you mean "a"'), ({"bus": "a", "v_max": 253}, "p.u.")]
)
def test_a_slip_in_the_bus_table_is_named(row, cause):
    with pytest.raises(CaseError, match=cause):
        ring().replace(buses=pd.DataFrame([row]))


def test_a_split_network_is_pointed_out():
    users = [user("u", "a"), user("pv", "c", renewable=0)]
    assert "2 separate islands (at buses a and bb)" in case_size(
        make_case(users, [line("a", "b"), line("bb", "c")])
    )


@pytest.mark.parametrize("algorithm", ["secant", "best-response"])
def test_a_rule_that_cannot_clear_batteries_is_refused_at_once(algorithm):
    with pytest.raises(CaseError, match="Use proximal"):
        clear_market(load_case("community"), algorithm=algorithm)


@pytest.mark.parametrize(
    "function", [dispatch, clear_market, absorbable_region, check_output, envelope, figures]
)
def test_a_name_is_no_case(function):
    with pytest.raises(CaseError, match="not str"):
        function("five_bus")
