"""Problem (2) for all users of a batch of periods, each by the fastest exact way that it has."""

import copy
from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.demand import Demand
from pyomo_sharing.responses.by_kernel import KernelResponse
from pyomo_sharing.responses.by_solver import SolverResponse
from pyomo_sharing.responses.choices import Choices, Surcharges
from pyomo_sharing.responses.equipment import Equipment
from pyomo_sharing.responses.offer import Offer, Tariff
from pyomo_sharing.solvers.case_tiles import Templates
from pyomo_sharing.solvers.gateway import Solver


class Households:
    """Users without a device answer in closed form, those with one store by the kernel, and the rest by a
    solver. A solver that is named gets all who have a device.
    """

    def __init__(
        self, batch: Case, templates: Templates, solver: str = "auto", surcharges: Surcharges | None = None
    ) -> None:
        self.batch, self.demand = batch, Demand.of(batch)
        self.equipment = [Equipment(fleet, templates) for fleet in batch.fleets]
        self.periods: Ints = np.arange(len(batch.times))  # those that it answers for
        self._solver = Solver(solver, accuracy=1e-9)
        self._by_kernel: list[KernelResponse] = []
        self._by_solver: SolverResponse | None = None
        if not self.equipment:
            return
        units = np.bincount(
            np.concatenate([fleet.owners for fleet in batch.fleets]), minlength=len(batch.user_bus)
        )
        needs_solver = units > 0
        for owned in self.equipment:
            rows = np.flatnonzero(units[owned.fleet.owners] == 1)
            if owned.store and len(rows) and solver == "auto":
                users, store = (
                    owned.fleet.owners[rows],
                    owned.store.surcharged((surcharges or {}).get(owned.name, {})),
                )
                self._by_kernel.append(
                    KernelResponse(owned, rows, store.only(rows), self.demand.of_users(users))
                )
                needs_solver[users] = False
        if needs_solver.any():
            self._by_solver = SolverResponse(
                batch, np.flatnonzero(needs_solver), self.equipment, templates, self._solver, surcharges or {}
            )

    @property
    def needs_solver(self) -> bool:
        return self._by_solver is not None

    @property
    def solvers_used(self) -> set[str]:
        return {self._solver.name} - {"auto"} if self._by_solver else set()

    def during(self, periods: Ints) -> "Households":
        """The same users, who answer for only these whole horizons of the batch."""
        part, rows = copy.copy(self), np.searchsorted(self.periods, periods)
        part.periods, part.demand = periods, self.demand.during(rows)
        part._by_kernel = [response.during(rows) for response in self._by_kernel]
        return part

    def answer(self, terms: Offer | Tariff, last: Choices | None = None) -> Choices:
        """Every user's best choice. `last` is a guess. Devices need an offer with a cleared quantity."""
        schedules = [response(terms, last) for response in self._by_kernel]
        demand = self.demand
        if schedules:
            taken = np.zeros(demand.lower.shape)
            for response, schedule in zip(self._by_kernel, schedules, strict=True):
                taken[:, response.users] = response.store.net_demand(schedule)
            demand = demand.beside(taken)
        elastic, curtailed = terms.answer(demand)
        choices = Choices(demand.net_demand(elastic, curtailed), elastic, curtailed)
        for response, schedule in zip(self._by_kernel, schedules, strict=True):
            choices.put(response.owned.name, schedule, response.rows, len(response.owned.fleet))
        if self._by_solver:
            choices = replace(choices, curtailed=np.array(curtailed))  # which may be the users' own data
            self._by_solver(terms, self.periods, choices)
        return choices

    def net_demand(self, choices: Choices) -> Floats:
        """What the parts of each user's choice add up to."""
        net_demand = self.demand.net_demand(choices.elastic, choices.curtailed)
        for owned in self.equipment:
            owned.add_to_owners(net_demand, owned.net_demand(choices.schedules[owned.name]))
        return net_demand

    def fees(self, choices: Choices) -> Floats:
        """On each user's purchases, in money."""
        return self.demand.fee * np.maximum(choices.net_demand, 0) * self.batch.period_hours

    def own_cost(self, choices: Choices) -> Floats:
        """Disutility, curtailment and the devices' costs in money, as periods x users."""
        cost = self.demand.cost(choices.elastic, choices.curtailed)
        for owned in self.equipment:
            owned.add_to_owners(cost, owned.cost(choices.schedules[owned.name]))
        return cost * self.batch.period_hours
