"""What the driver asks of a pricing rule."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.market.messages import Signal
from pyomo_sharing.market.operator_side import Clearing, Operator


class PricingRule(ABC):
    """Turns bids into prices for a batch of periods. It is on the operator's side, and sees only bids.

    With `coupled`, users link the batch's periods, which then stay open or close together.
    """

    usual_rounds: ClassVar[int] = 25
    most_rounds: ClassVar[int]
    per_period: ClassVar[tuple[str, ...]]  # the attributes whose first axis is the open periods
    clearing: Clearing  # behind the last announcement

    def __init__(self, operator: Operator, periods: slice, sensitivity: float, coupled: bool) -> None:
        self.operator, self.sensitivity, self.coupled = operator, sensitivity, coupled
        self._first = periods.start
        self.open = np.arange(periods.stop - periods.start)  # within the batch
        self.stuck: Mask = np.zeros(len(self.open), bool)  # periods in which further rounds are of no use

    @property
    def periods(self) -> Ints:
        """The open periods, as the operator counts them."""
        return self._first + self.open

    @abstractmethod
    def announce(self) -> Signal:
        """The next prices, from all that has been heard."""

    @abstractmethod
    def hear(self, bids: Floats) -> Floats:
        """Take in the answer to the last announcement, and return each period's mismatch in kW."""

    def keep(self, still_open: Mask) -> None:
        for name in ("open", "stuck", "clearing", *self.per_period):
            setattr(self, name, getattr(self, name)[still_open])
