"""Reads a MATPOWER case, as its DC optimal power flow sees it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.costs import piecewise_generators, polynomial_generator
from pyomo_sharing.importers.draft import Draft, Generator, Slack, by_bus, note_left_out
from pyomo_sharing.importers.matlab_statements import COLUMN_OF, CaseFile
from pyomo_sharing.importers.options import Assumptions
from pyomo_sharing.text import counted

_USED_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS VA BASE_KV VMAX VMIN",
    "gen": "GEN_BUS PG QG VG GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS",
}
_MAY_BE_INFINITE = ("VMAX", "PMAX", "PMIN", "RATE_A")
_USED_FIELDS = ("version", "baseMVA", "gencost", *_USED_COLUMNS)
_REFERENCE, _ISOLATED = 3, 4  # bus types
_PIECEWISE, _POLYNOMIAL = 1, 2  # cost models


def read_matpower(text: str, name: str, assumed: Assumptions) -> Draft:
    file = CaseFile(text, name)
    bus, gen, branch = (_table(file, matrix) for matrix in _USED_COLUMNS)
    base_mva = file.field("baseMVA")
    if base_mva is None or base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise CaseError(f"{name}: baseMVA must be set to one positive number.")
    _check_bus_numbers(file, bus, gen, branch)

    notes = ["Buses keep their numbers. Generators and branches are numbered by their rows, from 1."]
    bus, gen, branch = _in_service(bus, gen, branch, notes)
    references = bus[bus["BUS_TYPE"] == _REFERENCE]
    at_reference = gen["GEN_BUS"].isin(references["BUS_I"])
    costs = file.field("gencost")
    has_costs = costs is not None and costs.size > 0
    is_connection = at_reference & (assumed.has_tariff or not has_costs)
    dispatched, scheduled = gen[~is_connection & has_costs], gen[~is_connection & (not has_costs)]
    generators = [part for unit in dispatched.itertuples() for part in _generators(file, unit)]
    note_left_out(notes, "since the tariff takes their place", _ids("gen", gen[is_connection]))
    load = 1e3 * (bus["PD"] + bus["GS"]).sum()
    least, most = 1e3 * gen["PMIN"].sum(), 1e3 * gen["PMAX"].sum()
    if has_costs and not assumed.has_tariff and not least <= load <= most:
        # Many feeders were made for power flows, which ignore the slack's limits.
        notes.append(
            f"The generators' range, {least:,.0f} to {most:,.0f} kW, cannot meet the load of {load:,.0f} kW. "
            "Set import_price to supply the reference bus from a wider grid instead."
        )
    if bus["GS"].any():
        notes.append("Shunt conductance counts as fixed demand, at a voltage of 1 p.u.")
    notes.append("Left out: angle limits, the ratings B and C, and generators' ramps and reactive limits.")
    note_left_out(notes, "as unused fields", [n for n in file.field_names() if n not in _USED_FIELDS])

    others = gen[~at_reference]
    columns = {"BASE_KV": "kv", "VMIN": "v_min", "VMAX": "v_max"}
    return Draft(
        name=name,
        settings={"title": name[:-2], "source": f"MATPOWER case file {name}"},
        base_mva=base_mva.item(),
        buses=bus.set_index("BUS_I")[list(columns)].rename(columns=columns).assign(x=np.nan, y=np.nan),
        branches=_branches(branch),
        slacks=_slacks(references, gen, assumed.has_tariff or not has_costs),
        generators=generators,
        load=by_bus(bus["BUS_I"], 1e3 * bus["PD"]),
        rigid=by_bus(bus["BUS_I"], 1e3 * bus["GS"]),
        output=by_bus(scheduled["GEN_BUS"], 1e3 * scheduled["PG"]),
        reactive=1e3 * by_bus([*bus["BUS_I"], *others["GEN_BUS"]], [*bus["QD"] - bus["BS"], *-others["QG"]]),
        notes=notes,
    )


def _table(file: CaseFile, name: str) -> pd.DataFrame:
    """The used columns of a matrix, with bus numbers as ids."""
    matrix, columns = file.field(name), _USED_COLUMNS[name].split()
    if matrix is None or (name == "bus" and not matrix.size):
        raise CaseError(f"{file.file}: there is no {name} matrix, so this is no MATPOWER case file.")
    positions = [COLUMN_OF[column] - 1 for column in columns]
    if matrix.size and matrix.shape[1] <= max(positions):
        raise CaseError(
            f"{file.place(name, 0)}: the {name} matrix has {counted(matrix.shape[1], 'column')}, "
            f"but needs at least {max(positions) + 1}."
        )
    table = pd.DataFrame(matrix[:, positions] if matrix.size else None, columns=columns, dtype=float)
    for column in columns:
        values = table[column]
        faulty = values.isna() if column in _MAY_BE_INFINITE else ~np.isfinite(values)
        _refuse_rows(file, name, values[faulty], f"{column} must be a number, not {{}}.".format)
        if column in ("BUS_I", "GEN_BUS", "F_BUS", "T_BUS"):
            _refuse_rows(file, name, values[values % 1 != 0], "the bus number {} is not whole.".format)
            table[column] = pd.Series([f"{number:.0f}" for number in values], dtype=object)
    return table


def _refuse_rows(file: CaseFile, name: str, faulty: pd.Series, cause: Callable[[Any], str]) -> None:
    if len(faulty):
        raise CaseError(
            *(f"{file.place(name, row)}: {cause(value)}" for row, value in faulty.head(8).items())
        )


def _check_bus_numbers(file: CaseFile, bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame) -> None:
    known = bus["BUS_I"]
    _refuse_rows(file, "bus", known[known.duplicated()], "bus {} is listed twice. Renumber one.".format)
    for name, ends in (("gen", gen["GEN_BUS"]), ("branch", branch["F_BUS"]), ("branch", branch["T_BUS"])):
        _refuse_rows(file, name, ends[~ends.isin(known)], "bus {} is not in the bus matrix.".format)


def _ids(kind: str, table: pd.DataFrame) -> list[str]:
    return [f"{kind}{row + 1}" for row in table.index]


def _in_service(
    bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    isolated = bus["BUS_I"][bus["BUS_TYPE"] == _ISOLATED]
    gen_off = (gen["GEN_STATUS"] <= 0) | gen["GEN_BUS"].isin(isolated)
    branch_off = (branch["BR_STATUS"] == 0) | branch["F_BUS"].isin(isolated) | branch["T_BUS"].isin(isolated)
    for names in (
        [f"bus {n}" for n in isolated],
        _ids("gen", gen[gen_off]),
        _ids("branch", branch[branch_off]),
    ):
        note_left_out(notes, "as out of service", names)
    return bus.drop(isolated.index), gen[~gen_off], branch[~branch_off]


def _branches(branch: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "from_bus": branch["F_BUS"],
        "to_bus": branch["T_BUS"],
        "r": branch["BR_R"],
        "x": branch["BR_X"],
        "charging": branch["BR_B"],
        "ratio": branch["TAP"].replace(0, 1),
        "phase_shift": branch["SHIFT"],
        "limit": 1e3 * branch["RATE_A"].replace(0, np.inf),
    }
    return pd.DataFrame(columns).set_axis(_ids("branch", branch))


def _slacks(references: pd.DataFrame, gen: pd.DataFrame, is_connection: bool) -> list[Slack]:
    slacks = []
    for bus, angle in zip(references["BUS_I"], references["VA"], strict=True):
        voltages = gen["VG"][gen["GEN_BUS"] == bus]
        slacks.append(Slack(bus, voltages.iloc[0] if len(voltages) else 1.0, angle, is_connection))
    return slacks


def _generators(file: CaseFile, unit: Any) -> list[Generator]:
    costs, user = file.field("gencost"), f"gen{unit.Index + 1}"
    assert costs is not None
    if unit.Index >= len(costs) or costs.shape[1] < 4:
        raise CaseError(f"{file.place('gen', unit.Index)}: gencost has no full row for {user}. Add one.")
    place, limits = file.place("gencost", unit.Index), (unit.PMIN, unit.PMAX)
    model, _, _, count, *values = costs[unit.Index].tolist()
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise CaseError(f"{place}: the cost model is {model:g}. Use 1 (piecewise linear) or 2 (polynomial).")
    needed = count * (2 if model == _PIECEWISE else 1)
    if count not in range(len(values) + 1) or needed > len(values) or not np.isfinite(values).all():
        raise CaseError(f"{place}: NCOST is {count:g}, so {needed:g} finite numbers must follow it.")
    values = values[: int(needed)]
    if model == _POLYNOMIAL:
        return polynomial_generator(user, unit.GEN_BUS, limits, values[::-1], place)
    output, cost = values[::2], values[1::2]
    if count < 2 or (np.diff(output) <= 0).any():
        raise CaseError(f"{place}: the cost of {user} needs two or more points, in rising order of output.")
    slopes = (np.diff(cost) / np.diff(output)).tolist()
    return piecewise_generators(user, unit.GEN_BUS, limits, output[1:-1], slopes, place)
