"""Clears a home's stores against the bus's offer, at the price behind its meter. Compiled by Numba."""

from typing import NamedTuple

import numba
import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.jit import compiled, part


class Homes(NamedTuple):
    """Read-only arrays of periods x homes, as in a quadratic Demand."""

    inflexible: Floats
    lower: Floats
    upper: Floats
    alpha1: Floats
    alpha2: Floats
    curtailable: Floats
    curtailment_cost: Floats
    fee: Floats


class Parts(NamedTuple):
    """Periods x parts, which are the users and then the stores. The stores' `cleared` is what they want."""

    bids: Floats
    sensitivity: Floats
    price: Floats
    cleared: Floats
    demand: Floats


class Answer(NamedTuple):
    """Periods x users."""

    net_demand: Floats
    elastic: Floats
    curtailed: Floats
    meter_price: Floats


@part
def _own_demand(homes: Homes, t: int, home: int, start: float, give: float) -> tuple[float, float, float]:
    """Elastic demand, curtailment and the price, where `give * (price - start)` kW are left for them."""
    inflexible, lower, upper = homes.inflexible[t, home], homes.lower[t, home], homes.upper[t, home]
    alpha1, alpha2, cost = homes.alpha1[t, home], homes.alpha2[t, home], homes.curtailment_cost[t, home]
    elastic, curtailed = lower, 0.0
    if homes.curtailable[t, home] > 0:
        if lower < upper:
            elastic = min(max((cost - alpha2) / (2 * max(alpha1, 1e-200)), lower), upper)
        curtailed = min(max(-give * (cost + start) - inflexible - elastic, 0.0), homes.curtailable[t, home])
    if lower < upper:
        elastic = -((alpha2 + start) * give + inflexible + curtailed) / (2 * alpha1 * give + 1)
        elastic = min(max(elastic, lower), upper)
    return elastic, curtailed, start + (inflexible + elastic + curtailed) / give


def _clear(
    homes: Homes, users: Ints, store_home: Ints, parts: Parts, offered: Floats, weight: Floats, answer: Answer
) -> None:
    """Write the homes' answers and purchases, and the stores' prices and what they are granted.

    `users` has each home's column, `offered` each user's price, and `weight` that of a tie-break's square.
    """
    first_store = offered.shape[1]
    bid, slope, wanted = np.empty(len(users)), np.empty(len(users)), np.empty(len(users))
    for t in range(len(offered)):
        for home in range(len(users)):
            bid[home] = slope[home] = wanted[home] = 0.0
        for k, home in enumerate(store_home):
            store = first_store + k
            bid[home] += 2 * parts.cleared[t, store] - parts.bids[t, store]
            slope[home] += parts.sensitivity[t, store]
            wanted[home] += parts.cleared[t, store]
        for home, user in enumerate(users):
            # The stores take `bid - slope * price`, and the bus gives `cleared + a * (price - its price)`.
            share = 1 / (1 + weight[t, 0] * parts.sensitivity[t, user])
            a, cleared = share * parts.sensitivity[t, user], share * parts.cleared[t, user]
            give, buying = a + slope[home], offered[t, user] + homes.fee[t, home]
            elastic, curtailed, price = _own_demand(
                homes, t, home, (a * buying + bid[home] - cleared) / give, give
            )
            purchase = cleared + a * (price - buying)
            if purchase < 0 < homes.fee[t, home]:
                start = (a * offered[t, user] + bid[home] - cleared) / give
                elastic, curtailed, price = _own_demand(homes, t, home, start, give)
                purchase = cleared + a * (price - offered[t, user])
                if purchase > 0:
                    elastic, curtailed, price = _own_demand(
                        homes, t, home, bid[home] / slope[home], slope[home]
                    )
                    purchase = 0.0
            parts.demand[t, user], answer.meter_price[t, user] = purchase, price
            answer.elastic[t, user], answer.curtailed[t, user] = elastic, curtailed
            answer.net_demand[t, user] = homes.inflexible[t, home] + elastic + curtailed + wanted[home]
        for k, home in enumerate(store_home):
            store = first_store + k
            beyond, a = parts.bids[t, store] - parts.cleared[t, store], parts.sensitivity[t, store]
            parts.price[t, store] = beyond / a
            parts.demand[t, store] = parts.cleared[t, store] - beyond - a * answer.meter_price[t, users[home]]


_ANY = numba.types.Array(numba.float64, 2, "A", readonly=True)
_ROWS, _INDEX = numba.float64[:, ::1], numba.int64[::1]
_SIGNATURE = numba.void(
    numba.types.NamedUniTuple(_ANY, len(Homes._fields), Homes),
    _INDEX,
    _INDEX,
    numba.types.NamedUniTuple(_ROWS, len(Parts._fields), Parts),
    _ANY,
    _ANY,
    numba.types.NamedUniTuple(_ROWS, len(Answer._fields), Answer),
)
clear = compiled(signature=_SIGNATURE)(_clear)
