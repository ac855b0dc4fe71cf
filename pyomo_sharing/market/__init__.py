"""The sharing market: its two sides, the pricing rules and the bidding loop."""

from pyomo_sharing.market.clearing import clear_market
from pyomo_sharing.market.participant import Participant

__all__ = ["Participant", "clear_market"]
