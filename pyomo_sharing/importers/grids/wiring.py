"""The network's side of an import: which buses are supplied, and their lines in ohms."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyomo_sharing.case.topology import Topology
from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.grids.draft import IDEAL_LINE, Draft, Slack
from pyomo_sharing.text import listed, named


def _topology(draft: Draft) -> Topology:
    buses, branches = draft.buses.index, draft.branches
    start, end = (buses.get_indexer(branches[side]) for side in ("from_bus", "to_bus"))
    return Topology(buses, start, end, branches["x"].to_numpy(), np.zeros(0, int))


def _islands(draft: Draft) -> pd.Series:
    return pd.Series(_topology(draft).island, draft.buses.index)


def keep_supplied(draft: Draft) -> None:
    """Drop what no slack or generator reaches, as a power flow does."""
    closed = draft.branches["from_bus"] == draft.branches["to_bus"]
    draft.notes.left_out("since both ends are at one bus", draft.branches.index[closed])
    draft.branches = draft.branches[~closed]

    island = _islands(draft)
    cut_off = island.index[~island.isin(island[_sources(draft)])]
    _note_cut_off(draft, cut_off)
    draft.generators = [unit for unit in draft.generators if unit.bus not in cut_off]
    draft.buses = draft.buses.drop(cut_off)
    draft.branches = draft.branches[~draft.branches["from_bus"].isin(cut_off)]
    draft.batteries = draft.batteries[~draft.batteries["bus"].isin(cut_off)]
    if draft.branches.empty and len(draft.buses) > 1:  # a case without lines is one copper plate
        raise CaseError(f"{draft.name}: no line in service joins the buses. Import them one by one.")
    if len(draft.slacks) > 1:  # an island's first bus is its reference
        slack_first = np.argsort(~draft.buses.index.isin([s.bus for s in draft.slacks]), kind="stable")
        draft.buses = draft.buses.iloc[slack_first]


def _sources(draft: Draft) -> list[str]:
    sources = [slack.bus for slack in draft.slacks]
    if not (sources and draft.needs_slack):
        sources += [unit.bus for unit in draft.generators if unit.most > 0]
    if not draft.slacks and (draft.needs_slack or not sources):  # a stand-alone microgrid
        sources += list(draft.output.columns)
    if not sources:
        raise CaseError(f"{draft.name}: nothing supplies this grid. Add a slack bus or a generator.")
    return sources


def _note_cut_off(draft: Draft, buses: pd.Index) -> None:
    stranded = [unit.user for unit in draft.generators if unit.bus in buses]
    source = "every slack" if stranded and draft.needs_slack else "all supply"
    load, names = _load_at(draft, buses), [*(f"bus {bus}" for bus in buses), *stranded]
    draft.notes.left_out(f"as cut off from {source}, with {load:,.8g} kW of load", names)
    if load > 0:
        draft.notes.caution(draft.notes.pop())


def _load_at(draft: Draft, buses: pd.Index) -> float:
    """The most kW that these buses could take, of every kind of load."""
    frames = (draft.load, draft.rigid, -draft.output)
    fixed = sum(
        frame.reindex(columns=buses, fill_value=0.0).clip(lower=0).sum(axis=1).max() for frame in frames
    )
    return fixed + sum(max(-unit.least, 0) for unit in draft.generators if unit.bus in buses)


def _add_tie(draft: Draft, main: Slack, other: Slack, limit: float) -> None:
    """An ideal line that holds the angle between two slacks."""
    assert main.angle is not None
    assert other.angle is not None
    tie = {"from_bus": main.bus, "to_bus": other.bus, "phase_shift": main.angle - other.angle, "limit": limit}
    name = f"tie{other.bus}"
    others = draft.branches.drop(name, errors="ignore")
    draft.branches = pd.concat([others, pd.DataFrame(IDEAL_LINE | tie, [name])])


def hold_reference_angles(draft: Draft) -> None:
    """MATPOWER's optimal power flow holds the angle of every reference bus, also of several in an island."""
    island = _islands(draft)
    first: dict[int, Slack] = {}
    for slack in draft.slacks:
        if slack.is_connection or slack.angle is None:
            continue
        if (main := first.setdefault(island[slack.bus], slack)) is not slack:
            _add_tie(draft, main, slack, limit=0.0)
            draft.notes.append(
                f"Buses {main.bus} and {slack.bus} are both references. The line tie{slack.bus} carries "
                "nothing, and holds the angle between them as MATPOWER does. That restricts the dispatch."
            )


def join_connections(draft: Draft) -> list[Slack]:
    """One connection to the wider grid for each island, or for each bus where the angles are free.

    A power flow holds every slack's angle, which settles how they share the supply. Ideal lines between
    them do the same; without those the operator could steer the supply at will.
    """
    island = _islands(draft)
    first: dict[int | str, Slack] = {}
    for slack in (slack for slack in draft.slacks if slack.is_connection):
        group = slack.bus if slack.angle is None else island[slack.bus]
        main = first.setdefault(group, slack)
        if main is slack:
            continue
        first[group] = replace(main, least=main.least + slack.least, most=main.most + slack.most)
        if slack.bus != main.bus:
            _add_tie(draft, main, slack, limit=np.inf)
            draft.notes.append(
                f"The wider grid feeds bus {slack.bus} too. The ideal line tie{slack.bus} joins it to the "
                f"connection at bus {main.bus}, which has the sum of their limits."
            )
    return list(first.values())


def base_voltage(draft: Draft) -> float:
    """The voltage of most buses, so that most lines keep their own ohms."""
    levels = draft.buses["kv"][draft.buses["kv"] > 0]
    if levels.empty:
        draft.notes.append("The source gives no base voltage. Ohms refer to 1 kV, which changes no result.")
        return 1.0
    base_kv = float(levels.mode().iloc[0])
    if levels.nunique() > 1:
        draft.notes.append(f"All impedances are referred to {base_kv:g} kV.")
    return base_kv


def reference_voltages(draft: Draft) -> pd.Series:
    """By the bus of each island's first slack: its voltage, behind the transformer if one alone feeds it."""
    branches, voltages, stepped = draft.branches, [], ~np.isclose(draft.branches["ratio"], 1)
    for slack in draft.slacks:
        leaving, arriving = branches["from_bus"] == slack.bus, branches["to_bus"] == slack.bus
        ratios = branches["ratio"][leaving].unique()
        ratio = ratios[0] if len(ratios) == 1 and not arriving.any() else 1.0
        voltages.append(slack.voltage / ratio)
        if not np.isclose(ratio, 1):
            stepped &= ~leaving.to_numpy()
            draft.notes.append(
                f"Bus {slack.bus} stands for the voltage behind its transformer's ratio of {ratio:.6g}: "
                f"{voltages[-1]:.6g} p.u., where the source has {slack.voltage:g}."
            )
    if stepped.any():
        draft.notes.append(
            f"The off-nominal ratios of {listed(branches.index[stepped].tolist())} count in the flows, but "
            "their steps in voltage are left out, so the voltages there are misjudged."
        )
    held = pd.Series(voltages, [slack.bus for slack in draft.slacks], dtype=float)
    island = _islands(draft)[held.index].to_numpy()
    first = held.groupby(island).transform("first")
    if len(others := held.index[~np.isclose(held, first)]):
        draft.notes.caution(
            "An island has one reference voltage, that of its first slack. "
            f"That of {named('bus', others.tolist())} "
            "differs and is left out, so voltages under lindistflow and ac will differ from the source's."
        )
    return held[~pd.Series(island).duplicated().to_numpy()]


def note_voltage_control(draft: Draft) -> None:
    """Only a radial grid can be solved with voltages, so only there can they mislead."""
    if not _topology(draft).is_radial:
        return
    slacks, differ = (
        {slack.bus for slack in draft.slacks},
        "so voltages and losses under ac will differ from the source's.",
    )
    if held := [
        bus for bus in dict.fromkeys(draft.held_buses) if bus in draft.buses.index and bus not in slacks
    ]:
        draft.notes.caution(
            f"Generators hold the voltage at {named('bus', held)}. "
            f"Here their reactive power is fixed, {differ}"
        )
    if shunts := [bus for bus in dict.fromkeys(draft.shunt_buses) if bus in draft.buses.index]:
        draft.notes.caution(
            f"The shunts at {named('bus', shunts)} change with the voltage. "
            f"Here they keep their power at 1 p.u., {differ}"
        )


def lines_table(draft: Draft, base_kv: float) -> pd.DataFrame:
    branches, ohms = draft.branches, base_kv**2 / draft.base_mva
    # A DC power flow multiplies a reactance by its ratio. Without loops that changes no flow, and
    # would only falsify the voltage drop.
    ratio = 1.0 if _topology(draft).is_radial else branches["ratio"]
    if np.isfinite(branches["limit"]).any():
        draft.notes.append(
            "Ratings in kVA are taken as limits in kW, which leaves no room for reactive power."
        )
    table = branches[["from_bus", "to_bus", "limit", "phase_shift"]]
    return table.assign(reactance=branches["x"] * ratio * ohms, resistance=branches["r"] * ohms).rename_axis(
        "line"
    )


def reactive_demand(draft: Draft) -> pd.DataFrame:
    """Periods x buses, less what the lines' charging supplies at each end."""
    half = 500 * draft.base_mva * draft.branches["charging"]
    supplied = pd.concat([half.groupby(draft.branches[side]).sum() for side in ("from_bus", "to_bus")])
    supplied = supplied.groupby(level=0).sum().reindex(draft.buses.index, fill_value=0.0)
    draft.notes.append(
        "Reactive demand is fixed. It counts generators' set points, and shunts and line charging at 1 p.u."
    )
    return draft.reactive.reindex(columns=draft.buses.index, fill_value=0.0) - supplied
