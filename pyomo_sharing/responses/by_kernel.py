"""The best response of users who own one store and no other device, or of stores by themselves."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.devices import Schedule
from pyomo_sharing.devices.store import Store
from pyomo_sharing.formulation.demand import Demand
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.equipment import Equipment
from pyomo_sharing.responses.offer import Offer, Tariff

_WORTH_A_THREAD, _WORTH_A_BLOCK = 2000, 20_000  # users times periods; a free thread takes the next block
_NARROWEST_BLOCK = 12  # users; fewer would use only a part of each cache line
_CACHED_PERIODS = 500  # with more, a user's walk down the rows pushes the next user's values out of the cache
_MOST_NEWTON_STEPS, _UNDAMPED_STEPS = 80, 15
_SETTLED = 1e-7  # of the elastic range; the next Newton step would be its square
_HARDLY_ANY_PULL = 1e9  # the kernel needs one; this costs a billionth of the bill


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

    def __call__(self, terms: Offer | Tariff, last: Choices | None) -> Schedule:
        """The best schedule, for terms with a column for each store. `last` is a guess."""
        guess = last.elastic[:, self.users] if last is not None and self.demand.curved else None
        return self.store.schedule(*self._with_any_disutility(terms, guess))

    def put(self, schedule: Schedule, choices: Choices) -> None:
        choices.put(self.owned.name, schedule, self.rows, len(self.owned.fleet))

    def _with_any_disutility(self, terms: Offer | Tariff, guess: Floats | None) -> Floats:
        """The kernel takes quadratic ones, so the others go by Newton's method."""
        demand = self.demand
        if not demand.curved:
            return self._by_kernel(demand, terms)
        elastic = terms.answer(demand)[0] if guess is None else guess
        width = np.where(np.isfinite(demand.upper - demand.lower), demand.upper - demand.lower, 1.0)
        for step in range(_MOST_NEWTON_STEPS):
            quadratic = demand.quadratic_at(elastic)
            answer = self._by_kernel(quadratic, terms)
            beside = (demand if step >= _UNDAMPED_STEPS else quadratic).beside(answer[0] - answer[1])
            move = terms.answer(beside)[0] - elastic
            if (np.abs(move) <= _SETTLED * width).all():
                break
            elastic = elastic + (move if step < _UNDAMPED_STEPS else move / 2)
        return answer

    def _by_kernel(self, demand: Demand, terms: Offer | Tariff) -> Floats:
        from pyomo_sharing.responses import store_kernel  # Numba is slow to load

        shape = self.store.kept.shape
        if isinstance(terms, Offer):
            paid = {
                "price": terms.price,
                "markup": demand.fee,
                "sensitivity": terms.sensitivity,
                "cleared": terms.cleared,
            }
        else:
            power = np.abs(demand.inflexible).mean(axis=0) + self.store.most_intake.mean(axis=0) + 1e-12
            level = np.maximum(np.abs(terms.import_price), np.abs(terms.export_price)).mean(axis=0)
            paid = {
                "price": terms.export_price,
                "markup": terms.import_price - terms.export_price,
                "cleared": 0.0,
            }
            paid["sensitivity"] = _HARDLY_ANY_PULL * power / np.where(level > 0, np.minimum(level, 1.0), 1.0)
        given = {
            **self.store.arrays(),
            **{
                name: getattr(demand, name)
                for name in ("inflexible", "alpha1", "alpha2", "curtailable", "curtailment_cost")
            },
            "elastic_min": demand.lower,
            "elastic_max": demand.upper,
            **paid,
        }
        arrays = [
            np.broadcast_to(np.asarray(given[name], float), shape) for name in store_kernel.Problem._fields
        ]
        answer = np.empty((3, *shape))

        def respond(periods: slice, users: slice) -> None:
            part, own = [values[periods, users] for values in arrays], answer[:, periods, users]
            if own.shape[1] <= _CACHED_PERIODS:
                store_kernel.respond(store_kernel.Problem(*part), own)
                return
            by_user = np.empty(own.shape[::-1]).T
            store_kernel.respond(store_kernel.Problem(*map(_user_by_user, part)), by_user)
            own[:] = by_user

        threads, blocks = self._threads_and_blocks
        waiting = iter(blocks)

        def work() -> None:
            for block in waiting:
                respond(*block)

        with ThreadPoolExecutor(threads) as pool:
            others = [pool.submit(work) for _ in range(threads - 1)]
            work()
            for thread in others:
                thread.result()
        return answer

    @cached_property
    def _threads_and_blocks(self) -> tuple[int, list[tuple[slice, slice]]]:
        """A block is periods and users. Few users with many horizons are split by the horizons."""
        periods, users = self.store.kept.shape
        starts = np.append(np.flatnonzero((self.store.kept == 0).all(axis=1)), periods)
        pieces = max(users, len(starts) - 1)
        threads = max(min(_cores(), pieces, periods * users // _WORTH_A_THREAD), 1)
        turns = max(min(periods * users // _WORTH_A_BLOCK, pieces // _NARROWEST_BLOCK) // threads, 1)
        edges = list(pairwise(np.linspace(0, pieces, threads * turns + 1).astype(int).tolist()))
        if pieces == users:
            return threads, [(slice(None), slice(first, last)) for first, last in edges]
        return threads, [(slice(starts[first], starts[last]), slice(None)) for first, last in edges]


def _user_by_user(values: Floats) -> Floats:
    """The same values, with each user's periods side by side in memory."""
    return values if 0 in values.strides else np.asfortranarray(values)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
