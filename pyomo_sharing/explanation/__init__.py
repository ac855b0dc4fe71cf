"""Price analysis: why each price is what it is, and how prices move along a change of the case."""

from pyomo_sharing.explanation.curve import PriceCurve, price_curve
from pyomo_sharing.explanation.explaining import PriceExplanation, explain_prices

__all__ = ["PriceCurve", "PriceExplanation", "explain_prices", "price_curve"]
