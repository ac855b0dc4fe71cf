"""Picks each connection's direction where the export price is above the import price.

The grid's cost is not convex there, since importing and exporting at once would pay. With one direction
closed it is convex again.
"""

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask, adder
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.demand import Demand


def with_directions(case: Case, others: Floats | float = 0.0) -> Case:
    """A connection imports unless its users, without their devices, would sell at the mean of its prices.

    `others` is further net demand, as periods x users. A direction whose limit is 0 is never taken.
    """
    tariff = case.network().tariff
    if not tariff.is_inverted.any():
        return case
    demand = Demand.of(case)
    wanted = demand.net_demand(*demand.respond(mean_price(case))) + others
    imports = (_by_connection(case, wanted) >= 0) | (tariff.export_limit == 0)
    return case.directed(np.where(imports & (tariff.import_limit > 0), 1, -1) * tariff.is_inverted)


def mean_price(case: Case) -> Floats:
    """Of each user's connection, as periods x users."""
    return case.at_users((case.values("import_price") + case.values("export_price")) / 2)


def is_open_to_choice(case: Case) -> Mask:
    """The periods in which a connection was given a direction, and the case does not rule the other out."""
    tariff = case.network().tariff
    is_open = tariff.is_inverted & (tariff.import_limit > 0) & (tariff.export_limit > 0)
    islands: Ints = case.topology.island[case.network().grid_bus]
    if is_open.any() and not case.fleets and len(set(islands.tolist())) == len(islands):
        demand = Demand.of(case)
        least = _by_connection(case, demand.inflexible + demand.lower)
        most = _by_connection(case, demand.inflexible + demand.upper + demand.curtailable)
        is_open &= (least < 0) & (most > 0)
    return np.asarray(is_open.any(axis=1))


def _by_connection(case: Case, by_user: Floats) -> Floats:
    connections = len(case.table("grid"))
    return (adder(case.user_connection % (connections + 1), connections + 1) @ by_user.T).T[:, :connections]
