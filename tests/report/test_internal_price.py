"""What members and the board are told of the internal price."""

import pytest
from support import make_case, tariff, user

import pyomo_sharing as ps
from pyomo_sharing.report.gains import board_findings
from pyomo_sharing.report.statement_pages import statement_pages


def settled(fee, price, rules=None):
    """3 kWh are shared, at grid prices of 0.30 and 0.10."""
    users = [user("u", "a", fixed_demand=4), user("pv", "a", renewable=3)]
    result = ps.dispatch(make_case(users, grid=tariff("a", sharing_fee=fee)))
    return ps.settle(result, rules, internal_price=price)


@pytest.mark.parametrize(
    ("fee", "price", "rules", "remark"),
    [
        (0.15, None, None, "On 3 kWh the internal price and the sharing fee together are above"),
        (0, 20, "static-key", "a lower --internal-price helps buyers"),
        (0, 0.05, None, "On 3 kWh the internal price is below the export price"),
        (0.1, None, None, None),
        (0.15, None, "marginal", None),
    ],
)
def test_a_price_that_makes_losers_is_named(fee, price, rules, remark):
    settlement = settled(fee, price, rules)
    text = board_findings(settlement.result, settlement)["Gains"]
    assert remark in text if remark else "internal price" not in text


@pytest.mark.parametrize(("price", "words"), [(0.175, "is 0.175 $/kWh."), (None, "is halfway between")])
def test_a_statement_gives_the_price_that_it_was_made_with(price, words):
    settlement = settled(0, price, "static-key")
    assert settlement.summary["internal_price"] == price
    assert [words in page for page in statement_pages(settlement)] == [True, True]
