"""The Pyomo block that all network models share: flows that balance each bus, within the lines' limits.

Without further laws, that is a transport model.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.case.network import Network
from pyomo_sharing.components import Data, Relation, by_id

Withdrawal = Callable[[pyo.Block, str, int], Any]  # (m, bus, period) -> kW that the users there take


def add_lines(m: pyo.Block) -> None:
    """Needs `m.periods` and `m.buses`. Gives `m.flow`."""
    m.lines = pyo.Set()
    m.limited_lines = pyo.Set(within=m.lines)
    m.lines_at = pyo.Param(m.buses, within=pyo.Any)  # (line, +1 where it ends here, else -1)
    m.limit = pyo.Param(m.limited_lines, mutable=True)
    m.flow = pyo.Var(m.lines, m.periods)


def bus_balance(m: pyo.Block, bus: str, t: int) -> Relation:
    """Summed over an island, equations (1b) and (3b). Its dual is the price at the bus."""
    supply = sum(sign * m.flow[line, t] for line, sign in m.lines_at[bus]) - lost_before(m, "loss", bus, t)
    if bus in m.connections:
        supply += m.imported[bus, t] - m.exported[bus, t]
    return supply - m.withdrawal[bus, t] == 0


def line_limit(m: pyo.Block, line: str, t: int) -> Relation:
    """Equations (1e) and (3c), as the flow limits of (8c). The size of its dual is the shadow price."""
    return (-m.limit[line], m.flow[line, t], m.limit[line])


def lost(m: pyo.Block, kind: str, line: str, t: int) -> Any:
    losses = m.component(kind)
    return losses[line, t] if losses is not None and line in m.lossy_lines else 0


def lost_before(m: pyo.Block, kind: str, bus: str, t: int) -> Any:
    """The `loss` or `reactive_loss` of the lines that end at the bus."""
    return sum(lost(m, kind, line, t) for line, sign in m.lines_at[bus] if sign > 0)


def lines_data(network: Network) -> Data:
    topology, buses, lines = network.topology, network.topology.buses.tolist(), network.lines["line"].tolist()
    lines_at: dict[str, list[tuple[str, int]]] = {bus: [] for bus in buses}
    for line, start, end in zip(lines, topology.from_bus.tolist(), topology.to_bus.tolist(), strict=True):
        lines_at[buses[start]].append((line, -1))
        lines_at[buses[end]].append((line, 1))
    limit = network.lines["limit"].to_numpy()
    limited = network.lines["line"][np.isfinite(limit)].tolist()
    return {
        "periods": list(range(network.periods)),
        "buses": buses,
        "lines": lines,
        "lines_at": {bus: tuple(incident) for bus, incident in lines_at.items()},
        "limited_lines": limited,
        "limit": by_id(limited, limit[np.isfinite(limit)]),
    }
