"""`Operator`: solves problem (3), an optimal power flow in which each bus bids a linear demand curve."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask, adder
from pyomo_sharing.case.network import Network
from pyomo_sharing.engine.fallbacks import Fallback
from pyomo_sharing.errors import UnfinishedError
from pyomo_sharing.extension.tolls import Tolls
from pyomo_sharing.market.operator.by_model import ModelClearer
from pyomo_sharing.market.operator.by_ptdfs import PtdfClearer
from pyomo_sharing.market.operator.by_sqp import SqpClearer
from pyomo_sharing.market.operator.clearing import Clearing, ClearingError
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.networks.power_flow import NetworkState, delivered

OWN_SOLVER = "active-set"
_FAST: dict[str | None, Any] = {"constant": PtdfClearer, "linearised": SqpClearer}  # by kind of sensitivities


class Operator:
    """Solves problem (3). Under `auto` it solves all periods together by the active-set method, and builds
    the Pyomo model only for those that this leaves. A named solver gets the model for all.
    """

    def __init__(
        self,
        network: Network,
        model: NetworkModel,
        user_bus: Ints,
        price_level: float = 1.0,
        solver: str = "auto",
    ) -> None:
        topology = network.topology
        self.network, self.model, self.user_bus = network, model, user_bus
        self.users_at = np.bincount(user_bus, minlength=len(topology.buses))
        self.solvers_used: set[str] = set()
        self._by_bus = adder(user_bus, len(topology.buses))
        self._by_island = adder(topology.island, len(topology.references))
        self._grid_bus, self._solver = network.grid_bus, solver
        self.power_flow = model.power_flow(network)
        fast = _FAST.get(self.power_flow.sensitivities) if solver == "auto" else None
        self._by_arrays: PtdfClearer | SqpClearer | None = fast and fast(self.power_flow, price_level)

    @cached_property
    def _by_model(self) -> ModelClearer:
        return ModelClearer(self.network, self.model, self.user_bus, self._solver)

    @property
    def flattest_slope(self) -> float:
        """The least slope, as a share of the steepest, with which the problem can still be solved well."""
        if self._by_arrays is None:
            return 1e-5
        return 1e-6 if self._by_arrays.has_further_connections else 1e-10

    def at_buses(self, by_user: Floats) -> Floats:
        return (self._by_bus @ by_user.T).T

    def for_users(self, by_bus: Floats) -> Floats:
        return np.take(by_bus, self.user_bus, axis=1)

    def mismatch(self, gap: Floats) -> Floats:
        """Each period's largest gap between wanted and cleared quantities, at a bus or over an island."""
        return np.maximum(np.abs(gap).max(axis=1), np.abs(self._by_island @ gap.T).max(axis=0))

    def no_trade(self, periods: int) -> Clearing:
        buses = len(self.users_at)
        widths = (buses, buses, len(self._grid_bus), self.power_flow.upper.shape[1], 1)
        return Clearing(*(np.zeros((periods, width)) for width in widths))

    def clear(self, periods: Ints, bid: Floats, slope: Floats, last: Clearing | None = None) -> Clearing:
        """The prices at which buses that take `bid - slope * price` fit the network, at least cost."""
        clearing = self.no_trade(len(bid))
        unsolved = np.ones(len(bid), bool)
        if self._by_arrays is not None:
            self.solvers_used.add(OWN_SOLVER)
            unsolved = self._by_arrays.clear(periods, bid, slope, last, into=clearing)
            if unsolved.any():
                Fallback.OPERATORS_MODEL.log(
                    pd.Index(periods[unsolved]), "the active-set method did not settle"
                )
        causes = {}
        for row in np.flatnonzero(unsolved).tolist():
            try:
                clearing[row] = self._by_model.clear(periods[row], bid[row], slope[row])
                self.solvers_used.add(self._by_model.solver.name)
            except UnfinishedError as error:
                causes[row] = str(error)
        if causes:
            raise ClearingError(next(iter(causes.values())), list(causes))
        return clearing

    def tolls(self, state: NetworkState) -> Tolls | None:
        """Of added constraints, behind the last clearing."""
        return None

    def clearing_of(self, state: NetworkState) -> Clearing:
        """The inverse of `state`, for a market that goes on."""
        cleared = delivered(self.network, state)
        cleared[:, self._grid_bus] += state.imported
        limit_price = self.power_flow.by_limit(state.line_price, state.voltage_price)
        return Clearing(state.price, cleared, state.imported, limit_price, np.zeros((len(cleared), 1)))

    def state(self, periods: Ints, clearing: Clearing, traded: Floats, is_settled: Mask) -> NetworkState:
        """Where the market has settled, it is the power flow of what the buses have `traded`.

        A connection that is trading anyway then takes up the last mismatch, which would add up over a year.
        """
        withdrawal, imported = np.where(is_settled[:, None], traded, clearing.cleared), clearing.imported
        withdrawal[:, self._grid_bus] -= imported
        flows = self.power_flow.solve(withdrawal, periods)
        if imported.size:
            needed = imported + (withdrawal - delivered(self.network, flows))[:, self._grid_bus]
            traded_with = self.network.tariff.traded
            limit = np.where(
                imported > 0, traded_with["import_limit"][periods], traded_with["export_limit"][periods]
            )
            is_free = is_settled[:, None] & (needed * imported > 0)
            is_free &= np.maximum(np.abs(needed), np.abs(imported)) < limit
            imported = np.where(is_free, needed, imported)
        return NetworkState.of(self.network, flows, clearing.price, clearing.limit_price, imported)
