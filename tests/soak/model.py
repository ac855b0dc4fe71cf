"""The centralized problem as the manual states it, but with bus angles in place of loops."""

from typing import NamedTuple

import numpy as np

from soak.ac_model import ac_network
from soak.loads_model import charging, heat_pumps
from soak.program import Builder, Curve, Program
from soak.sketch import Sketch


def build(sketch: Sketch) -> Program:
    m = Builder(sketch.horizon_of_period)
    buses = sketch.count("buses") if "lines" in sketch.tables else 1
    m.equation("bus_balance", np.zeros((buses, sketch.periods)))
    devices = {"storage": _storage, "charging": charging, "heat_pumps": heat_pumps}
    for table, block in {"users": _users, **devices, "grid": _grid}.items():
        if table in sketch.tables:
            block(m, sketch)
    networks = {
        "dc": [_lines],
        "lindistflow": [_lines, _voltage_limits_and_reactive_demand, _lindistflow],
        "ac": [_voltage_limits_and_reactive_demand, ac_network],
    }
    for block in networks[sketch.network] if "lines" in sketch.tables else ():
        block(m, sketch)
    if sketch.has_fee:
        _sharing(m, sketch)
    return m.finish()


def _balance_at(m: Builder, sketch: Sketch, table: str) -> np.ndarray:
    """Without lines, all buses form one copper plate."""
    buses = sketch.tables[table]["bus"]
    return m.equations["bus_balance"][buses if "lines" in sketch.tables else np.zeros_like(buses)]


def _users(m: Builder, sketch: Sketch) -> None:
    renewable = sketch.series("users", "renewable", blank=0)
    may_curtail = np.isfinite(sketch.series("users", "curtailment_cost"))
    alpha1, alpha2 = sketch.series("users", "alpha1"), sketch.series("users", "alpha2")
    family = sketch.tables["users"]["disutility"][:, None]
    linear = (family == "quadratic") & (alpha1 == 0)

    purchase = m.variable("purchase", np.full_like(renewable, -np.inf), np.inf)
    least, most = sketch.series("users", "elastic_min"), sketch.series("users", "elastic_max")
    elastic = m.variable("elastic", least, most, alpha2 * linear)
    curtailed = m.variable(
        "curtailed", 0, renewable * may_curtail, sketch.series("users", "curtailment_cost", 0)
    )
    for name in ("quadratic", "exponential", "logarithmic"):
        chosen = (family == name) & (alpha1 > 0)
        if chosen.any():
            m.curves.append(Curve(name, elastic[chosen], alpha1[chosen], alpha2[chosen]))

    net_demand = m.equation("net_demand", sketch.series("users", "fixed_demand") - renewable)
    m.add(net_demand, 1, purchase)
    m.add(net_demand, -1, elastic)
    m.add(net_demand, -1, curtailed)
    m.add(_balance_at(m, sketch, "users"), -1, purchase)


def _storage(m: Builder, sketch: Sketch) -> None:
    power, wear = sketch.series("storage", "power"), sketch.series("storage", "wear_cost")
    efficiency, initial = sketch.series("storage", "efficiency"), sketch.series("storage", "initial_energy")
    first = np.arange(sketch.periods) % sketch.horizon == 0
    last = np.append(first[1:], True)

    charge, discharge = m.variable("charge", 0, power, wear), m.variable("discharge", 0, power, wear)
    stored = m.variable(
        "stored", initial * last, np.where(last, initial, sketch.series("storage", "capacity"))
    )

    energy_balance = m.equation("energy_balance", initial * first)
    m.add(energy_balance, 1, stored)
    m.add(energy_balance[:, ~first], -1, stored[:, ~last])
    m.add(energy_balance, -sketch.hours * efficiency, charge)
    m.add(energy_balance, sketch.hours / efficiency, discharge)
    owners = m.equations["net_demand"][sketch.tables["storage"]["user"]]
    m.add(owners, -1, charge)
    m.add(owners, 1, discharge)


def _grid(m: Builder, sketch: Sketch) -> None:
    for name, side, sign in (("imported", "import", 1), ("exported", "export", -1)):
        limit, price = sketch.series("grid", f"{side}_limit", np.inf), sketch.series("grid", f"{side}_price")
        m.add(_balance_at(m, sketch, "grid"), sign, m.variable(name, 0, limit, sign * price))


class Island(NamedTuple):
    """One with users and a connection. Prices are by period."""

    users: np.ndarray
    connections: np.ndarray
    lines: np.ndarray
    fee: np.ndarray
    gap: np.ndarray  # between the tariffs, and 0 where exports are dearer: no fee is due there


def sharing_islands(sketch: Sketch) -> list[Island]:
    of_user, of_grid = (sketch.island_of_bus[sketch.tables[table]["bus"]] for table in ("users", "grid"))
    gap = np.maximum(sketch.series("grid", "import_price") - sketch.series("grid", "export_price"), 0)
    of_line = sketch.island_of_bus[sketch.tables["lines"]["from_bus"] if "lines" in sketch.tables else []]
    fee, islands = sketch.series("grid", "sharing_fee"), []
    for island in np.intersect1d(of_user, of_grid):
        users, connections = np.flatnonzero(of_user == island), np.flatnonzero(of_grid == island)
        lines = np.flatnonzero(of_line == island)
        islands.append(Island(users, connections, lines, fee[connections[0]], gap[connections].min(axis=0)))
    return islands


def _sharing(m: Builder, sketch: Sketch) -> None:
    """Of the members' purchases D, what is not imported is min(D, G).

    That is either shared, at the fee, or sold to the grid and bought from it, at the gap between the tariffs.
    Losses count as one more purchase.
    """
    purchase = m.variables["purchase"]
    bought, sold = (m.variable(name, np.zeros(purchase.shape), np.inf) for name in ("bought", "sold"))
    meter = m.equation("meter", np.zeros(purchase.shape))
    for factor, variable in ((1, bought), (-1, sold), (-1, purchase)):
        m.add(meter, factor, variable)
    for number, island in enumerate(sharing_islands(sketch)):
        sources = m.equation(f"sources {number}", np.zeros((1, sketch.periods)))
        m.add(sources, 1, bought[island.users])
        if sketch.network == "ac":
            m.add(sources, 1, m.variables["losses"][island.lines])
        m.add(sources, -1, m.variables["imported"][island.connections])
        m.add(sources, -1, m.variable(f"shared {number}", 0, np.inf, island.fee[None]))
        m.add(sources, -1, m.variable(f"unshared {number}", 0, np.inf, island.gap[None]))


def _lines(m: Builder, sketch: Sketch) -> None:
    start, end = sketch.tables["lines"]["from_bus"], sketch.tables["lines"]["to_bus"]
    limit = sketch.series("lines", "limit", np.inf)
    flow = m.variable("flow", -limit, limit)
    m.add(m.equations["bus_balance"][start], -1, flow)
    m.add(m.equations["bus_balance"][end], 1, flow)

    reach = np.full((sketch.count("buses"), sketch.periods), np.inf)
    reach[sketch.reference_buses] = 0
    angle = m.variable("angle", -reach, reach)
    angle_law = m.equation("angle_law", sketch.series("lines", "phase_shift"))
    m.add(angle_law, 1, angle[start])
    m.add(angle_law, -1, angle[end])
    m.add(angle_law, -sketch.series("lines", "reactance"), flow)


def _voltage_limits_and_reactive_demand(m: Builder, sketch: Sketch) -> None:
    references = sketch.reference_buses
    lowest = np.nan_to_num(sketch.voltage_rise(sketch.series("buses", "v_min")), nan=-np.inf)
    highest = np.nan_to_num(sketch.voltage_rise(sketch.series("buses", "v_max")), nan=np.inf)
    lowest[references] = highest[references] = 0
    m.variable("voltage_rise", lowest, highest)

    balance = m.equation("reactive_balance", sketch.series("buses", "reactive_demand"))[references]
    m.add(balance, 1, m.variable("reactive_supply", np.full(balance.shape, -np.inf), np.inf))


def _lindistflow(m: Builder, sketch: Sketch) -> None:
    """Reactive flows turn the angles too. So parallel lines share the complex power by their admittances."""
    start, end = sketch.tables["lines"]["from_bus"], sketch.tables["lines"]["to_bus"]
    resistance, rise = sketch.series("lines", "resistance"), m.variables["voltage_rise"]
    reactive_flow = m.variable("reactive_flow", np.full(resistance.shape, -np.inf), np.inf)
    m.add(m.equations["reactive_balance"][start], -1, reactive_flow)
    m.add(m.equations["reactive_balance"][end], 1, reactive_flow)
    m.add(m.equations["angle_law"], resistance, reactive_flow)

    voltage_drop = m.equation("voltage_drop", np.zeros(resistance.shape))
    m.add(voltage_drop, 1, rise[start])
    m.add(voltage_drop, -1, rise[end])
    m.add(voltage_drop, -2 * resistance, m.variables["flow"])
    m.add(voltage_drop, -2 * sketch.series("lines", "reactance"), reactive_flow)
