"""The best response of users whose devices have no faster one, from a solver on their tiled model."""

from collections.abc import Sequence

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.responses.choices import Choices, Surcharges
from pyomo_sharing.responses.equipment import Equipment
from pyomo_sharing.responses.offer import Offer, Tariff
from pyomo_sharing.responses.tiled_users import TiledUsers
from pyomo_sharing.solvers.case_tiles import Templates, meters
from pyomo_sharing.solvers.gateway import Solver


class SolverResponse:
    def __init__(
        self,
        batch: Case,
        users: Ints,
        equipment: Sequence[Equipment],
        templates: Templates,
        solver: Solver,
        surcharges: Surcharges,
    ) -> None:
        self.users, self._batch, self._equipment, self._templates = users, batch, equipment, templates
        self._solver, self._surcharges = solver, surcharges
        self._tiled: dict[type, TiledUsers] = {}  # by the kind of terms

    def __call__(self, terms: Offer | Tariff, periods: Ints, choices: Choices) -> None:
        """Write the users' choices in these periods of the batch, which are whole horizons."""
        values = {name: self._in_all_periods(given, periods) for name, given in _parameters(terms).items()}
        if isinstance(terms, Offer) and self._batch.has_fee:
            values["sharing_fee"] = self._batch.fee()[:, self.users]
        base = meters(values)
        if type(terms) not in self._tiled:
            row_of_user = np.zeros((len(self._batch.times), len(self._batch.user_bus)), int)
            row_of_user[:, self.users] = base.rows("link").reshape(-1, len(self.users))
            self._tiled[type(terms)] = TiledUsers(
                self._batch, self.users, self._equipment, self._templates, base.program, row_of_user
            )
        # A tariff is answered once, so its model is not kept.
        tiled = self._tiled[Offer] if isinstance(terms, Offer) else self._tiled.pop(Tariff)
        x = self._solver.solve(tiled.surcharged(tiled.mosaic.on(base.program), self._surcharges)).x

        own, users = tiled.choices(x)[periods], self.users
        choices.net_demand[:, users] = x[base.columns("purchase")].reshape(-1, len(users))[periods]
        choices.elastic[:, users], choices.curtailed[:, users] = (
            own.elastic[:, users],
            own.curtailed[:, users],
        )
        for owned in self._equipment:
            if len(rows := owned.fleet.rows_of(users)):
                schedule = {
                    name: values[:, rows] for name, values in own.schedules.get(owned.name, {}).items()
                }
                choices.put(owned.name, schedule, rows, len(owned.fleet))

    def _in_all_periods(self, values: Floats, periods: Ints) -> Floats:
        """The model keeps the horizons that have closed. They get the first open period's terms."""
        own = values[:, self.users]
        spread = np.tile(own[0], (len(self._batch.times), 1))
        spread[periods] = own
        return spread


def _parameters(terms: Offer | Tariff) -> dict[str, Floats]:
    if isinstance(terms, Tariff):
        unlimited = np.broadcast_to(np.inf, terms.import_price.shape)
        prices = {"import_price": terms.import_price, "export_price": terms.export_price}
        return {**prices, "import_limit": unlimited, "export_limit": unlimited}
    assert terms.cleared is not None
    sensitivity = np.broadcast_to(terms.sensitivity, terms.price.shape)
    return {"price": terms.price, "sensitivity": sensitivity, "cleared": terms.cleared}
