"""The network's block: the paper's coupling set, as a DC power flow with line limits.

On a radial grid, the voltage block makes it LinDistFlow, and the losses' block then makes that exact.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.case.network import Network
from pyomo_sharing.case.topology import net_shift
from pyomo_sharing.formulation.data import Data, Relation, by_id
from pyomo_sharing.formulation.grid import add_grid, grid_data
from pyomo_sharing.formulation.losses import add_losses, current_limit, losses_data
from pyomo_sharing.formulation.voltage import add_voltage, add_voltage_laws, lost_before, voltage_data

Withdrawal = Callable[[pyo.Block, str, int], Any]  # (m, bus, period) -> kW that the users there take


def add_network(m: pyo.Block, withdrawal: Withdrawal, network_model: str) -> None:
    """Needs `m.periods` and `m.buses`. Gives `m.flow`, `m.bus_balance` and `m.grid_cost`."""
    m.lines = pyo.Set()
    m.limited_lines = pyo.Set(within=m.lines)
    m.loops = pyo.Set(within=m.lines)  # each is named by the line that closes it
    m.lines_at = pyo.Param(m.buses, within=pyo.Any)  # (line, +1 where it ends here, else -1)
    m.loop_lines = pyo.Param(m.loops, within=pyo.Any)  # (line, its signed share of the largest reactance)
    m.loop_shift = pyo.Param(m.loops)
    m.limit = pyo.Param(m.limited_lines, mutable=True)

    m.flow = pyo.Var(m.lines, m.periods)
    has_voltages, has_losses = network_model != "dc", network_model == "ac"
    if has_voltages:
        add_voltage(m)
    if has_losses:
        add_losses(m)
    add_grid(m, lambda m: m.loss_fees if has_losses else 0)
    m.withdrawal = pyo.Expression(m.buses, m.periods, rule=withdrawal)

    m.bus_balance = pyo.Constraint(m.buses, m.periods, rule=bus_balance)
    m.loop_law = pyo.Constraint(m.loops, m.periods, rule=loop_law)
    m.line_limit = pyo.Constraint(
        m.limited_lines, m.periods, rule=current_limit if has_losses else line_limit
    )
    if has_voltages:
        add_voltage_laws(m)


def bus_balance(m: pyo.Block, bus: str, t: int) -> Relation:
    """Summed over an island, equations (1b) and (3b). Its dual is the price at the bus."""
    supply = sum(sign * m.flow[line, t] for line, sign in m.lines_at[bus]) - lost_before(m, "loss", bus, t)
    if bus in m.connections:
        supply += m.imported[bus, t] - m.exported[bus, t]
    return supply - m.withdrawal[bus, t] == 0


def loop_law(m: pyo.Block, loop: str, t: int) -> Relation:
    """Kirchhoff's voltage law: the angle differences round a loop add up to nothing."""
    return sum(share * m.flow[line, t] for line, share in m.loop_lines[loop]) == -m.loop_shift[loop]


def line_limit(m: pyo.Block, line: str, t: int) -> Relation:
    """Equations (1e) and (3c), as the flow limits of (8c). The size of its dual is the shadow price."""
    return (-m.limit[line], m.flow[line, t], m.limit[line])


def network_data(network: Network) -> Data:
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
        **grid_data(network),
        **(voltage_data(network) if network.has_voltages else loop_data(network, lines)),
        **(losses_data(network) if network.has_losses else {}),
    }


def loop_data(network: Network, lines: Sequence[Any]) -> Data:
    """Each loop's law, divided by its largest reactance so that it reads in kW. `lines` are their names."""
    shift = network.lines["phase_shift"].to_numpy()
    loop_lines: dict[Any, Iterable[tuple[Any, float]]] = {}
    loop_shift = {}
    for closing, loop in network.topology.loops.items():
        reactance = [float(network.topology.reactance[line]) for line, _ in loop]
        if not any(reactance):
            reactance = [1.0] * len(loop)  # ideal lines share a flow as equal ones would
        largest = max(map(abs, reactance))
        shares = ((lines[line], sign * x / largest) for (line, sign), x in zip(loop, reactance, strict=True))
        loop_lines[lines[closing]] = tuple((line, share) for line, share in shares if share)
        radians = math.radians(net_shift(loop, shift))
        loop_shift[lines[closing]] = radians * 1000 * (network.base_kv or 0) ** 2 / largest
    return {"loops": list(loop_lines), "loop_lines": loop_lines, "loop_shift": loop_shift}
