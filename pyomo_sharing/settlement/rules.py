"""The sharing rules. They differ in money only, never in power."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.settlement.coalitions import Game
from pyomo_sharing.settlement.community import Community
from pyomo_sharing.tariffs.shares import ratio
from pyomo_sharing.tolerances import NOISE


@dataclass(frozen=True, eq=False)
class Agreement:
    """What a community agrees on beside the rule."""

    internal_price: float | None
    keys: Floats | None  # by user of the case


@dataclass(frozen=True, eq=False)
class Division:
    """Months x members, in money and kWh."""

    payment: Floats  # with the fees, and after the refund
    from_community: Floats
    to_community: Floats
    fees: Floats
    refund: Floats
    error: Floats  # by member: the standard error of its whole payment, if that is sampled


def marginal(community: Community, agreement: Agreement) -> Division:
    """Bus prices. The operator's balance first makes up each loss, and the rest goes back by traded kWh.

    A member without a baseline is neither protected nor charged.
    """
    gain, traded = np.nan_to_num(community.gain_at_bus_prices.sum(axis=0)), community.traded.sum(axis=0)
    balance = community.at_bus_prices.sum(axis=1) - community.bill
    # It is found for the whole series, since a store carries gains from one month into the next. Each month
    # pays out its own balance, and its share of what members hand on to each other.
    handed_on = _refund(gain, balance.sum(), traded) - balance.sum() * _shares(traded)
    refund = np.outer(balance, _shares(traded)) + np.outer(_shares(community.traded.sum(axis=1)), handed_on)
    return replace(_pro_rata(community, community.at_bus_prices - refund), refund=refund)


def _refund(gain: Floats, balance: float, weight: Floats) -> Floats:
    """If the balance does not cover the losses, the winners give up equal shares of their gains."""
    losses, wins = np.maximum(-gain, 0), np.maximum(gain, 0)
    left = balance - losses.sum()
    from_winners = min(max(-left, 0.0), wins.sum())
    return losses - from_winners * _shares(wins) + (left + from_winners) * _shares(weight)


def mid_market(community: Community, agreement: Agreement) -> Division:
    """Shared energy at the internal price, and the rest at the tariff, pro rata."""
    return _at_price(community, _internal_price(community, agreement))


def static_key(community: Community, agreement: Agreement) -> Division:
    """As mid-market, but a member gets at most its key's share of all sales. The rest counts as exported."""
    buy, sell = community.tariff
    price, count = _internal_price(community, agreement), len(community.members)
    keys = np.full(count, 1 / count) if agreement.keys is None else agreement.keys[community.members]
    offered = (community.all_sold * community.may_share)[:, None] * keys
    received = np.minimum(community.bought, offered, out=offered)
    # Full lines can keep members from sharing all that the keys allow.
    received *= np.minimum(ratio(community.shared, received.sum(axis=1), 1.0), 1)[:, None]
    sold_inside = ratio(received.sum(axis=1), community.all_sold)

    def on_received(per_kwh: Floats) -> Floats:
        return community.by_month.multiply(per_kwh).tocsr() @ received

    payment = community.on_purchases(buy) + on_received(price + community.fee - buy)
    payment -= community.on_sales(sell + sold_inside * (price - sell))
    # What the keys leave unshared never reaches the grid, so it can earn no more than its buyers pay for it.
    unshared = ratio(community.shared, community.all_sold) - sold_inside
    payment += community.on_sales(unshared * np.maximum(sell + community.fee - buy, 0))
    payment += _beyond_the_tariff(community, _shared_at(community, price))
    return replace(
        _pro_rata(community, payment),
        from_community=community.by_month @ received,
        to_community=community.on_sales(sold_inside),
        fees=on_received(community.fee),
    )


def supply_demand(community: Community, agreement: Agreement) -> Division:
    """The internal price falls from the import price to the export price as sales approach purchases."""
    buy, sell = community.tariff
    supply = np.minimum(ratio(community.all_sold, community.all_bought, 1.0), 1)
    # The formula is a harmonic mean, which only positive prices have. It tends to the export price at 0.
    has_mean = (buy > 0) & (sell > 0) & community.may_share
    price = np.where(has_mean, ratio(buy * sell, (buy - sell) * supply + sell), sell)
    return _at_price(community, np.where(supply < 1, price, sell))


def bill_sharing(community: Community, agreement: Agreement) -> Division:
    """One buying price and one selling price for the whole series."""
    buy = ratio(np.sum(community.import_bill + community.fees), community.all_bought.sum())
    sell = ratio(community.export_bill.sum(), community.all_sold.sum())
    payment = buy * (community.by_month @ community.bought) - sell * (community.by_month @ community.sold)
    payment[-1] += (community.bill.sum() - payment.sum()) * _shares(community.traded.sum(axis=0))
    fees = ratio(community.fees.sum(), community.all_bought.sum()) * (community.by_month @ community.bought)
    return replace(_pro_rata(community, payment), fees=fees)


def shapley(community: Community, agreement: Agreement) -> Division:
    """What each member adds to the bill, on average over the orders in which the members could join."""
    payment, error = Game(community).shapley_value()
    return replace(_pro_rata(community, payment + _beyond_the_tariff(community, payment)), error=error)


def worse_than_the_grid(community: Community, agreement: Agreement) -> tuple[float, float]:
    """The shared kWh on which the internal price is worse than the tariff: for buyers, and for sellers."""
    buy, sell = community.tariff
    price, noise = _internal_price(community, agreement), NOISE * (np.abs(buy) + np.abs(sell))
    shared = community.shared * (buy > sell)  # elsewhere no price would do, or there is no tariff
    return float(shared @ (price + community.fee > buy + noise)), float(shared @ (price < sell - noise))


def _internal_price(community: Community, agreement: Agreement) -> Floats:
    buy, sell = community.tariff
    return (
        (buy + sell) / 2 if agreement.internal_price is None else np.full(len(buy), agreement.internal_price)
    )


def _at_price(community: Community, price: Floats) -> Division:
    payment = _shared_at(community, price)
    return _pro_rata(community, payment + _beyond_the_tariff(community, payment))


def _shared_at(community: Community, price: Floats) -> Floats:
    """Payments with shared energy at this price, pro rata, and the rest at the tariff."""
    buy, sell = community.tariff
    buying = buy + ratio(community.shared, community.all_bought) * (price + community.fee - buy)
    selling = sell + ratio(community.shared, community.all_sold) * (price - sell)
    return community.on_purchases(buying) - community.on_sales(selling)


def _beyond_the_tariff(community: Community, payment: Floats) -> Floats:
    """With several connections the bill can differ from any one tariff's. The rest goes by traded kWh."""
    rest = community.bill - payment.sum(axis=1)
    return np.outer(rest, _shares(community.traded.sum(axis=0)))


def _pro_rata(community: Community, payment: Floats) -> Division:
    """Every buyer gets the same share of its purchase from the community, and every seller likewise."""
    from_community, to_community, fees = community.pro_rata
    return Division(
        payment=payment,
        from_community=from_community,
        to_community=to_community,
        fees=fees,
        refund=np.zeros(payment.shape),
        error=np.zeros(payment.shape[1]),
    )


def _shares(weight: Floats) -> Floats:
    return weight / weight.sum() if weight.any() else np.full(len(weight), 1 / len(weight))


RULES: dict[str, Callable[[Community, Agreement], Division]] = {
    "marginal": marginal,
    "mid-market": mid_market,
    "static-key": static_key,
    "supply-demand": supply_demand,
    "bill-sharing": bill_sharing,
    "shapley": shapley,
}
WITH_INTERNAL_PRICE = ("mid-market", "static-key")


def runs_without_tariff(rule: str, agreement: Agreement) -> bool:
    return rule == "marginal" or (rule == "mid-market" and agreement.internal_price is not None)
