"""Takes needless transit out of an answer: power that enters at one connection and leaves at another.

It is free where one's export price is another's import price, less any fee. It would still change the bills.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Floats, Mask, summed_by
from pyomo_sharing.case import Case
from pyomo_sharing.case.network import Network
from pyomo_sharing.engine.outcome import Outcome, purchases
from pyomo_sharing.errors import NotAbsorbableError, SolverError
from pyomo_sharing.networks.checks import Claim
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.networks.power_flow import NetworkState
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.tariffs.checks import credited
from pyomo_sharing.tolerances import Tolerances

_TIE_BREAK = 1e-6  # of the price level, which imports pay here: enough for the simplex method to see
_OF_THE_FEE = 1e-3  # likewise, and enough for the steps under ac


def without_transit(batch: Case, model: NetworkModel, outcome: Outcome, tolerances: Tolerances) -> Outcome:
    if batch.own_prices is None and outcome.state.imported.shape[1] > 1:
        templates = Templates()
        for period in np.flatnonzero(_has_transit(batch, outcome, tolerances) & ~outcome.failed()).tolist():
            one = slice(period, period + 1)
            network, net_demand = batch.network.during(one), outcome.choices.net_demand[one]
            taken = summed_by(batch.user_bus, net_demand, len(network.buses))
            with suppress(NotAbsorbableError, SolverError):  # the certificate judges what remains
                state = _rerouted(network, model, taken, outcome.state[one], tolerances, templates)
                # With losses the search may end at another local optimum, which the prices do not fit.
                claim = Claim(
                    model.power_flow(network), np.zeros(1, int), state, tolerances, tolerances.floor()
                )
                if not any(c.broken().any() for c in model.conditions(claim) if c.measure == "price_error"):
                    outcome.state[one] = state
    return outcome


def _has_transit(batch: Case, outcome: Outcome, tolerances: Tolerances) -> Mask:
    """The periods in which an island both imports and exports, and that may cost nothing."""
    tariff, imported, noise = batch.tariff, outcome.state.imported, tolerances.resolution
    imports, exports = credited(tariff, imported), credited(tariff, -imported)
    island = tariff.island
    # Losses make a route unique. So only what no purchase explains is tried, and what lossless lines carry.
    if outcome.state.losses.size:
        imports -= purchases(batch, outcome)
        island = batch.topology.islands_without(batch.network.lines["resistance"].to_numpy() != 0)
    has_transit = (np.minimum(imports, exports) > noise).any(axis=1)
    island, price = island[tariff.bus], outcome.state.price[:, tariff.bus]
    for k in range(len(island)):
        is_tied = (island == island[k]) & (np.abs(price - price[:, [k]]) <= tolerances.price(price))
        has_transit |= (imported[:, k] > noise) & (is_tied & (imported < -noise)).any(axis=1)
    return np.asarray(has_transit)


def _rerouted(
    network: Network,
    model: NetworkModel,
    taken: Floats,
    state: NetworkState,
    tolerances: Tolerances,
    templates: Templates,
) -> NetworkState:
    """The same net demands by bus and prices, with the least imports among the equally cheap flows."""
    tile = templates.network(network, model)
    program, rows = tile.program, tile.rows("bus_balance").T
    lower, upper, cost = program.row_lower.copy(), program.row_upper.copy(), program.cost.copy()
    lower[rows] = upper[rows] = lower[rows] + taken
    # The net demands may overload a line by a market's last mismatch, which no route could undo.
    limit, limited = network.lines["limit"].to_numpy(), tile.rows("line_limit").T
    excess = 2 * np.maximum(state.load - limit, 0)[:, np.isfinite(limit)]
    lower[limited] -= excess
    upper[limited] += excess
    cost[tile.columns("imported").T] += np.maximum(
        _TIE_BREAK * tolerances.price_level, _OF_THE_FEE * network.tariff.fee
    )
    x = Solver().solve(replace(program, row_lower=lower, row_upper=upper, cost=cost)).x

    def value(variable: str) -> Floats:
        return x[tile.columns(variable).T]

    return replace(state, **vars(model.flows(network, value)), imported=value("imported") - value("exported"))
