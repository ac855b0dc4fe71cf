"""Puts the KKT conditions to an answer: to accept or reject its horizons, and to say how exact it is."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import get_args

import numpy as np

from pyomo_sharing.arrays import Floats, Mask, adder
from pyomo_sharing.case import Case
from pyomo_sharing.condition import Condition, Measure
from pyomo_sharing.engine.certificate.users import UserConditions
from pyomo_sharing.engine.outcome import Outcome, purchases
from pyomo_sharing.errors import SolverError
from pyomo_sharing.networks.checks import Claim, balances
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.responses.households import Households
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.tariffs.checks import connection_conditions, fee_condition
from pyomo_sharing.tolerances import Tolerances

LOCAL = (
    "An AC power flow on the case's own data confirms it. The optimum is local, so a better one may exist."
)


@dataclass(frozen=True)
class Certificate:
    """How far an answer is from the optimum, which is also the market's equilibrium.

    Attributes
    ----------
    holds : bool
        Whether all KKT conditions hold.
    faults : tuple of str
        A sentence for each condition that fails, on its worst place.
    imbalance, limit_excess : float
        The most kW by which a user, a bus or an island is out of balance, and by which a limit is broken.
    price_error : float
        The largest gap between a price and what the tariff and the binding limits call for, in money per kWh.
    deviation_gain : float
        The most money that one user would save by another choice. It is only reported, and decides nothing.
    is_local : bool
        Whether the network is not convex, so that a better optimum may lie elsewhere.
    """

    deviation_gain: float
    price_error: float
    imbalance: float
    limit_excess: float
    faults: tuple[str, ...]
    is_local: bool = False

    @property
    def holds(self) -> bool:
        return not self.faults

    def __str__(self) -> str:
        if self.faults:
            return f"Not an equilibrium: {'; '.join(self.faults)}."
        return (
            "Equilibrium verified: no user gains by deviating, the prices are optimal for the bids, "
            "the market balances and the limits hold." + f" {LOCAL}" * self.is_local
        )


class KktCheck:
    """Judges answers to the periods of one case."""

    def __init__(
        self,
        case: Case,
        model: NetworkModel,
        tolerances: Tolerances,
        templates: Templates,
        participants: Collection[str] = (),
        span: str = "period",
    ) -> None:
        self.case, self._templates, self.tolerances, self.span = case, templates, tolerances, span
        self.model, self._power_flow = model, model.power_flow(case.network)
        self._by_bus = adder(case.user_bus, len(case.topology.buses))
        self._known = ~case.user_ids.isin(participants) if participants else np.ones(len(case.user_bus), bool)

    @np.errstate(all="ignore")  # a period without an answer holds anything
    def rejected(self, periods: slice, outcome: Outcome) -> list[tuple[slice, str]]:
        """The horizons of this outcome that claim an answer and fail a condition, each with its faults."""
        batch, answered = self.case.during(periods), ~outcome.failed()
        try:
            broken = self._broken(periods, batch, outcome)
        except SolverError as error:
            return [(h, str(error)) for h in batch.horizons(self.span) if answered[h].all()]
        rejected = []
        for horizon in batch.horizons(self.span) if broken else ():
            if faults := [condition.worst(horizon)[1] for condition, mask in broken if mask[horizon].any()]:
                rejected.append((horizon, "; ".join(faults)))
        return rejected

    @np.errstate(all="ignore")
    def faulty_periods(self, periods: slice, outcome: Outcome) -> Mask:
        faulty = np.zeros(len(outcome.uneven), bool)
        for _, mask in self._broken(periods, self.case.during(periods), outcome):
            faulty |= mask
        return faulty

    def _broken(self, periods: slice, batch: Case, outcome: Outcome) -> list[tuple[Condition, Mask]]:
        if not (answered := ~outcome.failed()).any():
            return []
        _, conditions = self._conditions(periods, batch, outcome, answered)
        return [
            (condition, mask) for condition in conditions if (mask := condition.broken() & answered).any()
        ]

    @np.errstate(all="ignore")
    def certificate(self, batches: list[slice], outcome: Outcome, among: Mask) -> Certificate:
        """Of these periods of an outcome that covers the whole case."""
        figures: dict[str, float] = dict.fromkeys(get_args(Measure), 0.0)
        saving = np.zeros(len(self._known))
        faults: dict[str, tuple[float, str]] = {}
        for periods in (batch for batch in batches if among[batch].any()):
            counted = among[periods]
            users, conditions = self._conditions(
                periods, self.case.during(periods), outcome[periods], counted
            )
            saving += users.best_saving()[counted].sum(axis=0)
            for condition in conditions:
                if condition.measure:
                    largest = float(condition.miss[counted].max(initial=0))
                    figures[condition.measure] = max(figures[condition.measure], largest)
                if condition.broken()[counted].any():
                    so_far = faults.get(condition.sentence, (0.0, ""))
                    faults[condition.sentence] = max(so_far, condition.worst(counted))
        return Certificate(
            max(float(saving.max()), 0.0),
            figures["price_error"],
            figures["imbalance"],
            figures["limit_excess"],
            tuple(sentence for _, sentence in faults.values()),
            not self.model.is_convex,
        )

    def _conditions(
        self, periods: slice, batch: Case, outcome: Outcome, answered: Mask
    ) -> tuple[UserConditions, Iterator[Condition]]:
        choices, state, tariff = outcome.choices, outcome.state, batch.tariff
        households, topology = Households(batch, self._templates, by_block=True), batch.topology
        price = np.where(answered[:, None], outcome.selling_price(batch), 0.0)
        size = np.abs(households.demand.inflexible) + np.abs(choices.net_demand) + np.abs(choices.elastic)
        taken, gross = ((self._by_bus @ by_user.T).T for by_user in (choices.net_demand, size))
        floor = self.tolerances.floor(np.hstack([gross, np.abs(state.imported)]).sum(axis=1, keepdims=True))
        users = UserConditions(
            households, choices, price, self.tolerances, size, floor, self._known, outcome.tolls
        )
        claim = Claim(self._power_flow, np.arange(periods.start, periods.stop), state, self.tolerances, floor)

        def of_tariff() -> Iterator[Condition]:
            ids, at_grid, traded = topology.buses[tariff.bus], state.price[:, tariff.bus], dict(tariff.traded)
            traded["import_price"] = traded["import_price"] + outcome.toll_on("imported", len(ids))
            traded["export_price"] = traded["export_price"] - outcome.toll_on("exported", len(ids))
            yield from connection_conditions(traded, ids, state.imported, at_grid, self.tolerances, floor)
            if batch.own_prices is None and tariff.fee.any():
                ids, bought = topology.buses[topology.references], purchases(batch, outcome)
                yield fee_condition(tariff, ids, state.imported, bought, claim.allowed(bought))

        of_extension: Iterable[Condition] = ()
        if tolls := outcome.tolls:
            claim = replace(claim, state=replace(state, price=state.price - tolls.at_buses))
            of_extension = tolls.conditions(
                self._variables(batch, outcome), self.tolerances, float(floor.max())
            )
        of_network = chain(balances(claim, taken, gross), self.model.conditions(claim))
        return users, chain(users, of_network, of_tariff(), of_extension)

    def _variables(self, batch: Case, outcome: Outcome) -> dict[str, Floats]:
        """All that an added constraint may use, by their names there."""
        choices, imported = outcome.choices, outcome.state.imported
        return {
            "purchase": choices.net_demand,
            "elastic": choices.elastic,
            "curtailed": choices.curtailed,
            **{
                f"{device}.{name}": v
                for device, each in choices.schedules.items()
                for name, v in each.items()
            },
            "imported": np.maximum(imported, 0),
            "exported": np.maximum(-imported, 0),
            **self.model.variables(batch.network, outcome.state),
        }
