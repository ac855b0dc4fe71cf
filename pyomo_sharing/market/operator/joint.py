"""The operator's problem with added constraints, which may link periods and single out users.

The periods that they speak of are one QP. A user whose purchase they hold bids at a node of its own, beside
its bus, and so gets its own price.
"""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints, Mask, adder, summed_by
from pyomo_sharing.case.network import Network
from pyomo_sharing.extension.constraints import Extension, Terms
from pyomo_sharing.extension.tolls import Tolls
from pyomo_sharing.market.operator.clearing import Clearing
from pyomo_sharing.market.operator.side import Operator
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.networks.power_flow import NetworkState
from pyomo_sharing.solvers.duals import denoised
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Program, Solution
from pyomo_sharing.solvers.refinement import refined
from pyomo_sharing.solvers.tiling.case_tiles import Templates


class JointOperator(Operator):
    """Its bids and prices are by node: the buses, and then those users. It clears all periods at once."""

    def __init__(
        self,
        extension: Extension,
        network: Network,
        model: NetworkModel,
        user_bus: Ints,
        price_level: float,
        solver: str,
    ) -> None:
        super().__init__(network, model, user_bus, price_level, solver)
        self._plain = Operator(network, model, user_bus, price_level, solver)
        self._extension, self._qp_solver, self._buses = extension, Solver(solver), len(network.buses)
        self.solvers_used = self._plain.solvers_used

        held = (
            np.unique(extension.terms["purchase"].item) if "purchase" in extension.terms else np.zeros(0, int)
        )
        self._node_bus, self.user_bus = np.append(np.arange(self._buses), user_bus[held]), user_bus.copy()
        self.user_bus[held] = self._buses + np.arange(len(held))
        nodes, topology = len(self._node_bus), network.topology
        self.users_at, self._by_bus = np.bincount(self.user_bus, minlength=nodes), adder(self.user_bus, nodes)
        self._by_island = adder(topology.island[self._node_bus], len(topology.references))

        self._joint = extension.periods if len(extension.periods) else np.zeros(1, int)
        self._tile = Templates().network(network.during(self._joint), model)
        self._markets = np.flatnonzero(self.users_at)
        self._program = self._without_bids()
        self._last: tuple[Clearing, Solution] | None = None
        self._small_costs: tuple[float, float] | None = None

    @property
    def flattest_slope(self) -> float:
        return 1e-5

    def _without_bids(self) -> Program:
        """The network's block, what each market node takes from it, and the added constraints."""
        base, balance = self._tile.program, self._tile.rows("bus_balance").T[:, self._node_bus[self._markets]]
        self._cleared = len(base.cost) + np.arange(balance.size).reshape(balance.shape)
        taken = -adder(balance.ravel(), len(base.row_lower))

        def place(name: str, terms: Terms) -> tuple[Ints, Floats]:
            period, unit = np.searchsorted(self._joint, terms.period), np.ones(len(terms.row))
            if name == "purchase":
                return self._cleared[period, np.searchsorted(self._markets, self.user_bus[terms.item])], unit
            return self._tile.columns(name)[terms.item, period], unit

        return self._extension.added_to(base.with_columns(taken, lower=-np.inf), place)

    def clear(self, periods: Ints, bid: Floats, slope: Floats, last: Clearing | None = None) -> Clearing:
        clearing = self.no_trade(len(bid))
        if len(rest := np.setdiff1d(periods, self._joint)):
            bids, slopes = (summed_by(self._node_bus, values[rest], self._buses) for values in (bid, slope))
            plain = self._plain.clear(rest, bids, slopes, last and self._by_buses(last[rest]))
            price = plain.price[:, self._node_bus]
            clearing[rest] = replace(plain, price=price, cleared=bid[rest] - slope[rest] * price)
        places = np.ix_(self._joint, self._markets)
        self._clear_jointly(clearing, bid[places], slope[places])
        return clearing

    def _clear_jointly(self, clearing: Clearing, bid: Floats, slope: Floats) -> None:
        solution, tile, joint, markets = self._solved(bid, slope), self._tile, self._joint, self._markets
        price = solution.row_duals[tile.rows("bus_balance").T][:, self._node_bus]
        limit_duals = np.hstack([solution.row_duals[tile.rows(name).T] for name in self.model.limits])
        clearing.limit_price[joint] = denoised(-limit_duals, price)
        imported, exported = (solution.x[tile.columns(name).T] for name in ("imported", "exported"))
        clearing.imported[joint] = imported - exported
        # A steep bid would magnify the error of a dual, and a flat one that of a quantity.
        cleared = solution.x[self._cleared]
        of_duals = (self._program.matrix.T @ solution.row_duals)[self._cleared]
        is_steep = np.abs(slope * of_duals) > np.abs(cleared)
        price[:, markets] = np.where(is_steep, (bid - cleared) / slope, -of_duals)
        clearing.price[joint], clearing.cleared[np.ix_(joint, markets)] = price, cleared
        self._last = clearing, solution

    def _solved(self, bid: Floats, slope: Floats) -> Solution:
        """Each node costs `(bid - cleared)**2 / (2 * slope)`, as in `operator_model`."""
        cost, curvature = self._program.cost.copy(), np.zeros(len(self._program.cost))
        cost[self._cleared], curvature[self._cleared] = -bid / slope, 1 / slope
        program = replace(self._program, cost=cost, hessian=sparse.diags(curvature, format="csc"))
        if self._small_costs and self._last:
            return refined(program, self._last[1], *self._small_costs, Solver())
        solution = self._qp_solver.solve(replace(program, guess=self._last[1].x if self._last else None))
        self.solvers_used.add(self._qp_solver.name)
        return solution

    def for_ties(self, small_cost: float, curvature: float) -> "JointOperator":
        """One that goes on with bids that differ from the last prices only by costs of this size."""
        going_on = copy(self)
        going_on._small_costs = small_cost, curvature
        return going_on

    def _by_buses(self, clearing: Clearing) -> Clearing:
        cleared = summed_by(self._node_bus, clearing.cleared, self._buses)
        return replace(clearing, price=clearing.price[:, : self._buses], cleared=cleared)

    def clearing_of(self, state: NetworkState) -> Clearing:
        assert self._last is not None
        return self._last[0]

    def state(self, periods: Ints, clearing: Clearing, traded: Floats, is_settled: Mask) -> NetworkState:
        traded = summed_by(self._node_bus, traded, self._buses)
        return self._plain.state(periods, self._by_buses(clearing), traded, is_settled)

    def tolls(self, state: NetworkState) -> Tolls | None:
        if self._last is None:
            return None
        own = self._extension.duals_and_values(self._last[1].row_duals, self._last[1].x)
        return Tolls.of(self._extension, *own, self.model, self.network, state)
