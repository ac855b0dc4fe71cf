"""The users' side of the market. It holds their private data, hears prices and answers with bids."""

from collections.abc import Mapping

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.formulation import user_instance
from pyomo_sharing.market.devices import Devices
from pyomo_sharing.market.horizon_model import HorizonModel
from pyomo_sharing.market.messages import Signal
from pyomo_sharing.market.outcome import Choices
from pyomo_sharing.market.participant import Participant, net_demand_of
from pyomo_sharing.solvers.gateway import Solver


class Users:
    """Users with a battery solve their Pyomo model, participants answer for themselves, and all others
    answer in closed form. Batteries take part only under the proximal rule.
    """

    choices: Choices  # those behind the last bids

    def __init__(self, case: Case, participants: Mapping[str, Participant], solver: str) -> None:
        owners = case.batteries.index.tolist()
        self._owners = case.battery_users
        self._participants = [
            (case.user_ids.get_loc(user), user, model) for user, model in participants.items()
        ]
        self._batteries = HorizonModel(
            lambda horizon: user_instance(horizon, owners, proximal=True),
            self._owners,
            Solver(solver, accuracy=1e-9),
        )

    @property
    def solvers_used(self) -> set[str]:
        return {self._batteries.solver.name} - {"auto"} if len(self._owners) else set()

    def turn_to(self, batch: Case) -> None:
        """Take up the periods that the next signals are about."""
        self._batch, self._devices = batch, Devices.of(batch)
        self._open = self._devices

    def bid(self, signal: Signal) -> Floats:
        """Problem (2) for every user."""
        if len(signal.periods) != len(self._open.lower):
            self._open = self._devices.during(signal.periods)
        elastic, curtailed = self._open.respond(signal.price, signal.sensitivity, signal.cleared)
        net_demand = self._open.net_demand(elastic, curtailed)
        sensitivity = np.broadcast_to(signal.sensitivity, net_demand.shape)
        owners = self._owners
        self.choices = Choices.with_idle_batteries(net_demand, elastic, curtailed, len(owners))
        if len(owners):
            assert signal.cleared is not None
            heard = {"price": signal.price, "sensitivity": sensitivity, "cleared": signal.cleared}
            values = {name: array[:, owners] for name, array in heard.items()}
            self.choices.put_owners(
                owners, self._batteries.choices(self._batteries.solve(self._batch, values))
            )
        for k, user, model in self._participants:
            times, cleared = (
                self._batch.times[signal.periods],
                None if signal.cleared is None else signal.cleared[:, k],
            )
            net_demand[:, k] = net_demand_of(
                user, model, times, signal.price[:, k], sensitivity[:, k], cleared
            )
            elastic[:, k] = net_demand[:, k]
        bids = signal.sensitivity * signal.price
        bids += net_demand
        return bids
