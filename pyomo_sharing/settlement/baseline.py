"""The best that the same members can do on the same network when nothing is shared."""

from collections.abc import Collection

import numpy as np

from pyomo_sharing.arrays import NOISE, Floats, Mask, summed_by
from pyomo_sharing.case import Case
from pyomo_sharing.engine import Progress
from pyomo_sharing.engine.batches import batches_of
from pyomo_sharing.engine.outcome import NetworkState
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.results.alone import has_closed_form, optimum_at_own_prices, own_prices, payment_alone
from pyomo_sharing.results.flows_alone import cost_of_losses
from pyomo_sharing.results.shares import pro_rata

_HARDLY_ANY_SLOPE = 1e-9  # of a typical power per typical price: bids that only ask to be routed


class Baseline:
    """Each member pays its tariff on its own net demand, the network's limits hold, and ties are even.

    Participants keep their cleared powers, and members without a connection must balance alone.
    """

    def __init__(self, accounts: Accounts, participants: Collection[str], progress: Progress | None) -> None:
        case, network = accounts.case, accounts.network
        self._accounts, self._off_grid = accounts, case.user_connection < 0
        self._unknown = case.user_ids.isin(participants)
        self._grid_island = case.topology.island[network.grid_bus]
        self._connections = np.bincount(self._grid_island, minlength=len(case.topology.references))
        self._router = Operator(network.without_fee(), case.user_bus) if self._connections.max() > 1 else None
        self._checker = Operator(network.without_prices(), case.user_bus) if network.has_limits else None

        self.is_limited: Mask = np.zeros(len(case.times), bool)  # the periods in which a limit binds
        self._losses: Floats = np.zeros((len(case.times), 0))  # by line
        if self._off_grid.all() or not (network.has_limits or network.has_losses):
            self.plans = accounts.plans_alone(progress)
        elif has_closed_form(case) and not network.has_losses:
            self.plans = self._alone_where_that_fits(progress)
        else:
            self.plans, state = self._within_limits(self._with_participants(), accounts.solved, progress)
            self.is_limited, self._losses = self._binds(self._with_participants(), state), state.losses

    def _with_participants(self) -> Case:
        case, cleared = self._accounts.case, self._accounts.choices.net_demand
        if not self._unknown.any():
            return case
        return case.with_fixed_demand(np.where(self._unknown, cleared, case.values("fixed_demand")))

    def _within_limits(
        self, case: Case, needed: Mask, progress: Progress | None
    ) -> tuple[Choices, NetworkState]:
        """The answer for an island without a connection is not used."""
        accounts, unshared = self._accounts, case.at_own_prices(*own_prices(case, 0.0))
        outcome = optimum_at_own_prices(
            unshared, accounts.network.model, accounts.allowance, needed, progress
        )
        return outcome.choices, outcome.state

    def _alone_where_that_fits(self, progress: Progress | None) -> Choices:
        accounts, stands_in = self._accounts, self._off_grid | self._unknown
        plans = accounts.plans_alone()[np.arange(len(self.is_limited))]  # a copy to write into
        for periods in batches_of(accounts.case):
            wanted = np.where(stands_in, accounts.choices.net_demand[periods], plans.net_demand[periods])
            self.is_limited[periods] = self._breaks_a_limit(periods, wanted)
        if len(limited := np.flatnonzero(self.is_limited)):
            case = self._with_participants().in_periods(limited)
            plans[limited], _ = self._within_limits(case, accounts.solved[limited], progress)
        return plans

    def _breaks_a_limit(self, periods: slice, net_demand: Floats) -> Mask:
        """Whether the operator would have to change these powers."""
        operator, breaks = self._checker, self._accounts.solved[periods].copy()
        if operator is None:
            return breaks & False
        wanted = operator.at_buses(net_demand[breaks])
        slope = np.broadcast_to(operator.users_at.astype(float), wanted.shape)
        cleared = operator.clear(periods.start + np.flatnonzero(breaks), wanted, slope).cleared
        noise = self._accounts.allowance.floor(np.abs(wanted).sum(axis=1))
        breaks[breaks] = operator.mismatch(cleared - wanted) > noise
        return breaks

    def _binds(self, case: Case, state: NetworkState) -> Mask:
        """The periods in which a limit has a shadow price, in an island with a connection."""
        topology, is_connected = case.topology, self._connections > 0
        network = case.at_own_prices(*own_prices(case, 0.0)).network()
        shadow_prices = [
            state.line_price * is_connected[topology.island[topology.from_bus]],
            state.voltage_price * is_connected[topology.island[: state.voltage_price.shape[1]]],
            state.price[:, network.grid_bus] - network.tariff.export_price,
        ]
        return np.abs(np.hstack(shadow_prices)).max(axis=1) > self._accounts.allowance.price(np.zeros(1))

    def money(self, periods: slice, batch: Accounts) -> tuple[Floats, Floats]:
        """Each member's payment and own cost in a batch. The payment is NaN for one without a baseline."""
        case, plans, off_grid = batch.case, self.plans[periods], self._off_grid
        net_demand = np.where(self._unknown, batch.choices.net_demand, plans.net_demand)
        with np.errstate(all="ignore"):  # a failed period may lie outside a logarithm's domain
            own_cost = batch.households.own_cost(plans)
            if off_grid.any():
                alone = self._accounts.plans_alone()[periods]
                own_cost[:, off_grid] = batch.households.own_cost(alone)[:, off_grid]
                net_demand[:, off_grid] = alone.net_demand[:, off_grid]
        net_demand = batch.without_noise(net_demand)
        payment = payment_alone(case, net_demand) + cost_of_losses(case, self._losses[periods], net_demand)
        if self._router:
            payment[batch.solved] += self._cost_of_detours(self._router, periods, batch, net_demand, payment)
        payment[:, self._unknown] = np.nan
        if off_grid.any():  # a phase shift, say, can overload a line unless members trade
            without_trade = np.where(off_grid, 0.0, batch.choices.net_demand)
            payment[np.ix_(self._breaks_a_limit(periods, without_trade), off_grid)] = np.nan
        return payment, own_cost

    def _cost_of_detours(
        self, router: Operator, periods: slice, batch: Accounts, net_demand: Floats, payment: Floats
    ) -> Floats:
        """Members pay the rest where limits send power through a dearer connection than their own."""
        case, solved, islands = batch.case, batch.solved, len(self._connections)
        net_demand, asked = net_demand[solved] * ~self._off_grid, periods.start + np.flatnonzero(solved)
        wanted = router.at_buses(net_demand)
        scale = (np.abs(wanted).mean() or 1.0) / router.tariff_level(asked)
        imported = router.clear(asked, wanted, _HARDLY_ANY_SLOPE * scale * router.users_at).imported
        price = np.where(
            imported > 0, case.values("import_price")[solved], case.values("export_price")[solved]
        )

        user_island = case.topology.island[case.user_bus]
        cost = summed_by(self._grid_island, price * imported * case.period_hours, islands)
        rest = cost - summed_by(user_island, np.nan_to_num(payment[solved]), islands)
        rest = np.where((self._connections > 1) & (rest > NOISE * np.abs(cost)), rest, 0.0)
        return pro_rata(rest, np.abs(net_demand), user_island)
