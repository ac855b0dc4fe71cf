"""The pricing rules, by the name that `algorithm` takes."""

from pyomo_sharing.market.rules.base import PricingRule, PublishedTerms
from pyomo_sharing.market.rules.best_response import BestResponse
from pyomo_sharing.market.rules.proximal import Proximal
from pyomo_sharing.market.rules.secant import Secant

__all__ = ["RULES", "BestResponse", "PricingRule", "Proximal", "PublishedTerms", "Secant"]

RULES: dict[str, type[PricingRule]] = {rule.name: rule for rule in (BestResponse, Secant, Proximal)}
