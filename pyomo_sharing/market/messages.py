"""All that crosses the privacy boundary: a Signal goes to the users, and an array of bids comes back."""

from dataclasses import dataclass

from pyomo_sharing.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Signal:
    """The operator's announcement. Its arrays are periods x users; each user receives its own column."""

    periods: Ints  # those of the batch that are still open
    price: Floats
    sensitivity: Floats | float
    cleared: Floats | None = None  # the quantity to stay near, under the proximal rule
