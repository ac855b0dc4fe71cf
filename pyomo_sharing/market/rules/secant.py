"""The secant rule: the operator learns how each bus's net demand falls with its price."""

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.market.messages import Signal
from pyomo_sharing.market.operator_side import Operator
from pyomo_sharing.market.rules.base import PricingRule

SHRINK, OVER, GROW = 10.0, 1.8, 1.0


class Secant(PricingRule):
    most_rounds = 500
    per_period = ("_price", "_demand", "_slope")

    def __init__(self, operator: Operator, periods: slice, sensitivity: float, coupled: bool) -> None:
        super().__init__(operator, periods, sensitivity, coupled)
        self.clearing = operator.no_trade(len(self.open))
        self._price, self._demand = self.clearing.price, self.clearing.cleared
        self._slope = np.broadcast_to(sensitivity * operator.users_at, self._price.shape)
        self._round = 0

    def announce(self) -> Signal:
        bid = self._demand + self._slope * self._price
        self.clearing = self.operator.clear(self.periods, bid, self._slope, self.clearing)
        return Signal(self.open, self.operator.for_users(self.clearing.price), self.sensitivity)

    def hear(self, bids: Floats) -> Floats:
        operator, price = self.operator, self.clearing.price
        demand = operator.at_buses(bids) - self.sensitivity * operator.users_at * price
        self._round += 1
        if self._round == 1:
            self._price, self._demand = price, demand
            self._slope = operator.users_at * (
                np.abs(demand).sum(axis=1, keepdims=True) / len(operator.user_bus) + 1e-30
            )
        else:
            step = price - self._price
            with np.errstate(all="ignore"):
                seen = np.where(
                    np.abs(step) > 1e-13, np.maximum((self._demand - demand) / step, 0), self._slope
                )
            over = ((seen * step**2).sum(axis=1) > OVER * (self._slope * step**2).sum(axis=1))[:, None]
            self._slope = np.where(
                over, np.maximum(seen, self._slope), np.maximum(seen, self._slope / SHRINK)
            )
            self._slope = np.maximum(self._slope, 1e-10 * self._slope.max(axis=1, keepdims=True)) * (
                operator.users_at > 0
            )
            self._price, self._demand = (
                np.where(over, self._price, price),
                np.where(over, self._demand, demand),
            )
        return operator.mismatch(demand - self.clearing.cleared)
