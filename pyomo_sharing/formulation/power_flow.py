"""Solves the network's equations for flows and voltages, given what each bus withdraws.

This stands for the Pyomo network block, against which the tests check it. It shares no matrix with a
compiled model, so it can also judge a solver's answer.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case.network import Network
from pyomo_sharing.errors import CaseError
from pyomo_sharing.formulation.network import loop_data
from pyomo_sharing.formulation.voltage import largest_impedance, sag_unit, voltage_at


class PowerFlow:
    """Arrays are periods x items.

    The *limits* are the limited lines' flows, then the guarded buses' sags. Each island's slack bus is a
    grid connection, or else its reference.
    """

    def __init__(self, network: Network) -> None:
        topology, buses = network.topology, len(network.topology.buses)
        self._network, self.slack = network, topology.references.copy()
        self.slack[topology.island[network.grid_bus]] = network.grid_bus
        self._loaded = np.setdiff1d(np.arange(buses), self.slack)
        self.inflow = (adder(topology.to_bus, buses) - adder(topology.from_bus, buses)).tocsr()
        self._loops, self._loop_shift = _loop_laws(network)
        self._flows = Equations(sparse.vstack([self.inflow[self._loaded], self._loops]))

        limit = network.lines["limit"].to_numpy()
        self.limited_lines = np.flatnonzero(np.isfinite(limit))
        self.upper = np.broadcast_to(limit[self.limited_lines], (network.periods, len(self.limited_lines)))
        self.lower = np.broadcast_to(-limit[self.limited_lines], self.upper.shape)
        self._sags = _Sags(network, self.inflow) if network.model == "lindistflow" else None
        self.guarded_buses = np.flatnonzero(network.is_guarded) if self._sags else np.zeros(0, int)
        if self._sags:
            self.lower = np.hstack(
                [self.lower, self._sags.at(network.values("v_max"))[:, self.guarded_buses]]
            )
            self.upper = np.hstack(
                [self.upper, self._sags.at(network.values("v_min"))[:, self.guarded_buses]]
            )

    def flows(self, withdrawal: Floats) -> Floats:
        shift = np.broadcast_to(-self._loop_shift, (len(withdrawal), len(self._loop_shift)))
        return self._flows.solve(np.hstack([withdrawal[:, self._loaded], shift]))

    def limited_at_rest(self) -> Floats:
        """The quantities that `lower` and `upper` limit, in each period, if no bus withdraws anything."""
        flow = self.flows(np.zeros((1, self.inflow.shape[0])))
        of_lines = np.broadcast_to(flow[:, self.limited_lines], (len(self.upper), len(self.limited_lines)))
        if self._sags is None:
            return of_lines
        return np.hstack([of_lines, self._sags.of(flow, np.arange(len(of_lines)))[:, self.guarded_buses]])

    def flows_and_voltages(self, withdrawal: Floats, periods: Ints) -> tuple[Floats, Floats]:
        flow = self.flows(withdrawal)
        if self._sags is None:
            return flow, flow[:, :0]
        return flow, voltage_at(self._network, self._sags.of(flow, periods)[:, self._network.is_fed])

    def by_line_and_bus(self, by_limit: Floats) -> tuple[Floats, Floats]:
        """Values of the limits, spread over all lines and, where there are voltages, all buses."""
        buses, lines = self.inflow.shape
        by_line = np.zeros((len(by_limit), lines))
        by_bus = np.zeros((len(by_limit), buses if self._sags else 0))
        by_line[:, self.limited_lines], by_bus[:, self.guarded_buses] = np.hsplit(
            by_limit, [len(self.limited_lines)]
        )
        return by_line, by_bus

    def markup(self, line_price: Floats, voltage_price: Floats) -> Floats:
        """What prices on the lines and on the buses' sags add to each bus's price, over its slack bus's."""
        if self._sags is not None:
            line_price = line_price + self._sags.cost_of_flows(voltage_price)
        markup = np.zeros((len(line_price), self.inflow.shape[0]))
        markup[:, self._loaded] = self._flows.solve_transposed(line_price)[:, : len(self._loaded)]
        return markup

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
            sag_of_bus = np.cumsum(self._network.is_fed) - 1
            limits = np.concatenate([limits, lines + sag_of_bus[self.guarded_buses]])
        return sparse.bmat(blocks, format="csc"), len(self.slack) + limits


class _Sags:
    """The voltage block of a radial grid."""

    def __init__(self, network: Network, inflow: sparse.csr_matrix) -> None:
        self._network, self._fed = network, network.is_fed
        self._inflow = inflow[self._fed]
        self._tree = Equations(self._inflow)
        self._resistance = network.lines["resistance"].to_numpy() / largest_impedance(network)
        self._reactance = network.lines["reactance"].to_numpy() / largest_impedance(network)
        self._reactive_demand = network.values("reactive_demand")

    def at(self, voltage: Floats) -> Floats:
        return (self._network.reference_voltage**2 - voltage**2) / sag_unit(self._network)

    def of(self, flow: Floats, periods: Ints) -> Floats:
        reactive_flow = self._tree.solve(self._reactive_demand[periods][:, self._fed])
        sag = np.zeros((len(periods), len(self._fed)))
        drop = self._resistance * flow + self._reactance * reactive_flow
        sag[:, self._fed] = self._tree.solve_transposed(drop)
        return sag

    def cost_of_flows(self, voltage_price: Floats) -> Floats:
        return self._resistance * self._tree.solve(voltage_price[:, self._fed])

    def drop_laws(self) -> list[sparse.spmatrix]:
        """Each line's law, as its terms in the flows and in the fed buses' sags."""
        return [sparse.diags(-self._resistance), self._inflow.T]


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


def adder(group: Ints, groups: int) -> sparse.csc_matrix:
    """The matrix that adds up items by their group."""
    return sparse.csc_matrix((np.ones(len(group)), group, np.arange(len(group) + 1)), (groups, len(group)))
