"""Who pays what: the parts of the price, the operator's accounts, and the users' bills."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask, summed_by
from pyomo_sharing.case import Case
from pyomo_sharing.case.directions import is_open_to_choice
from pyomo_sharing.devices import Fleet, Schedule
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.errors import CaseError
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.networks.power_flow import delivered, losses_by_island
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.households import Households
from pyomo_sharing.results import self_supply
from pyomo_sharing.results.transit import exchange_without_transit
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.tariffs.bills import Sharing, cost_of_losses, exchange_cost, payment_alone, payment_at
from pyomo_sharing.tolerances import NOISE


class Accounts:
    """Arrays are periods x items, and costs are in money. Totals count only the `solved` periods."""

    def __init__(
        self, case: Case, model: NetworkModel, outcome: Outcome, solved: Mask, templates: Templates
    ) -> None:
        self.case, self.model, self.network, self.solved = case, model, case.network, solved
        self.choices, self.state, self._templates = outcome.choices, outcome.state, templates
        self.tolls, self._toll_on_purchases = outcome.tolls, outcome.toll_on("purchase", len(case.user_bus))

    @cached_property
    def households(self) -> Households:
        return Households(self.case, self._templates)

    @cached_property
    def own_cost(self) -> Floats:
        with np.errstate(all="ignore"):  # a period without an answer may lie outside a logarithm's domain
            return self.households.own_cost(self.choices)

    def solved_period(self, time: object) -> int:
        if not self.solved[period := self.case.period_at(time)]:
            raise CaseError(
                f"The period at {self.case.times[period]} has no answer. result.failures says why."
            )
        return period

    def schedules(self) -> Iterator[tuple[Fleet, Schedule, Floats]]:
        """Each device of the case, owned or not, with its schedule and net demand."""
        owned = {equipment.name: equipment for equipment in self.households.equipment}
        for device in self.case.schema.devices:
            if device.name in owned:
                schedule = self.choices.schedules[device.name]
                yield owned[device.name].fleet, schedule, owned[device.name].net_demand(schedule)
            else:
                nothing = np.zeros((len(self.solved), 0))
                yield self.case.fleet(device), defaultdict(nothing.copy), nothing

    @cached_property
    def user_price(self) -> Floats:
        return np.take(self.state.price, self.case.user_bus, axis=1) + self._toll_on_purchases

    @cached_property
    def payment(self) -> Floats:
        return payment_at(self.case.rates, self.user_price, self.choices.net_demand)

    def payment_alone(self, net_demand: Floats) -> Floats:
        return payment_alone(self.case.rates, net_demand, NOISE * max(self.case.scale.largest_power, 1))

    def cost_of_losses(self, losses: Floats, net_demand: Floats) -> Floats | float:
        """Of these losses by line, when nothing is shared. The net demands must be `without_noise`."""
        return cost_of_losses(self.case.rates, losses_by_island(self.case.topology, losses), net_demand)

    @cached_property
    def traded(self) -> Floats:
        return self.without_noise(self.choices.net_demand)

    def without_noise(self, net_demand: Floats) -> Floats:
        """Costs are divided by traded kWh, so a solver's noise could get all of one where nobody trades."""
        return net_demand * (np.abs(net_demand) > self.case.scale.tolerances.floor())

    @property
    def _lost(self) -> Floats:
        """The kW of losses, by island."""
        return losses_by_island(self.case.topology, self.state.losses)

    @cached_property
    def sharing(self) -> Sharing:
        return Sharing.of(self.case.rates, self.traded, self.state.imported, self._lost)

    @property
    def disutility(self) -> Floats:
        with np.errstate(all="ignore"):  # a period without an answer may lie outside a logarithm's domain
            return self.households.demand.disutility(self.choices.elastic) * self.case.period_hours

    @property
    def price_parts(self) -> dict[str, Floats]:
        if self.tolls is None:
            return self.model.price_parts(self.network, self.state)
        topology, added = self.case.topology, self.tolls.at_buses  # which counts as congestion
        parts = self.model.price_parts(self.network, replace(self.state, price=self.state.price - added))
        at_reference = added[:, topology.references[topology.island]]
        return parts | {
            "energy": parts["energy"] + at_reference,
            "congestion": parts["congestion"] + added - at_reference,
        }

    @cached_property
    def _price_of_limits(self) -> Floats:
        parts = self.price_parts
        return parts["congestion"] + parts.get("voltage", 0.0)

    def _total(self, values: Floats) -> float:
        return float(values.sum(axis=1)[self.solved].sum())

    def _hours(self, periods: Mask) -> float:
        return int(np.count_nonzero(periods & self.solved)) * self.case.period_hours

    def _energy(self, power: Floats) -> float:
        return self._total(power) * self.case.period_hours

    @cached_property
    def total_cost(self) -> float:
        added = self.tolls.cost_per_hour * self.case.period_hours if self.tolls else 0.0
        return sum(map(self._total, (self.own_cost, self.sharing.grid_cost, self.sharing.fees))) + added

    @cached_property
    def congestion_rent(self) -> float:
        """What the network's limits earn, as they set prices apart. Connections and added constraints too."""
        state, traded = self.state, self.case.tariff.traded
        at_connections = state.imported * state.price[:, self.network.grid_bus]
        at_connections -= exchange_cost(state.imported, traded["import_price"], traded["export_price"])
        of_tolls = self._toll_on_purchases * self.choices.net_demand
        return sum(
            map(
                self._energy,
                (self._price_of_limits * delivered(self.network, state), at_connections, of_tolls),
            )
        )

    def totals(self) -> dict[str, float | None]:
        """The community's figures, in money, kWh, hours and shares."""
        imported, balance = self.state.imported, self._balance()
        hours, payments = self.case.period_hours, self._total(self.payment)
        of_devices: dict[str, float] = {}
        for fleet, schedule, _ in self.schedules():
            of_devices |= fleet.device.totals(fleet.units, schedule, self.solved)
        grid_cost, fees = self._total(self.sharing.grid_cost), self._total(self.sharing.fees)
        left = payments - grid_cost - fees
        of_losses = {"lost_energy": self._energy(self.state.losses), "loss_rent": left - self.congestion_rent}
        return {
            "payments": payments,
            "grid_cost": grid_cost,
            "operator_balance": left,
            "sharing_fees": fees,
            "shared_energy": self._total(self.sharing.shared),
            "unshared_hours": self._hours(np.asarray(self.sharing.is_not_worth_it.any(axis=1))),
            "chosen_direction_hours": self._hours(is_open_to_choice(self.case)),
            "consumed_energy": float(balance.consumed.sum()) * hours,
            "renewable_energy": float(balance.renewable.sum()) * hours,
            "curtailed_energy": float(balance.curtailed.sum()) * hours,
            "imported_energy": self._energy(np.maximum(imported, 0)),
            "exported_energy": self._energy(np.maximum(-imported, 0)),
            "self_consumption": self_supply.self_consumption(balance),
            "self_sufficiency": self_supply.self_sufficiency(balance),
            "congestion_hours": self._hours(self.congested),
            **(of_losses if "losses" in self.model.quantities else {}),
            **of_devices,
        }

    def _balance(self) -> self_supply.Balance:
        """The solved periods, by island."""
        case, choices, state, solved = self.case, self.choices, self.state, self.solved
        topology = case.topology
        user_island = topology.island[case.user_bus]

        def by_island(island: Ints, values: Floats) -> Floats:
            return summed_by(island, values, len(topology.references))[solved]

        consumed, generated = self_supply.consumption_and_generation(
            case.values("fixed_demand"), choices.elastic, case.values("elastic_max")
        )
        consumed, generated = by_island(user_island, consumed), by_island(user_island, generated)
        charge, discharge, stored = (np.zeros_like(consumed) for _ in range(3))
        for owned in self.households.equipment:
            schedule, island = choices.schedules[owned.name], user_island[owned.fleet.owners]
            net_demand, held = owned.net_demand(schedule), owned.fleet.device.energy_held(schedule)
            taken, given = (consumed, generated) if held is None else (charge, discharge)
            taken += by_island(island, np.maximum(net_demand, 0))
            given += by_island(island, np.maximum(-net_demand, 0))
            if held is not None:
                stored += by_island(island, held)
        flow = state.flow[solved] if len(case.lines) else None
        imported, exported = exchange_without_transit(
            topology, self.network.grid_bus, state.imported[solved], flow
        )
        return self_supply.Balance(
            consumed=consumed,
            renewable=by_island(user_island, np.where(case.is_prosumer, case.values("renewable"), 0.0)),
            curtailed=by_island(user_island, choices.curtailed),
            generated=generated,
            imported=np.maximum(imported - self._lost[solved], 0),
            exported=exported,
            charge=charge,
            discharge=discharge,
            stored=stored,
        )

    @property
    def congested(self) -> Mask:
        """The periods in which a line or voltage limit sets prices apart."""
        price = self.state.price
        spread = np.abs(self._price_of_limits).max(axis=1)
        return spread > NOISE * np.abs(price[self.solved]).max(initial=0)

    def bills(self, plans_alone: Choices) -> pd.DataFrame:
        def per_user(values: Floats) -> Floats:
            return values[self.solved].sum(axis=0)

        case, purchase = self.case, self.choices.net_demand * self.case.period_hours
        own, payment = per_user(self.own_cost), per_user(self.payment)
        disutility, alone = per_user(self.disutility), per_user(self.payment_alone(plans_alone.net_demand))
        cost_alone = alone + per_user(self.households.own_cost(plans_alone))
        return pd.DataFrame(
            {
                "user": case.user_ids,
                "bus": case.table("users")["bus"].to_numpy(),
                "energy_bought": per_user(np.maximum(purchase, 0)),
                "energy_sold": per_user(np.maximum(-purchase, 0)),
                "payment": payment,
                "disutility": disutility,
                "device_cost": own - disutility,
                "total_cost": own + payment,
                "payment_alone": alone,
                "cost_alone": cost_alone,
                "gain": cost_alone - own - payment,
            }
        )

    def during(self, periods: slice) -> "Accounts":
        """Of some whole horizons."""
        tolls = self.tolls and self.tolls.during(periods)
        outcome, case = (
            Outcome(self.choices[periods], self.state[periods], tolls=tolls),
            self.case.during(periods),
        )
        return Accounts(case, self.model, outcome, self.solved[periods], self._templates)
