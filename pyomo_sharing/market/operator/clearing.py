"""What the operator's problem gives, or raises."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyomo_sharing.arrays import ByPeriod, Floats
from pyomo_sharing.errors import SolverError


class ClearingError(SolverError):
    """Problem (3) has no answer in these rows of the bids."""

    def __init__(self, message: str, rows: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.rows = rows


@dataclass(frozen=True, eq=False)
class Clearing(ByPeriod):
    """A solution of problem (3) in each period."""

    price: Floats  # by bus
    cleared: Floats  # by bus
    imported: Floats  # by grid connection
    limit_price: Floats  # by limit of the PowerFlow: positive at its upper end, negative at its lower one
    step_left: Floats  # a column of the kW by which it may be off, as where SQP has stopped early
