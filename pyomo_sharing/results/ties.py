"""Among equally good answers, finds one in which no store goes in and out at once for nothing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.responses.choices import Choices, Surcharges
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.parts import BEHIND_THE_METER
from pyomo_sharing.results.certificate import Allowance
from pyomo_sharing.results.outcome import Outcome

_TRIES = 3  # each lifts the surcharges that the last showed to be in the way
_SLIGHT = 1e-6  # of the price level: a surcharge that moves no answer beyond its allowance


class Ties:
    """Of the stores in a batch, at the prices of an answer."""

    def __init__(self, households: Households, outcome: Outcome, allowance: Allowance) -> None:
        self._outcome, self._allowance = outcome, allowance
        self._stores = {
            owned.name: owned.store for owned in households.equipment if owned.store and owned.store.names[1]
        }
        self._buses: dict[str, Ints] = {
            owned.name: households.batch.user_bus[owned.fleet.owners] for owned in households.equipment
        }
        self._surcharges: Surcharges = {}
        self.periods: Mask = np.zeros(len(households.periods), bool)  # with overlap that only breaks even
        fee, owners = (
            households.batch.fee(),
            {owned.name: owned.fleet.owners for owned in households.equipment},
        )
        for name, store in self._stores.items():
            price, schedule = outcome.state.price[:, self._buses[name]], outcome.choices.schedules[name]
            if (overlaps := store.overlap(schedule) > allowance.resolution).any():
                is_tie = store.gain_from_overlap(price + fee[:, owners[name]]) <= allowance.price(price)
                is_tie &= store.gain_from_overlap(price) >= -allowance.price(price)
                self.periods |= (is_tie & overlaps).any(axis=1)
                surcharge = is_tie * allowance.price_level
                self._surcharges[name] = store.surcharges_on_overlap(
                    schedule, surcharge, allowance.resolution
                )

    def broken(
        self, horizon: slice, solve: Callable[[Surcharges], Outcome], is_sound: Callable[[Outcome], bool]
    ) -> Outcome | None:
        """The horizon solved with a surcharge on overlap, if that is as good and has less.

        Prices that fit one optimum fit all, so the first answer's prices show whether the new one is as good.
        """
        one_way = self._changed(self._surcharges, lambda _, cost: cost[horizon])
        found = [self._surcharged(horizon, one_way, solve, is_sound)]
        if not found[0] or self._overlap(found[0].choices) > self._allowance.resolution:
            # A store may have to turn round in one period, to make room for another.
            both_ways = {
                name: dict.fromkeys(costs, _SLIGHT * sum(costs.values(), np.zeros(1)))
                for name, costs in one_way.items()
            }
            found.append(self._surcharged(horizon, both_ways, solve, is_sound))
        before = self._overlap(self._outcome.choices[horizon])
        better = [again for again in found if again and self._overlap(again.choices) < before]
        return min(better, key=lambda again: self._overlap(again.choices), default=None)

    def _surcharged(
        self,
        horizon: slice,
        surcharges: Surcharges,
        solve: Callable[[Surcharges], Outcome],
        is_sound: Callable[[Outcome], bool],
    ) -> Outcome | None:
        first = self._outcome.state[horizon]
        for _ in range(_TRIES):
            if (again := solve(surcharges)).failures:
                return None
            fell = again.state.price < first.price - self._allowance.price(first.price)
            # An AC network's prices move with its flows, so there the new answer may need its own.
            if again.state.losses.size and is_sound(again):
                return again
            again.state = replace(
                again.state, price=first.price, line_price=first.line_price, voltage_price=first.voltage_price
            )
            if BEHIND_THE_METER in again.choices.schedules:
                inside = self._outcome.choices[horizon].schedules[BEHIND_THE_METER]
                again.choices.schedules[BEHIND_THE_METER] = inside
            if is_sound(again):
                return again
            if not fell.any():
                return None
            surcharges = self._lifted(surcharges, fell)
        return None

    def _lifted(self, surcharges: Surcharges, at_bus: Mask) -> Surcharges:
        return self._changed(surcharges, lambda name, cost: np.where(at_bus[:, self._buses[name]], 0.0, cost))

    @staticmethod
    def _changed(surcharges: Surcharges, change: Callable[[str, Floats], Floats]) -> Surcharges:
        return {
            name: {variable: change(name, cost) for variable, cost in costs.items()}
            for name, costs in surcharges.items()
        }

    def _overlap(self, choices: Choices) -> float:
        return sum(store.overlap(choices.schedules[name]).sum() for name, store in self._stores.items())
