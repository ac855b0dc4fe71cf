"""Who pays what: the parts of the price, the operator's accounts, and the users' bills."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import NOISE, Floats, Ints, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.devices import Fleet, Schedule
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.offer import Tariff
from pyomo_sharing.results import self_supply
from pyomo_sharing.results.outcome import Outcome
from pyomo_sharing.results.series import batches_of
from pyomo_sharing.results.transit import exchange_without_transit
from pyomo_sharing.solvers.case_tiles import Templates


class Accounts:
    """Arrays are periods x items, and costs are in money. Totals count only the `solved` periods."""

    def __init__(
        self, case: Case, network: str, outcome: Outcome, solved: Mask, templates: Templates
    ) -> None:
        self._templates = templates
        self._case, self._network, self._solved = case, case.network(network), solved
        self._choices, self._state = outcome.choices, outcome.state

    @cached_property
    def households(self) -> Households:
        return Households(self._case, self._templates)

    @cached_property
    def own_cost(self) -> Floats:
        with np.errstate(all="ignore"):  # a period without an answer may lie outside a logarithm's domain
            return self.households.own_cost(self._choices)

    def schedules(self) -> Iterator[tuple[Fleet, Schedule, Floats]]:
        """Each device of the case, owned or not, with its schedule and net demand."""
        owned = {equipment.name: equipment for equipment in self.households.equipment}
        for device in self._case.schema.devices:
            if device.name in owned:
                schedule = self._choices.schedules[device.name]
                yield owned[device.name].fleet, schedule, owned[device.name].net_demand(schedule)
            else:
                nothing = np.zeros((len(self._solved), 0))
                yield self._case.fleet(device), defaultdict(nothing.copy), nothing

    @cached_property
    def user_price(self) -> Floats:
        return np.take(self._state.price, self._case.user_bus, axis=1)

    @property
    def payment(self) -> Floats:
        return self.user_price * self._choices.net_demand * self._case.period_hours

    @property
    def disutility(self) -> Floats:
        with np.errstate(all="ignore"):  # a period without an answer may lie outside a logarithm's domain
            return self.households.demand.disutility(self._choices.elastic) * self._case.period_hours

    @property
    def grid_cost(self) -> Floats:
        imported, tariff = self._state.imported, self._network.values
        price = np.where(imported > 0, tariff("import_price"), tariff("export_price"))
        return price * imported * self._case.period_hours

    @property
    def _energy_price(self) -> Floats:
        topology = self._case.topology
        return self._state.price[:, topology.references[topology.island]]

    def price_parts(self) -> dict[str, Floats]:
        topology, price, energy = self._case.topology, self._state.price, self._energy_price
        if self._network.model == "dc":
            return {"energy": energy, "congestion": price - energy}
        congestion = np.zeros_like(price)
        for bus, (parent, line) in topology.tree.items():
            direction = 1 if topology.to_bus[line] == bus else -1
            congestion[:, bus] = congestion[:, parent] + direction * self._state.line_price[:, line]
        return {"energy": energy, "congestion": congestion, "voltage": price - energy - congestion}

    def _total(self, values: Floats) -> float:
        return float(values.sum(axis=1)[self._solved].sum())

    def _energy(self, power: Floats) -> float:
        return self._total(power) * self._case.period_hours

    @cached_property
    def total_cost(self) -> float:
        return self._total(self.own_cost) + self._total(self.grid_cost)

    @cached_property
    def congestion_rent(self) -> float:
        """What the network earns by carrying power from low prices to high ones, the grid's included."""
        state, topology = self._state, self._case.topology
        on_lines = state.flow * (state.price[:, topology.to_bus] - state.price[:, topology.from_bus])
        at_connections = state.imported * state.price[:, self._network.grid_bus]
        return self._energy(on_lines) + self._energy(at_connections) - self._total(self.grid_cost)

    def totals(self) -> dict[str, float | None]:
        """The community's figures, in money, kWh, hours and shares."""
        imported, balance = self._state.imported, self._balance()
        hours, payments = self._case.period_hours, self._total(self.payment)
        of_devices: dict[str, float] = {}
        for fleet, schedule, _ in self.schedules():
            solved = (
                {name: values[self._solved] for name, values in schedule.items()} if len(fleet) else schedule
            )
            of_devices |= fleet.device.totals(fleet.units, solved)
        return {
            "payments": payments,
            "grid_cost": self._total(self.grid_cost),
            "operator_balance": payments - self._total(self.grid_cost),
            "consumed_energy": float(balance.consumed.sum()) * hours,
            "renewable_energy": float(balance.renewable.sum()) * hours,
            "curtailed_energy": float(balance.curtailed.sum()) * hours,
            "imported_energy": self._energy(np.maximum(imported, 0)),
            "exported_energy": self._energy(np.maximum(-imported, 0)),
            "self_consumption": self_supply.self_consumption(balance),
            "self_sufficiency": self_supply.self_sufficiency(balance),
            "congestion_hours": self._energy(self.congested[:, None].astype(float)),
            **of_devices,
        }

    def _balance(self) -> self_supply.Balance:
        """The solved periods, by island."""
        case, choices, state, solved = self._case, self._choices, self._state, self._solved
        topology = case.topology
        user_island = topology.island[case.user_bus]

        def by_island(island: Ints, values: Floats) -> Floats:
            return self_supply.summed_by(island, values, len(topology.references))[solved]

        consumed, generated = self_supply.consumption_and_generation(
            case.values("fixed_demand"), choices.elastic, case.values("elastic_max")
        )
        consumed, generated = by_island(user_island, consumed), by_island(user_island, generated)
        intake, release, stored = (np.zeros_like(consumed) for _ in range(3))
        for owned in self.households.equipment:
            schedule, island = choices.schedules[owned.name], user_island[owned.fleet.owners]
            net_demand, held = owned.net_demand(schedule), owned.fleet.device.energy_held(schedule)
            taken, given = (consumed, generated) if held is None else (intake, release)
            taken += by_island(island, np.maximum(net_demand, 0))
            given += by_island(island, np.maximum(-net_demand, 0))
            if held is not None:
                stored += by_island(island, held)
        flow = state.flow[solved] if len(case.lines) else None
        imported, exported = exchange_without_transit(
            topology, self._network.grid_bus, state.imported[solved], flow
        )
        return self_supply.Balance(
            consumed=consumed,
            renewable=by_island(user_island, np.where(case.is_prosumer, case.values("renewable"), 0.0)),
            curtailed=by_island(user_island, choices.curtailed),
            generated=generated,
            imported=imported,
            exported=exported,
            intake=intake,
            release=release,
            stored=stored,
        )

    @property
    def congested(self) -> Mask:
        """The periods in which a line or voltage limit sets prices apart."""
        price = self._state.price
        spread = np.abs(price - self._energy_price).max(axis=1)
        return spread > NOISE * np.abs(price[self._solved]).max(initial=0)

    def bills(self) -> pd.DataFrame:
        def per_user(values: Floats) -> Floats:
            return values[self._solved].sum(axis=0)

        case, purchase = self._case, self._choices.net_demand * self._case.period_hours
        own, payment = per_user(self.own_cost), per_user(self.payment)
        disutility, (payment_alone, cost_alone) = per_user(self.disutility), map(per_user, self._alone())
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
                "payment_alone": payment_alone,
                "cost_alone": cost_alone,
                "gain": cost_alone - own - payment,
            }
        )

    def _alone(self) -> tuple[Floats, Floats]:
        """The payment and total cost of going alone; NaN for a user that cannot balance without a grid."""
        case, island = self._case, self._case.topology.island
        # Each user faces its island's first connection. Without one, trade is priced out of reach.
        connection = np.full(island.max() + 1, -1)
        connection[island[self._network.grid_bus][::-1]] = np.arange(len(self._network.grid))[::-1]
        connection = connection[island[case.user_bus]]
        deterrent = np.full(
            (len(case.times), 1), 1e4 * max(np.abs(self._state.price[self._solved]).max(), 1.0)
        )
        buy, sell = (
            np.hstack([self._network.values(column), sign * deterrent])[:, connection]
            for column, sign in (("import_price", 1), ("export_price", -1))
        )
        choices = Choices.blank(*buy.shape)
        for periods in batches_of(case):
            households = Households(case.during(periods), self._templates)
            choices[periods] = households.answer(Tariff(buy[periods], sell[periods]))
        purchase = choices.net_demand * case.period_hours
        stranded = np.where(np.abs(choices.net_demand) > NOISE, np.nan, 0.0)
        payment = np.where(connection < 0, stranded, purchase * np.where(purchase > 0, buy, sell))
        return payment, payment + self.households.own_cost(choices)
