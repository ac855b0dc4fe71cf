"""The block of the connections to a wider grid. The tariff is the operator's."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from pyomo_sharing.case.network import Network
from pyomo_sharing.formulation.data import Data, by_period, series

GRID_SERIES = ("import_price", "export_price", "import_limit", "export_limit")


def add_grid(m: pyo.Block, fees: Callable[[pyo.Block], Any] = lambda m: 0) -> None:
    """Needs `m.periods`. Gives `m.imported`, `m.exported` and `m.grid_cost`, with any `fees`."""
    m.connections = pyo.Set()
    for column in GRID_SERIES:
        m.add_component(column, series(m.connections, m.periods))

    m.imported = pyo.Var(m.connections, m.periods, bounds=lambda m, bus, t: (0, m.import_limit[bus, t]))
    m.exported = pyo.Var(m.connections, m.periods, bounds=lambda m, bus, t: (0, m.export_limit[bus, t]))
    m.grid_cost = pyo.Expression(rule=lambda m: grid_cost(m) + fees(m))


def grid_cost(m: pyo.Block) -> Any:
    return sum(m.import_price[i] * m.imported[i] - m.export_price[i] * m.exported[i] for i in m.imported)


def grid_data(network: Network) -> Data:
    buses = network.grid["bus"].tolist()
    return {
        "connections": buses,
        **{column: by_period(buses, network.values(column)) for column in GRID_SERIES},
    }
