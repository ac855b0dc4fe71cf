"""The seam for a private model of one's own."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import CaseError


class Participant(Protocol):
    """A private model that answers prices with bids. Its net demand must not rise with the price.

    Methods
    -------
    bid(price, sensitivity)
        Is needed of every participant.
    proximal_bid(price, sensitivity, cleared)
        Is needed if its periods depend on each other, as with a store. All three are Series over one whole
        horizon. It adds `(net_demand - cleared)**2 / (2 * sensitivity)` to its cost in each period, and
        returns its bids.
    """

    def bid(self, price: pd.Series, sensitivity: float) -> ArrayLike:
        """Answer the operator's prices.

        Parameters
        ----------
        price : pandas.Series
            In money per kWh, by time.
        sensitivity : float
            In kW per unit of price.

        Returns
        -------
        array_like
            `net_demand + sensitivity * price` in kW, for each time.
        """
        ...


def couples_periods(participant: Participant) -> bool:
    return hasattr(participant, "proximal_bid")


def net_demand_of(
    user: str,
    participant: Any,
    times: pd.Index,
    price: Floats,
    sensitivity: Floats,
    cleared: Floats | None,
    fee: Floats,
) -> Floats:
    """The net demand behind the participant's bid."""

    def checked(answer: Any) -> Floats:
        try:
            bids = np.broadcast_to(np.asarray(answer, float), len(times))
        except (TypeError, ValueError):
            bids = np.array(np.nan)
        if not np.isfinite(bids).all():
            raise CaseError(f'The participant "{user}" must bid one finite number per price, not {answer!r}.')
        return bids

    def at(prices: Floats) -> Floats:
        if not fee.any():
            return at_one(prices)
        return np.maximum(at_one(prices + fee), 0) + np.minimum(at_one(prices), 0)

    def at_one(prices: Floats) -> Floats:
        a = float(sensitivity[0]) if cleared is None else 1.0
        return checked(participant.bid(pd.Series(prices, times, copy=True), a)) - a * prices

    if cleared is None:
        return at(price)
    if couples_periods(participant):
        if fee.any():
            raise CaseError(
                f'The participant "{user}" plans for one price, but a sharing_fee makes two. Use a Device.'
            )
        series = (pd.Series(values, times, copy=True) for values in (price, sensitivity, cleared))
        return checked(participant.proximal_bid(*series)) - sensitivity * price
    # With the proximal term, a net demand p acts as a price higher by (p - cleared) / sensitivity.
    # That is solved here, on the user's side, by bisection.
    low, high = np.sort([cleared, at(price)], axis=0)
    for _ in range(52):
        middle = (low + high) / 2
        wants_more = at(price + (middle - cleared) / sensitivity) > middle
        low, high = np.where(wants_more, middle, low), np.where(wants_more, high, middle)
    return (low + high) / 2
