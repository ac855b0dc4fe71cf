"""The buses and branches of a pandapower network, with the impedances of pandapower's own model."""

import copy
import json
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.grids.draft import by_bus
from pyomo_sharing.importers.grids.extra import require
from pyomo_sharing.text import listed

# Elements whose power pandapower works out from other quantities. None responds to prices.
RIGID_ELEMENTS = ("shunt", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen")
BRANCH_ELEMENTS = ("line", "trafo", "trafo3w", "impedance")
_PD, _QD, _GS, _BS = 2, 3, 4, 5  # columns of the bus matrix, which is MATPOWER's
_BRANCH_COLUMNS = {"r": 2, "x": 3, "charging": 4, "ratio": 8, "phase_shift": 9}
_SWITCH_R_TO_X = 2  # as pandapower's power flows assume


def numbers(table: pd.DataFrame, column: str, blank: Any = np.nan) -> pd.Series:
    """A column that a table may lack, or hold as objects."""
    values = table[column] if column in table else pd.Series(np.nan, table.index)
    return pd.to_numeric(values).astype(float).fillna(blank)


def ids(index: Any, kind: str = "") -> list[str]:
    return [f"{kind}{int(number)}" for number in index]


def bus_table(net: Any) -> pd.DataFrame:
    bus = net.bus[net.bus["in_service"].astype(bool)]
    points = np.array([_point(geo) for geo in bus.get("geo", [None] * len(bus))]).reshape(-1, 2)
    columns = {
        "kv": numbers(bus, "vn_kv"),
        "v_min": numbers(bus, "min_vm_pu"),
        "v_max": numbers(bus, "max_vm_pu"),
        "x": points[:, 0],
        "y": points[:, 1],
    }
    table = pd.DataFrame(columns).set_axis(ids(bus.index))
    stars = ids(net.trafo3w.index[net.trafo3w["in_service"].astype(bool)], "star")
    return table.reindex([*table.index, *stars])


def _point(geo: Any) -> tuple[float, float]:
    """The coordinates of a GeoJSON point. They only serve drawings, so anything else gives none."""
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan


def per_unit_model(net: Any) -> Any:
    """A copy of the passive network for which pandapower has built its matrices.

    Taps, characteristics and three-winding transformers have many forms, and this gets them all from
    pandapower. So that every bus and branch keeps its row, the copy has no switches, nothing out of
    service, and a slack at each bus.
    """
    pandapower = require("pandapower", "Importing a pandapower network")
    to_ppc = require("pandapower.converter.pypower", "Importing a pandapower network").to_ppc
    model = pandapower.create_empty_network(sn_mva=net.sn_mva, f_hz=net.f_hz)
    curves = [key for key in net if key == "characteristic" or key.endswith("_characteristic_table")]
    for key in ("bus", *BRANCH_ELEMENTS, *RIGID_ELEMENTS, *curves):
        model[key] = copy.deepcopy(net[key])
    for key in ("bus", *BRANCH_ELEMENTS):
        model[key]["in_service"] = True
    slack = pandapower.create_ext_grid(model, model.bus.index[0])
    model.ext_grid = (
        model.ext_grid.loc[[slack] * len(model.bus)].assign(bus=model.bus.index).reset_index(drop=True)
    )
    to_ppc(model, init="flat", mode="pf", check_connectivity=False)
    return model


def rigid_demand(model: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The kW and kvar of the rigid elements at each bus."""
    rows = 1e3 * model._ppc["bus"][model._pd2ppc_lookups["bus"][model.bus.index]]
    used = rows[:, [_PD, _QD, _GS, _BS]].any(axis=1)
    buses, rows = ids(model.bus.index[used]), rows[used]
    return by_bus(buses, rows[:, _PD] + rows[:, _GS]), by_bus(buses, rows[:, _QD] - rows[:, _BS])


def branch_table(
    net: Any, model: Any, buses: pd.Index, name: str, has_costs: bool, notes: Notes
) -> pd.DataFrame:
    parts = [_couplers(net)]
    for element, (first, stop) in model._pd2ppc_lookups["branch"].items():
        if element in BRANCH_ELEMENTS:
            rows = model._ppc["branch"][first:stop].real
            part = _windings(net) if element == "trafo3w" else _two_ended(net, element)
            parts.insert(-1, part.assign(**{key: rows[:, column] for key, column in _BRANCH_COLUMNS.items()}))
    table = pd.concat([part for part in parts if len(part)] or parts)
    is_on = table["is_on"].astype(bool) & table["from_bus"].isin(buses) & table["to_bus"].isin(buses)
    notes.left_out("as out of service or switched off", table.index[~is_on])
    table = table[is_on]
    if has_costs:
        table = _with_enforced_limits(table, notes)
    table = table.drop(columns=["is_on", "is_enforced"])
    if len(faulty := table.index[~np.isfinite(table[list(_BRANCH_COLUMNS)]).all(axis=1)]):
        raise CaseError(
            *(f"{name}, {line}: its impedance is not a number. Fill in its data." for line in faulty[:8])
        )
    if net.trafo3w["in_service"].any():
        notes.append("The three windings of the transformer trafo3wN meet at an added bus, starN.")
    if len(net.trafo) or len(net.trafo3w):
        notes.append(
            "Taps stay where they are and, as in pandapower, count only with a tap_changer_type. "
            "Transformers' iron losses are left out."
        )
    return table


def _with_enforced_limits(table: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """pandapower's optimal power flow heeds a rating only with max_loading_percent, and never a switch's."""
    is_lifted = np.isfinite(table["limit"]) & ~table["is_enforced"].astype(bool)
    if is_lifted.any():
        notes.append(
            f"As in rundcopp, a rating is a limit only with max_loading_percent, and never at a switch. So "
            f"there is none on {listed(table.index[is_lifted].tolist())}."
        )
    return table.assign(limit=table["limit"].mask(is_lifted, np.inf))


def _open_switches(net: Any, kind: str) -> pd.DataFrame:
    return net.switch[(net.switch["et"] == kind) & ~net.switch["closed"].astype(bool)]


def _limit(table: pd.DataFrame, rating_mva: pd.Series) -> pd.Series:
    share = numbers(table, "max_loading_percent", 100) / 100 * numbers(table, "df", 1)
    limit = 1e3 * rating_mva * share * numbers(table, "parallel", 1)
    return limit.where(limit > 0, np.inf)  # as in pandapower's optimal power flow


def _two_ended(net: Any, element: str) -> pd.DataFrame:
    table = net[element]
    start, end = ("hv_bus", "lv_bus") if element == "trafo" else ("from_bus", "to_bus")
    if element == "line":
        rating = np.sqrt(3) * numbers(table, "max_i_ka") * net.bus["vn_kv"].loc[table[start]].to_numpy()
    else:
        rating = numbers(table, "sn_mva")
    opened = _open_switches(net, {"line": "l", "trafo": "t"}.get(element, ""))["element"]
    columns = {
        "from_bus": ids(table[start]),
        "to_bus": ids(table[end]),
        "limit": _limit(table, rating),
        "is_enforced": numbers(table, "max_loading_percent").notna() | (element == "impedance"),
        "is_on": table["in_service"].astype(bool) & ~table.index.isin(opened),
    }
    return pd.DataFrame(columns).set_axis(ids(table.index, element))


def _windings(net: Any) -> pd.DataFrame:
    table, opened, parts = net.trafo3w, _open_switches(net, "t3"), []
    stars = ids(table.index, "star")
    for side in ("hv", "mv", "lv"):
        outer = table[f"{side}_bus"]
        is_open = pd.MultiIndex.from_arrays([table.index, outer]).isin(
            list(zip(opened["element"], opened["bus"], strict=True))
        )
        columns = {
            "from_bus": ids(outer) if side == "hv" else stars,
            "to_bus": stars if side == "hv" else ids(outer),
            "limit": _limit(table, numbers(table, f"sn_{side}_mva")),
            "is_enforced": numbers(table, "max_loading_percent").notna(),
            "is_on": table["in_service"].astype(bool) & ~is_open,
        }
        parts.append(
            pd.DataFrame(columns).set_axis([f"{name}.{side}" for name in ids(table.index, "trafo3w")])
        )
    return pd.concat(parts)


def _couplers(net: Any) -> pd.DataFrame:
    """Switches between two buses stay lines, so that both buses get a price."""
    table = net.switch[net.switch["et"] == "b"]
    kv = net.bus["vn_kv"].loc[table["bus"]].to_numpy()
    x = numbers(table, "z_ohm", 0).clip(lower=0) * net.sn_mva / kv**2 / np.hypot(1, _SWITCH_R_TO_X)
    columns = {
        "from_bus": ids(table["bus"]),
        "to_bus": ids(table["element"]),
        "limit": _limit(table, np.sqrt(3) * numbers(table, "in_ka") * kv),
        "is_enforced": False,
        "is_on": table["closed"].astype(bool),
        "r": _SWITCH_R_TO_X * x,
        "x": x,
    }
    couplers = pd.DataFrame(columns).assign(charging=0.0, ratio=1.0, phase_shift=0.0)
    return couplers.set_axis(ids(table.index, "switch"))
