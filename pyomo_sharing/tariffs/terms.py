"""The tariff as Pyomo terms: the connections' block, which is the operator's, and the users' fee."""

from typing import Any

import pyomo.environ as pyo

from pyomo_sharing.arrays import Ints
from pyomo_sharing.components import Data, by_period, series
from pyomo_sharing.tariffs.rates import Rates
from pyomo_sharing.tariffs.tariff import GRID_SERIES, Tariff


def add_grid(m: pyo.Block) -> None:
    """Needs `m.periods`. Gives `m.imported`, `m.exported` and `m.grid_cost`, with any fees on losses."""
    m.connections = pyo.Set()
    for column in GRID_SERIES:
        m.add_component(column, series(m.connections, m.periods))

    m.imported = pyo.Var(m.connections, m.periods, bounds=lambda m, bus, t: (0, m.import_limit[bus, t]))
    m.exported = pyo.Var(m.connections, m.periods, bounds=lambda m, bus, t: (0, m.export_limit[bus, t]))
    m.grid_cost = pyo.Expression(rule=grid_cost)


def grid_cost(m: pyo.Block) -> Any:
    energy = sum(m.import_price[i] * m.imported[i] - m.export_price[i] * m.exported[i] for i in m.imported)
    return energy + getattr(m, "loss_fees", 0)


def grid_data(tariff: Tariff, buses: list[str]) -> Data:
    return {"connections": buses, **{name: by_period(buses, tariff.traded[name]) for name in GRID_SERIES}}


def add_loss_fees(m: pyo.Block) -> None:
    """Needs `m.loss`. Losses are a purchase like any other."""
    m.loss_fee = series(m.lossy_lines, m.periods)
    m.loss_fees = pyo.Expression(rule=lambda m: sum(m.loss_fee[i] * m.loss[i] for i in m.apparent_loss))


def add_fee(m: pyo.Block) -> None:
    """Needs `m.purchase`. Gives `m.fees`: the fee on every purchase, by which imports are cheaper."""
    m.fee_payers = pyo.Set(within=m.users)
    m.sharing_fee = series(m.fee_payers, m.periods)
    m.bought = pyo.Var(m.fee_payers, m.periods, bounds=(0, None))
    m.buying = pyo.Constraint(m.fee_payers, m.periods, rule=lambda m, *i: m.bought[i] - m.purchase[i] >= 0)
    m.fees = pyo.Expression(rule=lambda m: sum(m.sharing_fee[i] * m.bought[i] for i in m.bought))


def fee_data(rates: Rates, ids: list[str], users: Ints) -> Data:
    return {"fee_payers": ids, "sharing_fee": by_period(ids, rates.fee[:, users])} if rates.has_fee else {}
