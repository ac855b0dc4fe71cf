"""The proximal rule: ADMM in the paper's bid format."""

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.market.messages import Signal
from pyomo_sharing.market.operator_side import Operator
from pyomo_sharing.market.rules.base import PricingRule


class Proximal(PricingRule):
    most_rounds = 3000
    per_period = ("_bids",)

    def __init__(self, operator: Operator, periods: slice, sensitivity: float, coupled: bool) -> None:
        super().__init__(operator, periods, sensitivity, coupled)
        self.clearing = operator.no_trade(len(self.open))
        self._bids = np.zeros((len(self.open), len(operator.user_bus)))

    def announce(self) -> Signal:
        operator = self.operator
        slope = np.broadcast_to(self.sensitivity * operator.users_at, self.clearing.price.shape)
        self.clearing = operator.clear(self.periods, operator.at_buses(self._bids), slope, self.clearing)
        price = operator.for_users(self.clearing.price)
        return Signal(self.open, price, self.sensitivity, self._bids - self.sensitivity * price)

    def hear(self, bids: Floats) -> Floats:
        moved, self._bids = bids - self._bids, bids
        return np.maximum(np.abs(moved).max(axis=1), self.operator.mismatch(self.operator.at_buses(moved)))
