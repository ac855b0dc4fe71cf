"""What the driver asks of a pricing rule."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.market.messages import Bids, Signal
from pyomo_sharing.market.operator import Clearing, Operator


@dataclass(frozen=True)
class PublishedTerms:
    """The market's published terms, which both sides know."""

    sensitivity: float  # the paper's a
    resolution: float  # the kW that count as nothing
    price_level: float  # a typical price
    scale: float  # a typical user's power over that
    horizon: int = 1  # the periods in a row that users link, and that stay open or close together
    is_convex: bool = True  # the network; an AC one is not where losses pay


class PricingRule(ABC):
    """Turns bids into prices for a batch of periods. It is on the operator's side, and sees only bids."""

    name: ClassVar[str]
    takes_any_convex_user: ClassVar[bool] = False
    rounding: ClassVar[float]  # the least mismatch that it can reach, as a share of all fixed power
    usual_rounds: ClassVar[int] = 25
    most_rounds: ClassVar[int]
    per_period: ClassVar[tuple[str, ...]]  # the attributes whose first axis is the open periods

    def __init__(self, operator: Operator, periods: slice, terms: PublishedTerms) -> None:
        self.operator, self.terms = operator, terms
        self._first = periods.start
        self.open = np.arange(periods.stop - periods.start)  # within the batch
        self.stuck: Mask = np.zeros(len(self.open), bool)  # periods in which further rounds are of no use
        self.clearing: Clearing = operator.no_trade(len(self.open))  # behind the last announcement

    @classmethod
    def default_tolerance(cls, resolution: float, fixed_power: float, users: int) -> float:
        return max(resolution, cls.rounding * fixed_power)

    @classmethod
    def default_sensitivity(cls, c1_threshold: float) -> float:
        return 1.0

    @classmethod
    def remedy(cls, sensitivity: float, c1_threshold: float) -> str:
        """What to try if the market does not converge."""
        if c1_threshold == np.inf and not cls.takes_any_convex_user:
            return "Some users' costs are not strictly convex, which only the algorithm proximal can clear."
        return "Allow more rounds or a larger tolerance."

    @property
    def periods(self) -> Ints:
        """The open periods, as the operator counts them."""
        return self._first + self.open

    def in_any_period(self, mask: Mask) -> Mask:
        """For each open period, whether any of its horizon is in the mask."""
        return mask.reshape(-1, self.terms.horizon).any(axis=1).repeat(self.terms.horizon)

    @abstractmethod
    def announce(self) -> Signal:
        """The next prices, from all that has been heard."""

    @abstractmethod
    def hear(self, bids: Bids) -> Floats:
        """Take in the answer to the last announcement, and return each period's mismatch in kW."""

    def keep(self, still_open: Mask) -> None:
        for name in ("open", "stuck", "clearing", *self.per_period):
            setattr(self, name, getattr(self, name)[still_open])
