"""The best response of users who own one store and no other device."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.devices.store import Store
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.demand import Demand
from pyomo_sharing.responses.equipment import Equipment
from pyomo_sharing.responses.offer import Offer, Tariff

_WORTH_A_THREAD = 2000  # users times periods
_MOST_NEWTON_STEPS, _UNDAMPED_STEPS = 80, 15
_SETTLED = 1e-7  # of the elastic range; the next Newton step would be its square
_HARDLY_ANY_PULL = 1e9  # the kernel needs one; this costs a billionth of the bill


@dataclass(frozen=True, eq=False)
class KernelResponse:
    owned: Equipment
    rows: Ints  # of the fleet
    store: Store
    demand: Demand  # of their users

    @property
    def users(self) -> Ints:
        return self.owned.fleet.owners[self.rows]

    def during(self, periods: Ints) -> "KernelResponse":
        return replace(self, store=self.store.during(periods), demand=self.demand.during(periods))

    def __call__(self, terms: Offer | Tariff, choices: Choices, last: Choices | None) -> None:
        """Write the users' choices. `last` is a guess."""
        users, own = self.users, terms.of_users(self.users)
        guess = last.elastic[:, users] if last is not None and self.demand.curved else None
        intake, release, level = self._with_any_disutility(own, guess)
        beside = self.demand.beside(intake - release)
        elastic, curtailed = beside.answer(own)
        choices.elastic[:, users], choices.net_demand[:, users] = (
            elastic,
            beside.net_demand(elastic, curtailed),
        )
        if beside.can_curtail:
            choices.curtailed[:, users] = curtailed
        for name, values in self.store.schedule(intake, release, level).items():
            choices.variable(self.owned.name, name, len(self.owned.fleet))[:, self.rows] = values

    def _with_any_disutility(self, terms: Offer | Tariff, guess: Floats | None) -> Floats:
        """The kernel takes quadratic ones, so the others go by Newton's method."""
        demand = self.demand
        if not demand.curved:
            return self._by_kernel(demand, terms)
        elastic = demand.answer(terms)[0] if guess is None else guess
        width = np.where(np.isfinite(demand.upper - demand.lower), demand.upper - demand.lower, 1.0)
        for step in range(_MOST_NEWTON_STEPS):
            quadratic = demand.quadratic_at(elastic)
            answer = self._by_kernel(quadratic, terms)
            beside = (demand if step >= _UNDAMPED_STEPS else quadratic).beside(answer[0] - answer[1])
            move = beside.answer(terms)[0] - elastic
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
                "markup": 0.0,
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
        problem = store_kernel.Problem(
            **{name: np.broadcast_to(values, shape) for name, values in given.items()}
        )
        answer = np.empty((3, *shape))
        threads = max(min(_cores(), shape[1], shape[0] * shape[1] // _WORTH_A_THREAD), 1)
        own, *others = pairwise(np.linspace(0, shape[1], threads + 1).astype(int).tolist())
        with ThreadPoolExecutor(threads) as pool:
            running = [pool.submit(store_kernel.respond, problem, *users, answer) for users in others]
            store_kernel.respond(problem, *own, answer)
            for thread in running:
                thread.result()
        return answer


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
