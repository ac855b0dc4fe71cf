"""Problem (2) for all users of a batch of periods."""

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.formulation import user_instance
from pyomo_sharing.responses.demand import Devices
from pyomo_sharing.responses.horizon_model import HorizonModel, Surcharges
from pyomo_sharing.results.outcome import Choices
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
