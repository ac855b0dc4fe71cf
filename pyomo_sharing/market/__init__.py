"""The sharing market and centralized dispatch, with their results."""

from pyomo_sharing.market.central import dispatch
from pyomo_sharing.market.clearing import clear_market
from pyomo_sharing.market.participant import Participant
from pyomo_sharing.market.result import MarketResult, Result

__all__ = ["MarketResult", "Participant", "Result", "clear_market", "dispatch"]
