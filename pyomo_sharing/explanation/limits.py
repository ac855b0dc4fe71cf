"""The binding limits: what each adds to the prices, and how far its shadow price holds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.networks.voltage import sag_unit
from pyomo_sharing.pricing.excerpts import Excerpt
from pyomo_sharing.pricing.zones import Limits
from pyomo_sharing.solvers.sensitivity import Change, Optimum
from pyomo_sharing.tolerances import NOISE

PART_COLUMNS = ["time", "bus", "limit", "part", "kind"]
LIMIT_COLUMNS = ["time", "limit", "shadow_price", "holds_up_to", "kind", "value"]
ADDED = "added constraints"
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class _Binding:
    name: str
    kind: str
    value: float
    entry: int  # of the optimum
    side: int  # 1 if it is the entry's upper bound, and -1 if its lower one
    worth: float  # of moving that bound outwards by 1


def _binding(limits: Limits, periods: Ints) -> Mask:
    """Among the lines and voltages, in these periods."""
    level = np.abs(limits.accounts.state.price[periods]).max(axis=1, keepdims=True)
    return np.abs(limits.prices[periods]) > NOISE * 1e-2 * (level + limits.accounts.case.scale.price)


def _name(limits: Limits, limit: int, price: float) -> tuple[str, str]:
    """And its kind."""
    network = limits.accounts.network
    if limit < len(network.lines):
        return network.lines["line"].iloc[limit], "line"
    kind = "v_min" if price > 0 else "v_max"
    return f"{kind} at {network.topology.buses[limit - len(network.lines)]}", kind


def parts(limits: Limits, periods: Ints, buses: Ints) -> Iterator[pd.DataFrame]:
    """What no line or voltage limit explains, as with added constraints, is a part of its own."""
    accounts, prices = limits.accounts, limits.prices
    times, ids = accounts.case.times, accounts.case.topology.buses[buses].to_numpy()
    given = accounts.price_parts
    rest = (given["congestion"][periods] + (given["voltage"][periods] if "voltage" in given else 0))[:, buses]

    def rows(period: Ints, names: list[tuple[str, str]], part: Floats) -> pd.DataFrame:
        name, kind = np.array(names, object).reshape(-1, 2).repeat(len(ids), axis=0).T
        columns = times[period.repeat(len(ids))], np.tile(ids, len(period)), name, part.ravel() + 0.0, kind
        return pd.DataFrame(dict(zip(PART_COLUMNS, columns, strict=True)))

    pairs = np.argwhere(_binding(limits, periods))
    for some in np.array_split(pairs, len(pairs) * len(accounts.network.buses) // _VALUES_AT_ONCE + 1):
        period, limit = periods[some[:, 0]], some[:, 1]
        if not len(some) or (factors := limits.factors(period, limit)) is None:
            break
        price = prices[period, limit]
        np.subtract.at(rest, some[:, 0], part := price[:, None] * factors[:, buses])
        yield rows(period, [_name(limits, *pair) for pair in zip(limit, price, strict=True)], part)
    allowed = accounts.case.scale.tolerances.price(accounts.state.price[periods][:, buses])
    if (is_left := (np.abs(rest) > allowed).any(axis=1)).any():
        name = ADDED if accounts.tolls else "other limits"
        yield rows(periods[is_left], [(name, "other")] * int(is_left.sum()), rest[is_left])


def has_binding_limit(limits: Limits) -> Mask:
    """By period."""
    every = np.arange(len(limits.accounts.solved))
    return np.asarray(np.hstack([_binding(limits, every), *_connections_worth(limits, every)]).any(axis=1))


def limit_rows(excerpt: Excerpt, periods: Ints, buses: Ints) -> Iterator[pd.DataFrame]:
    """Limits belong to no bus, so all are listed."""
    accounts, rows = excerpt.limits.accounts, []
    for period in periods.tolist():
        for limit in (*_of_network(excerpt, period), *_of_connections(excerpt, period)):
            way, worth, value = _way(excerpt.optimum, limit), limit.worth, limit.value
            reach = value + way
            if limit.kind in ("v_min", "v_max"):  # from the sag to p.u.
                unit = sag_unit(accounts.network)
                worth, reach = worth * 2 * value / unit, max(value**2 - limit.side * way * unit, 0) ** 0.5
            rows.append((accounts.case.times[period], limit.name, worth, reach, limit.kind, value))
    yield pd.DataFrame(rows, columns=LIMIT_COLUMNS)


def _of_network(excerpt: Excerpt, period: int) -> Iterator[_Binding]:
    limits, network = excerpt.limits, excerpt.limits.accounts.network
    lines, ratings = len(network.lines), network.lines["limit"].to_numpy()
    for limit in np.flatnonzero(_binding(limits, np.array([period]))[0]).tolist():
        price = float(limits.prices[period, limit])
        name, kind = _name(limits, limit, price)
        if kind == "line":
            entry, value = (
                excerpt.entries("line_limit", period)[np.isfinite(ratings[:limit]).sum()],
                ratings[limit],
            )
        else:
            entry = excerpt.entries("voltage_limit", period)[network.is_guarded[: limit - lines].sum()]
            value = network.values(kind)[period, limit - lines]
        yield _Binding(name, kind, float(value), int(entry), int(np.sign(price)), abs(price))


def _connections_worth(limits: Limits, periods: Ints) -> list[Floats]:
    """Of the import limits and the export limits, or 0."""
    accounts = limits.accounts
    tariff, price = accounts.case.tariff, accounts.state.price[periods][:, accounts.network.grid_bus]
    imported, floor = accounts.state.imported[periods], accounts.case.scale.tolerances.floor()
    worths = []
    for side, sign in (("import", 1), ("export", -1)):
        worth = sign * (price - tariff.traded[f"{side}_price"][periods])
        is_reached = sign * imported + floor >= (1 - NOISE) * getattr(tariff, f"{side}_limit")[periods]
        worths.append(worth * (is_reached & (worth > accounts.case.scale.tolerances.price(price))))
    return worths


def _of_connections(excerpt: Excerpt, period: int) -> Iterator[_Binding]:
    case, worths = excerpt.limits.accounts.case, _connections_worth(excerpt.limits, np.array([period]))
    for side, (worth,) in zip(("import", "export"), worths, strict=True):
        kind, columns = f"{side}_limit", excerpt.central.columns(f"{side}ed")[period - excerpt.periods.start]
        for k in np.flatnonzero(worth).tolist():
            name = f"{kind} at {case.topology.buses[case.network.grid_bus[k]]}"
            yield _Binding(name, kind, float(getattr(case.tariff, kind)[period, k]), columns[k], 1, worth[k])


def _way(optimum: Optimum, limit: _Binding) -> float:
    """How far its bound can move outwards before the binding set changes.

    That is 0 if the shadow price is not unique, and the result has another than that of a higher limit.
    """
    outwards, nothing = optimum.shift_of(limit.entry, limit.side).upper, np.zeros(len(optimum.level))
    change = Change(nothing, outwards) if limit.side > 0 else Change(outwards, nothing)
    way, first = 0.0, None
    for segment in optimum.path(change):
        first = first or segment
        worth = -limit.side * first.start.dual[limit.entry]
        if (segment.side != first.side).any() or abs(worth - limit.worth) > 1e-4 * (
            optimum.price + limit.worth
        ):
            break
        way += segment.length
        if segment.ends_at_a_bound:
            break
    return way
