"""Each sharing rule in a member's words."""

from pyomo_sharing.settlement import Settlement
from pyomo_sharing.settlement.rules import WITH_INTERNAL_PRICE

_RULE_WORDS = {
    "marginal": "Everyone trades at the market's price at their place in the network. What the operator "
    "is left with is refunded, first to those who would otherwise lose by sharing.",
    "mid-market": "Shared energy has one internal price. All buyers get the same part of their purchases "
    "from the community.",
    "static-key": "Shared energy has one internal price. A member gets at most a fixed share of what the "
    "community sells. What it does not use counts as exported.",
    "supply-demand": "The internal price falls from the grid's import price to its export price as the "
    "community's supply approaches its demand.",
    "bill-sharing": "The grid's bill is spread over all purchases, and its credit over all sales. Shared "
    "energy itself is not paid for.",
    "shapley": "A member pays what it adds to the community's bill, on average over the orders in which the "
    "members could have joined.",
}


def rule_words(settlement: Settlement) -> dict[str, str]:
    """For its rules, with the internal price, so that a member can check the bill."""
    agreed, money = settlement.internal_price, settlement.result.case.settings.currency
    price = "halfway between the grid's two" if agreed is None else f"{agreed:g} {money}/kWh"
    return {
        rule: _RULE_WORDS[rule] + (f" The internal price is {price}." if rule in WITH_INTERNAL_PRICE else "")
        for rule in settlement.rules
    }
