"""One price in a few sentences, for a planner."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pyomo_sharing.explanation.setters import OTHER_COST
from pyomo_sharing.pricing.uniqueness import any_price
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.text import amount, counted, listed

_MOST_NAMED = 4
_SMALL = 5e-4  # a share, or a part of the price, that is not worth a word
_SOURCES = ["elastic", "curtailment", "grid"]  # the kinds that set a price, and do not only hand it on
_LIMITS = {
    "line": "the limit of line {}",
    "v_min": "the lower voltage limit at bus {}",
    "v_max": "the upper voltage limit at bus {}",
}


def sentences(
    accounts: Accounts, period: int, bus: int, ends: pd.Series, parts: pd.DataFrame, setters: pd.DataFrame
) -> Iterator[str]:
    """`ends` is the price's row of the ranges. The tables have only this price's rows."""
    case, money = accounts.case, accounts.case.settings.currency
    price, level = ends["price"], case.scale.price
    when = f" on {_clock(case.times[period])}" if len(case.times) > 1 else ""
    yield f"At bus {case.topology.buses[bus]}{when}, the price is {_money(price, level)} {money}/kWh."
    if fee := case.tariff.fee_at(np.array([bus]))[period, 0]:
        yield (
            f"That is what a seller gets. With the sharing fee of {_money(fee, level)}, a buyer pays "
            f"{_money(price + fee, level)}."
        )
    if case.tariff.is_inverted[period].any():
        yield (
            "Exports then earn more than imports cost, so the connection is held to one direction. "
            "What follows holds for that direction only."
        )
    if ends["lowest"] < ends["highest"]:
        yield (
            f"It is not unique: {any_price(ends['lowest'], ends['highest'], money)} is optimal, since "
            "nobody is at the margin. Another solver may give another."
        )
    if np.isinf(ends["highest"]):
        yield "No more demand can be served there."
    else:
        yield from _who_serves(accounts, case.times[period], setters, ends["highest"])
    names = [_limit_name(name, kind) for name, kind in zip(parts["limit"], parts["kind"], strict=True)]
    yield from _network(accounts, period, bus, list(zip(names, parts["part"], strict=True)))
    yield from _surprises(setters, ends["highest"], level, listed(names, 2) or "the limits")
    if not accounts.model.is_convex:
        yield "On the AC network, this holds for small changes."


def _money(value: float, level: float) -> str:
    return amount(value if abs(value) > 1e-6 * level else 0.0, digits=4)


def _clock(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d at %H:%M}"


def _who_serves(accounts: Accounts, time: object, setters: pd.DataFrame, cost: float) -> Iterator[str]:
    level = accounts.case.scale.price
    if setters.empty:
        yield "One more kWh there would cost nothing."
        return
    rows = setters.assign(size=setters["share"].abs(), cost=setters["share"] * setters["marginal_cost"])
    stores = [fleet.device.noun(1) for fleet in accounts.case.fleets if fleet.store]
    is_stored = rows["kind"].isin(stores)
    is_source = ~is_stored & (rows["kind"] != OTHER_COST)
    on_the_way = rows.loc[~is_source, "cost"].sum()
    is_shown = (rows["size"] > _SMALL * rows["size"].max()) & (rows["kind"] != OTHER_COST)
    is_now = rows["setter_time"] == time
    yield f"One more kWh there would cost {_money(cost, level)}: {_moves(accounts, rows[is_shown & is_now])}."
    if len(later := rows[is_shown & ~is_now & is_source]):
        first, last = (_clock(end) for end in later["setter_time"].agg(["min", "max"]))
        span = f"on {first}" if first == last else f"between {first} and {last}"
        if (is_shown & is_stored).any():
            link = "Storage hands the price on from another time"
        else:
            link = "An added constraint links the periods" if accounts.tolls else "A device links the periods"
        yield f"{link}. To make up for it, {span}, {_moves(accounts, later)}."
    if abs(on_the_way) > _SMALL * level:
        yield (
            f"Fees and the devices' own costs {'add' if on_the_way > 0 else 'take off'} "
            f"{_money(abs(on_the_way), level)}."
        )


def _moves(accounts: Accounts, shares: pd.DataFrame) -> str:
    """Many users who do the same are one group, and so are the periods of one."""
    level, rows = accounts.case.scale.price, shares.assign(gives=shares["share"] > 0)
    is_crowded = len(rows.groupby(["setter", "kind", "gives"])) > _MOST_NAMED
    rows["marginal"] = (rows["marginal_cost"] / level).round(3) * rows["kind"].isin(_SOURCES)
    keys = ["kind", "gives", "marginal"] if is_crowded else ["kind", "gives", "setter"]
    groups = sorted((group for _, group in rows.groupby(keys)), key=lambda group: -group["size"].sum())
    moves = [_move(accounts, group) for group in groups[:_MOST_NAMED]]
    rest = sum(len(group) for group in groups[_MOST_NAMED:])
    return "; ".join(moves + [f"and {counted(rest, 'smaller move')}"] * bool(rest))


def _move(accounts: Accounts, group: pd.DataFrame) -> str:
    case, kind, share = accounts.case, group["kind"].iloc[0], group["share"].sum()
    who, period = group["setter"].unique().tolist(), case.times.get_loc(group["setter_time"].iloc[0])
    kwh, cost = f"{amount(abs(share), digits=3)} kWh", _money(group["cost"].sum() / share, case.scale.price)
    names, s = listed(who, 3) if len(who) <= 3 else counted(len(who), "user"), "s" * (len(who) == 1)
    nudge = np.sign(share) * case.scale.tolerances.floor()  # which decides for one that is at 0
    if kind == "grid":
        buses = [name.removeprefix("grid at ") for name in who]
        connection = case.topology.buses[case.network.grid_bus].get_loc(buses[0])
        after = accounts.state.imported[period, connection] + nudge
        trade, change = "imports" if after > 0 else "exports", "rise" if after * share > 0 else "fall"
        net = " net of the fee" * bool(after > 0 and case.tariff.fee[period, connection])
        return f"{trade} at bus {listed(buses)} {change} by {kwh}, at {cost}{net}"
    if kind not in _SOURCES:
        fleet = next(fleet for fleet in case.fleets if fleet.device.noun(1) == kind)
        noun, change = fleet.device.noun(len(who)), "less" if share > 0 else "more"
        if not fleet.store:
            return f"the net demand of the {noun} of {names} is {kwh} {change}, which is worth {cost} a kWh"
        if not np.any(fleet.store.max_discharge):
            return f"the {noun} of {names} draw{s} {kwh} {change}"
        return f"the {noun} of {names} {'give' if share > 0 else 'take'}{s} {kwh} more"
    users = case.positions_of(who)
    net = " net of the fee" * bool(
        (case.rates.fee[period, users] * (accounts.choices.net_demand[period, users] > nudge)).any()
    )
    if kind == "curtailment":
        return f"{names} curtail{s} {kwh} {'less' if share > 0 else 'more'}, at {cost}{net}"
    if (case.values("elastic_max")[period, users] <= 0).all():
        return f"{names} produce{s} {kwh} {'more' if share > 0 else 'less'}, at {cost}{net}"
    return f"{names} use{s} {kwh} {'less' if share > 0 else 'more'}, which is worth {cost} a kWh{net}"


def _limit_name(name: str, kind: str) -> str:
    return _LIMITS.get(kind, "the {}").format(name if kind == "line" else name.removeprefix(f"{kind} at "))


def _network(accounts: Accounts, period: int, bus: int, causes: list[tuple[str, float]]) -> Iterator[str]:
    topology, level, given = accounts.case.topology, accounts.case.scale.price, accounts.price_parts
    causes += [("the marginal loss", given["losses"][period, bus])] if "losses" in given else []
    causes = sorted(
        (cause for cause in causes if abs(cause[1]) > _SMALL * level), key=lambda cause: -abs(cause[1])
    )
    if causes:
        effects = [
            f"{name} {'adds' if part > 0 else 'takes off'} {_money(abs(part), level)}"
            for name, part in causes
        ]
        reference = topology.buses[topology.references[topology.island[bus]]]
        energy = _money(given["energy"][period, bus], level)
        yield f"The price at the reference bus {reference} is {energy}. Here, {listed(effects, _MOST_NAMED)}."


def _surprises(setters: pd.DataFrame, cost: float, level: float, limits: str) -> Iterator[str]:
    costs, near = setters.loc[setters["kind"] != OTHER_COST, "marginal_cost"], _SMALL * level
    if costs.empty or np.isinf(cost):
        return
    sources = setters[setters["kind"].isin(_SOURCES)]
    turns_down = (sources["share"] < -_SMALL).any()
    gains = sources[(sources["share"] > 0) & (sources["marginal_cost"] < -near)]
    if cost < -near and len(gains) and (gains["kind"] == "grid").all():
        yield "It is negative because the grid's price is, so more demand saves money."
    elif cost < -near and len(gains):
        yield (
            "It is negative because there is a surplus that costs money to get rid of, so more demand "
            "saves money."
        )
    elif cost < -near:
        yield (
            f"It is negative because more demand there relieves {limits}, so cheap power can replace "
            "dear power."
        )
    elif cost > costs.max() + near and turns_down:
        yield (
            "That is more than any of these costs. "
            f"To keep {limits}, dear power must also replace cheap power."
        )
    elif cost > costs.max() + near:
        yield "That is more than any of these costs, because losses and wear on the way come on top."
