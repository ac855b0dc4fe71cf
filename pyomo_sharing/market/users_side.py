"""The users' side of the market. It holds their private data, hears prices and answers with bids."""

from collections.abc import Mapping

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.market.messages import Signal
from pyomo_sharing.market.participant import Participant, net_demand_of
from pyomo_sharing.responses.households import Households
from pyomo_sharing.results.outcome import Choices


class Users:
    """Bid for one batch. Participants answer for themselves."""

    def __init__(self, households: Households, participants: Mapping[str, Participant]) -> None:
        self._households, self._open = households, households.devices
        ids = households.batch.user_ids
        self._participants = [(ids.get_loc(user), user, model) for user, model in participants.items()]

    def bid(self, signal: Signal) -> tuple[Floats, Choices]:
        """The bids, and the choices behind them, which stay on this side."""
        if len(signal.periods) != len(self._open.lower):
            self._open = self._households.devices.during(signal.periods)
        choices = self._households.respond(signal.price, signal.sensitivity, signal.cleared, self._open)
        sensitivity = np.broadcast_to(signal.sensitivity, signal.price.shape)
        for k, user, model in self._participants:
            times = self._households.batch.times[signal.periods]
            cleared = None if signal.cleared is None else signal.cleared[:, k]
            choices.net_demand[:, k] = choices.elastic[:, k] = net_demand_of(
                user, model, times, signal.price[:, k], sensitivity[:, k], cleared
            )
        bids = signal.sensitivity * signal.price
        bids += choices.net_demand
        return bids, choices
