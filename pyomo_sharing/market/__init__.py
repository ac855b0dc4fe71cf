"""The sharing market: its two sides, the pricing rules and the bidding loop."""

from pyomo_sharing.market.participant import Participant
from pyomo_sharing.market.scheme import Market

__all__ = ["Market", "Participant"]
