"""Reads a pandapower network: its loads, generators, batteries and connections."""

from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.grids import pandapower_branches as passive
from pyomo_sharing.importers.grids.draft import Draft, by_bus, note_buses_out_of_service
from pyomo_sharing.importers.grids.options import Assumptions
from pyomo_sharing.importers.grids.pandapower_branches import ids, numbers
from pyomo_sharing.importers.grids.pandapower_profiles import TIMEZONE, Profiles
from pyomo_sharing.importers.grids.pandapower_units import UNITS, Tables, active_costs, assign_roles
from pyomo_sharing.text import listed

_READ = ("bus", "switch", "dcline", "poly_cost", "pwl_cost", "characteristic", *UNITS)
_CARRY_POWER = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")


def read_net(net: Any, name: str, assumed: Assumptions) -> Draft:
    try:
        _check_net(net, name)
        return _draft(net, name, assumed)
    except CaseError:
        raise
    # A network is free-form tables, and pandapower itself reports a fault in them by any of these.
    except (KeyError, ValueError, TypeError, IndexError, ArithmeticError, UserWarning) as error:
        raise CaseError(
            f"{name}: a table is incomplete or faulty ({type(error).__name__}: {error}). "
            "Check that pandapower.rundcpp runs on this network."
        ) from error


def _draft(net: Any, name: str, assumed: Assumptions) -> Draft:
    notes = Notes(["Buses, lines and transformers are known by their pandapower index, not by their names."])
    profiles, model = Profiles(net, name, assumed), passive.per_unit_model(net)
    costs = active_costs(net, name)
    rigid, rigid_reactive = passive.rigid_demand(model)
    buses = passive.bus_table(net)
    off = net.bus.index[~net.bus["in_service"].astype(bool)]
    note_buses_out_of_service(notes, ids(off), _load_at(net, rigid, off))
    branches = passive.branch_table(net, model, buses.index, name, bool(costs), notes)
    in_service = {element: _in_service(net, element, buses.index, notes) for element in UNITS}
    roles = assign_roles(in_service, costs, name, assumed, bool(profiles.tables), notes)
    units = roles.scheduled
    load_reactive, sgen_reactive = (profiles.power(e, in_service[e], "q_mvar") for e in ("load", "sgen"))

    settings = {"title": str(net.get("name") or ""), "source": f"pandapower: {name}"}
    set_points = [rigid, _dc_transfers(net, buses.index, bool(costs), notes)]
    if profiles.tables:
        settings["timezone"] = TIMEZONE
        notes.append("The profiles' stamps are German local time. The tables hold each profile's mean.")
    else:
        set_points.append(profiles.power("storage", units["storage"], "p_mw"))
        rigid_reactive = _total(
            [rigid_reactive, profiles.power("storage", in_service["storage"], "q_mvar")], profiles
        )
    _note_simplifications(net, units, bool(profiles.tables), notes)
    if costs:
        _note_asymmetric_elements(net, notes)
    return Draft(
        name=name,
        settings=settings,
        base_mva=float(net.sn_mva),
        buses=buses,
        branches=branches,
        slacks=roles.slacks,
        generators=roles.generators,
        load=profiles.power("load", units["load"], "p_mw"),
        rigid=_total(set_points, profiles),
        output=_total([profiles.power(e, units[e], "p_mw") for e in ("sgen", "gen")], profiles),
        reactive=_total([load_reactive, -sgen_reactive, rigid_reactive], profiles),
        batteries=_batteries(units["storage"], notes),
        notes=notes,
        has_costs=bool(costs),
        needs_slack=True,
        held_buses=_buses_with(net, "gen"),
        shunt_buses=_buses_with(net, "shunt"),
    )


def _buses_with(net: Any, element: str) -> list[str]:
    table = net[element]
    return [str(bus) for bus in table["bus"][table["in_service"].astype(bool)]]


def _check_net(net: Any, name: str) -> None:
    for key in ("sn_mva", "f_hz"):
        if not isinstance(net[key], Real) or not 0 < float(net[key]) < np.inf:
            raise CaseError(f"{name}: {key} must be a positive number, not {net[key]!r}.")
    if net.bus.empty:
        raise CaseError(f"{name}: the network has no buses.")
    faults = [
        f"{name}, {element}{row}: its {column} {bus} is not in the bus table."
        for element in (*UNITS, "switch", "dcline", *passive.BRANCH_ELEMENTS, *passive.RIGID_ELEMENTS)
        for column in net[element].columns.intersection(_BUS_COLUMNS)
        for row, bus in net[element][column][~net[element][column].isin(net.bus.index)].items()
    ]
    if faults:
        raise CaseError(*faults[:8])


def _load_at(net: Any, rigid: pd.DataFrame, buses: pd.Index) -> float:
    """The most kW that elements in service could take at these buses."""
    kw = rigid.reindex(columns=ids(buses), fill_value=0.0).clip(lower=0).to_numpy().sum()
    for table in (net.load, net.storage):
        table = table[table["in_service"].astype(bool) & table["bus"].isin(buses)]
        set_point = numbers(table, "p_mw") * numbers(table, "scaling", 1)
        most = numbers(table, "max_p_mw").where(numbers(table, "controllable", 0) > 0)
        kw += 1e3 * np.fmax(set_point, most).clip(lower=0).sum()
    return kw


def _in_service(net: Any, element: str, buses: pd.Index, notes: Notes) -> pd.DataFrame:
    table = net[element]
    is_on = table["in_service"].astype(bool)
    for end in ("from_bus", "to_bus") if element == "dcline" else ("bus",):
        is_on &= pd.Index(ids(table[end])).isin(buses)
    notes.left_out("as out of service", ids(table.index[~is_on], element))
    return table[is_on]


def _total(frames: list[pd.DataFrame], profiles: Profiles) -> pd.DataFrame:
    """The sum of frames of power, of which those with one row hold in every period."""
    shaped = (
        pd.DataFrame(
            np.broadcast_to(f.to_numpy(), (len(profiles.times), f.shape[1])), profiles.times, f.columns
        )
        for f in frames
    )
    return reduce(lambda total, frame: total.add(frame, fill_value=0.0), shaped)


def _dc_transfers(net: Any, buses: pd.Index, has_costs: bool, notes: Notes) -> pd.DataFrame:
    table = _in_service(net, "dcline", buses, notes)
    if len(table):
        notes.append("Each DC line keeps its set point, as fixed demand at one end and supply at the other.")
    if len(table) and has_costs:
        notes.caution(
            f"rundcopp chooses the power of {listed(ids(table.index, 'dcline'))}. A case cannot, so it "
            "keeps p_mw. For pandapower's dispatch, set p_mw to the power that rundcopp finds."
        )
    sent = table["p_mw"].abs()
    received = sent * (1 - table["loss_percent"] / 100) - table["loss_mw"]
    forward = table["p_mw"] > 0
    ends = ids([*table["from_bus"], *table["to_bus"]])
    return 1e3 * by_bus(ends, [*sent.where(forward, -received), *(-received).where(forward, sent)])


def _batteries(storage: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    capacity = numbers(storage, "max_e_mwh") - numbers(storage, "min_e_mwh", 0)
    # SimBench gives only the discharging side, so the larger limit is taken for both.
    power = np.fmax(numbers(storage, "max_p_mw").abs(), numbers(storage, "min_p_mw").abs())
    power = power.fillna(numbers(storage, "sn_mva")).fillna(numbers(storage, "p_mw").abs())
    efficiency = numbers(storage, "efficiency_percent")  # SimBench writes 95% as 0.95
    columns = {
        "bus": ids(storage["bus"]),
        "capacity": 1e3 * capacity,
        "power": 1e3 * power,
        "efficiency": efficiency.where(efficiency <= 1, efficiency / 100),
    }
    table = pd.DataFrame(columns).set_axis(ids(storage.index, "storage"))
    is_sized = np.isfinite(table["capacity"]) & (table["capacity"] > 0) & (table["power"] > 0)
    notes.left_out("as batteries without a capacity or a power", table.index[~is_sized])
    if is_sized.any():
        notes.append(
            "A battery has one power for both directions: its larger limit, or else its rating, or else its "
            "set point. Its efficiency counts each way, and is 0.95 where the source gives none."
        )
    return table[is_sized]


def _note_asymmetric_elements(net: Any, notes: Notes) -> None:
    tables = [key for key in ("asymmetric_load", "asymmetric_sgen") if net[key]["in_service"].any()]
    if tables:
        notes.caution(f"rundcopp ignores the power of {listed(tables)}. Here the three phases count in full.")


def _note_simplifications(net: Any, units: Tables, has_profiles: bool, notes: Notes) -> None:
    if len(units["storage"]):
        notes.append(
            "The batteries' own schedules are left out, since their users decide."
            if has_profiles
            else "In one period a battery cannot shift energy, so its set point counts as fixed demand."
        )
    if len(units["gen"]):
        notes.append("Generators do not hold their voltage, and give no reactive power.")
    if any(numbers(units["load"], c, 0).any() for c in units["load"] if str(c).startswith("const_")):
        notes.append("Loads do not depend on voltage.")
    if rigid := [element for element in passive.RIGID_ELEMENTS if len(net[element])]:
        notes.append(f"Elements in service of the tables {', '.join(rigid)} count as fixed demand, at 1 p.u.")
    read = (*_READ, *passive.BRANCH_ELEMENTS, *passive.RIGID_ELEMENTS)
    others = [
        f"{key} ({len(table):,})"
        for key, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table) and key not in read
        if not key.startswith(("res_", "_", "std_types")) and not key.endswith("_characteristic_table")
    ]
    notes.left_out("as tables that a case has no place for", others)
    if lost := [key for key in _CARRY_POWER if key in net and numbers(net[key], "in_service", 1).any()]:
        notes.caution(f"The power that the tables {listed(lost, most=9)} carry, take or give is left out.")
