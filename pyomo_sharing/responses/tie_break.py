"""The small costs that single out one of the cheapest plans (exact regularisation).

Of the cheapest plans, the rule takes those that waste least, and of those the one with the least sum of
squared net demands. So each user adds a small cost on waste, and a smaller one on its squared net demand.
Neither can outweigh a difference in cost that the KKT check would see.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask, columns_of, rows_of
from pyomo_sharing.case.demand import Demand
from pyomo_sharing.devices import Fleet
from pyomo_sharing.devices.store import Store

_WASTE = 10.0  # a wasted kWh, over the most that the squares add to a price
_BURNT = 2.0  # a kWh lost in a store, over a curtailed one, so that no store burns what could be curtailed
_PENALTY = 10.0  # times the highest price: a higher reward decides nothing more, and rounds the squares away


@dataclass(frozen=True, eq=False)
class TieBreak:
    """Made from one cheapest plan. Arrays are periods x users."""

    weight: Floats  # of half the squared net demand, as a column
    largest_shift: Floats  # the most that this adds to a price, as a column
    highest_price: Floats  # in size, within the horizon, as a column
    elastic: Floats  # that is held, since it is the same in every cheapest plan; NaN elsewhere
    holds_flows: Mask  # the periods in which the network's flows stay as they are, as a column
    selling: Floats  # each user's price
    buying: Floats

    @property
    def power(self) -> Floats:
        """The largest net demand that the weight is made for, as a column."""
        return self.largest_shift / self.weight

    def during(self, periods: Ints) -> "TieBreak":
        parts: list[Any] = [rows_of(values, periods) for values in vars(self).values()]
        return TieBreak(*parts)

    def of_demand(self, demand: Demand) -> Demand:
        is_held = ~np.isnan(self.elastic)
        lower, upper = (np.where(is_held, self.elastic, end) for end in (demand.lower, demand.upper))
        cost = demand.curtailment_cost + self.on_curtailment
        return replace(demand, lower=lower, upper=upper, curtailment_cost=cost)

    @property
    def on_curtailment(self) -> Floats:
        return np.broadcast_to(_WASTE * self.largest_shift, self.elastic.shape)

    def of_store(self, fleet: Fleet) -> Store:
        assert fleet.store is not None
        cost = np.maximum(fleet.store.charge_cost, -_PENALTY * self.highest_price)
        return replace(fleet.store, charge_cost=cost + self.on_losses(fleet))

    def on_losses(self, fleet: Fleet) -> Floats:
        """Per kWh that a store takes in. Its losses are waste in the periods in which they cost nothing."""
        store, margin = fleet.store, _WASTE * self.largest_shift
        assert store is not None
        if not store.names[1]:
            return np.broadcast_to(0.0, store.retention.shape)
        selling, buying = (columns_of(price, fleet.owners) for price in (self.selling, self.buying))
        is_free = (store.gain_from_overlap(buying + margin) <= 0) & (
            store.gain_from_overlap(selling - margin) >= 0
        )
        return is_free * _BURNT * margin * (1 - store.round_trip)
