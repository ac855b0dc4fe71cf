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
    if ends["lowest"] < ends["highest"]:
        yield (
            f"It is not unique: {any_price(ends['lowest'], ends['highest'], money)} is optimal, since "
            "nobody is at the margin. Another solver may give another."
        )
    if np.isinf(ends["highest"]):
        yield "No more demand can be served there."
    else:
        yield from _who_serves(accounts, case.times[period], setters, ends["highest"], bool(fee))
    names = [_limit_name(name, kind) for name, kind in zip(parts["limit"], parts["kind"], strict=True)]
    yield from _network(accounts, period, bus, list(zip(names, parts["part"], strict=True)))
    yield from _surprises(setters, ends["highest"], level, listed(names, 2) or "a limit")
    if not accounts.model.is_convex:
        yield "On the AC network, this holds for small changes."


def _money(value: float, level: float) -> str:
    return amount(value if abs(value) > 1e-6 * level else 0.0, digits=4)


def _clock(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d at %H:%M}"


def _who_serves(
    accounts: Accounts, time: object, setters: pd.DataFrame, cost: float, has_fee: bool
) -> Iterator[str]:
    level = accounts.case.scale.price
    if setters.empty:
        yield "One more kWh there would cost nothing."
        return
    shares = setters.assign(size=setters["share"].abs(), cost=setters["share"] * setters["marginal_cost"])
    shares = shares[shares["size"] > _SMALL * shares["size"].max()]
    is_now, is_device = (
        shares["setter_time"] == time,
        ~shares["kind"].isin(["elastic", "curtailment", "grid", OTHER_COST]),
    )
    less_fee = " The fee is taken off what imports and purchases cost." * has_fee
    yield (
        f"One more kWh there would cost {_money(cost, level)}: {_moves(accounts, shares[is_now])}.{less_fee}"
    )
    if len(later := shares[~is_now & ~is_device]):
        times = later["setter_time"]
        span = (
            f"on {_clock(times.iloc[0])}"
            if times.nunique() == 1
            else f"between {_clock(times.min())} and {_clock(times.max())}"
        )
        yield (
            "Storage hands the price on from another time. "
            f"To make up for it, {span}, {_moves(accounts, later)}."
        )


def _moves(accounts: Accounts, shares: pd.DataFrame) -> str:
    """Many users who do the same are one group, and so are the periods of one."""
    level, rows = accounts.case.scale.price, shares.assign(gives=shares["share"] > 0)
    is_crowded = len(rows.groupby(["setter", "kind", "gives"])) > _MOST_NAMED
    rows["marginal"] = (rows["marginal_cost"] / level).round(3)
    keys = ["kind", "gives", "marginal"] if is_crowded else ["kind", "gives", "setter"]
    groups = sorted((group for _, group in rows.groupby(keys)), key=lambda group: -group["size"].sum())
    moves = [_move(accounts, group, level) for group in groups[:_MOST_NAMED]]
    rest = sum(len(group) for group in groups[_MOST_NAMED:])
    return "; ".join(moves + [f"and {counted(rest, 'smaller move')}"] * bool(rest))


def _move(accounts: Accounts, group: pd.DataFrame, level: float) -> str:
    kind, share, who = group["kind"].iloc[0], group["share"].sum(), group["setter"].unique().tolist()
    kwh, cost = f"{amount(abs(share), digits=3)} kWh", _money(group["cost"].sum() / share, level)
    names, s = listed(who, 3) if len(who) <= 3 else counted(len(who), "user"), "s" * (len(who) == 1)
    if kind == OTHER_COST:
        return f"{names} adds {_money(group['cost'].sum(), level)}"
    if kind == "grid":
        buses = [name.removeprefix("grid at ") for name in who]
        case, time = accounts.case, group["setter_time"].iloc[0]
        connection = case.topology.buses[case.network.grid_bus].get_loc(buses[0])
        after = (
            accounts.state.imported[case.times.get_loc(time), connection]
            + np.sign(share) * case.scale.tolerances.floor()
        )
        trade, change = "imports" if after > 0 else "exports", "rise" if after * share > 0 else "fall"
        return f"{trade} at bus {listed(buses)} {change} by {kwh}, at {cost}"
    if kind == "curtailment":
        return f"{names} curtail{s} {kwh} {'less' if share > 0 else 'more'}, at {cost}"
    if kind != "elastic":
        at_cost = f", at {cost}" * (cost != "0")
        return f"the {kind} of {names} {'gives' if share > 0 else 'takes'} {kwh} more{at_cost}"
    if (accounts.case.values("elastic_max")[:, accounts.case.positions_of(who)] <= 0).all():
        return f"{names} produce{s} {kwh} {'more' if share > 0 else 'less'}, at {cost}"
    return f"{names} use{s} {kwh} {'less' if share > 0 else 'more'}, which is worth {cost} a kWh"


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
    sources = setters[setters["kind"].isin(["elastic", "curtailment", "grid"])]
    turns_down = (sources["share"] < -_SMALL).any()
    if (
        cost < -near
        and costs.min() < -near
        and (sources["share"] * sources["marginal_cost"] < 0)[sources["share"] > 0].any()
    ):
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
