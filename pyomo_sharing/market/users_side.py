"""The users' side of the market. It holds their private data, hears prices and answers with bids."""

from collections.abc import Mapping

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.formulation import user_instance
from pyomo_sharing.market.devices import Devices
from pyomo_sharing.market.horizon_model import HorizonModel, Surcharges
from pyomo_sharing.market.messages import Signal
from pyomo_sharing.market.outcome import Choices
from pyomo_sharing.market.participant import Participant, net_demand_of
from pyomo_sharing.solvers.gateway import Solver


class Responder:
    """Keeps the model of the users with batteries from one batch to the next."""

    def __init__(self, case: Case, solver: str = "auto") -> None:
        owners = case.batteries.index.tolist()
        self.model = HorizonModel(
            lambda horizon: user_instance(horizon, owners, proximal=True),
            case.battery_users,
            Solver(solver, accuracy=1e-9),
        )

    @property
    def solvers_used(self) -> set[str]:
        return {self.model.solver.name} - {"auto"} if self.model.has_solved else set()

    def during(self, batch: Case, surcharges: Surcharges | None = None) -> "Households":
        return Households(batch, self.model, surcharges)


class Households:
    """The users in one batch. Those with a battery solve their Pyomo model, the others a closed form."""

    def __init__(self, batch: Case, model: HorizonModel, surcharges: Surcharges | None) -> None:
        self.batch, self.devices = batch, Devices.of(batch)
        self._model, self._surcharges = model, surcharges

    def respond(
        self,
        price: Floats,
        sensitivity: Floats | float,
        cleared: Floats | None,
        devices: Devices | None = None,
    ) -> Choices:
        """Problem (2) for every user. `devices` are those of the open periods, if some have closed."""
        devices, owners = devices or self.devices, self.batch.battery_users
        elastic, curtailed = devices.respond(price, sensitivity, cleared)
        net_demand = devices.net_demand(elastic, curtailed)
        choices = Choices.with_idle_batteries(net_demand, elastic, curtailed, len(owners))
        if len(owners):
            assert cleared is not None
            heard = {
                "price": price,
                "sensitivity": np.broadcast_to(sensitivity, price.shape),
                "cleared": cleared,
            }
            values = {name: array[:, owners] for name, array in heard.items()}
            choices.put_owners(
                owners, self._model.choices(self._model.solve(self.batch, values, self._surcharges))
            )
        return choices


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
