"""Each sharing rule in a member's words."""

RULE_WORDS = {
    "marginal": "Everyone trades at the market's price at their place in the network. What the operator "
    "is left with is refunded, first to those who would otherwise lose by sharing.",
    "mid-market": "Shared energy has one internal price: the agreed one, or else halfway between the grid's "
    "two. All buyers get the same part of their purchases from the community.",
    "static-key": "As mid-market, but a member gets at most a fixed share of what the community sells. "
    "What it does not use counts as exported.",
    "supply-demand": "The internal price falls from the grid's import price to its export price as the "
    "community's supply approaches its demand.",
    "bill-sharing": "The grid's bill is spread over all purchases, and its credit over all sales. Shared "
    "energy itself is not paid for.",
    "shapley": "A member pays what it adds to the community's bill, on average over the orders in which the "
    "members could have joined.",
}
