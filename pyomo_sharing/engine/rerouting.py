"""Takes needless transit out of an answer. With a fee folded into the import price, it can look free."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask, adder, summed_by
from pyomo_sharing.case import Case
from pyomo_sharing.case.network import Network
from pyomo_sharing.engine.outcome import NetworkState, Outcome
from pyomo_sharing.errors import NotAbsorbableError, SolverError
from pyomo_sharing.formulation.flows import Flows, losses_by_island
from pyomo_sharing.solvers.case_tiles import Templates
from pyomo_sharing.solvers.gateway import Solver

_TIE_BREAK = 1e-3  # of the fee, which imports pay here: enough for the simplex method to see


def without_transit(batch: Case, model: str, outcome: Outcome, noise: float) -> Outcome:
    if batch.shares_at_a_fee and outcome.state.imported.shape[1] > 1:
        for period in np.flatnonzero(_has_transit(batch, outcome, noise) & ~outcome.failed()).tolist():
            one = slice(period, period + 1)
            network, net_demand = batch.network(model).during(one), outcome.choices.net_demand[one]
            with suppress(NotAbsorbableError, SolverError):  # the certificate judges what remains
                outcome.state[one] = _rerouted(network, batch.user_bus, net_demand, outcome.state[one])
    return outcome


def _has_transit(batch: Case, outcome: Outcome, noise: float) -> Mask:
    """The periods in which an island with a fee both imports and exports."""
    network, imported = batch.network(), outcome.state.imported
    island, islands = batch.topology.island[network.grid_bus], len(batch.topology.references)
    charged = imported * (network.tariff.fee > 0)
    imports, exports = (summed_by(island, np.maximum(sign * charged, 0), islands) for sign in (1, -1))
    if outcome.state.losses.size:  # they make most routes unique, so only what no purchase explains is tried
        imports = imports - purchases(batch, outcome)
    return np.asarray((np.minimum(imports, exports) > noise).any(axis=1))


def purchases(case: Case, outcome: Outcome) -> Floats:
    """The kW on which the fee is due, by island: what members buy, and the losses."""
    topology = case.topology
    bought = np.maximum(outcome.choices.net_demand, 0)
    by_members = summed_by(topology.island[case.user_bus], bought, len(topology.references))
    return by_members + losses_by_island(topology, outcome.state.losses)


def _rerouted(network: Network, user_bus: Ints, net_demand: Floats, state: NetworkState) -> NetworkState:
    """The same net demands and prices, with the least imports among the equally cheap flows."""
    tile = Templates().network(network)
    program, rows = tile.program, tile.rows("bus_balance").T
    lower, upper, cost = program.row_lower.copy(), program.row_upper.copy(), program.cost.copy()
    taken = (adder(user_bus, len(network.buses)) @ net_demand.T).T
    lower[rows] = upper[rows] = lower[rows] + taken
    cost[tile.columns("imported").T] += _TIE_BREAK * network.tariff.fee
    x = Solver().solve(replace(program, row_lower=lower, row_upper=upper, cost=cost)).x

    def value(variable: str) -> Floats:
        return x[tile.columns(variable).T]

    imported = value("imported") - value("exported")
    flows = Flows.of_variables(network, value)
    return NetworkState.of(flows, state.price, state.line_price, state.voltage_price, imported)
