"""Reads a MATPOWER case, as its DC optimal power flow sees it."""

from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.cautions import Notes, caution
from pyomo_sharing.importers.grids.costs import piecewise_generators, polynomial_generator
from pyomo_sharing.importers.grids.draft import Draft, Generator, Slack, by_bus, note_buses_out_of_service
from pyomo_sharing.importers.grids.matlab_statements import CaseFile
from pyomo_sharing.importers.grids.matpower_branches import branch_table, switch_table, with_angle_limits
from pyomo_sharing.importers.grids.matpower_tables import read_tables, row_ids
from pyomo_sharing.importers.grids.options import Assumptions
from pyomo_sharing.text import named

_USED_FIELDS = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "switch")
# Fields that change an optimal power flow, but have no counterpart in a case.
_EXTENSIONS = {
    "A": "the constraints in the field A, which MATPOWER heeds",
    "N": "the costs in the field N, which MATPOWER counts",
    "dcline": "the DC lines, which MATPOWER uses after toggle_dcline",
    "if": "the limits on interfaces, which MATPOWER heeds after toggle_iflims",
    "reserves": "the reserves, which MATPOWER holds after toggle_reserves",
    "softlims": "the soft limits, which MATPOWER uses after toggle_softlims",
    "storage": "the storage, which PowerModels dispatches",
}
_VOLTAGE_HELD, _REFERENCE, _ISOLATED = 2, 3, 4  # bus types
_PIECEWISE, _POLYNOMIAL = 1, 2  # cost models


def read_matpower(text: str, name: str, assumed: Assumptions) -> Draft:
    file = CaseFile(text, name)
    bus, gen, branch, switch = read_tables(file)
    base_mva = file.field("baseMVA")
    if base_mva is None or base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise CaseError(f"{name}: baseMVA must be set to one positive number.")
    costs = file.field("gencost")
    has_costs = costs is not None and costs.size > 0
    has_connection = assumed.has_tariff or not has_costs

    notes = Notes(["Buses keep their numbers. Generators and branches are numbered by their rows, from 1."])
    plants = gen["GEN_BUS"]
    bus, gen, branch = _in_service(bus, gen, branch, notes)
    branches = branch_table(branch)
    if has_costs:
        branches = with_angle_limits(branches, branch, base_mva.item(), notes)
    if len(switch):
        branches = pd.concat([branches, switch_table(switch, bus["BUS_I"], notes)])

    references = (
        _power_flow_slacks(bus, gen, plants, notes) if has_connection else bus[bus["BUS_TYPE"] == _REFERENCE]
    )
    is_load = (gen["PMIN"] < 0) & (gen["PMAX"] <= 0)
    is_slack = gen["GEN_BUS"].isin(references["BUS_I"]) & ~is_load
    is_replaced = is_slack & has_connection
    dispatched, scheduled = gen[~is_replaced & has_costs], gen[~is_replaced & (not has_costs)]
    generators = [part for unit in dispatched.itertuples() for part in _generators(file, unit)]
    notes.left_out("since the tariff takes their place", row_ids("gen", gen[is_replaced]))
    if bus["GS"].any():
        notes.append("Shunt conductance counts as fixed demand, at a voltage of 1 p.u.")
    notes.append("Left out: the ratings B and C, and generators' ramps and reactive limits.")
    _note_unused_fields(file, notes)

    others = gen[~is_slack]
    columns = {"BASE_KV": "kv", "VMIN": "v_min", "VMAX": "v_max"}
    return Draft(
        name=name,
        settings={"title": name[:-2], "source": f"MATPOWER case file {name}"},
        base_mva=base_mva.item(),
        buses=bus.set_index("BUS_I")[list(columns)].rename(columns=columns).assign(x=np.nan, y=np.nan),
        branches=branches,
        slacks=_slacks(references, gen, has_connection),
        generators=generators,
        load=by_bus(bus["BUS_I"], 1e3 * bus["PD"]),
        rigid=by_bus(bus["BUS_I"], 1e3 * bus["GS"]),
        output=by_bus(scheduled["GEN_BUS"], 1e3 * scheduled["PG"]),
        reactive=1e3 * by_bus([*bus["BUS_I"], *others["GEN_BUS"]], [*bus["QD"] - bus["BS"], *-others["QG"]]),
        notes=notes,
        has_costs=has_costs,
        held_buses=bus["BUS_I"][
            (bus["BUS_TYPE"] == _VOLTAGE_HELD) & bus["BUS_I"].isin(gen["GEN_BUS"])
        ].tolist(),
        shunt_buses=bus["BUS_I"][(bus["GS"] != 0) | (bus["BS"] != 0)].tolist(),
    )


def _in_service(
    bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    isolated = bus["BUS_I"][bus["BUS_TYPE"] == _ISOLATED]
    gen_off = (gen["GEN_STATUS"] <= 0) | gen["GEN_BUS"].isin(isolated)
    branch_off = (branch["BR_STATUS"] == 0) | branch["F_BUS"].isin(isolated) | branch["T_BUS"].isin(isolated)
    demand = (bus["PD"] + bus["GS"])[isolated.index].clip(lower=0).sum()
    dispatchable = (-gen["PMIN"][(gen["GEN_STATUS"] > 0) & (gen["PMAX"] <= 0) & gen_off]).sum()
    note_buses_out_of_service(notes, isolated, 1e3 * (demand + dispatchable))
    notes.left_out("as out of service", row_ids("gen", gen[gen_off]))
    notes.left_out("as out of service", row_ids("branch", branch[branch_off]))
    return bus.drop(isolated.index), gen[~gen_off], branch[~branch_off]


def _power_flow_slacks(bus: pd.DataFrame, gen: pd.DataFrame, plants: pd.Series, notes: Notes) -> pd.DataFrame:
    """The buses at which the wider grid connects. `plants` are those with a generator, in service or not."""
    is_reference, is_running = bus["BUS_TYPE"] == _REFERENCE, bus["BUS_I"].isin(gen["GEN_BUS"])
    is_shut_down = is_reference & ~is_running & bus["BUS_I"].isin(plants)
    slacks = bus[is_reference & ~is_shut_down]
    if slacks.empty and is_shut_down.any():
        heirs = bus[(bus["BUS_TYPE"] == _VOLTAGE_HELD) & is_running]
        slacks = heirs.head(1) if len(heirs) else bus[is_shut_down]
    if demoted := bus["BUS_I"][is_shut_down].drop(slacks.index, errors="ignore").tolist():
        notes.caution(
            f"The generators at the reference {named('bus', demoted)} are off. As in MATPOWER's power "
            f"flow, the slack is at {named('bus', slacks['BUS_I'].tolist())}, and so is the wider grid."
        )
    if bare := slacks["BUS_I"][~is_running[slacks.index]].tolist():
        notes.caution(
            f"No generator is in service at the reference {named('bus', bare)}, so MATPOWER has no "
            "supply there. Here the wider grid connects there all the same."
        )
    return slacks


def _slacks(references: pd.DataFrame, gen: pd.DataFrame, is_connection: bool) -> list[Slack]:
    slacks = []
    for bus, angle in zip(references["BUS_I"], references["VA"], strict=True):
        voltages = gen["VG"][gen["GEN_BUS"] == bus]
        slacks.append(Slack(bus, voltages.iloc[0] if len(voltages) else 1.0, angle, is_connection))
    return slacks


def _note_unused_fields(file: CaseFile, notes: Notes) -> None:
    unused = [name for name in file.field_names() if name not in _USED_FIELDS]
    notes.left_out("as unused fields", unused)
    filled = {name.partition(".")[0] for name in unused if (rows := file.field(name)) is None or rows.size}
    notes.extend(caution(f"Left out: {what}.") for name, what in _EXTENSIONS.items() if name in filled)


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
    points = np.reshape(values, (-1, 2))
    is_repeated = np.r_[False, (points[1:] == points[:-1]).all(axis=1)][: len(points)]
    output, cost = points[~is_repeated].T
    if count >= 2 and len(output) == 1 and output[0] == unit.PMIN == unit.PMAX:
        return polynomial_generator(user, unit.GEN_BUS, limits, [cost[0]], place)
    if len(output) < 2 or (np.diff(output) <= 0).any():
        raise CaseError(f"{place}: the cost of {user} needs two or more points, in rising order of output.")
    slopes = (np.diff(cost) / np.diff(output)).tolist()
    at_zero = cost[0] - slopes[0] * output[0]
    return piecewise_generators(user, unit.GEN_BUS, limits, output[1:-1].tolist(), slopes, at_zero, place)
