"""Solves a linear network's equations for flows and voltages, given what each bus withdraws.

This stands for the Pyomo network block, against which the tests check it. It shares no matrix with a
compiled model, so it can also judge a solver's answer.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pyomo_sharing.arrays import Floats, Ints, adder
from pyomo_sharing.case.network import Network
from pyomo_sharing.errors import CaseError
from pyomo_sharing.formulation.ac_flow import AcPowerFlow
from pyomo_sharing.formulation.flows import Flows, NetworkEquations
from pyomo_sharing.formulation.network import loop_data
from pyomo_sharing.formulation.voltage import largest_impedance, voltage_at


def power_flow_of(network: Network) -> NetworkEquations:
    return AcPowerFlow(network) if network.has_losses else PowerFlow(network)


class PowerFlow(NetworkEquations):
    """Each island's slack bus is a grid connection, or else its reference."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        topology = network.topology
        self.slack = topology.references.copy()
        self.slack[topology.island[network.grid_bus]] = network.grid_bus
        self._loaded = np.setdiff1d(np.arange(len(topology.buses)), self.slack)
        self._sags = _Sags(network) if network.has_voltages else None
        self._loop_shift: Floats
        self._loops, self._loop_shift = (
            (self._sags.parallel_laws, np.zeros(0)) if self._sags else _loop_laws(network)
        )
        self._flows = Equations(sparse.vstack([self.inflow[self._loaded], self._loops]))

    def solve(self, withdrawal: Floats, periods: Ints) -> Flows:
        flow, sag = self._flows_and_sags(withdrawal, periods)
        voltage = voltage_at(self.network, sag[:, self.network.is_fed]) if self._sags else sag
        return Flows(flow, voltage, flow[:, :0], flow[:, :0])

    def _flows_and_sags(self, withdrawal: Floats, periods: Ints) -> tuple[Floats, Floats]:
        if self._sags is None:
            shift = np.broadcast_to(-self._loop_shift, (len(withdrawal), len(self._loop_shift)))
            flow = self._flows.solve(np.hstack([withdrawal[:, self._loaded], shift]))
            return flow, flow[:, :0]
        reactive_flow = self._sags.reactive_flow(periods)
        flow = self._flows.solve(np.hstack([withdrawal[:, self._loaded], self._sags.circling(reactive_flow)]))
        return flow, self._sags.of(flow, reactive_flow)

    def limited_at_rest(self) -> Floats:
        """The quantities that `lower` and `upper` limit, in each period, if no bus withdraws anything."""
        periods = np.arange(
            len(self.upper) if self._sags and "reactive_demand" in self.network.profiles else 1
        )
        flow, sag = self._flows_and_sags(np.zeros((len(periods), self.inflow.shape[0])), periods)
        return np.broadcast_to(
            np.hstack([flow[:, self.limited_lines], sag[:, self.guarded_buses]]), self.upper.shape
        )

    def prices(
        self, withdrawal: Floats, periods: Ints, price: Floats, line_price: Floats, voltage_price: Floats
    ) -> Floats:
        if self._sags is not None:
            line_price = line_price + self._sags.cost_of_flows(voltage_price)
        prices = price[:, self.slack[self.network.topology.island]]
        prices[:, self._loaded] += self._flows.solve_transposed(line_price)[:, : len(self._loaded)]
        return prices

    def linear_part(self) -> tuple[sparse.csc_matrix, Ints]:
        """A square matrix of the equations without their constants, and its columns that are the limits.

        Its first rows give what each bus withdraws, and the others are 0. Its columns are the supply at
        each slack bus, the flows and the fed buses' sags.
        """
        buses, lines = self.inflow.shape
        blocks = [[adder(self.slack, buses), self.inflow], [None, self._loops]]
        limits = self.limited_lines
        if self._sags is not None:
            blocks = [[*row, None] for row in blocks] + [[None, *self._sags.drop_laws()]]
            sag_of_bus = np.cumsum(self.network.is_fed) - 1
            limits = np.concatenate([limits, lines + sag_of_bus[self.guarded_buses]])
        return sparse.bmat(blocks, format="csc"), len(self.slack) + limits


class _Sags:
    """The voltage block of a radial grid. Its branches are in the order of the fed buses."""

    def __init__(self, network: Network) -> None:
        branches, buses, self._fed = network.branches, len(network.buses), network.is_fed
        fed = np.flatnonzero(self._fed)
        self._inflow = (adder(fed, buses) - adder(branches.parent[fed], buses)).tocsr()[self._fed]
        self._tree = Equations(self._inflow)
        in_branch = (adder(branches.of_line, buses) @ sparse.diags(1.0 * branches.direction)).tocsr()
        impedance = branches.impedance[fed] / largest_impedance(network)
        self._resistance, self._reactance = sparse.diags(impedance.real) @ in_branch[fed], impedance.imag
        self._reactive_demand = network.values("reactive_demand")

        followers = branches.followers
        self._share, beside = branches.share[followers], branches.of_line[followers]
        self._beside = np.searchsorted(fed, beside)
        own = sparse.diags(1.0 * branches.direction, format="csr")[followers]
        self.parallel_laws = own - in_branch[beside].multiply(self._share.real[:, None])

    def reactive_flow(self, periods: Ints) -> Floats:
        return self._tree.solve(self._reactive_demand[periods][:, self._fed])

    def circling(self, reactive_flow: Floats) -> Floats:
        """The kW that reactive power moves onto each follower, where parallel lines differ in X over R."""
        return -self._share.imag * reactive_flow[:, self._beside]

    def of(self, flow: Floats, reactive_flow: Floats) -> Floats:
        sag = np.zeros((len(flow), len(self._fed)))
        drop = (self._resistance @ flow.T).T + self._reactance * reactive_flow
        sag[:, self._fed] = self._tree.solve_transposed(drop)
        return sag

    def cost_of_flows(self, voltage_price: Floats) -> Floats:
        return (self._resistance.T @ self._tree.solve(voltage_price[:, self._fed]).T).T

    def drop_laws(self) -> list[sparse.spmatrix]:
        """Each branch's law, as its terms in the flows and in the fed buses' sags."""
        return [-self._resistance, self._inflow.T]


class Equations:
    """A square system, solved for a row of right-hand sides in each period."""

    def __init__(self, matrix: sparse.spmatrix) -> None:
        try:
            self._factor = sparse_lu(matrix.tocsc()) if matrix.shape[0] else None
        except RuntimeError:
            raise CaseError(
                "lines.csv: the reactances in a loop cancel, so its flows are not defined."
            ) from None

    def solve(self, given: Floats) -> Floats:
        return given if self._factor is None else self._factor.solve(given.T).T

    def solve_transposed(self, given: Floats) -> Floats:
        return given if self._factor is None else self._factor.solve(given.T, "T").T


def sparse_lu(matrix: sparse.csc_matrix, ordering: str = "COLAMD") -> SuperLU:
    """A grid's factors have no dense blocks, and SuperLU is twice as fast if it does not look for any."""
    return splu(matrix, permc_spec=ordering, relax=1, panel_size=1)


def _loop_laws(network: Network) -> tuple[sparse.csr_matrix, Floats]:
    lines = len(network.topology.from_bus)
    if network.topology.is_radial:
        return sparse.csr_matrix((0, lines)), np.zeros(0)
    laws = loop_data(network, range(lines))
    rows, columns, shares = [], [], []
    for row, loop in enumerate(laws["loop_lines"].values()):
        for line, share in loop:
            rows.append(row)
            columns.append(line)
            shares.append(share)
    matrix = sparse.csr_matrix((shares, (rows, columns)), (len(laws["loops"]), lines))
    return matrix, np.array(list(laws["loop_shift"].values()))
