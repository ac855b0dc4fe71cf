"""Problem (2) for all users of a batch of periods, each by the fastest exact way that it has."""

import copy
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask, columns_of
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.demand import Demand
from pyomo_sharing.responses.by_kernel import KernelResponse
from pyomo_sharing.responses.by_solver import SolverResponse
from pyomo_sharing.responses.choices import Choices, Surcharges
from pyomo_sharing.responses.equipment import Equipment
from pyomo_sharing.responses.offer import Offer, Tariff
from pyomo_sharing.responses.parts import BEHIND_THE_METER, Parts, answer_at_meter
from pyomo_sharing.solvers.case_tiles import Templates
from pyomo_sharing.solvers.gateway import Solver

_VALUES_PER_PROGRAM = 2000  # users times periods; solvers take more than twice as long for twice as many


class Households:
    """Users without a device answer in closed form, those with one store by the kernel, and the rest by a
    solver. A solver that is named gets all who have a device. With `apart`, homes with several stores answer
    part by part instead.
    """

    def __init__(
        self,
        batch: Case,
        templates: Templates,
        solver: str = "auto",
        surcharges: Surcharges | None = None,
        apart: bool = False,
    ) -> None:
        self.batch, self.demand = batch, Demand.of(batch)
        self.equipment = [Equipment(fleet, templates) for fleet in batch.fleets]
        self.periods: Ints = np.arange(len(batch.times))  # those that it answers for
        self._solver, self._surcharges = Solver(solver, accuracy=1e-9), surcharges or {}

        units, stores = (
            self._count(self.equipment),
            self._count([owned for owned in self.equipment if owned.store and solver == "auto"]),
        )
        is_exact = (stores == units) & ((units == 1) | apart)
        is_home, others = is_exact & (units > 1), np.flatnonzero(~is_exact & (units > 0))
        self._by_kernel = self._kernel_responses(is_exact & (units == 1), self.demand)
        self._stores = self._kernel_responses(is_home, None)
        homes, owners = np.flatnonzero(is_home), [np.zeros(0, int), *(store.users for store in self._stores)]
        self.parts = Parts(
            len(batch.user_bus), homes, np.concatenate(owners), batch.has_fee and bool(len(homes))
        )
        self._meter_fee = columns_of(self.demand.fee, homes)
        if self.parts.has_meters:
            self.demand = replace(self.demand, fee=self.demand.fee * ~is_home)
        step = max(_VALUES_PER_PROGRAM // len(batch.times), 1)
        self._by_solver = [
            SolverResponse(
                batch, others[first : first + step], self.equipment, templates, self._solver, self._surcharges
            )
            for first in range(0, len(others), step)
        ]

    def _count(self, equipment: list[Equipment]) -> Ints:
        """Each user's units among these. It is empty if nobody has any."""
        owners = [np.zeros(0, int), *(owned.fleet.owners for owned in equipment)]
        return np.bincount(np.concatenate(owners), minlength=len(self.batch.user_bus) * bool(self.equipment))

    def _kernel_responses(self, of_user: Mask, demand: Demand | None) -> list[KernelResponse]:
        """For these users' stores, with their users' demand or by themselves."""
        responses = []
        for owned in self.equipment:
            if owned.store and len(rows := np.flatnonzero(of_user[owned.fleet.owners])):
                store = owned.store.surcharged(self._surcharges.get(owned.name, {})).only(rows)
                own = (
                    Demand.none(store.kept.shape)
                    if demand is None
                    else demand.of_users(owned.fleet.owners[rows])
                )
                responses.append(KernelResponse(owned, rows, store, own))
        return responses

    @property
    def needs_solver(self) -> bool:
        return bool(self._by_solver)

    @property
    def solvers_used(self) -> set[str]:
        return {self._solver.name} - {"auto"} if self._by_solver else set()

    def during(self, periods: Ints) -> "Households":
        """The same users, who answer for only these whole horizons of the batch."""
        part, rows = copy.copy(self), np.searchsorted(self.periods, periods)
        part.periods, part.demand, part._meter_fee = periods, self.demand.during(rows), self._meter_fee[rows]
        part._by_kernel = [response.during(rows) for response in self._by_kernel]
        part._stores = [response.during(rows) for response in self._stores]
        return part

    def answer(self, terms: Offer | Tariff, last: Choices | None = None) -> Choices:
        """Every user's best choice. `last` is a guess. Devices need an offer with a cleared quantity.

        Homes that answer part by part do so here without their stores and their fee.
        """
        schedules = [response(terms.of_users(response.users), last) for response in self._by_kernel]
        demand = self.demand
        if schedules:
            taken = np.zeros(demand.lower.shape)
            for response, schedule in zip(self._by_kernel, schedules, strict=True):
                taken[:, response.users] = response.store.net_demand(schedule)
            demand = demand.beside(taken)
        elastic, curtailed = terms.answer(demand)
        if self._by_solver or self.parts.has_meters:
            curtailed = np.array(curtailed)  # which may be the users' own data
        choices = Choices(demand.net_demand(elastic, curtailed), elastic, curtailed)
        for response, schedule in zip(self._by_kernel, schedules, strict=True):
            response.put(schedule, choices)
        for by_solver in self._by_solver:
            by_solver(terms, self.periods, choices)
        return choices

    def answer_by_part(self, offer: Offer, last: Choices | None) -> tuple[Floats, Choices]:
        """The net demand of each of `parts`, for an offer to each, and the choices behind them."""
        parts = self.parts
        if not len(parts.homes):
            choices = self.answer(offer, last)
            return choices.net_demand, choices
        choices = self.answer(offer.of_users(slice(parts.users)), last)
        net_demand = np.empty(offer.price.shape)
        net_demand[:, : parts.users] = choices.net_demand
        if parts.has_meters:
            homes, inner = parts.homes, slice(parts.store_columns.stop, None)
            demand, inside = replace(self.demand.of_users(homes), has_fee=False), offer.of_users(inner)
            elastic, curtailed, purchase = answer_at_meter(
                demand, self._meter_fee, offer.of_users(homes), inside
            )
            choices.elastic[:, homes], choices.curtailed[:, homes] = elastic, curtailed
            choices.net_demand[:, homes] = own = demand.net_demand(elastic, curtailed)
            net_demand[:, homes], net_demand[:, inner] = purchase, own - purchase
            choices.put(BEHIND_THE_METER, {"price": inside.price}, homes, parts.users)
        net_demand[:, parts.store_columns] = self.add_stores(offer.of_users(parts.store_columns), choices)
        return net_demand, choices

    def add_stores(self, offer: Offer, choices: Choices) -> Floats:
        """Add the homes' stores to their other choices, and return what each takes."""
        taken, edges = (
            np.empty(offer.price.shape),
            accumulate((len(store.rows) for store in self._stores), initial=0),
        )
        for response, (first, last) in zip(self._stores, pairwise(edges), strict=True):
            schedule = response(offer.of_users(slice(first, last)), None)
            taken[:, first:last] = response.store.net_demand(schedule)
            response.put(schedule, choices)
        choices.net_demand[:, self.parts.homes] += self.parts.stores_by_home(taken)
        return taken

    def taken_by_stores(self, choices: Choices) -> Floats:
        """What each store of the homes takes in these choices."""
        return np.hstack(
            [
                store.owned.net_demand(choices.schedules[store.owned.name])[:, store.rows]
                for store in self._stores
            ]
        )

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
