"""The best response of users whose devices have no faster one, from a solver on their tiled model."""

from collections.abc import Sequence

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.equipment import Equipment
from pyomo_sharing.responses.offer import Offer
from pyomo_sharing.responses.tie_break import TieBreak
from pyomo_sharing.responses.tiled_users import TiledUsers
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.refinement import refined
from pyomo_sharing.solvers.tiling.case_tiles import Templates, meters


class SolverResponse:
    def __init__(
        self,
        batch: Case,
        users: Ints,
        equipment: Sequence[Equipment],
        templates: Templates,
        solver: Solver,
        tie_break: TieBreak | None,
    ) -> None:
        self.users, self._batch, self._equipment, self._templates = users, batch, equipment, templates
        self._solver, self._tie_break = solver, tie_break
        self._tiled: TiledUsers | None = None

    def __call__(self, offer: Offer, periods: Ints, choices: Choices) -> None:
        """Write the users' choices in these periods of the batch, which are whole horizons."""
        assert offer.cleared is not None
        users, sensitivity = self.users, np.broadcast_to(offer.sensitivity, offer.price.shape)
        given = {"price": offer.price, "sensitivity": sensitivity, "cleared": offer.cleared}
        values = {name: self._in_all_periods(by_user, periods) for name, by_user in given.items()}
        if self._batch.rates.has_fee:
            values["sharing_fee"] = self._batch.rates.fee[:, users]
        base = meters(values, values["price"].size)
        links = base.rows("link").reshape(-1, len(users))
        if self._tiled is None:
            row_of_user = np.zeros((len(self._batch.times), len(self._batch.user_bus)), int)
            row_of_user[:, users] = links
            self._tiled = TiledUsers(
                self._batch, users, self._equipment, self._templates, base.program, row_of_user
            )
        program = self._tiled.program_on(base.program, self._tie_break)
        solution = self._solver.solve(program)
        if tie_break := self._tie_break:
            solution = refined(
                program, solution, tie_break.largest_shift.max(), tie_break.weight.max(), Solver()
            )

        own = self._tiled.choices(solution.x)[periods]
        choices.net_demand[:, users] = solution.x[base.columns("purchase")].reshape(-1, len(users))[periods]
        choices.elastic[:, users] = own.elastic[:, users]
        choices.curtailed[:, users] = own.curtailed[:, users]
        choices.meter_prices()[:, users] = solution.row_duals[links][periods]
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
