"""The report's words on what its prices mean, and on the highest and the lowest of them."""

import numpy as np

from pyomo_sharing.errors import SharingError
from pyomo_sharing.explanation import explain_prices
from pyomo_sharing.pricing.excerpts import spans
from pyomo_sharing.pricing.uniqueness import is_small
from pyomo_sharing.schemes.result import Result

_PATIENCE = 10  # times the size up to which a summary looks into its prices


def what_prices_mean(result: Result) -> str:
    if result.case.rates.fee.any():
        meaning = (
            "A price is what a seller at a bus gets for a kWh. "
            "A buyer pays the sharing fee on top, and that sum "
            "is what one more kWh would add to the total cost."
        )
    else:
        meaning = "A price is what one more kWh at a bus would add to the total cost."
    return (
        f"{meaning} Its energy part is the price at the reference bus, and the rest is caused by "
        "the network's "
        f"{'losses and ' * ('losses' in result._model.quantities)}limits."
    )


def extreme_prices(result: Result) -> list[str]:
    """A paragraph for each. A large case would hold the report up, so it is left to `explain`."""
    accounts = result._accounts
    try:
        explanation = explain_prices(result)
        wanted = np.isin(
            np.arange(len(accounts.solved)), [period for period, _ in explanation._extreme_places]
        )
        if not all(is_small(accounts, periods, _PATIENCE) for periods, _ in spans(accounts, wanted)):
            return ["The command explain says why the highest and the lowest price are what they are."]
        return [" ".join(text.split("\n")) for text in str(explanation).split("\n\n")]
    except SharingError as error:
        return [f"The prices are not explained: {error}"]
