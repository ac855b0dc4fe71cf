"""The best that the same members can do on the same network when nothing is shared."""

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.engine import Progress
from pyomo_sharing.engine.batches import batches_of
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.networks.power_flow import NetworkState
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.schemes.standalone import has_closed_form, optimum_at_own_prices, own_prices
from pyomo_sharing.tariffs.bills import exchange_cost
from pyomo_sharing.tariffs.shares import pro_rata
from pyomo_sharing.tolerances import NOISE

_HARDLY_ANY_SLOPE = 1e-9  # of a typical power per typical price: bids that only ask to be routed


def _at_own_prices(case: Case) -> Case:
    """An island without a connection gets prices of 0, since its answer is not used."""
    return case.at_own_prices(*own_prices(case, 0.0))


class Baseline:
    """Each member pays its tariff on its own net demand, the network's limits hold, and ties are even.

    Participants keep their cleared powers, and members without a connection must balance alone.
    """

    def __init__(self, result: Result, progress: Progress | None) -> None:
        case, accounts, model, network = result.case, result._accounts, result._model, result.case.network
        self._accounts, self._alone, self._off_grid = accounts, result._alone, case.user_connection < 0
        self._unknown = case.user_ids.isin(result._participants)
        self._connections = np.bincount(case.topology.island[network.grid_bus], minlength=case.tariff.islands)
        self._router = self._checker = None
        if self._connections.max() > 1:
            self._router = Operator(
                network.under(case.tariff.without_fee()), model, case.user_bus, case.scale.price
            )
        if model.has_limits(network):
            self._checker = Operator(network.under(case.tariff.without_prices()), model, case.user_bus)

        self.is_limited: Mask = np.zeros(len(case.times), bool)  # the periods in which a limit binds
        self._losses: Floats = np.zeros((len(case.times), 0))  # by line
        has_losses = "losses" in model.quantities
        if self._off_grid.all() or not (self._checker or has_losses):
            self.plans = self._alone.plans(progress)
        elif has_closed_form(case) and not has_losses:
            self.plans = self._alone_where_that_fits(progress)
        else:
            unshared = _at_own_prices(self._with_participants())
            outcome = optimum_at_own_prices(unshared, model, accounts.solved, progress, result._outcome)
            self.plans, self._losses = outcome.choices, outcome.state.losses
            self.is_limited = self._binds(unshared, outcome.state)

    def _with_participants(self) -> Case:
        case, cleared = self._accounts.case, self._accounts.choices.net_demand
        if not self._unknown.any():
            return case
        return case.with_fixed_demand(np.where(self._unknown, cleared, case.values("fixed_demand")))

    def _alone_where_that_fits(self, progress: Progress | None) -> Choices:
        accounts, stands_in = self._accounts, self._off_grid | self._unknown
        plans = self._alone.plans()[np.arange(len(self.is_limited))]  # a copy to write into
        for periods in batches_of(accounts.case):
            wanted = np.where(stands_in, accounts.choices.net_demand[periods], plans.net_demand[periods])
            self.is_limited[periods] = self._breaks_a_limit(periods, wanted)
        if len(limited := np.flatnonzero(self.is_limited)):
            unshared = _at_own_prices(self._with_participants().in_periods(limited))
            needed, shared = (
                accounts.solved[limited],
                Outcome(accounts.choices[limited], accounts.state[limited]),
            )
            plans[limited] = optimum_at_own_prices(unshared, accounts.model, needed, progress, shared).choices
        return plans

    def _breaks_a_limit(self, periods: slice, net_demand: Floats, users: Mask | None = None) -> Mask:
        """Whether the operator would have to change these powers, or those at the buses of these users."""
        operator, breaks = self._checker, self._accounts.solved[periods].copy()
        if operator is None:
            return breaks & False
        wanted = operator.at_buses(net_demand[breaks])
        slope = np.broadcast_to(operator.users_at.astype(float), wanted.shape)
        cleared = operator.clear(periods.start + np.flatnonzero(breaks), wanted, slope).cleared
        noise = self._accounts.case.scale.tolerances.floor(np.abs(wanted).sum(axis=1))
        counts = users is None or operator.at_buses(1.0 * users[None]) > 0
        breaks[breaks] = operator.mismatch((cleared - wanted) * counts) > noise
        return breaks

    def _binds(self, case: Case, state: NetworkState) -> Mask:
        """The periods in which a limit has a shadow price, in an island with a connection."""
        topology, is_connected = case.topology, self._connections > 0
        shadow_prices = [
            state.line_price * is_connected[topology.island[topology.from_bus]],
            state.voltage_price * is_connected[topology.island[: state.voltage_price.shape[1]]],
            state.price[:, case.network.grid_bus] - case.network.tariff.export_price,
        ]
        return np.abs(np.hstack(shadow_prices)).max(axis=1) > case.scale.tolerances.price(np.zeros(1))

    def money(self, periods: slice, batch: Accounts) -> tuple[Floats, Floats]:
        """Each member's payment and own cost in a batch. The payment is NaN for one without a baseline."""
        plans, off_grid = self.plans[periods], self._off_grid
        net_demand = np.where(self._unknown, batch.choices.net_demand, plans.net_demand)
        with np.errstate(all="ignore"):  # a failed period may lie outside a logarithm's domain
            own_cost = batch.households.own_cost(plans)
            if off_grid.any():
                alone = self._alone.plans()[periods]
                own_cost[:, off_grid] = batch.households.own_cost(alone)[:, off_grid]
                net_demand[:, off_grid] = alone.net_demand[:, off_grid]
        net_demand = batch.without_noise(net_demand)
        payment = batch.payment_alone(net_demand) + batch.cost_of_losses(self._losses[periods], net_demand)
        if self._router:
            payment[batch.solved] += self._cost_of_detours(self._router, periods, batch, net_demand, payment)
        payment[:, self._unknown] = np.nan
        if off_grid.any():  # a phase shift, say, can overload a line unless members trade
            without_trade = np.where(off_grid, 0.0, batch.choices.net_demand)
            payment[np.ix_(self._breaks_a_limit(periods, without_trade, off_grid), off_grid)] = np.nan
        return payment, own_cost

    def _cost_of_detours(
        self, router: Operator, periods: slice, batch: Accounts, net_demand: Floats, payment: Floats
    ) -> Floats:
        """Members pay the rest where limits send power through a dearer connection than their own."""
        case, solved = batch.case, batch.solved
        net_demand, asked = net_demand[solved] * ~self._off_grid, periods.start + np.flatnonzero(solved)
        wanted = router.at_buses(net_demand)
        scale = (np.abs(wanted).mean() or 1.0) / case.scale.price
        slope = np.broadcast_to(_HARDLY_ANY_SLOPE * scale * router.users_at, wanted.shape)
        imported = router.clear(asked, wanted, slope).imported
        tariff = case.tariff
        per_hour = exchange_cost(imported, tariff.import_price[solved], tariff.export_price[solved])
        cost = tariff.by_island(per_hour * case.period_hours)
        rest = cost - case.rates.by_island(np.nan_to_num(payment[solved]))
        rest = np.where((self._connections > 1) & (rest > NOISE * np.abs(cost)), rest, 0.0)
        return pro_rata(rest, np.abs(net_demand), case.rates.island)
