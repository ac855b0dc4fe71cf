"""The operator's own method, against its Pyomo model, the optimality conditions and hand calculation."""

import numpy as np
import pandas as pd
import pytest
from drawing import draws

from pyomo_sharing import Case, clear_market, dispatch
from pyomo_sharing.arrays import summed_by
from pyomo_sharing.market.operator import ClearingError, Operator, by_model, by_ptdfs, ptdfs
from pyomo_sharing.networks import DC, network_model
from pyomo_sharing.studies import random_case
from pyomo_sharing.tariffs.tariff import GRID_SERIES

PERIODS = np.arange(4)
TIMES = pd.date_range("2025-06-01", periods=len(PERIODS), freq="h", name="time")


@pytest.fixture(params=["batched", "by period", "sparse"])
def algebra(request, monkeypatch):
    """Small grids go through the linear algebra of large ones too."""
    if request.param != "batched":
        monkeypatch.setattr(ptdfs, "_DENSE_ENTRIES", 0)
        monkeypatch.setattr(by_ptdfs, "_CHUNK", 20)
    if request.param == "sparse":
        monkeypatch.setattr(ptdfs, "_FEW", -1)
        monkeypatch.setattr(ptdfs, "_SOME", -1)


def users_at(buses):
    return pd.DataFrame({"user": [f"u{i}" for i in range(len(buses))], "bus": buses, "renewable": 0.0})


def any_lines(draw, names, is_meshed):
    """A forest, with some lines turned round; a mesh may have parallel lines."""
    ends = [(draw.choice(names[:bus]), names[bus]) for bus in range(1, len(names)) if draw.chance(0.85)]
    if is_meshed:
        ends += [(draw.choice(names), draw.choice(names)) for _ in range(draw.integer(1, 4))]
    ends = [pair[:: draw.choice((1, -1))] for pair in ends if pair[0] != pair[1]] or [tuple(names[:2])]
    lines = pd.DataFrame(ends, columns=["from_bus", "to_bus"])
    return lines.assign(
        line=[f"l{i}" for i in lines.index],
        reactance=[draw.choice((0.1, 0.1, 0.37, 2.0)) for _ in ends],
        resistance=[draw.choice((0.0, 0.2, 0.2, 0.9)) for _ in ends],
        limit=[draw.choice((0.0, 0.3, 1.0, 1.0, 1.0, 2.5, 2.5, np.inf)) for _ in ends],
    )


def any_grid(draw, names):
    """Connections whose prices often tie. Only the first may be unlimited, so no profit is endless."""
    buses = sorted(set(draw.several(names, 0, 4)))
    if not buses:
        return {}
    limits = [(0.0, 1.0, 1.0, 40.0, *[np.inf] * 2 * (bus == buses[0])) for bus in buses]
    export_price = np.array([[draw.choice((-0.1, 0.0, 0.1, 0.1, 0.3)) for _ in buses] for _ in TIMES])
    margin = np.array([[draw.choice((0.0, 1e-4, 0.2, 0.2)) for _ in buses] for _ in TIMES])
    prices = {"export_price": export_price, "import_price": export_price + margin}
    sizes = {name: [draw.choice(options) for options in limits] for name in ("import_limit", "export_limit")}
    return {
        "grid": pd.DataFrame({"bus": buses, "import_price": 1.0, "export_price": 0.0, **sizes}),
        "profiles": {name: pd.DataFrame(values, TIMES, buses) for name, values in prices.items()},
    }


def any_network(draw, most_buses=12, reactive_demand=0.1):
    """A network and its users' buses. No trade at all is feasible, unless reactive demand is in the way."""
    kind = draw.choice(("radial", "meshed", "lindistflow"))
    names = [f"b{bus}" for bus in range(draw.integer(2, most_buses))]
    lines = any_lines(draw, names, kind == "meshed")
    names = sorted({*lines["from_bus"], *lines["to_bus"]})
    users = users_at([bus for bus in names if draw.chance(0.7)] or names[:1])
    buses = pd.DataFrame({"bus": names})
    if kind == "lindistflow":
        buses["v_min"] = [draw.choice((0.0, 0.99, 0.997, 0.997)) for _ in names]
        buses["v_max"] = [draw.choice((np.inf, 1.002, 1.002, 1.0)) for _ in names]
        buses["reactive_demand"] = [draw.choice((0.0, 0.0, 0.0, reactive_demand)) for _ in names]
    parts = any_grid(draw, names)
    parts.setdefault("profiles", {})["fixed_demand"] = pd.DataFrame(0.0, TIMES, ["u0"])
    case = Case(users, lines, buses=buses, base_kv=0.4, **parts)
    return case.network, network_model("lindistflow" if kind == "lindistflow" else "dc"), case.user_bus


def any_bids(draw, operator, orders):
    """Slopes over these orders of magnitude, and bids that are sometimes all 0."""
    rng, shape = np.random.default_rng(draw.seed()), (len(PERIODS), len(operator.users_at))
    slope = operator.users_at * 10 ** (draw.choice((0, 1, 2)) + orders * rng.uniform(-1, 0, shape))
    demand = operator.users_at * rng.choice([-2, -1, 0, 0.3, 1, 1.7], shape) * draw.choice((0, 1, 1))
    return (demand + slope * rng.normal(0.2, 0.5, shape)) * (rng.random((len(PERIODS), 1)) > 0.1), slope


def attempt(operator, bid, slope, last=None):
    """The periods that have an answer, and their clearing."""
    try:
        return PERIODS, operator.clear(PERIODS, bid, slope, last)
    except ClearingError as error:
        rows = np.setdiff1d(PERIODS, error.rows)
        return rows, operator.clear(rows, bid[rows], slope[rows], last and last[rows])


def assert_optimal(operator, periods, bid, slope, clearing, rounding=1e-12):
    """The optimality conditions, by the power flow, which the Pyomo network block is tested to equal."""
    network, flow = operator.network, operator.power_flow
    state = operator.state(periods, clearing, clearing.cleared, np.zeros(len(periods), bool))
    price, imported = clearing.price, clearing.imported
    kw = rounding * (1 + (np.abs(bid) + slope * np.abs(price)).sum(axis=1) + np.abs(imported).sum(axis=1))
    money = rounding * (1 + np.abs(price).max(axis=1) + np.abs(clearing.limit_price).sum(axis=1))
    kw, money = kw[:, None], money[:, None]

    assert (np.abs(bid - slope * price - clearing.cleared) <= kw).all()
    withdrawal, topology = clearing.cleared.copy(), network.topology
    withdrawal[:, network.grid_bus] -= imported
    assert (np.abs(summed_by(topology.island, withdrawal, len(topology.references))) <= kw).all()
    explained = flow.prices(withdrawal, periods, price, state.line_price, state.voltage_price)
    assert (np.abs(price - explained) <= money).all()

    def assert_within(level, lower, upper, push, allowed):
        assert ((lower - allowed <= level) & (level <= upper + allowed)).all()
        assert ((push <= money) | (level >= upper - allowed)).all()
        assert ((push >= -money) | (level <= lower + allowed)).all()

    limit = network.lines["limit"].to_numpy()
    assert_within(state.flow, -limit, limit, state.line_price, kw)
    if operator.model.name == "lindistflow":
        v_min, v_max = (network.values(name)[periods] for name in ("v_min", "v_max"))
        assert_within(state.voltage, v_min, v_max, -state.voltage_price, kw)
    import_price, export_price, import_limit, export_limit = (
        network.tariff.traded[n][periods] for n in GRID_SERIES
    )
    assert_within(np.maximum(imported, 0), 0, import_limit, price[:, network.grid_bus] - import_price, kw)
    assert_within(np.maximum(-imported, 0), 0, export_limit, export_price - price[:, network.grid_bus], kw)


@draws(12)
def test_the_own_method_and_the_pyomo_model_agree(draw, algebra):
    network, model, user_bus = any_network(draw)
    own, named = Operator(network, model, user_bus), Operator(network, model, user_bus, solver="piqp")
    bid, slope = any_bids(draw, own, orders=2)
    (rows, ours), (their_rows, theirs) = attempt(own, bid, slope), attempt(named, bid, slope)
    assert rows.tolist() == their_rows.tolist()
    assert own.solvers_used == {"active-set"}
    assert ours.cleared == pytest.approx(theirs.cleared, abs=1e-5)
    assert_optimal(own, rows, bid[rows], slope[rows], ours)


@draws(15)
def test_answers_are_exact_from_any_start_with_slopes_far_apart(draw, algebra):
    operator, last = Operator(*any_network(draw, most_buses=25, reactive_demand=0.0)), None
    for _ in range(3):
        bid, slope = any_bids(draw, operator, orders=-np.log10(operator.flattest_slope))
        last = operator.clear(PERIODS, bid, slope, last)
        assert operator.solvers_used == {"active-set"}
        assert_optimal(operator, PERIODS, bid, slope, last)


@pytest.mark.parametrize("meshed", [False, True])
def test_a_large_congested_grid_is_cleared_exactly(meshed):
    case, rng = random_case(1500, 600, seed=3, meshed=meshed), np.random.default_rng(0)
    operator, periods = Operator(case.network, DC, case.user_bus), np.zeros(2, int)
    slope = operator.users_at * 10 ** rng.uniform(-2, 2, (2, 600))
    bid = operator.users_at * rng.normal(0, 3, (2, 600))
    clearing = operator.clear(periods, bid, slope)
    assert np.count_nonzero(clearing.limit_price, axis=1).min() > 100
    assert operator.solvers_used == {"active-set"}
    assert_optimal(operator, periods, bid, slope, clearing)


def test_each_of_many_islands_gets_its_own_prices():
    """In island k, bus a bids k + 3 and bus b bids k, with slopes of 1. The line lets 1 kW through."""
    first, second = ([f"{end}{k:03}" for k in range(300)] for end in "ab")
    lines = pd.DataFrame({"line": first, "from_bus": first, "to_bus": second, "limit": 1.0, "reactance": 1.0})
    case, k = Case(users_at(first + second), lines), np.arange(300.0)
    operator = Operator(case.network, DC, case.user_bus)
    bid = operator.at_buses(np.hstack([k + 3, k])[None])
    clearing = operator.clear(PERIODS[:1], bid, np.ones_like(bid))
    assert operator.for_users(clearing.price)[0] == pytest.approx(np.hstack([k + 2, k + 1]), abs=1e-12)
    assert operator.solvers_used == {"active-set"}


@pytest.mark.parametrize("slope", [1e-9, 1.0, 1e4])
@pytest.mark.parametrize("profit", [1e-7, 0.1])
def test_trade_between_connections_fills_the_line_however_little_it_earns(slope, profit):
    """Bus a sells at 0.2, and bus b pays a little more. Its user takes 5 kW at that price."""
    prices = {"import_price": [0.2, 0.5], "export_price": [0.0, 0.2 + profit]}
    line = pd.DataFrame({"line": ["l"], "from_bus": "a", "to_bus": "b", "limit": 800.0, "reactance": 1.0})
    case = Case(users_at(["b"]), line, grid=pd.DataFrame({"bus": ["a", "b"], **prices}))
    operator = Operator(case.network, DC, case.user_bus)
    bid, slopes = (operator.at_buses(np.array([[x]])) for x in (5 + slope * (0.2 + profit), slope))
    clearing = operator.clear(PERIODS[:1], bid, slopes)
    assert clearing.imported[0] == pytest.approx([800, -795], abs=1e-9)
    assert operator.for_users(clearing.price)[0] == pytest.approx([0.2 + profit], abs=1e-14)
    assert operator.solvers_used == {"active-set"}


@pytest.mark.parametrize("reactive_demand", [8.0001, 500.0])
def test_only_the_periods_without_an_answer_are_refused(algebra, reactive_demand):
    """At 0.4 kV, v_min allows r P + x Q = 80 (1 - v_min^2) = 7. Bus b can send 1 kW, so Q may reach 8."""
    line = pd.DataFrame(
        {"line": ["l"], "from_bus": "a", "to_bus": "b", "limit": 1.0, "resistance": 1.0, "reactance": 1.0}
    )
    buses = pd.DataFrame({"bus": ["a", "b"], "v_min": [0, np.sqrt(1 - 7 / 80)]})
    profiles = {"reactive_demand": pd.DataFrame({"b": [0, reactive_demand, 7.5, reactive_demand]}, TIMES)}
    case = Case(users_at(["a", "b"]), line, buses=buses, profiles=profiles, base_kv=0.4)
    operator = Operator(case.network, network_model("lindistflow"), case.user_bus)
    rows, clearing = attempt(operator, np.zeros((4, 2)), np.ones((4, 2)))
    assert rows.tolist() == [0, 2]
    assert operator.for_users(clearing.cleared) == pytest.approx(np.array([[0, 0], [0.5, -0.5]]), abs=1e-12)


def test_a_market_with_two_connections_reaches_the_optimum_without_the_operators_model(monkeypatch):
    case = random_case(20, 8, seed=2, hours=24)
    second = pd.DataFrame({"bus": ["b7"], "import_price": 0.25, "export_price": 0.1, "export_limit": 2.0})
    case = case.replace(grid=pd.concat([case.grid, second], ignore_index=True))
    monkeypatch.delattr(by_model, "operator_instance_for")
    assert clear_market(case).total_cost == pytest.approx(dispatch(case).total_cost, rel=1e-7)


def test_the_pyomo_model_takes_over_where_the_own_method_gives_up(monkeypatch):
    monkeypatch.setattr(by_ptdfs, "_MOST_PASSES", 1)
    line = pd.DataFrame({"line": ["l"], "from_bus": "a", "to_bus": "b", "limit": 1.0, "reactance": 1.0})
    case = Case(users_at(["a", "b"]), line)
    operator = Operator(case.network, DC, case.user_bus)
    clearing = operator.clear(PERIODS[:1], operator.at_buses(np.array([[3.0, 0.0]])), np.ones((1, 2)))
    assert operator.for_users(clearing.price)[0] == pytest.approx([2, 1])
    assert operator.solvers_used == {"active-set", "piqp"}
