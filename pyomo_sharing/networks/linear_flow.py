"""What the linear power flows share: one sparse factorisation, which gives the flows and the PTDFs."""

from abc import abstractmethod

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pyomo_sharing.arrays import Floats, Ints, adder
from pyomo_sharing.case.network import Network
from pyomo_sharing.errors import CaseError
from pyomo_sharing.networks.power_flow import PowerFlow


class LinearPowerFlow(PowerFlow):
    """Each island's slack bus is a grid connection, or else its reference.

    `laws` has a row over the flows for each line beyond a spanning tree.
    """

    sensitivities = "constant"

    def __init__(self, network: Network, laws: sparse.csr_matrix) -> None:
        super().__init__(network)
        topology, buses = network.topology, len(network.buses)
        self.slack = topology.references.copy()
        self.slack[topology.island[network.grid_bus]] = network.grid_bus
        self.inflow = (adder(topology.to_bus, buses) - adder(topology.from_bus, buses)).tocsr()
        self._loaded, self._laws = np.setdiff1d(np.arange(buses), self.slack), laws
        self._equations = Equations(sparse.vstack([self.inflow[self._loaded], laws]))

    def _flow(self, withdrawal: Floats, of_laws: Floats) -> Floats:
        return self._equations.solve(np.hstack([withdrawal[:, self._loaded], of_laws]))

    @abstractmethod
    def limited_at_rest(self) -> Floats:
        """The quantities that `lower` and `upper` limit if no bus withdraws anything."""

    def prices(
        self, withdrawal: Floats, periods: Ints, price: Floats, line_price: Floats, voltage_price: Floats
    ) -> Floats:
        """Each bus's price, as it follows from its slack bus's and from the limits' shadow prices."""
        prices = price[:, self.slack[self.network.topology.island]]
        prices[:, self._loaded] += self._equations.solve_transposed(line_price)[:, : len(self._loaded)]
        return prices

    def linear_part(self) -> tuple[sparse.csc_matrix, Ints]:
        """A square matrix of the equations without their constants, and its columns that are the limits.

        Its first rows give what each bus withdraws, and the others are 0. Its first columns are the supply
        at each slack bus, and the next the flows.
        """
        blocks = [[adder(self.slack, len(self.network.buses)), self.inflow], [None, self._laws]]
        return sparse.bmat(blocks, format="csc"), len(self.slack) + self.limited_lines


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
