"""Reads the tables of a result as a point of the reference model, in the sketch's units."""

from dataclasses import dataclass

import numpy as np

from soak.ac_model import ac_variables
from soak.loads_model import shortfalls, stays
from soak.model import sharing_islands
from soak.phasors import power_flow, response
from soak.program import Program
from soak.sketch import ID_COLUMN, Sketch

# For each table of a result: the case's table that has its ids, and the variable in each column of power.
TABLES = {
    "allocations": (
        "users",
        {"net_demand": "purchase", "elastic_demand": "elastic", "curtailed": "curtailed"},
    ),
    "batteries": ("storage", {"charge": "charge", "discharge": "discharge", "energy": "stored"}),
    "charging": ("charging", {"power": "car_power"}),
    "heat_pumps": ("heat_pumps", {"power": "heating"}),
    "grid": ("grid", {"imported": "imported", "exported": "exported"}),
    "flows": ("lines", {}),
    "prices": ("buses", {}),
    "voltages": ("buses", {}),
}
PRICE_PARTS = ("energy", "losses", "congestion", "voltage")


@dataclass(frozen=True)
class Answer:
    """Arrays are by id and period, and NaN where the result has no row. Money is per hour."""

    point: np.ndarray
    prices: np.ndarray
    user_prices: np.ndarray
    payments: np.ndarray
    fees: np.ndarray  # that each user owes
    shadow_prices: np.ndarray | None
    total_cost: float
    offset: float  # that a sum of costs gains in the sketch's units; `total_cost` has it
    errors: dict[str, np.ndarray]  # of the columns that the AC power flow settles, against ours
    sum_of_parts: np.ndarray | None  # of the prices, with the AC network
    is_reactive: np.ndarray | bool  # by line: with the AC network, one end has no active power


def periods_of(sketch: Sketch, table) -> np.ndarray:
    if sketch.periods == 1:
        return np.zeros(len(table), int)
    since_start = table["time"].to_numpy("datetime64[s]") - sketch.times[0].to_datetime64()
    return since_start // np.timedelta64(round(sketch.hours * 3600), "s")


def read(sketch: Sketch, program: Program, result, solved_periods: int) -> Answer:
    power, price, money = sketch.power_unit, sketch.price_unit, sketch.money_unit
    point, tables = np.full(len(program.lower), np.nan), {}
    for name, (source, variables) in TABLES.items():
        if source in sketch.tables and (name != "voltages" or sketch.network != "dc"):
            tables[name] = _Table(sketch, getattr(result, name), source)
            for column, variable in variables.items():
                point[program.variables[variable]] = tables[name][column] / power
    if "charging" in tables:
        cars = program.variables["car_power"]
        point[cars] = np.where(
            stays(sketch) > 0, point[cars], np.nan_to_num(point[cars])
        )  # away, it has no row
        energy = tables["charging"]["energy"] / power
        point[program.variables["shortfall"]] = shortfalls(sketch, point[cars], energy)
    if "heat_pumps" in tables:
        point[program.variables["temperature"]] = tables["heat_pumps"]["temperature"]
    errors, sum_of_parts, is_reactive = {}, None, False
    if sketch.network == "ac":
        errors, is_reactive = _read_ac(sketch, program, point, tables)
        sum_of_parts = sum(tables["prices"][part] for part in PRICE_PARTS) / price
    elif "flows" in tables:
        _read_linear_network(sketch, program, point, tables)
    fees = _read_sharing(sketch, program, point) if sketch.has_fee else np.zeros(1)

    # A logarithm in another unit of power differs by a constant.
    users = sketch.tables["users"]
    offset = users["alpha1"][users["disutility"] == "logarithmic"].sum() * np.log(power) * solved_periods
    return Answer(
        point=point,
        prices=tables["prices"]["price"] / price,
        user_prices=tables["allocations"]["price"] / price,
        payments=tables["allocations"]["payment"] / money,
        fees=fees,
        shadow_prices=tables["flows"]["shadow_price"] / price if "flows" in tables else None,
        total_cost=result.total_cost / money + offset,
        offset=offset,
        errors=errors,
        sum_of_parts=sum_of_parts,
        is_reactive=is_reactive,
    )


def _read_sharing(sketch: Sketch, program: Program, point: np.ndarray) -> np.ndarray:
    """Fills in the variables that follow from the purchases and imports, and returns the users' fees."""
    purchase, imported = point[program.variables["purchase"]], point[program.variables["imported"]]
    bought, fees = np.maximum(purchase, 0), np.zeros(purchase.shape)
    for number, island in enumerate(sharing_islands(sketch)):
        fees[island.users] = np.minimum(island.fee, island.gap) * bought[island.users]
        inside = bought[island.users].sum(axis=0) - imported[island.connections].sum(axis=0)
        if sketch.network == "ac":
            inside += point[program.variables["losses"]][island.lines].sum(axis=0)
        bought[island.users[0]] += np.maximum(-inside, 0)  # power in transit is bought and sold again
        point[program.variables[f"shared {number}"]] = np.maximum(inside, 0) * (island.fee <= island.gap)
        point[program.variables[f"unshared {number}"]] = np.maximum(inside, 0) * (island.fee > island.gap)
    point[program.variables["bought"]], point[program.variables["sold"]] = bought, bought - purchase
    return fees


class _Table:
    """Gives the columns of a result's table by id and period."""

    def __init__(self, sketch: Sketch, frame, source: str) -> None:
        position = {name: row for row, name in enumerate(sketch.ids(source))}
        self._cells = [position[name] for name in frame[ID_COLUMN[source]]], periods_of(sketch, frame)
        self._frame, self._shape = frame, (len(position), sketch.periods)

    def __getitem__(self, column: str) -> np.ndarray:
        values = np.full(self._shape, np.nan)
        values[self._cells] = self._frame[column].to_numpy(float)
        return values


def _read_ac(sketch: Sketch, program: Program, point: np.ndarray, tables: dict) -> tuple[dict, np.ndarray]:
    """Fills in the network by our power flow on the result's trades, and returns the errors of its own.

    Also returns where a line carries reactive power alone.
    """
    injections, variables = np.zeros((sketch.count("buses"), sketch.periods)), program.variables
    np.subtract.at(injections, sketch.tables["users"]["bus"], point[variables["purchase"]])
    if "grid" in sketch.tables:
        net_imports = point[variables["imported"]] - point[variables["exported"]]
        np.add.at(injections, sketch.tables["grid"]["bus"], net_imports)
    state = power_flow(sketch, injections)
    ours = ac_variables(sketch, state)
    for name, values in ours.items():
        point[variables[name]] = values
    entering = state.voltages[sketch.tables["lines"]["from_bus"]] * np.conj(state.currents)
    columns = {"flow": entering.real, "losses": ours["losses"], "current": np.abs(state.currents)}
    errors = {name: tables["flows"][name] / sketch.power_unit - values for name, values in columns.items()}
    errors["voltage"] = sketch.voltage_rise(tables["voltages"]["voltage"]) - ours["voltage_rise"]
    least_active = np.minimum(np.abs(entering.real), np.abs(entering.real - ours["losses"]))
    return errors, least_active < 1e-5 * np.abs(entering)


def _read_linear_network(sketch: Sketch, program: Program, point: np.ndarray, tables: dict) -> None:
    """Takes the angles that fit the flows best. Flows that break the law of a loop fit none."""
    variables, flows = program.variables, tables["flows"]["flow"] / sketch.power_unit
    point[variables["flow"]] = flows
    differences = sketch.series("lines", "reactance") * flows + sketch.series("lines", "phase_shift")
    if sketch.network == "lindistflow":
        demand = sketch.series("buses", "reactive_demand")
        reactive = -(response(sketch).currents @ (sketch.incidence.T @ flows + 1j * demand)).imag
        point[variables["reactive_flow"]] = reactive
        point[variables["reactive_supply"]] = (sketch.incidence.T @ reactive + demand)[sketch.reference_buses]
        point[variables["voltage_rise"]] = sketch.voltage_rise(tables["voltages"]["voltage"])
        differences -= sketch.series("lines", "resistance") * reactive
    others = np.ones(sketch.count("buses"), bool)
    others[sketch.reference_buses] = False
    point[variables["angle"]] = 0
    point[variables["angle"][others]] = np.linalg.pinv(sketch.incidence[:, others]) @ differences
