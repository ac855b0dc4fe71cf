"""Picks each connection's direction where the export price is above the import price.

The grid's cost is not convex there, since importing and exporting at once would pay. With one direction
closed it is convex again.
"""

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.case.demand import Demand


def with_directions(case: Case, others: Floats | float = 0.0) -> Case:
    """A connection imports unless its users, without their devices, would sell at the mean of its prices.

    `others` is further net demand, as periods x users. A direction whose limit is 0 is never taken.
    """
    if not case.tariff.is_inverted.any():
        return case
    demand = Demand.of(case)
    wanted = demand.net_demand(*demand.respond(case.rates.mean_grid_price)) + others
    return case.directed(case.tariff.directions_for(case.rates.by_connection(wanted)))


def is_open_to_choice(case: Case) -> Mask:
    """The periods in which a connection was given a direction, and the case does not rule the other out."""
    tariff = case.tariff
    is_open = tariff.is_inverted & (tariff.import_limit > 0) & (tariff.export_limit > 0)
    islands = tariff.island[tariff.bus]
    if is_open.any() and not case.fleets and len(set(islands.tolist())) == len(islands):
        demand = Demand.of(case)
        least = case.rates.by_connection(demand.inflexible + demand.lower)
        most = case.rates.by_connection(demand.inflexible + demand.upper + demand.curtailable)
        is_open &= (least < 0) & (most > 0)
    return np.asarray(is_open.any(axis=1))
