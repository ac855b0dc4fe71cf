"""The AC power flow of a radial grid by Newton's method, and its loss factors and PTDFs at a point.

This stands for the Pyomo blocks, against which the tests check it. It finds the solution at high voltage, so
it can also tell where a solver has found the other one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_sharing.arrays import ByPeriod, Floats, Ints
from pyomo_sharing.case.network import Network
from pyomo_sharing.networks.branches import Branches
from pyomo_sharing.networks.power_flow import Flows, PowerFlow
from pyomo_sharing.networks.voltage import sag_limits, sag_unit


@dataclass(frozen=True, eq=False)
class Points(ByPeriod):
    """The state of each bus in each period. NumPy copies plain numbers ten times faster than records."""

    numbers: Floats  # periods x buses x the fields of `sweeps.POINT`

    @cached_property
    def records(self) -> np.ndarray:
        from pyomo_sharing.networks.sweeps import POINT  # Numba is slow to load

        return self.numbers.view(POINT)[:, :, 0]


class AcPowerFlow(PowerFlow):
    """A line's limit is on its current, so only the size of its price counts."""

    sensitivities = "linearised"

    def __init__(self, network: Network, branches: Branches) -> None:
        from pyomo_sharing.networks import sweeps  # Numba is slow to load

        super().__init__(network)
        self._guard_voltages(*sag_limits(network))
        assert network.base_kv is not None
        self._sweeps, self._branches, self.slack = sweeps, branches, network.topology.references
        self._impedance = self._branches.impedance / (1000 * network.base_kv**2)
        self._tree = sweeps.Tree(
            self._branches.order,
            self._branches.parent,
            self._impedance.real.copy(),
            self._impedance.imag.copy(),
        )
        self._reactive_demand, self._sag_unit = network.values("reactive_demand"), sag_unit(network)
        self._fee = network.tariff.fee_at(np.arange(len(network.buses)))
        self._limited_bus = np.concatenate([self._branches.of_line[self.limited_lines], self.guarded_buses])
        self._limited_share = np.abs(self._branches.share[self.limited_lines])

    def points(self, withdrawal: Floats, periods: Ints) -> Points:
        """NaN in a period in which the grid cannot carry that much."""
        points = Points(np.zeros((*withdrawal.shape, len(self._sweeps.POINT.names or ()))))
        demand, reactive = (
            np.array(values, order="C") for values in (withdrawal, self._reactive_demand[periods])
        )
        source = self.network.source_voltage**2.0
        self._sweeps.solve_points(self._tree, demand, reactive, source, points.records)
        return points

    def solve(self, withdrawal: Floats, periods: Ints) -> Flows:
        branches, points = self._branches, self.points(withdrawal, periods).records
        at = points[:, branches.of_line]
        arriving = branches.share * (at["p"] + 1j * at["q"])
        lost = branches.share * self._impedance[branches.of_line] * at["l"]
        lines, by_sent, by_arrived = self._detours
        if len(lines):
            arriving += (arriving + lost)[:, lines] @ by_sent + arriving[:, lines] @ by_arrived
        flow = np.where(branches.direction > 0, (arriving + lost).real, -arriving.real)
        return Flows(flow, np.sqrt(points["v"]), lost.real, np.abs(arriving) / np.sqrt(at["v"]))

    @cached_property
    def _detours(self) -> tuple[Ints, Floats, Floats]:
        """The lines whose ends are not their lead's, and what their power at each end adds to couplers."""
        branches, topology = self._branches, self.network.topology
        is_forward = branches.direction > 0
        near = np.where(is_forward, topology.from_bus, topology.to_bus)
        far = np.where(is_forward, topology.to_bus, topology.from_bus)
        lines = np.flatnonzero((near != near[branches.lead]) | (far != far[branches.lead]))
        to_near, to_far = (
            (branches.way_to(end[lines]) - branches.way_to(end[branches.lead[lines]]))[:, branches.of_line]
            for end in (near, far)
        )
        return lines, to_near, -to_far

    def prices(
        self, withdrawal: Floats, periods: Ints, price: Floats, line_price: Floats, voltage_price: Floats
    ) -> Floats:
        limit_price = self.by_limit(np.abs(line_price), voltage_price)
        return self.prices_at(self.points(withdrawal, periods), periods, price[:, self.slack], limit_price)[0]

    def limited(self, points: Points) -> Floats:
        """The quantities that `lower` and `upper` limit."""
        lines, buses = np.split(self._limited_bus, [len(self.limited_lines)])
        sag = (self.network.reference_voltage**2 - points.records["v"][:, buses]) / self._sag_unit
        return np.hstack([self._limited_share * np.sqrt(points.records["l"][:, lines]), sag])

    def prices_at(
        self, points: Points, periods: Ints, slack_price: Floats, limit_price: Floats
    ) -> tuple[Floats, Floats]:
        """The buses' prices, and how fast each branch's part in them rises with its flow."""
        price, on_l, on_v = np.zeros((3, *points.records.shape))
        price[:, self.slack], on_l[:] = slack_price, self._fee[periods] * self._tree.r
        rows, limits = np.nonzero(limit_price)
        self._add_costs(points, rows, rows, limits, limit_price[rows, limits], on_l, on_v)
        self._sweeps.spread_costs(self._tree, points.records, np.arange(len(on_l)), price, on_l, on_v)
        return price, 2 * on_l / points.records["v"]

    def supply_factors(self, points: Points) -> Floats:
        """The kW that its slack bus supplies for a kW at each bus."""
        factors, on_l, on_v = np.zeros((3, *points.records.shape))
        factors[:, self.slack] = 1
        self._sweeps.spread_costs(self._tree, points.records, np.arange(len(on_l)), factors, on_l, on_v)
        return factors

    def limit_factors(self, points: Points, rows: Ints, limits: Ints) -> Floats:
        """The rise of each of these limits' quantities, in its row of the points, for a kW at each bus."""
        factors, on_l, on_v = np.zeros((3, len(rows), points.records.shape[1]))
        self._add_costs(points, rows, np.arange(len(rows)), limits, np.ones(len(rows)), on_l, on_v)
        self._sweeps.spread_costs(self._tree, points.records, np.ascontiguousarray(rows), factors, on_l, on_v)
        return factors

    def price_rises(self, curvature: Floats, slope: Floats, rows: Ints, wanted: Floats) -> Floats:
        given = (np.ascontiguousarray(values) for values in (curvature, slope, rows, wanted))
        return self._sweeps.price_rises(self._tree, *given)

    def _add_costs(
        self, points: Points, rows: Ints, into: Ints, limits: Ints, price: Floats, on_l: Floats, on_v: Floats
    ) -> None:
        """Prices of limits, as costs of the squared currents and voltages."""
        bus, is_line = self._limited_bus[limits], limits < len(self.limited_lines)
        current = np.sqrt(points.records["l"][rows[is_line], bus[is_line]])
        per_current = price[is_line] * self._limited_share[limits[is_line]]
        per_l = np.divide(per_current, 2 * current, out=np.zeros(len(current)), where=current > 0)
        np.add.at(on_l, (into[is_line], bus[is_line]), per_l)
        on_v[into[~is_line], bus[~is_line]] -= price[~is_line] / self._sag_unit
