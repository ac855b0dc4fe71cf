"""The explanation's tables against finite differences, and the curve against fresh solves."""

import numpy as np
import pandas as pd
import pytest
from drawing import draws
from markets import drawn_market
from support import SOLVERS

import pyomo_sharing as ps

STEP = 1e-3  # kW


def drawn(draw, networks=("dc", "dc", "dc", "lindistflow"), tied_costs=True):
    network, has_stores = draw.choice(networks), draw.chance(0.4)
    case = drawn_market(
        draw, 3 if has_stores else 1, network != "dc", has_stores, draw.chance(0.25), tied_costs
    )
    return case, network


def solved(case, network):
    try:
        return ps.dispatch(case, network=network)
    except ps.NotAbsorbableError:
        return None


def with_demand(case, bus, period, kw):
    demand = case.profiles["fixed_demand"].assign(probe=np.eye(len(case.times))[period] * kw)
    users = pd.concat([case.users, pd.DataFrame([{"user": "probe", "bus": bus}])])
    return case.replace(users=users, profiles=case.profiles | {"fixed_demand": demand})


def slope(result, changed, step):
    """Richardson's extrapolation takes out the curvature."""
    near, far = (solved(changed(size), result.network) for size in (step, 2 * step))
    if far is None:
        return np.sign(step) * np.inf
    return (4 * near.total_cost - far.total_cost - 3 * result.total_cost) / (
        2 * step * result.case.period_hours
    )


def supplies(result):
    users = -result.allocations.set_index(["user", "time"])["net_demand"]
    grid = result.grid.assign(user="grid at " + result.grid["bus"]).set_index(["user", "time"])
    return pd.concat([users, grid["imported"] - grid["exported"]])


@draws(25)
def test_ranges_and_shares_are_the_slopes_for_less_and_more_demand(draw):
    """Where costs tie, several sets of shares are right, and only their cost is compared."""
    tied_costs = draw.chance(0.3)
    case, network = drawn(draw, ("dc", "dc", "dc", "lindistflow", "ac"), tied_costs)
    result, period = ps.dispatch(case, network=network), draw.integer(0, len(case.times) - 1)
    bus, time = draw.choice(result.prices["bus"].tolist()), case.times[period]
    explanation = ps.explain_prices(result, time)
    ends = explanation.ranges.set_index("bus").loc[bus]
    fee = 0.04 * bool(case.grid["sharing_fee"].any())  # which the probe pays if it buys
    less, more = (
        slope(result, lambda kw: with_demand(case, bus, period, kw), step) for step in (-STEP, STEP)
    )
    assert [ends["lowest"], ends["highest"]] == pytest.approx([less, more - fee], abs=2e-4)
    assert ends["lowest"] <= ends["price"] <= ends["highest"]
    assert explanation.describe(bus).startswith(f"At bus {bus}")

    setters = explanation.setters[lambda rows: rows["bus"] == bus]
    if np.isinf(more):
        assert setters.empty
        return
    assert setters["share"] @ setters["marginal_cost"] == pytest.approx(ends["highest"], abs=1e-5)
    moved = (
        supplies(solved(with_demand(case, bus, period, STEP), network)) - supplies(result)
    ).dropna() / STEP
    shares = setters.query("kind != 'other cost'").groupby(["setter", "setter_time"])["share"].sum()
    assert tied_costs or shares.reindex(moved.index, fill_value=0).tolist() == pytest.approx(
        moved.tolist(), abs=1e-2
    )


@draws(25)
def test_parts_add_up_and_ranges_are_the_same_on_every_solver_and_scheme(draw):
    case, network = drawn(draw)
    results = [
        ps.clear_market(case, network=network),
        ps.dispatch(case, network=network, solver=draw.choice(SOLVERS)),
    ]
    explanations = [ps.explain_prices(result) for result in results]
    first, second = (each.ranges[["lowest", "highest"]].to_numpy() for each in explanations)
    assert first == pytest.approx(second, abs=1e-4)
    for result, explanation in zip(results, explanations, strict=True):
        prices, parts = result.prices.set_index(["time", "bus"]), explanation.parts
        for column, rows in (("congestion", parts["kind"] == "line"), ("voltage", parts["kind"] != "line")):
            total = parts[rows].groupby(["time", "bus"])["part"].sum().reindex(prices.index, fill_value=0)
            assert total.tolist() == pytest.approx(list(prices.get(column, 0 * total)), abs=1e-5)
        assert result.unique_prices == (first[:, 0] == first[:, 1]).all()


def with_limit(case, row, by):
    kind, name = row["kind"], row["limit"].rpartition(" at ")[2]
    table, column = {"line": ("lines", "limit"), "import_limit": ("grid", kind)}.get(kind, ("buses", kind))
    rows = getattr(case, table)
    rows.loc[rows.iloc[:, 0] == name, column] += -by if kind == "v_min" else by
    return case.replace(**{table: rows})


def binding_set(result):
    rows = result.allocations.merge(result.case.users, on="user")
    at_bounds = [
        np.isclose(rows["elastic_demand"], rows[end], atol=1e-6) for end in ("elastic_min", "elastic_max")
    ]
    at_bounds += [np.isclose(rows["curtailed"], end, atol=1e-6) for end in (0, rows["renewable"])]
    flows, grid, voltages = (
        result.flows,
        result.grid.merge(result.case.grid),
        result.voltages.merge(result.case.buses),
    )
    at_bounds += [
        np.isclose(flows["flow"].abs(), flows["limit"], atol=1e-6),
        grid["imported"] < 1e-6,
        grid["exported"] < 1e-6,
    ]
    at_bounds += [
        np.isclose(grid["imported"], grid["import_limit"], atol=1e-6),
        np.sign(rows["net_demand"].round(6)) * grid["sharing_fee"].any(),
    ]
    at_bounds += [
        np.isclose(voltages["voltage"], voltages[end], rtol=0, atol=1e-8) for end in ("v_min", "v_max")
    ]
    return np.concatenate(at_bounds).tolist()


@draws(25)
def test_a_limit_is_worth_its_shadow_price_and_holds_as_far_as_it_says(draw):
    network = draw.choice(["dc", "dc", "lindistflow"])
    case = drawn_market(draw, 1, network != "dc", fee=draw.chance(0.2), tied_costs=False)
    result = ps.dispatch(case, network=network)
    limits = ps.explain_prices(result).limits
    assert set(result.flows.query("shadow_price > 1e-6")["line"]) == set(
        limits.query("kind == 'line'")["limit"]
    )
    for _, row in limits.iterrows():
        step = STEP * (1e-3 if row["kind"].startswith("v_") else 1)
        worth, way = (
            -slope(result, lambda by, row=row: with_limit(case, row, by), step),
            abs(row["holds_up_to"] - row["value"]),
        )
        if way == 0:  # of several shadow prices, a higher limit has the least
            assert worth < row["shadow_price"] * (1 - 1e-5)
            continue
        assert worth == pytest.approx(row["shadow_price"], rel=1e-3)
        early, late, beyond = (
            binding_set(solved(with_limit(case, row, share * min(way, 99)), network))
            for share in (0.02, 0.98, 1.02)
        )
        assert early == late
        assert beyond != late or way == np.inf


@draws(25)
def test_the_curve_equals_fresh_solves_between_its_breakpoints(draw):
    network = draw.choice(["dc", "dc", "lindistflow"])
    start = drawn_market(draw, 1, network != "dc", draw.chance(0.1), draw.chance(0.25))
    demand, users, lines = start.profiles["fixed_demand"], start.users, start.lines
    to_demand = demand + [draw.choice([0, 0, -3, 3, 9]) for _ in demand]
    to_output = users["renewable"] * draw.choice([0, 1, 1, 3])
    to_limits = lines["limit"] * [draw.choice([1, 1, 1, 0.25, 2]) for _ in lines.index]

    def case_at(at):
        def between(first, last):
            return first.where(first == last, first + at * (last - first))

        return start.replace(
            users=users.assign(renewable=between(users["renewable"], to_output)),
            lines=lines.assign(limit=between(lines["limit"], to_limits)),
            profiles=start.profiles | {"fixed_demand": between(demand, to_demand)},
        )

    curve = ps.price_curve(start, case_at(1), network=network)
    cost, prices = curve.cost, curve.prices["price"].to_numpy().reshape(len(curve.cost), -1)
    pieces = np.flatnonzero(np.diff(cost["at"]) > 1e-4).tolist()
    for k in draw.several(pieces, 2, 3) if pieces else ():
        (first, level, rise), (last, _, later_rise) = cost.iloc[k], cost.iloc[k + 1]
        way = 0.3 * (last - first)
        result = ps.dispatch(case_at(first + way), network=network)
        assert result.total_cost == pytest.approx(level + way * (rise + 0.15 * (later_rise - rise)), abs=1e-5)
        ranges, price = ps.explain_prices(result).ranges, prices[k] + 0.3 * (prices[k + 1] - prices[k])
        assert price == pytest.approx(np.clip(price, ranges["lowest"], ranges["highest"]), abs=1e-5)
    assert solved(case_at(max(curve.absorbable_until - 1e-6, 0)), network) is not None
    if curve.absorbable_until < 1:
        assert solved(case_at(curve.absorbable_until + 1e-4), network) is None
        assert curve.breakpoints["event"].iloc[-1].endswith("the edge of what can be absorbed")
    jumps = cost["at"][cost["at"].duplicated()]
    assert set(jumps) <= set(curve.breakpoints["at"])
