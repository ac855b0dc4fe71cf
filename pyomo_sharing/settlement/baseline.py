"""The same members on the same network, without sharing."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import NOISE, Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.market.nearest import Mover
from pyomo_sharing.market.operator import Operator
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.results.alone import payment_alone
from pyomo_sharing.results.self_supply import summed_by
from pyomo_sharing.settlement.shares import pro_rata
from pyomo_sharing.solvers.case_tiles import Templates

_HARDLY_ANY_SLOPE = 1e-9  # of a typical power per typical price: bids that only ask to be routed


@dataclass(frozen=True, eq=False)
class Baseline:
    """Arrays are periods x users, in kW and money. Money is NaN for a user that has no baseline."""

    net_demand: Floats
    payment: Floats
    own_cost: Floats
    is_moved: Mask  # the periods in which the members' own plans broke a limit

    @classmethod
    def of(cls, accounts: Accounts, participants: Collection[str]) -> "Baseline":
        """Each member plans alone. Plans that together break a limit are moved to the nearest that do not."""
        case, solved, cleared = accounts.case, accounts.solved, accounts.choices.net_demand
        alone = accounts.plans_alone
        plans, off_grid = alone[np.arange(len(solved))], case.user_connection < 0
        unknown = case.user_ids.isin(participants) if participants else np.zeros(len(off_grid), bool)
        # Without a connection nobody trades, so no limit is at stake. The cleared powers stand in, and fit.
        plans.net_demand[:, off_grid | unknown] = cleared[:, off_grid | unknown]

        mover = Mover(case, accounts.network.model, Templates(), participants)
        is_moved = mover.broken(plans.net_demand, solved)
        mover.move(plans, is_moved)
        with np.errstate(all="ignore"):  # a failed period may lie outside a logarithm's domain
            own_cost = accounts.households.own_cost(plans)
            if off_grid.any():
                own_cost[:, off_grid] = accounts.households.own_cost(alone)[:, off_grid]
                plans.net_demand[:, off_grid] = alone.net_demand[:, off_grid]
        payment = payment_alone(case, plans.net_demand)
        payment[solved] += _cost_of_detours(
            case, accounts.network.model, plans.net_demand * ~off_grid, payment, solved
        )
        payment[:, unknown] = np.nan
        return cls(plans.net_demand, payment, own_cost, is_moved)


def _cost_of_detours(
    case: Case, model: str, net_demand: Floats, payment: Floats, solved: Mask
) -> Floats | float:
    """Where limits send power through a dearer connection than members are billed for, they pay the rest."""
    topology, network = case.topology, case.network(model)
    grid_island, islands = topology.island[network.grid_bus], len(topology.references)
    has_several = np.bincount(grid_island, minlength=islands) > 1
    if not has_several.any():
        return 0.0
    operator, periods = Operator(network.without_fee(), case.user_bus), np.flatnonzero(solved)
    wanted = operator.at_buses(net_demand)[periods]
    scale = (np.abs(wanted).mean() or 1.0) / operator.tariff_level(periods)
    imported = operator.clear(periods, wanted, _HARDLY_ANY_SLOPE * scale * operator.users_at).imported
    price = np.where(imported > 0, case.values("import_price")[periods], case.values("export_price")[periods])

    user_island = topology.island[case.user_bus]
    cost = summed_by(grid_island, price * imported * case.period_hours, islands)
    rest = cost - summed_by(user_island, np.nan_to_num(payment[periods]), islands)
    rest = np.where(has_several & (rest > NOISE * np.abs(cost)), rest, 0.0)
    return pro_rata(rest, np.abs(net_demand[periods]), user_island)
