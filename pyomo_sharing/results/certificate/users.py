"""The users' conditions: each keeps within its limits, and would choose the same again at its price."""

from collections.abc import Iterator

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.responses.costs import own_cost
from pyomo_sharing.responses.households import Households
from pyomo_sharing.results.certificate.allowance import Allowance
from pyomo_sharing.results.certificate.condition import Condition
from pyomo_sharing.results.outcome import Choices

_HARDLY_ANY_PULL = 1e7  # times the usual sensitivity; without any, a best response may have no end


class UserConditions:
    """Of one batch of periods. Participants are not `known`, and are taken on trust."""

    def __init__(
        self,
        households: Households,
        choices: Choices,
        price: Floats,
        allowance: Allowance,
        floor: Floats,
        known: Mask,
    ) -> None:
        self._households, self._choices, self._price, self._known = households, choices, price, known
        self._allowance, self._floor = allowance, floor
        self._ids = households.batch.user_ids
        size = np.abs(households.devices.inflexible) + np.abs(choices.net_demand)
        self._allowed = allowance.power(size, floor)
        self._sensitivity = self._allowed / allowance.price(price)

    def __iter__(self) -> Iterator[Condition]:
        yield from self._limits()
        yield from self._batteries()
        yield from self._optimality()

    def _limits(self) -> Iterator[Condition]:
        choices, devices, batch = self._choices, self._households.devices, self._households.batch
        excess = np.maximum(choices.elastic - devices.upper, devices.lower - choices.elastic)
        excess = np.maximum(excess, np.maximum(choices.curtailed - devices.curtailable, -choices.curtailed))
        yield Condition(
            "limit_excess",
            excess * self._known,
            self._allowed,
            self._ids,
            "user {id} is {miss} kW beyond its range",
        )
        gap = devices.net_demand(choices.elastic, choices.curtailed) - choices.net_demand
        gap[:, batch.battery_users] += choices.charge - choices.discharge
        yield Condition(
            "imbalance",
            np.abs(gap),
            self._allowed,
            self._ids,
            "the net demand of user {id} is {miss} kW from the sum of its parts",
        )

    def _batteries(self) -> Iterator[Condition]:
        batch, choices = self._households.batch, self._choices
        if not len(batch.battery_users):
            return
        capacity, power, efficiency, initial = (
            batch.batteries[name].to_numpy() for name in ("capacity", "power", "efficiency", "initial_energy")
        )
        ids, flows = batch.batteries.index, np.stack([choices.charge, choices.discharge])
        allowed = self._allowance.power(flows.max(axis=0) + choices.stored, self._floor)
        excess = np.maximum(flows - power, -flows).max(axis=0)
        yield Condition(
            "limit_excess", excess, allowed, ids, "the battery of {id} is {miss} kW beyond its power"
        )
        before = np.vstack([initial, choices.stored[:-1]])
        before[[horizon.start for horizon in batch.horizons()]] = initial
        gain = batch.period_hours * (efficiency * choices.charge - choices.discharge / efficiency)
        miss = np.maximum(
            np.abs(choices.stored - before - gain), np.maximum(choices.stored - capacity, -choices.stored)
        )
        ends = [horizon.stop - 1 for horizon in batch.horizons()]
        miss[ends] = np.maximum(miss[ends], np.abs(choices.stored[ends] - initial))
        yield Condition(None, miss, allowed, ids, "the energy in the battery of {id} is {miss} kWh off")

    def _optimality(self) -> Iterator[Condition]:
        """A choice is best if and only if the user keeps it when it may move against a pull towards it.

        With this pull, a move within the allowed kW means that it is best at a price within the allowed one.
        """
        choices, price, batch = self._choices, self._price, self._households.batch
        again = self._households.respond(price, self._sensitivity, choices.net_demand)
        moved = np.abs(again.net_demand - choices.net_demand) * self._known
        yield Condition(
            "deviation", moved, self._allowed, self._ids, "user {id} would move by {miss} kW at its price"
        )
        # With more than elastic demand, one net demand can be reached at several costs.
        if batch.may_curtail.any() or len(batch.battery_users):
            starts = [horizon.start for horizon in batch.horizons()]
            lengths = np.diff([*starts, len(price)])
            worth = self._allowed * (self._allowance.price_level + np.abs(price)) * batch.period_hours
            saving, allowed = (
                np.add.reduceat(v, starts).repeat(lengths, axis=0) for v in (self._saving(again), worth)
            )
            yield Condition(
                None, saving, 4 * allowed, self._ids, "user {id} would save {miss} by another choice"
            )

    def best_saving(self) -> Floats:
        """The money that each user would save by its best choice."""
        weak = _HARDLY_ANY_PULL * self._sensitivity
        return self._saving(self._households.respond(self._price, weak, self._choices.net_demand))

    def _saving(self, other: Choices) -> Floats:
        batch, devices, choices = self._households.batch, self._households.devices, self._choices
        own = own_cost(batch, devices, choices) - own_cost(batch, devices, other)
        return (
            own + self._price * (choices.net_demand - other.net_demand) * batch.period_hours
        ) * self._known
