"""Users and their devices as tiles on a base program: the network in dispatch, or their own meters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.devices.store import Store
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.equipment import Equipment
from pyomo_sharing.responses.tie_break import TieBreak
from pyomo_sharing.solvers.program import Program
from pyomo_sharing.solvers.tiling.case_tiles import Placed, Templates
from pyomo_sharing.solvers.tiling.tiles import TiledProgram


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
        self._units: list[tuple[Equipment, Placed, list[str]]] = []  # with the names of their variables
        for owned in equipment:
            if len(rows := owned.fleet.rows_of(users)):
                for placed, model in templates.fleet(owned.fleet.only(rows)).parts:
                    in_whole_fleet = replace(placed, members=rows[placed.members])
                    self._units.append((owned, in_whole_fleet, model.variables))
        parts = [*self._users, *(placed for _, placed, _ in self._units)]
        self.tiled = TiledProgram(base, [part.linked(row_of_user) for part in parts])

    def program_on(self, base: Program, tie_break: TieBreak | None = None) -> Program:
        """With this base's costs and bounds. A tie-break's squares are the base's to add."""
        program = self.tiled.on(base)
        for owned, placed, _ in self._units:
            if owned.store and owned.fleet.excerpt:
                self._confine(program, placed, owned.store)
        if tie_break:
            self._add_tie_break(program, tie_break)
        of_rows, columns, matrix = self._in_kilowatts
        row_lower, row_upper = program.row_lower / of_rows, program.row_upper / of_rows
        lower, upper = program.lower / columns, program.upper / columns
        return replace(
            program, matrix=matrix, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper
        )

    @property
    def units(self) -> Floats:
        """By column: what 1 in the program stands for."""
        return self._in_kilowatts[1]

    @cached_property
    def columns(self) -> dict[str, Ints]:
        """Of `elastic`, `curtailed` and each `device.variable`, as periods x users or units; -1 for none."""
        periods, users = len(self._batch.times), len(self._batch.user_bus)
        columns = {name: np.full((periods, users), -1) for name in ("elastic", "curtailed")}
        for placed, (name, places) in product(self._users, columns.items()):
            if len(found := self.tiled.columns(placed.tile, name)):
                places[placed.places] = found
        for owned, placed, variables in self._units:
            for name in variables:
                places = columns.setdefault(f"{owned.name}.{name}", np.full((periods, len(owned.fleet)), -1))
                places[placed.places] = self.tiled.columns(placed.tile, f"b.{name}")
        return columns

    @cached_property
    def _in_kilowatts(self) -> tuple[Floats, Floats, sparse.csc_matrix]:
        """The units of rows and columns that put a store's level in kW, and the matrix in those units.

        In kelvin, a solver's tolerance would mean more or less power by the unit of the case.
        """
        matrix = self.tiled.matrix
        rows, columns = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
        for owned, placed, _ in self._units:
            if store := owned.store:
                gain = store.charge_gain[placed.places].mean(axis=0)
                rows[self.tiled.rows(placed.tile, f"b.{store.law}")] = gain
                columns[self.tiled.columns(placed.tile, f"b.{store.names[2]}")] = gain
        if self._units:
            matrix = (sparse.diags(1 / rows) @ matrix @ sparse.diags(columns)).tocsc()
        return rows, columns, matrix

    def _confine(self, program: Program, placed: Placed, store: Store) -> None:
        """A block starts and ends as in a whole series. In a window, the store says where."""
        level = self.tiled.columns(placed.tile, f"b.{store.names[2]}")
        program.lower[level], program.upper[level] = store.lower[placed.places], store.upper[placed.places]
        law = self.tiled.rows(placed.tile, f"b.{store.law}")[0]
        factor = np.asarray(program.matrix[law, level[0]]).ravel()
        program.row_lower[law] = program.row_upper[law] = factor * store.inflow[placed.places][0]

    def _add_tie_break(self, program: Program, tie_break: TieBreak) -> None:
        for placed in self._users:
            elastic, held = self.tiled.columns(placed.tile, "elastic"), tie_break.elastic[placed.places]
            for bound in (program.lower, program.upper):
                bound[elastic] = np.where(np.isnan(held), bound[elastic], held)
            if len(curtailed := self.tiled.columns(placed.tile, "curtailed")):
                program.cost[curtailed] += tie_break.on_curtailment[placed.places]
        for owned, placed, _ in self._units:
            if owned.store:
                extra = tie_break.on_losses(owned.fleet)[placed.places]
                program.cost[self.tiled.columns(placed.tile, f"b.{owned.store.names[0]}")] += extra

    def choices(self, x: Floats, nets: bool = True) -> Choices:
        """Of these users and their units. The others' are 0, and so is all net demand.

        It `nets` what a lossless store charges and discharges at once.
        """
        x = np.multiply(x, self._in_kilowatts[1])
        choices = Choices.blank(len(self._batch.times), len(self._batch.user_bus))
        for placed in self._users:
            choices.elastic[placed.places] = x[self.tiled.columns(placed.tile, "elastic")]
            if len(curtailed := self.tiled.columns(placed.tile, "curtailed")):
                choices.curtailed[placed.places] = x[curtailed]
        for owned, placed, variables in self._units:
            for name in variables:
                values = x[self.tiled.columns(placed.tile, f"b.{name}")]
                choices.variable(owned.name, name, len(owned.fleet))[placed.places] = values
        for owned in self._equipment:
            if nets and owned.store and owned.name in choices.schedules:
                choices.schedules[owned.name] = owned.store.netted(choices.schedules[owned.name])
        return choices
