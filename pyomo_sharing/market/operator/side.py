"""The operator's side of the market. It knows the network, the tariff and each user's bus, and hears bids."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.case.network import Network
from pyomo_sharing.errors import SolverError, UnfinishedError
from pyomo_sharing.formulation.changes import network_changes
from pyomo_sharing.formulation.grid import GRID_SERIES
from pyomo_sharing.formulation.models import operator_instance_for
from pyomo_sharing.formulation.power_flow import PowerFlow, adder
from pyomo_sharing.market.operator.active_set import Staircase, rounding_noise, solve_multipliers
from pyomo_sharing.results.outcome import ByPeriod, NetworkState
from pyomo_sharing.solvers.compiled import CompiledModel
from pyomo_sharing.solvers.gateway import Solver

OWN_SOLVER = "active-set"


class ClearingError(SolverError):
    """Problem (3) has no answer in these rows of the bids."""

    def __init__(self, message: str, rows: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.rows = rows


@dataclass(frozen=True, eq=False)
class Clearing(ByPeriod):
    """A solution of problem (3) in each period."""

    price: Floats  # by bus
    cleared: Floats  # by bus
    imported: Floats  # by grid connection
    limit_price: Floats  # by limit of the PowerFlow: positive at its upper end, negative at its lower one


class Operator:
    """Solves problem (3). Under `auto` it solves all periods together by the active-set method, and turns to
    the compiled model for those that this leaves. A named solver gets the compiled model for all.
    """

    def __init__(self, network: Network, user_bus: Ints, solver: str = "auto") -> None:
        topology = network.topology
        self.network, self.user_bus = network, user_bus
        self.users_at = np.bincount(user_bus, minlength=len(topology.buses))
        self.solvers_used: set[str] = set()
        self._by_bus = adder(user_bus, len(topology.buses))
        self._by_island = adder(topology.island, len(topology.references))
        self._grid_bus, self._changes = network.grid_bus, network_changes(network)
        self._grid_island = topology.island[self._grid_bus]
        instance = operator_instance_for(network.during(slice(0, 1)), user_bus)
        self._model = CompiledModel(instance, ["bid", "slope", *self._changes])
        self._columns = [self._model.columns(name)[0] for name in ("cleared", "imported", "exported")]
        self._solver = Solver(solver)
        self.power_flow = PowerFlow(network)
        limits = ["line_limit", *["voltage_limit"] * (network.model == "lindistflow")]
        self._limit_rows = np.concatenate([self._model.rows(name)[0] for name in limits])
        one_tariff_each = len(set(self._grid_island.tolist())) == len(self._grid_island)
        self._batches = solver == "auto" and one_tariff_each and len(topology.references) <= 100
        # The least slope, as a share of the steepest, with which the problem can still be solved well.
        self.flattest_slope = 1e-10 if self._batches else 1e-5
        self._tariffs = self._island_tariffs()

    def _island_tariffs(self) -> Staircase:
        """Each island's net import as a function of its price. Without a connection it is 0 at any price."""
        shape = self.network.periods, self._by_island.shape[0]
        stairs = Staircase(*(np.full(shape, level) for level in (-np.inf, np.inf, 0.0, 0.0, 0.0)))
        import_price, export_price, import_limit, export_limit = map(self.network.values, GRID_SERIES)
        connected = self._grid_island
        stairs.first_riser[:, connected], stairs.second_riser[:, connected] = export_price, import_price
        stairs.low[:, connected], stairs.high[:, connected] = -export_limit, import_limit
        return stairs

    def tariff_level(self, periods: Ints) -> Floats:
        """The size of the grid's prices as a column, or 1 where there are none."""
        prices = np.hstack([self.network.values(name)[periods] for name in ("import_price", "export_price")])
        level = np.abs(prices).max(axis=1, initial=0, keepdims=True)
        return np.where(level > 0, level, level.max() or 1.0)

    def at_buses(self, by_user: Floats) -> Floats:
        return (self._by_bus @ by_user.T).T

    def for_users(self, by_bus: Floats) -> Floats:
        return np.take(by_bus, self.user_bus, axis=1)

    def in_islands(self, by_bus: Floats) -> Floats:
        return (self._by_island @ by_bus.T).T

    def mismatch(self, gap: Floats) -> Floats:
        """Each period's largest gap between wanted and cleared quantities, at a bus or over an island."""
        return np.maximum(np.abs(gap).max(axis=1), np.abs(self.in_islands(gap)).max(axis=1))

    def no_trade(self, periods: int) -> Clearing:
        widths = len(self.users_at), len(self.users_at), len(self._grid_bus), len(self._limit_rows)
        return Clearing(*(np.zeros((periods, width)) for width in widths))

    def clear(self, periods: Ints, bid: Floats, slope: Floats, last: Clearing | None = None) -> Clearing:
        """The prices at which buses that take `bid - slope * price` fit the network, at least cost."""
        clearing = self.no_trade(len(bid))
        unsolved = np.ones(len(bid), bool)
        if self._batches:
            if last is not None:
                clearing[:] = last
            with np.errstate(all="ignore"):  # a period that overflows is left unsolved
                unsolved = self._clear_together(periods, bid, slope, clearing)
        causes = {}
        for row in np.flatnonzero(unsolved).tolist():
            try:
                clearing[row] = self._clear_one(periods[row], bid[row], slope[row])
            except UnfinishedError as error:
                causes[row] = str(error)
        if causes:
            raise ClearingError(next(iter(causes.values())), list(causes))
        return clearing

    def _clear_together(self, periods: Ints, bid: Floats, slope: Floats, clearing: Clearing) -> Mask:
        """Improve `clearing` in place, adding limits as they are broken. Returns the unsolved periods."""
        flow, islands = self.power_flow, self._by_island.shape[0]
        watched, unsolved = clearing.limit_price.any(axis=0), np.zeros(len(bid), bool)
        rows, at_rest = np.arange(len(bid)), flow.limited(np.zeros_like(bid), periods)
        self.solvers_used.add(OWN_SOLVER)
        while len(rows):
            limits, times = np.flatnonzero(watched), periods[rows]
            factors = np.vstack([self._by_island.toarray(), flow.factors(limits)])
            lower, upper, tariffs = flow.lower[times], flow.upper[times], self._tariffs[times]
            zero = np.zeros((len(rows), len(limits)))
            stairs = tariffs.beside(Staircase(zero, zero, lower[:, limits], zero, upper[:, limits]))
            offset = np.hstack([tariffs.middle, at_rest[rows][:, limits]])
            start = np.hstack([clearing.price[rows][:, flow.slack], clearing.limit_price[rows][:, limits]])
            multipliers, solved = solve_multipliers(factors, offset, stairs, bid[rows], slope[rows], start)

            price, limit_price = multipliers @ factors, np.zeros_like(lower)
            limit_price[:, limits] = multipliers[:, islands:]
            cleared = bid[rows] - slope[rows] * price
            imported = np.clip(self.in_islands(cleared), *tariffs.levels_beside(multipliers[:, :islands]))
            clearing[rows] = Clearing(price, cleared, imported[:, self._grid_island], limit_price)

            level = flow.limited(cleared, times)
            overrun = np.maximum(level - upper, lower - level) - rounding_noise(bid[rows], slope[rows], price)
            broken = (overrun > 0) & ~watched & solved[:, None]
            watched |= broken.any(axis=0)
            unsolved[rows[~solved]] = True
            rows = rows[broken.any(axis=1)]
        return unsolved

    def _clear_one(self, period: int, bid: Floats, slope: Floats) -> Clearing:
        markets = self.users_at > 0
        changes = {name: values[period] for name, values in self._changes.items()}
        for name, values in {"bid": bid[markets], "slope": slope[markets], **changes}.items():
            self._model.set(name, values)
        solution = self._solver.solve(self._model.program())
        self.solvers_used.add(self._solver.name)
        cleared = np.zeros(len(bid))
        cleared[markets], imported, exported = (solution.x[columns] for columns in self._columns)
        price = solution.row_duals[self._model.rows("bus_balance")[0]]
        return Clearing(
            price, cleared, imported - exported, denoised(-solution.row_duals[self._limit_rows], price)
        )

    def withdrawal(self, taken: Floats, imported: Floats) -> Floats:
        """What each bus takes from the lines."""
        withdrawal = taken.copy()
        withdrawal[:, self._grid_bus] -= imported
        return withdrawal

    def state(self, periods: Ints, clearing: Clearing) -> NetworkState:
        withdrawal = self.withdrawal(clearing.cleared, clearing.imported)
        flow, voltage = self.power_flow.flows_and_voltages(withdrawal, periods)
        line_price, voltage_price = self.power_flow.by_line_and_bus(clearing.limit_price)
        return NetworkState(clearing.price, voltage, flow, line_price, clearing.imported, voltage_price)


def denoised(limit_price: Floats, price: Floats) -> Floats:
    """Without the traces that an interior-point solver leaves on limits that do not bind."""
    return np.where(np.abs(limit_price) > 1e-10 * np.abs(price).max(initial=0), limit_price, 0.0)
