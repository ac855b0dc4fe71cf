"""The PTDFs as a linear map: from what buses take to flows and supplies, and from multipliers to prices."""

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints, adder
from pyomo_sharing.networks.linear_flow import Equations, LinearPowerFlow

_KEPT_ENTRIES = 20_000_000  # of the factors, so that a long series on a large grid does not keep them all


class LinearGrid:
    """The power flow's equations, with a bus and a line more for each further connection.

    `matrix @ state` is what the buses take, followed by zeros. The *quantities* are the state's entries at
    `positions`: the supply at each slack bus, that of each further connection, and the limits.
    """

    def __init__(self, flow: LinearPowerFlow, further_bus: Ints) -> None:
        matrix, limits = flow.linear_part()
        (buses, lines), size, further = flow.inflow.shape, matrix.shape[0], len(further_bus)
        if further:
            balances = [matrix[:buses], adder(further_bus, buses)]
            own_balances = [None, -sparse.identity(further)]
            matrix = sparse.bmat([balances, own_balances, [matrix[buses:], None]], format="csc")
        self.matrix, self.buses, self.is_radial = matrix, buses + further, lines + len(flow.slack) == buses
        self.positions = np.concatenate([np.arange(len(flow.slack)), size + np.arange(further), limits])
        self._equations = Equations(matrix)
        self._rows: dict[int, Floats] = {}
        self._lone_bus, self._lone_factor = np.full(len(self.positions), -1), np.zeros(len(self.positions))

    def prices(self, multipliers: Floats, which: Ints) -> Floats:
        given = np.zeros((len(multipliers), self.matrix.shape[0]))
        given[:, self.positions[which]] = multipliers
        return self._equations.solve_transposed(given)[:, : self.buses]

    def quantities(self, taken: Floats, which: Ints) -> Floats:
        given = np.zeros((len(taken), self.matrix.shape[0]))
        given[:, : self.buses] = taken
        return self._equations.solve(given)[:, self.positions[which]]

    def rows(self, which: Ints) -> Floats:
        """The rise of these quantities per kW taken at each bus: the paper's factors pi."""
        self._learn(which)
        return np.array([self._rows[index] for index in which.tolist()]).reshape(len(which), self.buses)

    def lone_buses(self, which: Ints) -> tuple[Ints, Floats]:
        """The only bus that changes each of these quantities, or else -1; and its factor."""
        self._learn(which)
        return self._lone_bus[which], self._lone_factor[which]

    def _learn(self, which: Ints) -> None:
        if len(self._rows) * self.buses > _KEPT_ENTRIES:
            self._rows.clear()
        if new := [index for index in which.tolist() if index not in self._rows]:
            rows = np.ascontiguousarray(self.prices(np.eye(len(new)), np.array(new)))
            rows[np.abs(rows) < 1e-14] = 0  # traces of rounding
            self._rows.update(zip(new, rows, strict=True))
            matters = rows != 0
            self._lone_bus[new] = np.where(matters.sum(axis=1) == 1, matters.argmax(axis=1), -1)
            self._lone_factor[new] = rows.sum(axis=1)
