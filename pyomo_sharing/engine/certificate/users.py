"""The users' KKT conditions: each keeps within its limits, and its choice is a cheapest one at its price.

Each part of a choice is optimal over some interval of prices, and a user's intervals must overlap. Devices
are judged by their Pyomo blocks, and not by the formulas and kernels that made the bids.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.condition import Condition, Measure
from pyomo_sharing.engine.batches import Horizons
from pyomo_sharing.extension.tolls import Tolls
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.households import Households
from pyomo_sharing.tolerances import Tolerances

_SAVING = 4  # a saving may be worth so many allowed moves: of demand, curtailment, and a device in both ways
_ALMOST_FREE = 1e7  # times the usual sensitivity; without any proximal term, a best response may have no end


class UserConditions:
    """Of one batch of periods. Participants are not `known`, and are taken on trust."""

    def __init__(
        self,
        households: Households,
        choices: Choices,
        price: Floats,
        tolerances: Tolerances,
        size: Floats,
        floor: Floats,
        known: Mask,
        tolls: Tolls | None = None,
    ) -> None:
        self._tolls = tolls
        self._households, self._choices, self._bus_price = households, choices, price
        self._price = households.prices_of_parts(price, choices)
        self._tolerances, self._floor = tolerances, floor
        self._unknown, self._ids = np.flatnonzero(~known), households.batch.table("users")["user"].to_numpy()
        self._allowed = tolerances.power(size, floor)
        self._slack = tolerances.price(self._price)

    def __iter__(self) -> Iterator[Condition]:
        yield from self._limits()
        yield from self._devices()
        least, most = self._prices_that_suit()
        sentence = "user {id} would choose otherwise: its price is {miss} from one that suits its choice"
        yield Condition(None, least - most + self._slack, self._slack, self._ids, sentence)
        yield from self._stores(least, most)
        if len(self._households.solved_for):
            yield from self._own_devices()

    def _of_users(self, measure: Measure | None, miss: Floats, sentence: str) -> Condition:
        miss[:, self._unknown] = 0
        return Condition(measure, miss, self._allowed, self._ids, sentence)

    def _toll(self, variable: str, items: int | None = None) -> Floats | float:
        return self._tolls.on(variable, items or len(self._ids)) if self._tolls else 0.0

    def _limits(self) -> Iterator[Condition]:
        choices, demand = self._choices, self._households.demand
        excess = np.maximum(choices.elastic - demand.upper, demand.lower - choices.elastic)
        if demand.can_curtail:
            excess = np.maximum(
                excess, np.maximum(choices.curtailed - demand.curtailable, -choices.curtailed)
            )
        yield self._of_users("limit_excess", excess, "user {id} is {miss} kW beyond its range")
        gap = np.abs(self._households.net_demand(choices) - choices.net_demand)
        yield self._of_users(
            "imbalance", gap, "the net demand of user {id} is {miss} kW from the sum of its parts"
        )

    def _devices(self) -> Iterator[Condition]:
        for owned in self._households.equipment:
            device, ids = owned.fleet.device, owned.fleet.units.ids
            sentence = (
                f"a constraint of {device.naming(['{id}'])} is broken by {{miss}}{' kW' * bool(owned.store)}"
            )
            for miss, size in owned.misses(self._choices.schedules[owned.name]):
                yield Condition(
                    "limit_excess" if owned.store else None,
                    miss,
                    self._tolerances.power(size, self._floor),
                    ids,
                    sentence,
                )

    def _prices_that_suit(self) -> tuple[Floats, Floats]:
        """The least and the most price behind each meter at which its trade, demand and curtailment stay.

        It has the fee if the user buys, none if it sells, and else any part. A home's stores must all face
        the same one, so a home names it.
        """
        choices = self._choices
        demand = self._households.demand
        rates = self._households.batch.rates
        step = self._allowed
        least, most = self._bus_price.copy(), self._bus_price.copy()
        if rates.has_fee:
            least += rates.fee * (choices.net_demand > step)
            most += rates.fee * (choices.net_demand >= -step)

        def narrow(can_rise: Mask, saving: Floats, can_fall: Mask, cost: Floats) -> None:
            np.maximum(least, np.where(can_rise, saving, -np.inf), out=least)
            np.minimum(most, np.where(can_fall, cost, np.inf), out=most)

        more, less = choices.elastic + step, choices.elastic - step
        toll = self._toll("elastic")
        narrow(
            more < demand.upper, -demand.slope(more) - toll, less > demand.lower, -demand.slope(less) - toll
        )
        if demand.can_curtail:
            cost = -demand.curtailment_cost - self._toll("curtailed")
            narrow(choices.curtailed + step < demand.curtailable, cost, choices.curtailed > step, cost)
        if self._households.parts.has_meters:
            is_home = np.isin(np.arange(len(self._ids)), self._households.parts.homes)
            narrow(is_home, self._price, is_home, self._price)
        unjudged = np.concatenate([self._unknown, self._households.solved_for])
        least[:, unjudged], most[:, unjudged] = -np.inf, np.inf
        least -= self._slack
        most += self._slack
        return least, most

    def _stores(self, least: Floats, most: Floats) -> Iterator[Condition]:
        for owned in (owned for owned in self._households.equipment if owned.store):
            from pyomo_sharing.engine.certificate.stores import price_gaps  # Numba is slow to load

            assert owned.store is not None
            schedule, owners = self._choices.schedules[owned.name], owned.fleet.owners
            step = self._allowed[:, owners] + self._tolerances.power(np.abs(owned.net_demand(schedule)), 0.0)
            slack = self._slack[:, owners]
            tolls = [self._toll(f"{owned.name}.{name}", len(owners)) for name in owned.store.names]
            gap = price_gaps(owned.store, schedule, least[:, owners], most[:, owners], step, slack, tolls)
            sentence = f"{owned.fleet.device.naming(['{id}'])} would gain {{miss}} a kWh by another schedule"
            yield Condition(None, gap + slack, slack, owned.fleet.units.ids, sentence)

    def _own_devices(self) -> Iterator[Condition]:
        """A choice is optimal if and only if a proximal step on the owner's compiled blocks leaves it.

        With this sensitivity, a move within the allowed kW means that it is optimal at an allowed price.
        """
        batch, owners = self._households.batch, self._households.solved_for
        again, ids = self._proximal_step(1.0), self._ids[owners]
        moved = np.abs(again.net_demand - self._choices.net_demand)[:, owners]
        yield Condition(
            None, moved, self._allowed[:, owners], ids, "user {id} would move by {miss} kW at its price"
        )
        # One net demand can be reached at several costs.
        worth = (
            _SAVING
            * self._allowed
            * (self._tolerances.price_level + np.abs(self._price))
            * batch.period_hours
        )
        saving, allowed = (Horizons.of(batch).sum(money[:, owners]) for money in (self._saving(again), worth))
        sentence = "user {id} would save {miss} by another choice"
        yield Condition(None, saving, allowed, ids, sentence)

    def best_saving(self) -> Floats:
        """The money that each user would save by its best choice. It is reported, and decides nothing."""
        saving = self._saving(self._proximal_step(_ALMOST_FREE))
        return saving * (
            not self._tolls or not self._tolls.extension.is_private
        )  # the step knows no such toll

    def _proximal_step(self, length: float) -> Choices:
        return self._households.proximal_step(
            self._choices, self._price, length * self._allowed / self._slack
        )

    def _saving(self, other: Choices) -> Floats:
        households, choices = self._households, self._choices
        saving = households.own_cost(choices) - households.own_cost(other)
        paid = self._price * (choices.net_demand - other.net_demand)
        if households.demand.has_fee:
            paid += households.demand.fee * (
                np.maximum(choices.net_demand, 0) - np.maximum(other.net_demand, 0)
            )
        saving += paid * households.batch.period_hours
        saving[:, self._unknown] = 0
        return saving
