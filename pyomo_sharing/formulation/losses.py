"""The losses' block, which makes the voltage block the exact branch flow equations of a radial grid.

A line's `flow` and `reactive_flow` enter at its start, and its end receives them less the losses.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.case.network import Network
from pyomo_sharing.formulation.data import Data, Relation, by_period, series

_COLLAPSED = 0.25  # of the reference voltage: well below the most that a grid can carry, and above 0


def add_losses(m: pyo.Block) -> None:
    """Needs the voltage block's variables. Gives `m.loss`, `m.reactive_loss` and `m.loss_fees`."""
    m.lossy_lines = pyo.Set(within=m.lines)  # those with an impedance
    m.loss_fee = series(m.lossy_lines, m.periods)

    m.apparent_loss = pyo.Var(m.lossy_lines, m.periods)  # kVA
    m.squared_current = pyo.Expression(m.lines, m.periods, rule=squared_current)
    m.loss = pyo.Expression(m.lines, m.periods, rule=lambda m, *i: _part_of_loss(m, m.resistance, *i))
    m.reactive_loss = pyo.Expression(m.lines, m.periods, rule=lambda m, *i: _part_of_loss(m, m.reactance, *i))
    m.loss_fees = pyo.Expression(rule=lambda m: sum(m.loss_fee[i] * m.loss[i] for i in m.apparent_loss))

    m.branch_flow = pyo.Constraint(m.lossy_lines, m.periods, rule=branch_flow)
    m.no_collapse = pyo.Constraint(m.fed_buses, m.periods, rule=no_collapse)


def squared_current(m: pyo.Block, line: str, t: int) -> Any:
    """The current is in kVA at 1 p.u."""
    start, _ = m.ends[line]
    return (m.flow[line, t] ** 2 + m.reactive_flow[line, t] ** 2) / m.squared_voltage[start, t]


def branch_flow(m: pyo.Block, line: str, t: int) -> Relation:
    """A line loses its impedance times its squared current. It is an equation, and not the cone's bound."""
    return m.apparent_loss[line, t] - m.sag_unit / 2 * m.impedance[line] * m.squared_current[line, t] == 0


def current_limit(m: pyo.Block, line: str, t: int) -> Relation:
    """Divided by twice the limit, so that its dual is a price per kVA."""
    return m.squared_current[line, t] / (2 * m.limit[line]) <= m.limit[line] / 2


def no_collapse(m: pyo.Block, bus: str, t: int) -> Relation:
    """Keeps a solver away from dividing by 0. It binds in no answer."""
    return m.sag[bus, t] <= (1 - _COLLAPSED**2) * m.reference_voltage**2 / m.sag_unit


def is_law_of_losses(constraint: Any) -> bool:
    """Whether it is one of this block's nonlinear constraints, which every solver takes."""
    has_losses = constraint.parent_block().component("apparent_loss") is not None
    return has_losses and constraint.parent_component().local_name in ("branch_flow", "line_limit")


def _part_of_loss(m: pyo.Block, part: pyo.Param, line: str, t: int) -> Any:
    return part[line] / m.impedance[line] * m.apparent_loss[line, t] if line in m.lossy_lines else 0


def is_lossy(network: Network) -> Mask:
    return np.asarray(network.lines[["resistance", "reactance"]].to_numpy().any(axis=1))


def loss_fee(network: Network) -> Floats:
    """As periods x lossy lines."""
    return network.fee_at(network.topology.from_bus[is_lossy(network)])


def losses_data(network: Network) -> Data:
    lossy = network.lines["line"][is_lossy(network)].tolist()
    return {"lossy_lines": lossy, "loss_fee": by_period(lossy, loss_fee(network))}
