"""Problem (2) for all users of a batch of periods, each by the fastest exact way that it has."""

import copy
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask, columns_of
from pyomo_sharing.case import Case
from pyomo_sharing.case.demand import Demand
from pyomo_sharing.responses.by_kernel import KernelResponse
from pyomo_sharing.responses.by_solver import SolverResponse
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.equipment import Equipment
from pyomo_sharing.responses.offer import Offer
from pyomo_sharing.responses.parts import Parts
from pyomo_sharing.responses.tie_break import TieBreak
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.tiling.case_tiles import Templates

_VALUES_PER_PROGRAM = 2000  # users times periods; solvers take more than twice as long for twice as many


class Households:
    """Users without a device answer in closed form, and stores by the kernel, part by part in a home with
    several. A solver answers for the owners of any other device, and if it is named, for all owners.
    """

    def __init__(
        self,
        batch: Case,
        templates: Templates,
        solver: str = "auto",
        tie_break: TieBreak | None = None,
        by_block: bool = False,
    ) -> None:
        self.batch, self._tie_break = batch, tie_break
        self.demand = tie_break.of_demand(Demand.of(batch)) if tie_break else Demand.of(batch)
        self.equipment = [Equipment(fleet, templates, by_block) for fleet in batch.fleets]
        self.periods: Ints = np.arange(len(batch.times))  # those that it answers for
        self._solver = Solver(solver, accuracy=1e-9)

        units = self._count(self.equipment)
        is_exact = units == self._count(
            [owned for owned in self.equipment if owned.store and solver == "auto"]
        )
        is_home, others = is_exact & (units > 1), np.flatnonzero(~is_exact)
        self._by_kernel = self._kernel_responses(is_exact & (units == 1), self.demand)
        self._stores = self._kernel_responses(is_home, None)
        homes, owners = np.flatnonzero(is_home), [np.zeros(0, int), *(store.users for store in self._stores)]
        has_meters = bool(len(homes)) and (batch.rates.has_fee or tie_break is not None)
        self.parts = Parts(len(batch.user_bus), homes, np.concatenate(owners), has_meters)
        self.solved_for = others  # the users for whom a solver answers
        self._others = np.flatnonzero(~is_home) if has_meters else homes[:0]
        self._of_homes, self._of_others = (self.demand.of_users(users) for users in (homes, self._others))
        if has_meters and batch.rates.has_fee:
            self.demand = replace(self.demand, fee=self.demand.fee * ~is_home)
        step = max(_VALUES_PER_PROGRAM // len(batch.times), 1)
        self._by_solver = [
            SolverResponse(
                batch, others[first : first + step], self.equipment, templates, self._solver, tie_break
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
                store = (self._tie_break.of_store(owned.fleet) if self._tie_break else owned.store).only(rows)
                own = (
                    demand.of_users(owned.fleet.owners[rows])
                    if demand
                    else Demand.none(store.retention.shape)
                )
                responses.append(KernelResponse(owned, rows, store, own))
        return responses

    @property
    def solvers_used(self) -> set[str]:
        return {self._solver.name} - {"auto"} if self._by_solver else set()

    def during(self, periods: Ints) -> "Households":
        """The same users, who answer for only these whole horizons of the batch."""
        part, rows = copy.copy(self), np.searchsorted(self.periods, periods)
        part.periods, part.demand = periods, self.demand.during(rows)
        part._of_homes, part._of_others = self._of_homes.during(rows), self._of_others.during(rows)
        part._tie_break = self._tie_break and self._tie_break.during(rows)
        part._by_kernel = [response.during(rows) for response in self._by_kernel]
        part._stores = [response.during(rows) for response in self._stores]
        return part

    def answer(self, offer: Offer, last: Choices | None = None) -> Choices:
        """Every user's best choice. `last` is a guess. Devices need an offer with a cleared quantity.

        Homes answer here without their stores and their fee.
        """
        return self._answer(offer, last, slice(None), self.demand)

    def _answer(self, offer: Offer, last: Choices | None, users: Ints | slice, demand: Demand) -> Choices:
        """Of these users, whose demand it is. They include all who are no homes."""
        offer = offer.with_square(self._tie_break.weight) if self._tie_break else offer
        schedules = [response(offer.of_users(response.users), last) for response in self._by_kernel]
        if schedules:
            taken = np.zeros(offer.price.shape)
            for response, schedule in zip(self._by_kernel, schedules, strict=True):
                taken[:, response.users] = response.store.net_demand(schedule)
            demand = demand.beside(columns_of(taken, users))
        elastic, curtailed = offer.of_users(users).answer(demand)
        powers = demand.net_demand(elastic, curtailed), elastic, curtailed
        if isinstance(users, slice) and not self._by_solver:
            choices = Choices(*powers)
        else:  # which others write into
            choices = Choices.blank(*offer.price.shape)
            choices.net_demand[:, users], choices.elastic[:, users], choices.curtailed[:, users] = powers
        for response, schedule in zip(self._by_kernel, schedules, strict=True):
            response.put(schedule, choices)
        for by_solver in self._by_solver:
            by_solver(offer, self.periods, choices)
        return choices

    def add_stores(self, offer: Offer, choices: Choices) -> Floats:
        """Add the homes' stores to their other choices, and return what each takes."""
        taken = np.empty(offer.price.shape)
        self._answer_of_stores(offer, choices, taken)
        choices.net_demand[:, self.parts.homes] += self.parts.stores_by_home(taken)
        return taken

    def _answer_of_stores(self, offer: Offer, choices: Choices, taken: Floats) -> None:
        edges = accumulate((len(store.rows) for store in self._stores), initial=0)
        for response, (first, last) in zip(self._stores, pairwise(edges), strict=True):
            schedule = response(offer.of_users(slice(first, last)), None)
            response.store.net_demand(schedule, out=taken[:, first:last])
            response.put(schedule, choices)

    def answer_with_meters(self, at_bus: Offer, last: Choices | None, *by_part: Floats) -> Choices:
        """The stores answer their meters' bids, and each meter then clears them against the bus's offer.

        `by_part` are the arrays of `meter_kernel.Parts`. It gets the demands and the stores' columns.
        """
        from pyomo_sharing.responses import meter_kernel  # Numba is slow to load

        parts, stores, shape = meter_kernel.Parts(*by_part), np.s_[:, self.parts.users :], at_bus.price.shape
        choices = self._answer(at_bus, last, self._others, self._of_others)
        parts.demand[:, self._others] = choices.net_demand[:, self._others]
        to_stores = Offer(
            np.broadcast_to(0.0, parts.bids[stores].shape), parts.sensitivity[stores], parts.bids[stores]
        )
        self._answer_of_stores(to_stores, choices, parts.cleared[stores])

        homes = self.parts.homes
        weight = self._tie_break.weight if self._tie_break else np.zeros((shape[0], 1))
        answer = meter_kernel.Answer(
            choices.net_demand, choices.elastic, choices.curtailed, choices.meter_prices()
        )

        def clear(demand: Demand) -> None:
            given = meter_kernel.Homes(*(getattr(demand, name) for name in meter_kernel.Homes._fields))
            meter_kernel.clear(given, homes, self.parts.store_home, parts, at_bus.price, weight, answer)

        if not self._of_homes.curved:
            clear(self._of_homes)
            return choices

        def step(quadratic: Demand) -> Floats:
            clear(quadratic)
            return choices.elastic[:, homes]

        self._of_homes.by_newton(
            step, last.elastic[:, homes] if last else at_bus.of_users(homes).answer(self._of_homes)[0]
        )
        return choices

    def prices_of_parts(self, price: Floats, choices: Choices) -> Floats:
        """By user: its own price, or for a home with a meter the one behind that."""
        if not self.parts.has_meters or choices.meter_price is None:
            return price
        faced, homes = np.array(price), self.parts.homes
        faced[:, homes] = choices.meter_price[:, homes]
        return faced

    def proximal_step(self, choices: Choices, price: Floats, sensitivity: Floats) -> Choices:
        """Each part's best choice at its user's price, with a proximal term round the given one.

        A choice is best if and only if this step leaves it where it is.
        """
        parts, owners = self.parts, self.parts.store_owner
        faced = self.prices_of_parts(price, choices)
        if not len(parts.homes):
            return self.answer(Offer(faced, sensitivity, choices.net_demand), choices)
        taken, rest = self.taken_by_stores(choices), choices.net_demand.copy()
        rest[:, parts.homes] -= parts.stores_by_home(taken)
        if self._tie_break:  # the price behind a meter has the home's square in it
            faced_by_rest = faced.copy()
            faced_by_rest[:, parts.homes] -= self._tie_break.weight * rest[:, parts.homes]
        again = self.answer(Offer(faced_by_rest if self._tie_break else faced, sensitivity, rest), choices)
        self.add_stores(Offer(faced[:, owners], columns_of(sensitivity, owners), taken), again)
        return again

    def taken_by_stores(self, choices: Choices) -> Floats:
        """What each store of the homes takes in these choices."""
        taken = [s.owned.net_demand(choices.schedules[s.owned.name])[:, s.rows] for s in self._stores]
        return np.hstack([choices.net_demand[:, :0], *taken])

    def net_demand(self, choices: Choices) -> Floats:
        """What the parts of each user's choice add up to."""
        net_demand = self.demand.net_demand(choices.elastic, choices.curtailed)
        for owned in self.equipment:
            owned.add_to_owners(net_demand, owned.net_demand(choices.schedules[owned.name]))
        return net_demand

    def own_cost(self, choices: Choices) -> Floats:
        """Disutility, curtailment and the devices' costs in money, as periods x users."""
        cost = self.demand.cost(choices.elastic, choices.curtailed)
        for owned in self.equipment:
            owned.add_to_owners(cost, owned.cost(choices.schedules[owned.name]))
        return cost * self.batch.period_hours
