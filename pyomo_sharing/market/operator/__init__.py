"""The operator's side of the market. It knows the network, the tariff and each user's bus, and hears bids."""

from pyomo_sharing.market.operator.clearing import Clearing, ClearingError
from pyomo_sharing.market.operator.side import Operator

__all__ = ["Clearing", "ClearingError", "Operator"]
