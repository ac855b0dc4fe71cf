"""The tariff as a bill: what users pay with and without sharing, and what the grid and the fee take."""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.tariffs.rates import Rates
from pyomo_sharing.tariffs.shares import pro_rata


def payment_at(rates: Rates, price: Floats, net_demand: Floats) -> Floats:
    """Money by period and user, at these selling prices."""
    per_hour = price * net_demand
    if rates.has_fee:
        per_hour += rates.fee * np.maximum(net_demand, 0)
    return per_hour * rates.hours


def payment_alone(rates: Rates, net_demand: Floats, noise: Floats | float) -> Floats:
    """At each user's own connection. It is NaN where a user without one is more than `noise` kW off."""
    payment = np.where(net_demand > 0, *rates.grid_prices()) * net_demand * rates.hours
    stranded = np.flatnonzero(rates.connection < 0)
    payment[:, stranded] = np.where(np.abs(net_demand[:, stranded]) > noise, np.nan, 0.0)
    return payment


def exchange_cost(imported: Floats, import_price: Floats, export_price: Floats) -> Floats:
    """Money per hour, by period and connection."""
    return np.where(imported > 0, import_price, export_price) * imported


def cost_of_losses(rates: Rates, lost: Floats, net_demand: Floats) -> Floats | float:
    """Without sharing, each member's part in its island's `lost` kW, by its traded kWh.

    Losses are bought at the island's first connection. Behind a single one, they first use up the members'
    surplus, at the export price and the fee.
    """
    if not lost.any():
        return 0.0
    tariff, cost = rates.tariff, np.zeros(lost.shape)
    islands, first, connections = np.unique(tariff.island[tariff.bus], return_index=True, return_counts=True)
    surplus = -rates.by_island(net_demand)[:, islands] * (connections == 1)
    from_surplus = np.clip(surplus, 0, lost[:, islands])
    cost[:, islands] = from_surplus * (tariff.export_price + tariff.fee)[:, first]
    cost[:, islands] += (lost[:, islands] - from_surplus) * tariff.import_price[:, first]
    return pro_rata(cost * rates.hours, np.abs(net_demand), rates.island)


@dataclass(frozen=True, eq=False)
class Sharing:
    """How much members buy from each other, and what is paid. Periods x islands, in kWh and money."""

    sold: Floats  # by all members, to anyone
    shared: Floats
    fees: Floats
    is_not_worth_it: Mask  # where the fee is above the gap between the tariffs
    grid_cost: Floats  # by connection

    @classmethod
    def of(cls, rates: Rates, net_demand: Floats, imported: Floats, lost: Floats) -> "Sharing":
        """From the kW of the users, of the connections and of each island's losses."""
        tariff, hours = rates.tariff, rates.hours
        bought, lost = rates.by_island(np.maximum(net_demand, 0)) * hours, lost * hours
        sold = np.maximum(bought - rates.by_island(net_demand) * hours, 0)
        from_grid = tariff.by_island(np.maximum(imported, 0)) * hours
        islands, first = np.unique(tariff.island[tariff.bus], return_index=True)
        fee, is_not_worth_it = np.zeros(bought.shape), np.zeros(bought.shape, bool)
        fee[:, islands] = tariff.fee[:, first]
        is_not_worth_it[:, tariff.island[tariff.bus]] = tariff.is_not_worth_sharing

        # The losses are one more purchase, which imports cover first.
        charged = fee * (bought + lost - from_grid)
        shared = np.clip(bought - np.maximum(from_grid - lost, 0), 0, sold) * ~is_not_worth_it
        # Where sharing does not pay, members sell that energy to the grid and buy it back at once.
        grid_cost = exchange_cost(imported, tariff.import_price, tariff.export_price) * hours
        grid_cost[:, first] += (charged * is_not_worth_it)[:, islands]
        return cls(sold, shared, charged * ~is_not_worth_it, is_not_worth_it, grid_cost)
