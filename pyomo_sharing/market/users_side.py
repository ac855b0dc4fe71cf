"""The users' side of the market. It holds their private data, hears prices and answers with bids."""

from collections.abc import Mapping

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.market.messages import Bids, Signal
from pyomo_sharing.market.participant import Participant, net_demand_of
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.offer import Offer


class Users:
    """Of one batch. Participants answer for themselves."""

    def __init__(self, households: Households, participants: Mapping[str, Participant]) -> None:
        self.parts, self.periods = households.parts, len(households.periods)
        self._open, self._times = households, households.batch.times
        self._last: Choices | None = None
        self._participants = [
            (households.batch.user_ids.get_loc(user), user, model) for user, model in participants.items()
        ]

    def bid(self, signal: Signal) -> tuple[Bids, Choices]:
        """The bids for a plain price, and the choices behind them, which stay on this side."""
        net_demand, choices = self.answer(signal.periods, Offer(signal.price, signal.sensitivity))
        bids = signal.sensitivity * signal.price
        bids += net_demand
        return Bids(bids), choices

    def answer(self, periods: Ints, offer: Offer) -> tuple[Floats, Choices]:
        """The net demand of each part that the offer has a column for."""
        if len(periods) != len(self._open.periods):
            self._open, self._last = self._open.during(periods), None
        net_demand, choices = self._open.answer_by_part(offer, self._last)
        self._last, sensitivity = choices, np.broadcast_to(offer.sensitivity, offer.price.shape)
        for k, user, model in self._participants:
            cleared = None if offer.cleared is None else offer.cleared[:, k]
            net_demand[:, k] = choices.net_demand[:, k] = choices.elastic[:, k] = net_demand_of(
                user,
                model,
                self._times[periods],
                offer.price[:, k],
                sensitivity[:, k],
                cleared,
                self._open.demand.fee[:, k],
            )
        return net_demand, choices
