"""The users' side of the market. It holds their private data, hears prices and answers with bids."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.market.messages import Signal
from pyomo_sharing.market.participant import Participant, net_demand_of
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.offer import Offer


class Users:
    """Bid for one batch. Participants answer for themselves."""

    def __init__(self, households: Households, participants: Mapping[str, Participant]) -> None:
        self._open, self._times = households, households.batch.times
        self._last: Choices | None = None
        ids = households.batch.user_ids if participants else pd.Index([])
        self._participants = [(ids.get_loc(user), user, model) for user, model in participants.items()]

    def bid(self, signal: Signal) -> tuple[Floats, Choices]:
        """The bids, and the choices behind them, which stay on this side."""
        if len(signal.periods) != len(self._open.periods):
            self._open, self._last = self._open.during(signal.periods), None
        offer = Offer(signal.price, signal.sensitivity, signal.cleared)
        choices = self._last = self._open.answer(offer, self._last)
        sensitivity = np.broadcast_to(signal.sensitivity, signal.price.shape)
        for k, user, model in self._participants:
            cleared = None if signal.cleared is None else signal.cleared[:, k]
            choices.net_demand[:, k] = choices.elastic[:, k] = net_demand_of(
                user,
                model,
                self._times[signal.periods],
                signal.price[:, k],
                sensitivity[:, k],
                cleared,
                self._open.demand.fee[:, k],
            )
        bids = signal.sensitivity * signal.price
        bids += choices.net_demand
        return bids, choices
