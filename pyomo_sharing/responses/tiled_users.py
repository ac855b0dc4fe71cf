"""Users and their devices as tiles on a base program: the network in dispatch, or their own meters."""

from collections.abc import Sequence

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.responses.choices import Choices, Surcharges
from pyomo_sharing.responses.equipment import Equipment
from pyomo_sharing.solvers.case_tiles import Placed, Templates
from pyomo_sharing.solvers.program import Program
from pyomo_sharing.solvers.tiling import Mosaic, with_extra_cost


class TiledUsers:
    def __init__(
        self,
        batch: Case,
        users: Ints,
        equipment: Sequence[Equipment],
        templates: Templates,
        base: Program,
        row_of_user: Ints,
    ) -> None:
        """Each user's net demand is taken from the base's row in `row_of_user`, which is periods x users."""
        self._batch, self._equipment = batch, equipment
        self._users = list(templates.users(batch, users))
        self._units: list[
            tuple[Equipment, Ints, Placed, list[str]]
        ] = []  # with the fleet's rows and variables
        for owned in equipment:
            if len(rows := owned.fleet.rows_of(users)):
                tiles = templates.fleet(owned.fleet.only(rows))
                self._units += [(owned, rows, placed, model.variables) for placed, model in tiles.parts]
        placed = [*self._users, *(placed for _, _, placed, _ in self._units)]
        self.mosaic = Mosaic(base, [part.linked(row_of_user) for part in placed])

    def surcharged(self, program: Program, surcharges: Surcharges) -> Program:
        for owned, rows, placed, _ in self._units:
            for name, cost in surcharges.get(owned.name, {}).items():
                columns = self.mosaic.columns(placed.tile, f"b.{name}")
                program = with_extra_cost(program, columns, cost[placed.periods, rows[placed.members]])
        return program

    def choices(self, x: Floats) -> Choices:
        """Of these users and their units. The others' are 0, and so is all net demand."""
        choices = Choices.blank(len(self._batch.times), len(self._batch.user_bus))
        for placed in self._users:
            choices.elastic[placed.places] = x[self.mosaic.columns(placed.tile, "elastic")]
            if len(curtailed := self.mosaic.columns(placed.tile, "curtailed")):
                choices.curtailed[placed.places] = x[curtailed]
        for owned, rows, placed, variables in self._units:
            for name in variables:
                values = x[self.mosaic.columns(placed.tile, f"b.{name}")]
                choices.variable(owned.name, name, len(owned.fleet))[placed.periods, rows[placed.members]] = (
                    values
                )
        for owned in self._equipment:
            if owned.store and owned.name in choices.schedules:
                choices.schedules[owned.name] = owned.store.netted(choices.schedules[owned.name])
        return choices
