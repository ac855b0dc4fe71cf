"""Solves the compiled network equations for flows and voltages, given what each bus withdraws."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case.network import Network
from pyomo_sharing.errors import CaseError
from pyomo_sharing.formulation.changes import network_changes
from pyomo_sharing.formulation.grid import GRID_SERIES
from pyomo_sharing.formulation.voltage import voltage_at
from pyomo_sharing.solvers.compiled import CompiledModel


class PowerFlow:
    """Takes its matrices from a one-period model with the network block. Arrays are periods x items.

    The *state* is the flows, then the sags and reactive flows. The *limits* are the line limits, then
    the voltage limits. Each island's slack bus is its grid connection, or else its reference.
    """

    def __init__(self, network: Network, compiled: CompiledModel) -> None:
        topology, voltage = network.topology, network.model == "lindistflow"
        self._network, self.slack = network, topology.references.copy()
        self.slack[topology.island[network.grid_bus]] = network.grid_bus
        self._loaded = np.setdiff1d(np.arange(len(topology.buses)), self.slack)

        self.balance_rows = compiled.rows("bus_balance")[0]
        laws = ["loop_law", *["reactive_balance", "voltage_drop"] * voltage]
        equations = np.concatenate([self.balance_rows[self._loaded], *(compiled.rows(n)[0] for n in laws)])
        self.limit_rows = np.concatenate(
            [compiled.rows(n)[0] for n in ["line_limit", *["voltage_limit"] * voltage]]
        )
        state = np.concatenate(
            [compiled.columns(n)[0] for n in ["flow", *["sag", "reactive_flow"] * voltage]]
        )

        matrix = compiled.program().matrix[:, state].tocsr()
        self._limits = matrix[self.limit_rows]
        try:
            self._factor = splu(matrix[equations].tocsc()) if len(state) else None
        except RuntimeError:
            raise CaseError(
                "lines.csv: the reactances in a loop cancel, so its flows are not defined."
            ) from None
        self._known: dict[int, Floats] = {}

        changes = {name: v for name, v in network_changes(network).items() if name not in GRID_SERIES}
        bounds = []
        for period in range(network.periods if changes else 1):
            for name, values in changes.items():
                compiled.set(name, values[period])
            program = compiled.program()
            bounds.append(
                (
                    program.row_lower[equations],
                    program.row_lower[self.limit_rows],
                    program.row_upper[self.limit_rows],
                )
            )
        self._given, self.lower, self.upper = (
            np.broadcast_to(rows, (network.periods, len(rows[0]))) for rows in zip(*bounds, strict=True)
        )

    def _state(self, withdrawal: Floats, periods: Ints) -> Floats:
        given = self._given[periods]
        given[:, : len(self._loaded)] += withdrawal[:, self._loaded]
        return given if self._factor is None else self._factor.solve(given.T).T

    def limited(self, withdrawal: Floats, periods: Ints) -> Floats:
        """The quantities that `lower` and `upper` limit."""
        return (self._limits @ self._state(withdrawal, periods).T).T

    def flows_and_voltages(self, withdrawal: Floats, periods: Ints) -> tuple[Floats, Floats]:
        state, network = self._state(withdrawal, periods), self._network
        flow, rest = np.hsplit(state, [len(network.lines)])
        return flow, voltage_at(
            network, rest[:, : network.is_fed.sum()]
        ) if network.model == "lindistflow" else rest

    def factors(self, limits: Ints) -> Floats:
        """The rise of these limited quantities per kW withdrawn at each bus: the paper's factors pi."""
        buses = len(self.balance_rows)
        if new := [limit for limit in limits.tolist() if limit not in self._known]:
            assert self._factor is not None
            rows = np.zeros((len(new), buses))
            rows[:, self._loaded] = self._factor.solve(self._limits[new].toarray().T, "T").T[
                :, : len(self._loaded)
            ]
            rows[np.abs(rows) < 1e-14] = 0
            self._known.update(zip(new, rows, strict=True))
        return np.array([self._known[limit] for limit in limits.tolist()]).reshape(len(limits), buses)


def adder(group: Ints, groups: int) -> sparse.csc_matrix:
    """The matrix that adds up items by their group."""
    return sparse.csc_matrix((np.ones(len(group)), group, np.arange(len(group) + 1)), (groups, len(group)))
