"""What the added constraints do at an optimum: their duals act as tolls on the variables that they hold.

With those tolls in the costs, the usual KKT conditions hold again (Lagrangian relaxation).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case.network import Network
from pyomo_sharing.condition import Condition
from pyomo_sharing.extension.constraints import Extension, Name
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.networks.power_flow import NetworkState, delivered
from pyomo_sharing.tolerances import Tolerances

_STEP = 1e-4  # of the largest withdrawal or of 1 kW, for central differences


@dataclass(frozen=True, eq=False)
class Tolls:
    """Money per unit and hour. Arrays are periods x items."""

    extension: Extension
    duals: Floats  # by added constraint
    values: Floats  # by added variable
    at_buses: Floats  # what the tolls on flows and voltages add to each bus's price
    first_period: int = 0  # of `at_buses`

    @classmethod
    def of(
        cls,
        extension: Extension,
        duals: Floats,
        values: Floats,
        model: NetworkModel,
        network: Network,
        state: NetworkState,
    ) -> "Tolls":
        tolls = cls(extension, duals, values, np.zeros(state.price.shape))
        shapes = {name: array.shape[1] for name, array in model.variables(network, state).items()}
        on_network = {
            name: tolls.on(name, width) for name, width in shapes.items() if name in extension.terms
        }
        if len(periods := np.flatnonzero(sum(toll.any(axis=1) for toll in on_network.values()))):
            given = {name: toll[periods] for name, toll in on_network.items()}
            tolls.at_buses[periods] = _marginal_tolls(given, periods, model, network, state)
        return tolls

    def on(self, variable: str, items: int) -> Floats:
        shape = len(self.at_buses), items
        if (terms := self.extension.terms.get(variable)) is None:
            return np.broadcast_to(0.0, shape)
        toll, period = np.zeros(shape), terms.period - self.first_period
        inside = (period >= 0) & (period < len(toll))
        np.add.at(
            toll, (period[inside], terms.item[inside]), -(self.duals[terms.row] * terms.coefficient)[inside]
        )
        return toll

    def during(self, periods: slice) -> "Tolls":
        return replace(self, at_buses=self.at_buses[periods], first_period=self.first_period + periods.start)

    @property
    def cost_per_hour(self) -> float:
        return float(self.extension.own.cost @ self.values) + self.extension.fixed_cost

    def conditions(
        self, given: Mapping[str, Floats], tolerances: Tolerances, floor: float
    ) -> Iterator[Condition]:
        """Feasibility, complementary slackness and stationarity. `given` has the model's variables."""
        yield from self._of_constraints(given, tolerances, floor)
        own, values = self.extension.own, self.values
        reduced, near = own.cost - own.matrix.T @ self.duals, tolerances.power(np.abs(values), floor)
        has_room = np.where(reduced > 0, values - own.lower, own.upper - values) > near
        yield from self._worst(
            np.abs(reduced) * has_room,
            tolerances.price(abs(own.matrix).T @ np.abs(self.duals)),
            self.extension.variables,
            "the added variable {id} would gain {miss} by another value",
        )

    def _of_constraints(
        self, given: Mapping[str, Floats], tolerances: Tolerances, floor: float
    ) -> Iterator[Condition]:
        own, names, magnitudes = (
            self.extension.own,
            self.extension.constraints,
            abs(self.extension.own.matrix),
        )
        level, size = own.matrix @ self.values, magnitudes @ np.abs(self.values)
        reach, largest = np.asarray(magnitudes.sum(axis=1)).ravel(), np.zeros(len(level))
        for name, (row, period, item, coefficient) in self.extension.terms.items():
            term = coefficient * given[name][period, item]
            level += np.bincount(row, term, len(level))
            size += np.bincount(row, np.abs(term), len(level))
            reach += np.bincount(row, np.abs(coefficient), len(level))
            np.maximum.at(largest, row, np.abs(coefficient))

        allowed = tolerances.power(size, floor * reach)
        excess = np.maximum(own.row_lower - level, level - own.row_upper)
        yield from self._worst(excess, allowed, names, "the added constraint {id} is broken by {miss}")

        has_room = np.where(self.duals > 0, level - own.row_lower, own.row_upper - level) > allowed
        yield from self._worst(
            np.abs(self.duals) * has_room,
            tolerances.price(np.zeros(len(level))) / np.where(largest > 0, largest, 1.0),
            names,
            "the added constraint {id} has room, but a dual of {miss}",
        )

    def _worst(self, miss: Floats, most: Floats, names: list[Name], sentence: str) -> Iterator[Condition]:
        """They belong to no one period, so the worst stands in each."""
        if len(miss):
            k = int(np.nan_to_num(miss - most, nan=np.inf).argmax())
            yield Condition(None, np.full((len(self.at_buses), 1), miss[k]), most[k], [names[k]], sentence)


def _marginal_tolls(
    tolls: Mapping[str, Floats], periods: Ints, model: NetworkModel, network: Network, state: NetworkState
) -> Floats:
    """By how much they rise with each bus's withdrawal, which the slack bus supplies."""
    power_flow, withdrawal = model.power_flow(network), delivered(network, state)[periods]
    step, rises = _STEP * np.abs(withdrawal).max(initial=1.0), np.zeros(withdrawal.shape)
    for bus in range(withdrawal.shape[1]):
        for sign in (1, -1):
            moved = withdrawal.copy()
            moved[:, bus] += sign * step
            values = model.variables(network, power_flow.solve(moved, periods))
            rises[:, bus] += sign * sum((toll * values[name]).sum(axis=1) for name, toll in tolls.items())
    return rises / (2 * step)
