import math

import pytest
from support import SCHEMES, SOLVERS, column, elastic, line, make_case, ring, tariff, user

from pyomo_sharing import CaseError, NotAbsorbableError, clear_market, load_case

pytestmark = pytest.mark.parametrize("scheme", SCHEMES)
each_solver = pytest.mark.parametrize("solver", ["auto", *SOLVERS])


def flows(scheme, lines, solver="auto", **settings):
    """90 kW from bus a to bus c."""
    users = [user("pv", "a", renewable=90), elastic("load", "c", 0, 200, 0.001, -0.5)]
    return column(scheme(make_case(users, lines, **settings), solver=solver).flows, "flow")


@each_solver
def test_each_island_balances_alone(scheme, solver):
    users = [
        user("pv1", "a", renewable=2),
        elastic("u1", "b", 0, 9, 0.05, -0.5),
        elastic("u2", "c", 0, 9, 0.05, -0.5, renewable=4),
    ]
    lines = [line("a", "empty"), line("empty", "b"), line("c", "d")]
    result = scheme(make_case(users, lines, buses=[{"bus": "lonely"}]), solver=solver)
    prices = result.prices.set_index("bus").drop("lonely")
    assert prices["price"].to_dict() == pytest.approx(
        {"a": 0.3, "empty": 0.3, "b": 0.3, "c": 0.1, "d": 0.1}, abs=1e-6
    )
    assert prices["congestion"].to_numpy() == pytest.approx(0, abs=1e-6)


def test_no_lines_is_one_copper_plate(scheme):
    result = scheme(make_case([user("pv", "a", renewable=2), elastic("u", "b", 0, 9, 0.05, -0.5)]))
    assert column(result.prices, "price") == pytest.approx({"a": 0.3, "b": 0.3})
    assert result.flows.empty


@each_solver
@pytest.mark.parametrize(
    ("direct", "expected"), [(1, 60), (0, 90), (1e-8, 90), (-0.5, 120), (2, 45)], ids=lambda value: str(value)
)
def test_flow_divides_by_reactance(scheme, solver, direct, expected):
    result = flows(scheme, [line("a", "b"), line("b", "c"), line("a", "c", direct)], solver)
    assert result == pytest.approx({"a-c": expected, "a-b": 90 - expected, "b-c": 90 - expected}, abs=1e-5)


@pytest.mark.parametrize("scale", [1, 1e-8])
def test_parallel_and_reversed_lines(scheme, scale):
    lines = [
        line("a", "c", scale, "one"),
        line("a", "c", 2 * scale, "two"),
        line("c", "a", 2 * scale, "back"),
    ]
    assert flows(scheme, lines) == pytest.approx({"one": 45, "two": 22.5, "back": -22.5}, abs=1e-5)


def test_parallel_ideal_lines_share_equally(scheme):
    lines = [line("a", "c", 1, "real"), line("a", "c", 0, "one"), line("c", "a", 0, "two")]
    assert flows(scheme, lines) == pytest.approx({"real": 0, "one": 45, "two": -45}, abs=1e-5)


def test_a_distribution_transformer_changes_nothing(scheme):
    lines = [
        line("a", "b", 1, "t1", phase_shift=150),
        line("a", "b", 2, "t2", phase_shift=150),
        line("b", "c", phase_shift=150),
    ]
    assert flows(scheme, lines) == pytest.approx({"t1": 60, "t2": 30, "b-c": 90}, abs=1e-5)


def test_a_phase_shifter_drives_a_loop_flow(scheme):
    """A tap of 0.95 scales the reactance. The shift opposes its own line with 1000 kV^2 phi / sum(x) kW."""
    lines = [line("a", "b"), line("b", "c"), line("a", "c", 0.95, phase_shift=10)]
    direct = (90 * 2 - 1000 * 0.4**2 * math.radians(10)) / 2.95
    assert flows(scheme, lines, base_kv=0.4) == pytest.approx(
        {"a-c": direct, "a-b": 90 - direct, "b-c": 90 - direct}, abs=1e-5
    )


def test_a_limit_of_zero_separates_two_buses(scheme):
    users = [
        elastic("u1", "a", 0, 9, 0.05, -0.5, renewable=2),
        elastic("u2", "b", 0, 9, 0.05, -0.5, renewable=4),
    ]
    result = scheme(make_case(users, [line("a", "b", limit=0)]))
    assert column(result.prices, "price") == pytest.approx({"a": 0.3, "b": 0.1}, abs=1e-6)


def test_the_tighter_of_two_lines_in_series_binds(scheme):
    lines = [line("a", "b", limit=3), line("b", "c", limit=2), line("c", "d", limit=2.5)]
    result = scheme(make_case([elastic("u", "d", 0, 9, 0.05, -0.9)], lines, grid=tariff("a")))
    assert column(result.flows, "shadow_price") == pytest.approx({"a-b": 0, "b-c": 0.4, "c-d": 0}, abs=1e-6)


@each_solver
def test_output_that_cannot_be_absorbed_is_explained(scheme, solver):
    """Group 2 has 100 * (2.1 - 1.3 - 0.6) = 20 kW to spare at least, and its line takes 10."""
    case = load_case("two_groups").with_renewable({f"u{k}": 2.1 for k in range(101, 201)})
    with pytest.raises(NotAbsorbableError, match=r"10 kW too much behind line 1-2") as raised:
        scheme(case, solver=solver)
    assert raised.value.result is None


def test_every_rule_ends_on_output_that_cannot_be_absorbed(scheme):
    case = load_case("two_groups").with_renewable({"u1": 500})
    for options in (
        [{"algorithm": a} for a in ("best-response", "secant", "proximal")]
        if scheme is clear_market
        else [{}]
    ):
        with pytest.raises(NotAbsorbableError, match="too much"):
            scheme(case, **options)


def test_lindistflow_refuses_a_mesh(scheme):
    with pytest.raises(CaseError, match="radial"):
        scheme(ring().replace(base_kv=1), network="lindistflow")


def test_a_voltage_that_no_trade_can_reach_is_not_absorbable(scheme):
    case = make_case(
        [elastic("u", "a", 0, 9, 0.05, -0.5, renewable=2)],
        [line("a", "b", resistance=1)],
        buses=[{"bus": "b", "v_min": 1.01}],
        reference_bus="a",
        base_kv=0.4,
    )
    with pytest.raises(NotAbsorbableError, match="voltage"):
        scheme(case, network="lindistflow")
