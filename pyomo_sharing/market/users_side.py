"""The users' side of the market. It holds their private data, hears prices and answers with bids."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, columns_of
from pyomo_sharing.market.messages import Bids, Signal
from pyomo_sharing.market.participant import Participant, net_demand_of
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.offer import Offer
from pyomo_sharing.responses.tie_break import TieBreak


@dataclass(frozen=True, eq=False)
class Resumption:
    """A market that has settled, and goes on to break its ties."""

    tie_break: TieBreak
    choices: Choices
    price: Floats  # of each user's bus


class Users:
    """Of one batch. Participants answer for themselves."""

    def __init__(self, households: Households, participants: Mapping[str, Participant]) -> None:
        self.parts, self.periods = households.parts, len(households.periods)
        self._open, self.batch = households, households.batch
        self._last: Choices | None = None
        surcharge = households.batch.rates.surcharge
        self._surcharge = surcharge if isinstance(surcharge, np.ndarray) and surcharge.any() else None
        self._participants = [
            (households.batch.user_ids.get_loc(user), user, model) for user, model in participants.items()
        ]

    def bid(self, signal: Signal) -> tuple[Bids, Choices]:
        """The bids for a plain price, and the choices behind them, which stay on this side."""
        offer = Offer(self._own_price(signal), signal.sensitivity)
        choices = self._households(signal.periods).answer(offer)
        self._ask_participants(signal.periods, offer, choices)
        bids = signal.sensitivity * signal.price
        bids += choices.net_demand
        return Bids(bids), choices

    def admm_step(
        self, signal: Signal, bids: Floats, sensitivity: Floats
    ) -> tuple[Floats, Floats, Floats, Choices]:
        """For each part: its price, what its bid was cleared at, and what it now wants. Then the choices.

        Behind a meter the roles are swapped: a store clears the meter's bid, and the meter answers.
        """
        parts, (price, cleared, demand) = self.parts, np.empty((3, *bids.shape))
        users, stores = np.s_[:, : parts.users], np.s_[:, parts.users :]
        price[users] = signal.price
        np.subtract(bids[users], sensitivity[users] * signal.price, out=cleared[users])
        at_bus = Offer(self._own_price(signal), sensitivity[users], cleared[users])
        households = self._households(signal.periods)
        if parts.has_meters:
            choices = households.answer_with_meters(
                at_bus, self._last, bids, sensitivity, price, cleared, demand
            )
        else:
            choices = households.answer(at_bus, self._last)
            demand[users] = choices.net_demand
            if len(parts.homes):
                price[stores] = columns_of(signal.price, parts.store_owner)
                np.subtract(bids[stores], sensitivity[stores] * price[stores], out=cleared[stores])
                demand[stores] = households.add_stores(
                    Offer(price[stores], sensitivity[stores], cleared[stores]), choices
                )
        self._last = choices
        asked = self._ask_participants(signal.periods, at_bus, choices)
        demand[:, asked] = choices.net_demand[:, asked]
        return price, cleared, demand, choices

    def at_rest(self, choices: Choices, price: Floats) -> tuple[Floats, Floats]:
        """Each part's demand and price, in a market with meters that has settled on these."""
        households, own_price = self._open, price + self._open.batch.rates.surcharge
        inside = (
            households.prices_of_parts(own_price, choices) if households.batch.rates.has_fee else own_price
        )
        demand = np.hstack([choices.net_demand, households.taken_by_stores(choices)])
        return demand, np.hstack([price, -inside[:, self.parts.store_owner]])

    def _own_price(self, signal: Signal) -> Floats:
        return signal.price if self._surcharge is None else signal.price + self._surcharge[signal.periods]

    def _households(self, periods: Ints) -> Households:
        if len(periods) != len(self._open.periods):
            self._open, self._last = self._open.during(periods), None
        return self._open

    def _ask_participants(self, periods: Ints, offer: Offer, choices: Choices) -> list[int]:
        """Write their answers, and return their columns."""
        for k, user, model in self._participants:
            choices.net_demand[:, k] = choices.elastic[:, k] = net_demand_of(
                user,
                model,
                self.batch.times[periods],
                offer.price[:, k],
                np.broadcast_to(offer.sensitivity, offer.price.shape)[:, k],
                None if offer.cleared is None else offer.cleared[:, k],
                self._open.demand.fee[:, k],
            )
        return [k for k, _, _ in self._participants]
