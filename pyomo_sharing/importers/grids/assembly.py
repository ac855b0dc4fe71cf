"""Turns a draft into a Case: adds the preferences and the tariff, and records each assumption."""

from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.case import Case
from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.cautions import Notes, is_caution
from pyomo_sharing.importers.grids import wiring
from pyomo_sharing.importers.grids.draft import Draft
from pyomo_sharing.importers.grids.options import Assumptions
from pyomo_sharing.importers.grids.supply import supply_tables

Frames = dict[str, pd.DataFrame]  # periods x ids, by the column that they fill


def assemble(draft: Draft, assumed: Assumptions) -> Case:
    has_profiles = isinstance(draft.load.index, pd.DatetimeIndex)
    if not has_profiles and assumed.chosen & {"start", "end"}:
        raise CaseError(f"{draft.name} has no profiles for start and end to choose from. Leave them out.")
    wiring.keep_supplied(draft)
    voltages = wiring.reference_voltages(draft)
    wiring.note_voltage_control(draft)
    settings: dict[str, Any] = {
        "reference_bus": draft.slacks[0].bus if draft.slacks else None,
        "reference_voltage": float(voltages.iloc[0]) if len(voltages) else 1.0,
        "base_kv": (base_kv := wiring.base_voltage(draft)),
    }
    wiring.hold_reference_angles(draft)
    generator_users, grid = supply_tables(draft, wiring.join_connections(draft), assumed)
    lines = wiring.lines_table(draft, base_kv)

    profiles: Frames = {}
    # Then nothing may move that the source's optimal power flow holds still, unless an option says so.
    follows_source = draft.has_costs and not assumed.has_tariff and not has_profiles
    if follows_source:
        draft.notes.left_out("as batteries that keep their set points", draft.batteries.index)
        draft.batteries = draft.batteries[:0]
    sites = _with_series(*_sites(draft, assumed, follows_source), profiles)
    buses = draft.buses.drop(columns="kv").rename_axis("bus")
    buses["reference_voltage"] = voltages[~np.isclose(voltages, settings["reference_voltage"])]
    buses = _with_series(buses, {"reactive_demand": wiring.reactive_demand(draft)}, profiles)
    storage, battery_users = _storage(draft, assumed)
    parts = [part for part in (sites, battery_users, generator_users) if len(part)]
    if not parts:
        raise CaseError(f"{draft.name}: no load or generator is in service, so there is nothing to share.")
    if has_profiles and not profiles:  # constant power must not lose its periods
        profiles["reactive_demand"] = pd.DataFrame(buses["reactive_demand"][:1].to_dict(), draft.load.index)
    users = pd.concat(parts).rename_axis("user")
    if not has_profiles:
        _note_shortfall(users, grid, draft.notes)
    try:
        return Case(
            users,
            lines,
            buses=buses,
            grid=grid,
            storage=storage,
            profiles=profiles,
            notes=sorted(draft.notes, key=is_caution),  # last, where a terminal leaves them in view
            **settings,
            **draft.settings,
        )
    except CaseError as error:
        raise CaseError(
            f"{draft.name}: its data would make a case with these faults.", *error.problems
        ) from None


def _with_series(table: pd.DataFrame, series: Frames, profiles: Frames) -> pd.DataFrame:
    """The table with each series' mean. What varies is added to the profiles."""
    for column, frame in series.items():
        varies = (frame != frame.iloc[0]).any()
        table = table.assign(**{column: frame.mean().where(varies, frame.iloc[0]) + 0.0})  # no -0.0
        if varies.any():
            profiles[column] = frame.loc[:, varies].round(6) + 0.0  # milliwatts keep the files short
    return table


def _site_ids(buses: pd.Index) -> list[str]:
    return [f"site{bus}" for bus in buses]


def _sites(draft: Draft, assumed: Assumptions, follows_source: bool) -> tuple[pd.DataFrame, Frames]:
    """One user for all the load and all the output without costs at a bus."""
    known = draft.buses.index
    present = [frame.columns[(frame != 0).any()] for frame in (draft.load, draft.rigid)]
    present += [draft.output.columns, draft.batteries["bus"]]
    buses = known[np.any([known.isin(part) for part in present], axis=0)]
    load, rigid, output = (
        frame.reindex(columns=buses, fill_value=0.0).set_axis(_site_ids(buses), axis=1)
        for frame in (draft.load, draft.rigid, draft.output)
    )
    table = pd.DataFrame({"bus": buses}, load.columns)
    draft.notes.append("The user siteN holds all loads, batteries and output without costs at bus N.")
    # An idle plant draws a little power, which is demand.
    series = {"fixed_demand": load + rigid - output.clip(upper=0)}
    if (produces := buses.isin(draft.output.columns)).any():
        series["renewable"] = output.loc[:, produces].clip(lower=0)
    if produces.any() and follows_source and "curtailment_cost" not in assumed.chosen:
        draft.notes.append(
            "Output that the source does not dispatch counts as renewable, and must all be taken. Set "
            "curtailment_cost to allow less."
        )
    elif produces.any():
        table["curtailment_cost"] = np.where(produces, assumed.curtailment_cost, np.nan)
        draft.notes.append(
            "Output without costs counts as renewable, and may be curtailed at "
            f"{assumed.curtailment_cost:g} per kWh (curtailment_cost)."
        )
    is_rigid = (follows_source or draft.generators) and "flexible_share" not in assumed.chosen
    share = 0 if is_rigid else assumed.flexible_share
    if not share:
        draft.notes.append("Loads do not respond to prices (flexible_share 0).")
        return table, series
    if assumed.import_price <= 0:
        raise CaseError(
            "Flexible loads value power at import_price, so it must be above 0. Raise it, or set "
            "flexible_share to 0."
        )
    draft.notes.append(
        f"Each load may move by {100 * share:g}% up or down (flexible_share). It is as in the source at a "
        f"price of {assumed.import_price:g} per kWh, and rises by {assumed.price_response:g}% of its mean "
        "for each 1% that the price falls (price_response)."
    )
    load = load.loc[:, (load > 0).any()].clip(lower=0)
    # The best response to a price, -(alpha2 + price) / (2 alpha1), is then as the note says.
    table["alpha1"] = assumed.import_price / (2 * assumed.price_response * load.mean())
    table["alpha2"] = pd.Series(-assumed.import_price, load.columns)
    return table, series | {"elastic_min": -share * load, "elastic_max": share * load}


def _storage(draft: Draft, assumed: Assumptions) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The storage table, and a user for each battery after the first at its bus."""
    batteries = draft.batteries
    further = batteries["bus"].duplicated().to_numpy()
    owners = np.where(further, batteries.index, _site_ids(batteries["bus"]))
    if len(batteries):
        draft.notes.append(
            f"Batteries start and end each day half full, and wear at {assumed.wear_cost:g} per kWh in or "
            "out (wear_cost). Their state of charge and self-discharge are left out."
        )
    storage = batteries.drop(columns="bus").assign(user=owners, wear_cost=assumed.wear_cost)
    return storage, batteries.loc[further, ["bus"]]


def _note_shortfall(users: pd.DataFrame, grid: pd.DataFrame | None, notes: Notes) -> None:
    """Many grids were made for power flows, which ignore the slack's limits."""
    users = users.reindex(
        columns=["fixed_demand", "renewable", "elastic_min", "elastic_max", "curtailment_cost"]
    )
    total = users.sum()
    load = total["fixed_demand"]
    least = users["renewable"][users["curtailment_cost"].isna()].sum() - total["elastic_max"]
    most = total["renewable"] - total["elastic_min"]
    if grid is not None:
        least, most = least - grid["export_limit"].sum(), most + grid["import_limit"].sum()
    if not least <= load <= most and not np.isclose(load, [least, most]).any():
        notes.caution(
            f"The range of all supply, {least:,.8g} to {most:,.8g} kW, cannot meet the load of "
            f"{load:,.8g} kW. Widen the limits, or set import_price to give the slack bus a wider grid."
        )
