"""The best response of users who own one store and no other device, or of stores by themselves."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case.demand import Demand
from pyomo_sharing.devices import Schedule
from pyomo_sharing.devices.store import Store
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.equipment import Equipment
from pyomo_sharing.responses.offer import Offer
from pyomo_sharing.threads import free_cores, side_by_side

_WORTH_A_THREAD, _WORTH_A_BLOCK = 2000, 20_000  # users times periods; a free thread takes the next block
_NARROWEST_BLOCK = 12  # users; fewer would use only a part of each cache line
_LARGEST_COPY = 1_000_000  # values; more come from a whole series, which is only checked once or twice
_CACHED_PERIODS = 500  # with more, a user's walk down the rows pushes the next user's values out of the cache


@dataclass(frozen=True, eq=False)
class KernelResponse:
    owned: Equipment
    rows: Ints  # of the fleet
    store: Store
    demand: Demand  # of their users

    @cached_property
    def users(self) -> Ints:
        return self.owned.fleet.owners[self.rows]

    def during(self, periods: Ints) -> "KernelResponse":
        return replace(self, store=self.store.during(periods), demand=self.demand.during(periods))

    def __call__(self, offer: Offer, last: Choices | None) -> Schedule:
        """The best schedule, for an offer with a column for each store. `last` is a guess."""
        if not self.demand.curved:
            return self.store.schedule(*self._by_kernel(self._of_demand, offer))
        answer = np.empty((3, *offer.price.shape))

        def step(quadratic: Demand) -> Floats:
            answer[:] = self._by_kernel(_arrays_of(quadratic), offer)
            return offer.answer(quadratic.beside(answer[0] - answer[1]))[0]

        self.demand.by_newton(step, last.elastic[:, self.users] if last else offer.answer(self.demand)[0])
        return self.store.schedule(*answer)

    def put(self, schedule: Schedule, choices: Choices) -> None:
        choices.put(self.owned.name, schedule, self.rows, len(self.owned.fleet))

    @cached_property
    def _of_store(self) -> dict[str, Floats]:
        return {name: _user_by_user(values) for name, values in self.store.arrays().items()}

    @cached_property
    def _of_demand(self) -> dict[str, Floats]:
        return {name: _user_by_user(values) for name, values in _arrays_of(self.demand).items()}

    def _by_kernel(self, of_demand: dict[str, Floats], offer: Offer) -> Floats:
        from pyomo_sharing.responses import store_kernel  # Numba is slow to load

        given = self._of_store | of_demand | vars(offer)
        arrays = [given[name] for name in store_kernel.Problem._fields]
        answer = np.empty((3, *offer.price.shape))

        def respond(block: tuple[slice, slice]) -> None:
            store_kernel.respond(
                store_kernel.Problem(*(values[block] for values in arrays)), answer[:, *block]
            )

        side_by_side(respond, self._blocks)
        return answer

    @cached_property
    def _blocks(self) -> list[tuple[slice, slice]]:
        """Of periods and users, for each thread a few. Few users with many horizons are split by those."""
        periods, users = self.store.retention.shape
        starts = np.append(np.flatnonzero((self.store.retention == 0).all(axis=1)), periods)
        by_horizon = len(starts) - 1 > (1 if periods > _CACHED_PERIODS else users)
        pieces, most = (len(starts) - 1,) * 2 if by_horizon else (users, users // _NARROWEST_BLOCK)
        threads = max(min(free_cores(), pieces, periods * users // _WORTH_A_THREAD), 1)
        turns = max(min(periods * users // _WORTH_A_BLOCK, most) // threads, 1)
        edges = list(pairwise(np.linspace(0, pieces, threads * turns + 1).astype(int).tolist()))
        if by_horizon:
            return [(slice(starts[first], starts[last]), slice(None)) for first, last in edges]
        return [(slice(None), slice(first, last)) for first, last in edges]


def steadiest_schedule(owned: Equipment) -> dict[str, Floats]:
    """The one with the least sum of squared powers, whatever it costs."""
    assert owned.store is not None
    nothing = np.broadcast_to(0.0, owned.store.retention.shape)
    store = replace(owned.store, charge_cost=nothing, discharge_cost=nothing)
    response = KernelResponse(owned, np.arange(len(owned.fleet)), store, Demand.none(nothing.shape))
    return dict(response(Offer(nothing, nothing + 1, nothing), None))


def _arrays_of(demand: Demand) -> dict[str, Floats]:
    """By the kernel's names."""
    same = ("inflexible", "alpha1", "alpha2", "curtailable", "curtailment_cost")
    renamed = {"elastic_min": demand.lower, "elastic_max": demand.upper, "markup": demand.fee}
    return {name: getattr(demand, name) for name in same} | renamed


def _user_by_user(values: Floats) -> Floats:
    """The same values, with each user's periods side by side in memory."""
    return values if 0 in values.strides or values.size > _LARGEST_COPY else np.asfortranarray(values, float)
