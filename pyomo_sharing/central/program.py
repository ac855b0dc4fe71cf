"""Problem (1) for a run of periods, tiled. `formulation.centralized_instance` is the same as one model."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.extension.constraints import Extension, Terms
from pyomo_sharing.extension.tolls import Tolls
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.networks.power_flow import NetworkState
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.tie_break import TieBreak
from pyomo_sharing.responses.tiled_users import TiledUsers
from pyomo_sharing.solvers.duals import denoised
from pyomo_sharing.solvers.program import Program, Solution
from pyomo_sharing.solvers.tiling.case_tiles import Templates, meters
from pyomo_sharing.solvers.tiling.tiles import Link, TiledProgram
from pyomo_sharing.tolerances import NOISE


class CentralProgram:
    """With `for_tie_break`, each user has a meter, whose purchase a tie-break can square."""

    def __init__(
        self,
        batch: Case,
        model: NetworkModel,
        templates: Templates,
        for_tie_break: bool = False,
        extension: Extension | None = None,
    ) -> None:
        self._extension = extension
        self._network, self._model, self._households = batch.network, model, Households(batch, templates)
        self._tile = templates.network(batch.network, model)
        row_of_user = np.take(self._tile.rows("bus_balance").T, batch.user_bus, axis=1)
        self._base = self._tile.program
        self._meter_rows: Ints | None = None
        if batch.rates.has_fee or for_tie_break or extension:  # which are on the sum of a user's parts
            meter = meters({"sharing_fee": batch.rates.fee} if batch.rates.has_fee else {}, row_of_user.size)
            metered = TiledProgram(
                self._base, [Link(meter, meter.rows("to_bus"), row_of_user.reshape(1, -1))]
            )
            self._base = metered.program
            self._purchase = metered.columns(meter, "purchase").reshape(row_of_user.shape)
            self._bought = metered.columns(meter, "bought").reshape(len(row_of_user), -1)
            self._buying = metered.rows(meter, "buying").reshape(len(row_of_user), -1)
            self._base.cost[self._purchase] += batch.rates.surcharge
            self._meter_rows = row_of_user = metered.rows(meter, "link").reshape(row_of_user.shape)
        everyone, equipment = np.arange(len(batch.user_bus)), self._households.equipment
        self._users = TiledUsers(batch, everyone, equipment, templates, self._base, row_of_user)
        self.program = self._extended(self._users.program_on(self._base))

    def columns(self, variable: str) -> Ints:
        """Of a variable by its name in an Extension, as periods x items; -1 for a user without it.

        `purchase` and `bought` need meters.
        """
        if variable in ("purchase", "bought"):
            return self._purchase if variable == "purchase" else self._bought
        if variable in self._users.columns:
            return self._users.columns[variable]
        return self._tile.columns(variable).T

    def rows(self, constraint: str) -> Ints:
        """Of the users' `meter` and `buying`, or of a constraint of the network, as periods x items."""
        if constraint in ("meter", "buying"):
            assert self._meter_rows is not None
            return self._meter_rows if constraint == "meter" else self._buying
        return self._tile.rows(constraint).T

    def variables_of(self, device: str) -> list[str]:
        return [name for name in self._users.columns if name.startswith(f"{device}.")]

    def _extended(self, program: Program) -> Program:
        def place(variable: str, terms: Terms) -> tuple[Ints, Floats]:
            columns = self.columns(variable)[terms.period, terms.item]
            return columns, self._users.units[columns]

        return self._extension.added_to(program, place) if self._extension else program

    def tolls(self, solution: Solution, state: NetworkState) -> Tolls | None:
        if self._extension is None:
            return None
        own = self._extension.duals_and_values(solution.row_duals, solution.x)
        return Tolls.of(self._extension, *own, self._model, self._network, state)

    def with_tie_break(self, tie_break: TieBreak, cheapest: Solution) -> Program:
        curvature = np.zeros(len(self._base.cost))
        curvature[self._purchase] = tie_break.weight
        squared = replace(self._base, hessian=sparse.diags(curvature, format="csc"))
        program = self._extended(self._users.program_on(squared, tie_break))
        # At one price, imports and exports could grow together without end. So the imports make all moves.
        imports, exports = (self._tile.columns(name).ravel() for name in ("imported", "exported"))
        is_one_price = program.cost[imports] + program.cost[exports] < tie_break.largest_shift.min() * NOISE
        is_one_price &= not self._extension or not {"imported", "exported"} & set(self._extension.terms)
        imports, exports = imports[is_one_price], exports[is_one_price]
        program.lower[imports] = cheapest.x[exports] - program.upper[exports]
        program.upper[imports] += cheapest.x[exports]
        program.lower[exports] = program.upper[exports] = cheapest.x[exports]
        is_held = np.tile(tie_break.holds_flows.T, (len(self._tile.program.cost) // self._tile.copies, 1))
        if not self._model.is_convex:
            # Losses fix the flows unless they are free, and steps along a binding limit would only circle.
            state = self.state(cheapest)
            of_losses = self._network.tariff.price_of_losses(state.price)
            are_priced = (np.abs(of_losses) > tie_break.largest_shift).all(axis=1)
            is_held |= are_priced & (state.line_price.any(axis=1) | state.voltage_price.any(axis=1))
            for name in ("imported", "exported"):
                is_held.ravel()[self._tile.columns(name)] = tie_break.holds_flows.T
        held = np.flatnonzero(is_held)
        program.lower[held] = program.upper[held] = cheapest.x[held]
        return program

    def choices(self, solution: Solution) -> Choices:
        is_private = self._extension and self._extension.is_private  # it may call for both powers at once
        choices = self._users.choices(solution.x[: len(self._users.units)], nets=not is_private)
        choices.net_demand[:] = self._households.net_demand(choices)
        if self._meter_rows is not None and len(self._households.parts.homes):
            choices.meter_price = solution.row_duals[self._meter_rows]
        return choices

    def state(self, solution: Solution) -> NetworkState:
        def value(variable: str) -> Floats:
            return solution.x[self._tile.columns(variable).T]

        def dual(constraint: str) -> Floats:
            return solution.row_duals[self._tile.rows(constraint).T]

        flows, price = self._model.flows(self._network, value), dual("bus_balance")
        limit_price = denoised(-np.hstack([dual(name) for name in self._model.limits]), price)
        return NetworkState.of(
            self._network, flows, price, limit_price, value("imported") - value("exported")
        )
