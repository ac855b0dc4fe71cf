"""The voltage block for radial grids: DistFlow, which without the losses' block is LinDistFlow.

Voltage enters as a bus's `sag`: the fall of its squared voltage below the reference, counted in units
that 1 kW causes on the line of largest impedance. Every variable is then in kW, which solvers need
if their tolerances are to mean the same for voltages and flows.
"""

from math import hypot
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case.network import Network
from pyomo_sharing.components import Data, Relation, by_id, by_period, series
from pyomo_sharing.networks.branches import Branches
from pyomo_sharing.networks.lines import lost, lost_before


def add_voltage(m: pyo.Block) -> None:
    """Needs the network block. Gives `m.reactive_flow` and `m.squared_voltage`."""
    m.fed_buses = pyo.Set(within=m.buses)  # all but each island's reference
    m.guarded_buses = pyo.Set(within=m.fed_buses)  # those with a voltage limit
    m.followers = pyo.Set(within=m.lines)  # of parallel lines, all but the one that carries most
    m.lead = pyo.Param(m.followers, within=pyo.Any)  # (that line, their powers' ratio, whether it runs alike)
    m.ends = pyo.Param(m.lines, within=pyo.Any)
    m.resistance = pyo.Param(m.lines)  # as a share of the largest impedance
    m.reactance = pyo.Param(m.lines)
    m.impedance = pyo.Param(m.lines, initialize=lambda m, line: hypot(m.resistance[line], m.reactance[line]))
    m.sag_unit = pyo.Param()  # p.u. squared per kW
    m.reference_voltage = pyo.Param()
    m.source_sag = pyo.Param(m.buses, default=0)  # of a reference bus that has a voltage of its own
    m.reactive_demand = series(m.buses, m.periods)
    m.v_min = series(m.guarded_buses, m.periods)
    m.v_max = series(m.guarded_buses, m.periods)

    m.reactive_flow = pyo.Var(m.lines, m.periods)
    m.sag = pyo.Var(m.fed_buses, m.periods)
    m.squared_voltage = pyo.Expression(m.buses, m.periods, rule=squared_voltage)


def add_voltage_laws(m: pyo.Block) -> None:
    """They count the losses, if the model has that block. Gives `m.voltage_limit`."""
    m.reactive_balance = pyo.Constraint(m.fed_buses, m.periods, rule=reactive_balance)
    m.voltage_drop = pyo.Constraint(m.lines, m.periods, rule=voltage_drop)
    m.voltage_limit = pyo.Constraint(m.guarded_buses, m.periods, rule=voltage_limit)
    m.parallel_flow = pyo.Constraint(m.followers, m.periods, rule=parallel_flow)
    m.parallel_reactive_flow = pyo.Constraint(m.followers, m.periods, rule=parallel_reactive_flow)


def _sag(m: pyo.Block, bus: str, t: int) -> Any:
    return m.sag[bus, t] if bus in m.fed_buses else m.source_sag[bus]


def squared_voltage(m: pyo.Block, bus: str, t: int) -> Any:
    return m.reference_voltage**2 - m.sag_unit * _sag(m, bus, t)


def reactive_balance(m: pyo.Block, bus: str, t: int) -> Relation:
    """The reference bus supplies all reactive power."""
    supply = sum(sign * m.reactive_flow[line, t] for line, sign in m.lines_at[bus])
    return supply - lost_before(m, "reactive_loss", bus, t) == m.reactive_demand[bus, t]


def voltage_drop(m: pyo.Block, line: str, t: int) -> Relation:
    """The squared voltage falls along a line by 2 (r P + x Q), less the square of impedance times current."""
    if line in m.followers:
        return pyo.Constraint.Skip
    start, end = m.ends[line]
    drop = m.resistance[line] * m.flow[line, t] + m.reactance[line] * m.reactive_flow[line, t]
    return _sag(m, end, t) - _sag(m, start, t) == drop - m.impedance[line] / 2 * lost(
        m, "apparent_loss", line, t
    )


def parallel_flow(m: pyo.Block, line: str, t: int) -> Relation:
    """Parallel lines have one drop in voltage, so their complex powers keep a fixed ratio."""
    ratio, active, reactive = _of_the_lead(m, line, t)
    return m.flow[line, t] == ratio.real * active - ratio.imag * reactive


def parallel_reactive_flow(m: pyo.Block, line: str, t: int) -> Relation:
    ratio, active, reactive = _of_the_lead(m, line, t)
    return m.reactive_flow[line, t] == ratio.imag * active + ratio.real * reactive


def _of_the_lead(m: pyo.Block, line: str, t: int) -> tuple[complex, Any, Any]:
    """The ratio, and the power that enters the lead at this line's start."""
    lead, ratio, runs_alike = m.lead[line]
    active, reactive = m.flow[lead, t], m.reactive_flow[lead, t]
    if runs_alike:
        return ratio, active, reactive
    return ratio, lost(m, "loss", lead, t) - active, lost(m, "reactive_loss", lead, t) - reactive


def voltage_limit(m: pyo.Block, bus: str, t: int) -> Relation:
    """Its lower side is v_max, and its upper side v_min."""
    least, most = ((m.reference_voltage**2 - v[bus, t] ** 2) / m.sag_unit for v in (m.v_max, m.v_min))
    return (least, m.sag[bus, t], most)


def voltage_data(network: Network, branches: Branches) -> Data:
    topology, lines = network.topology, network.lines
    buses, ids = topology.buses, lines["line"].tolist()
    v_min, v_max = network.values("v_min"), network.values("v_max")
    fed, guarded = network.is_fed, network.is_guarded
    ratio = branches.share / branches.share[branches.lead]
    runs_alike = branches.direction == branches.direction[branches.lead]
    leads = {ids[k]: (ids[branches.lead[k]], complex(ratio[k]), runs_alike[k]) for k in branches.followers}
    return {
        "followers": list(leads),
        "lead": leads,
        "fed_buses": buses[fed].tolist(),
        "guarded_buses": buses[guarded].tolist(),
        "ends": dict(zip(ids, zip(lines["from_bus"], lines["to_bus"], strict=True), strict=True)),
        "resistance": by_id(ids, lines["resistance"] / largest_impedance(network)),
        "reactance": by_id(ids, lines["reactance"] / largest_impedance(network)),
        "sag_unit": sag_unit(network),
        "reference_voltage": network.reference_voltage,
        "source_sag": by_id(buses[~fed].tolist(), sag_at(network, network.source_voltage[~fed])),
        "reactive_demand": by_period(buses.tolist(), network.values("reactive_demand")),
        "v_min": by_period(buses[guarded].tolist(), v_min[:, guarded]),
        "v_max": by_period(buses[guarded].tolist(), v_max[:, guarded]),
    }


def sag_unit(network: Network) -> float:
    """The fall in squared voltage, in p.u., that one unit of sag stands for."""
    assert network.base_kv is not None
    return 2 * largest_impedance(network) / (1000 * network.base_kv**2)


def sag_at(network: Network, voltage: Floats) -> Floats:
    return (network.reference_voltage**2 - voltage**2) / sag_unit(network)


def voltage_at(network: Network, sag: Floats) -> Floats:
    """Each bus's voltage in p.u., from the sags of the fed buses, as periods x buses."""
    squared = np.tile(network.source_voltage**2, (len(sag), 1))
    squared[:, network.is_fed] = network.reference_voltage**2 - sag_unit(network) * sag
    return np.sqrt(np.maximum(squared, 0))


def largest_impedance(network: Network) -> float:
    return float(np.abs(network.lines[["resistance", "reactance"]].to_numpy()).max(initial=0)) or 1.0


def sag_limits(network: Network) -> tuple[Floats, Floats]:
    """The least and the most sag of each guarded bus."""
    v_max, v_min = (network.values(name)[:, network.is_guarded] for name in ("v_max", "v_min"))
    return sag_at(network, v_max), sag_at(network, v_min)
