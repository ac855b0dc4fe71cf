"""All that crosses the privacy boundary: a Signal goes to the users, and Bids come back."""

from dataclasses import dataclass

from pyomo_sharing.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Signal:
    """The operator's announcement. Prices are periods x users; each user receives its own column."""

    periods: Ints  # those of the batch that are still open
    price: Floats
    sensitivity: float = 1.0
    primal_residual: Floats | float = 0.0  # by period: the kW by which the last bids were out of balance


@dataclass(frozen=True, eq=False)
class Bids:
    """Periods x users: `net demand + sensitivity * price`."""

    values: Floats


@dataclass(frozen=True, eq=False)
class Proposals(Bids):
    """Under the proximal rule, users also say what they want cleared next, and with which sensitivity."""

    following: Floats
    sensitivity: Floats
    dual_residual: Floats  # by period: the largest gap of any user, in kW
