"""The pricing rules, by the name that `algorithm` takes."""

from pyomo_sharing.market.rules.base import PricingRule
from pyomo_sharing.market.rules.best_response import BestResponse
from pyomo_sharing.market.rules.proximal import Proximal
from pyomo_sharing.market.rules.secant import Secant

RULES: dict[str, type[PricingRule]] = {"best-response": BestResponse, "secant": Secant, "proximal": Proximal}
