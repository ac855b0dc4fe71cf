"""Problem (1) for a run of periods, tiled. `formulation.centralized_instance` is the same as one model."""

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.flows import Flows
from pyomo_sharing.responses.choices import Choices, Surcharges
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.parts import BEHIND_THE_METER
from pyomo_sharing.responses.tiled_users import TiledUsers
from pyomo_sharing.results.outcome import NetworkState
from pyomo_sharing.solvers.case_tiles import Templates, meters
from pyomo_sharing.solvers.duals import denoised
from pyomo_sharing.solvers.program import Solution
from pyomo_sharing.solvers.tiling import Link, Mosaic


class CentralProgram:
    def __init__(self, batch: Case, network: str, templates: Templates, surcharges: Surcharges) -> None:
        self._network, self._households = batch.network(network), Households(batch, templates)
        self._tile = templates.network(self._network)
        row_of_user = np.take(self._tile.rows("bus_balance").T, batch.user_bus, axis=1)
        base = self._tile.program
        self._meter_rows: Ints | None = None
        if batch.has_fee:  # which is on the sum of a user's parts, so they meet at a meter first
            meter = meters({"sharing_fee": batch.fee()})
            metered = Mosaic(base, [Link(meter, meter.rows("to_bus"), row_of_user.reshape(1, -1))])
            base, row_of_user = metered.program, metered.rows(meter, "link").reshape(row_of_user.shape)
            self._meter_rows = row_of_user
        everyone, equipment = np.arange(len(batch.user_bus)), self._households.equipment
        self._users = TiledUsers(batch, everyone, equipment, templates, base, row_of_user)
        self.program = self._users.surcharged(self._users.mosaic.program, surcharges)

    def choices(self, solution: Solution) -> Choices:
        choices = self._users.choices(solution.x)
        choices.net_demand[:] = self._households.net_demand(choices)
        if self._meter_rows is not None and self._households.needs_solver:
            choices.schedules[BEHIND_THE_METER] = {"price": solution.row_duals[self._meter_rows]}
        return choices

    def state(self, solution: Solution) -> NetworkState:
        network = self._network

        def value(variable: str) -> Floats:
            return solution.x[self._tile.columns(variable).T]

        def dual(constraint: str) -> Floats:
            return solution.row_duals[self._tile.rows(constraint).T]

        flows, price = Flows.of_variables(network, value), dual("bus_balance")
        line_price, voltage_price = np.zeros_like(flows.flow), np.zeros_like(flows.voltage)
        line_price[:, np.isfinite(network.lines["limit"].to_numpy())] = denoised(-dual("line_limit"), price)
        if network.has_voltages:
            voltage_price[:, network.is_guarded] = denoised(-dual("voltage_limit"), price)
        return NetworkState.of(flows, price, line_price, voltage_price, value("imported") - value("exported"))
