"""The same members on the same network, without sharing."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sharing.arrays import NOISE, Floats, Mask
from pyomo_sharing.case.network import Network
from pyomo_sharing.formulation.power_flow import power_flow_of
from pyomo_sharing.market.nearest import Mover
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.results.alone import payment_alone, plans_of
from pyomo_sharing.results.certificate import Allowance
from pyomo_sharing.results.flows_alone import cost_of_losses, flows_alone
from pyomo_sharing.results.self_supply import summed_by
from pyomo_sharing.results.shares import pro_rata

_FAR_VOLTAGES = 0.75, 1.25  # of the reference: beyond any real limit, and short of collapse
_HARDLY_ANY_SLOPE = 1e-9  # of a typical power per typical price: bids that only ask to be routed


@dataclass(frozen=True, eq=False)
class Baseline:
    """Arrays are periods x users, in kW and money. Money is NaN for a user that has no baseline."""

    net_demand: Floats
    payment: Floats
    own_cost: Floats
    is_moved: Mask  # the periods in which the members' own plans broke a limit


def _clear_of_collapse(accounts: Accounts) -> Network:
    """Without limits, the nearest plan that an AC grid can carry is at its collapse, where no step ends."""
    network = accounts.network
    if not network.has_losses:
        return network
    cleared = accounts.state.voltage[accounts.solved]
    least, most = (network.reference_voltage * share for share in _FAR_VOLTAGES)
    return network.with_voltages_within(min(least, cleared.min()), max(most, cleared.max()))


class WithoutSharing:
    """Finds the baseline, one batch at a time."""

    def __init__(self, accounts: Accounts, allowance: Allowance, participants: Collection[str]) -> None:
        case, network = accounts.case, accounts.network
        self._mover = Mover(case, _clear_of_collapse(accounts), allowance, participants)
        self._deterrent = accounts.deterrent
        self._equations = power_flow_of(network) if network.has_losses else None
        self._off_grid, self._unknown = case.user_connection < 0, case.user_ids.isin(participants)
        self._grid_island = case.topology.island[network.grid_bus]
        self._has_several = np.bincount(self._grid_island, minlength=len(case.topology.references)) > 1
        self._router = Operator(network.without_fee(), case.user_bus) if self._has_several.any() else None

    def baseline(self, periods: slice, batch: Accounts) -> Baseline:
        """Each member plans alone. Plans that together break a limit are moved to the nearest that do not."""
        households, off_grid = batch.households, self._off_grid
        alone = plans_of(households, self._deterrent)
        # Without a connection nobody trades, and no plan is moved. The cleared powers stand in, and fit.
        plans, stands_in = alone, off_grid | self._unknown
        if stands_in.any():
            plans = replace(alone, net_demand=np.where(stands_in, batch.choices.net_demand, alone.net_demand))
        is_moved = self._mover.broken(periods, plans.net_demand, batch.solved)
        if is_moved.any():
            plans = self._mover.moved(periods, batch.case, plans, is_moved)

        with np.errstate(all="ignore"):  # a failed period may lie outside a logarithm's domain
            own_cost = households.own_cost(plans)
            if off_grid.any():
                own_cost[:, off_grid] = households.own_cost(alone)[:, off_grid]
                plans.net_demand[:, off_grid] = alone.net_demand[:, off_grid]
        payment = payment_alone(batch.case, plans.net_demand)
        if self._equations is not None:
            asked = np.arange(periods.start, periods.stop)
            _, flows = flows_alone(batch.case, self._equations, plans.net_demand, asked)
            payment += np.nan_to_num(cost_of_losses(batch.case, flows, plans.net_demand))
        if self._router:
            payment[batch.solved] += self._cost_of_detours(
                self._router, periods, batch, plans.net_demand, payment
            )
        payment[:, self._unknown] = np.nan
        if off_grid.any():  # a phase shift, say, can overload a line unless members trade
            without_trade = np.where(off_grid, 0.0, batch.choices.net_demand)
            payment[np.ix_(self._mover.broken(periods, without_trade, batch.solved), off_grid)] = np.nan
        return Baseline(plans.net_demand, payment, own_cost, is_moved)

    def _cost_of_detours(
        self, router: Operator, periods: slice, batch: Accounts, net_demand: Floats, payment: Floats
    ) -> Floats:
        """Members pay the rest where limits send power through a dearer connection than their own."""
        case, solved, islands = batch.case, batch.solved, len(self._has_several)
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
        rest = np.where(self._has_several & (rest > NOISE * np.abs(cost)), rest, 0.0)
        return pro_rata(rest, np.abs(net_demand), user_island)
