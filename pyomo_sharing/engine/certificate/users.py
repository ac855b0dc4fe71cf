"""The users' conditions: each keeps within its limits, and would choose the same again at its price."""

from collections.abc import Iterator

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.engine.batches import Horizons
from pyomo_sharing.engine.certificate.allowance import Allowance
from pyomo_sharing.engine.certificate.condition import Condition, Measure
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.households import Households

_SAVING = 4  # a saving may be worth so many allowed moves: of demand, curtailment, intake and release
_HARDLY_ANY_PULL = 1e7  # times the usual sensitivity; without any, a best response may have no end


class UserConditions:
    """Of one batch of periods. Participants are not `known`, and are taken on trust."""

    def __init__(
        self,
        households: Households,
        choices: Choices,
        price: Floats,
        allowance: Allowance,
        size: Floats,
        floor: Floats,
        known: Mask,
    ) -> None:
        self._households, self._choices, self._bus_price = households, choices, price
        self._price = households.prices_of_parts(price, choices)
        self._allowance, self._floor = allowance, floor
        self._unknown, self._ids = np.flatnonzero(~known), households.batch.table("users")["user"].to_numpy()
        self._allowed = allowance.power(size, floor)
        self._sensitivity = self._allowed / allowance.price(self._price)

    def __iter__(self) -> Iterator[Condition]:
        yield from self._limits()
        yield from self._devices()
        yield from self._meters()
        yield from self._optimality()

    def _of_users(self, measure: Measure | None, miss: Floats, sentence: str) -> Condition:
        miss[:, self._unknown] = 0
        return Condition(measure, miss, self._allowed, self._ids, sentence)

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
                    self._allowance.power(size, self._floor),
                    ids,
                    sentence,
                )

    def _meters(self) -> Iterator[Condition]:
        """Behind the meter the price has the fee if a home buys, none if it sells, and else any part."""
        if self._households.parts.has_meters:
            homes = self._households.parts.homes
            fee, net_demand, allowed = (
                v[:, homes] for v in (self._households.batch.fee(), self._choices.net_demand, self._allowed)
            )
            markup = (self._price - self._bus_price)[:, homes]
            miss = np.maximum(fee * (net_demand > allowed) - markup, markup - fee * (net_demand >= -allowed))
            sentence = "the price behind the meter of user {id} is {miss} from what the fee calls for"
            yield Condition(
                "price_error", miss, self._allowance.price(self._price[:, homes]), self._ids[homes], sentence
            )

    def _optimality(self) -> Iterator[Condition]:
        """A choice is best if and only if the user keeps it when it may move against a pull towards it.

        With this pull, a move within the allowed kW means that it is best at a price within the allowed one.
        """
        choices, batch = self._choices, self._households.batch
        again = self._answer(self._sensitivity)
        moved = np.abs(again.net_demand - choices.net_demand)
        yield self._of_users(None, moved, "user {id} would move by {miss} kW at its price")
        if len(owners := self._households.parts.store_owner):
            taken, again_taken = map(self._households.taken_by_stores, (choices, again))
            sentence = "a device of user {id} would move by {miss} kW at its price"
            yield Condition(
                None,
                np.abs(again_taken - taken),
                self._allowed[:, owners] + self._allowance.power(np.abs(taken), 0.0),
                self._ids[owners],
                sentence,
            )
        # With more than elastic demand, one net demand can be reached at several costs.
        if self._households.demand.can_curtail or self._households.equipment:
            saving = self._saving(again)
            allowed = (
                _SAVING
                * self._allowed
                * (self._allowance.price_level + np.abs(self._price))
                * batch.period_hours
            )
            over_horizon = Horizons.of(batch).sum
            sentence = "user {id} would save {miss} by another choice"
            yield Condition(
                None, over_horizon(saving), over_horizon(allowed), self._ids, sentence, is_of_horizon=True
            )

    def best_saving(self) -> Floats:
        """The money that each user would save by its best choice."""
        return self._saving(self._answer(_HARDLY_ANY_PULL * self._sensitivity))

    def _answer(self, sensitivity: Floats) -> Choices:
        return self._households.proximal_step(self._choices, self._price, sensitivity)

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
