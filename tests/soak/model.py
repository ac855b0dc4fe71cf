"""The centralized problem as the manual states it, but with bus angles in place of loops."""

from typing import NamedTuple

import numpy as np

from soak.loads_model import charging, heat_pumps
from soak.program import Builder, Curve, Program
from soak.sketch import PER_CENT, Sketch


def build(sketch: Sketch) -> Program:
    m = Builder(sketch.horizon_of_period)
    buses = sketch.count("buses") if "lines" in sketch.tables else 1
    m.equation("bus_balance", np.zeros((buses, sketch.periods)))
    devices = {"storage": _storage, "charging": charging, "heat_pumps": heat_pumps}
    for table, block in {"users": _users, **devices, "grid": _grid, "lines": _lines}.items():
        if table in sketch.tables:
            block(m, sketch)
    if sketch.has_fee:
        _sharing(m, sketch)
    if sketch.network == "lindistflow":
        _voltages(m, sketch)
    return m.finish()


def incidence(sketch: Sketch) -> np.ndarray:
    """By line and bus: 1 where the line starts, and -1 where it ends."""
    unit = np.eye(sketch.count("buses"))
    return unit[sketch.tables["lines"]["from_bus"]] - unit[sketch.tables["lines"]["to_bus"]]


def reference_buses(sketch: Sketch) -> list[int]:
    chosen = [] if sketch.reference_bus is None else [sketch.reference_bus]
    connections = sketch.tables["grid"]["bus"] if "grid" in sketch.tables else []
    island, first_of_island = sketch.island_of_bus, {}
    for bus in [*chosen, *connections, *range(len(island))]:
        first_of_island.setdefault(island[bus], bus)
    return list(first_of_island.values())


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
    fee: np.ndarray
    gap: np.ndarray  # between the tariffs, and 0 where exports are dearer: no fee is due there


def sharing_islands(sketch: Sketch) -> list[Island]:
    of_user, of_grid = (sketch.island_of_bus[sketch.tables[table]["bus"]] for table in ("users", "grid"))
    gap = np.maximum(sketch.series("grid", "import_price") - sketch.series("grid", "export_price"), 0)
    fee, islands = sketch.series("grid", "sharing_fee"), []
    for island in np.intersect1d(of_user, of_grid):
        users, connections = np.flatnonzero(of_user == island), np.flatnonzero(of_grid == island)
        islands.append(Island(users, connections, fee[connections[0]], gap[connections].min(axis=0)))
    return islands


def _sharing(m: Builder, sketch: Sketch) -> None:
    """Of the members' purchases D, what is not imported is min(D, G).

    That is either shared, at the fee, or sold to the grid and bought from it, at the gap between the tariffs.
    """
    purchase = m.variables["purchase"]
    bought, sold = (m.variable(name, np.zeros(purchase.shape), np.inf) for name in ("bought", "sold"))
    meter = m.equation("meter", np.zeros(purchase.shape))
    for factor, variable in ((1, bought), (-1, sold), (-1, purchase)):
        m.add(meter, factor, variable)
    for number, island in enumerate(sharing_islands(sketch)):
        sources = m.equation(f"sources {number}", np.zeros((1, sketch.periods)))
        m.add(sources, 1, bought[island.users])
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
    reach[reference_buses(sketch)] = 0
    angle = m.variable("angle", -reach, reach)
    angle_law = m.equation("angle_law", sketch.series("lines", "phase_shift"))
    m.add(angle_law, 1, angle[start])
    m.add(angle_law, -1, angle[end])
    m.add(angle_law, -sketch.series("lines", "reactance"), flow)


def voltage_rise(sketch: Sketch, voltage: np.ndarray) -> np.ndarray:
    """The variable that stands for a voltage: its square, less that of the reference."""
    return (voltage**2 - sketch.reference_voltage**2) / PER_CENT


def _voltages(m: Builder, sketch: Sketch) -> None:
    references = reference_buses(sketch)
    lowest = np.nan_to_num(voltage_rise(sketch, sketch.series("buses", "v_min")), nan=-np.inf)
    highest = np.nan_to_num(voltage_rise(sketch, sketch.series("buses", "v_max")), nan=np.inf)
    lowest[references] = highest[references] = 0
    rise = m.variable("voltage_rise", lowest, highest)

    others = np.setdiff1d(np.arange(sketch.count("buses")), references)
    reactive_demand = sketch.series("buses", "reactive_demand")
    reactive_flow = np.linalg.solve(-incidence(sketch).T[others], reactive_demand[others])
    voltage_drop = m.equation("voltage_drop", 2 * sketch.series("lines", "reactance") * reactive_flow)
    m.add(voltage_drop, 1, rise[sketch.tables["lines"]["from_bus"]])
    m.add(voltage_drop, -1, rise[sketch.tables["lines"]["to_bus"]])
    m.add(voltage_drop, -2 * sketch.series("lines", "resistance"), m.variables["flow"])
