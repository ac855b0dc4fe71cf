"""Small named checks that relate one cell, row or table of a case to another."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Mask
from pyomo_sharing.case.alignment import PROFILES, profile_file
from pyomo_sharing.case.contents import Contents
from pyomo_sharing.case.disutility import Curve
from pyomo_sharing.case.schema import PROFILE_TABLES
from pyomo_sharing.case.topology import net_shift
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.files.timeseries.timeline import time_labels
from pyomo_sharing.tariffs.checks import fee_faults, pays_to_pass_through
from pyomo_sharing.text import did_you_mean, listed


def check_case(case: Contents, problems: Problems) -> None:
    for check in (
        _lines_join_two_buses,
        _shifters_have_a_base_voltage,
        _listed_buses_are_no_typos,
        _ranges_are_ordered,
        _voltages_are_per_unit,
        _only_references_hold_a_voltage,
        _disutilities_are_convex,
        _devices_are_possible,
        _fees_are_well_defined,
        _grid_allows_no_endless_profit,
    ):
        check(case, problems)
    if not problems.found:
        _islands_have_a_supply(case, problems)


def report_unknown(
    frame: pd.DataFrame,
    file: str,
    column: str,
    unknown: Mask,
    known: pd.Index,
    cause: str,
    problems: Problems,
) -> None:
    """Report the rows whose id in `column` is not among the known ones."""
    if unknown.any():
        ids = frame[column].to_numpy()
        problems.add_rows(
            file,
            frame,
            unknown & (ids != ""),
            lambda i: f'{column} "{ids[i]}" {cause}.{did_you_mean(ids[i], known)}',
        )


def _report(
    case: Contents, columns: list[str], faulty: Mask, cause: Callable[..., str], problems: Problems
) -> None:
    """Report a fault of periods x rows once per row. `cause` receives the columns' values."""
    if not faulty.any():
        return
    table = PROFILE_TABLES[columns[0]]
    frame, values = case.table(table.name), [case.values(column) for column in columns]

    def with_period(row: int) -> str:
        period = int(np.argmax(faulty[:, row]))
        text = cause(*(column[period, row] for column in values))
        files = [profile_file(c) for c in columns if frame[table.key].iloc[row] in case.profiled(c)]
        return f"at {time_labels(case.times[[period]])[0]} in {listed(files)}, {text}" if files else text

    problems.add_rows(table.file, frame, np.asarray(faulty.any(axis=0)), with_period)


def _lines_join_two_buses(case: Contents, problems: Problems) -> None:
    lines = case.table("lines")
    start = lines["from_bus"].to_numpy()
    closed = (start == lines["to_bus"].to_numpy()) & (start != "")
    problems.add_rows("lines.csv", lines, closed, lambda i: f'the line starts and ends at bus "{start[i]}".')


def _only_references_hold_a_voltage(case: Contents, problems: Problems) -> None:
    buses, topology = case.table("buses"), case.topology
    voltage, position = buses["reference_voltage"].to_numpy(), topology.buses.get_indexer(buses["bus"])
    reference = topology.references[topology.island[position]]

    def on_a_fed_bus(row: int) -> str:
        name = topology.buses[reference[row]]
        return (
            f'reference_voltage is only for the reference bus of an island, which here is "{name}". '
            "Move it there."
        )

    problems.add_rows("buses.csv", buses, ~np.isnan(voltage) & (reference != position), on_a_fed_bus)
    problems.add_rows(
        "buses.csv",
        buses,
        (voltage == 0) | (voltage > 2),
        lambda row: f"reference_voltage is {voltage[row]:g}. Give it in p.u., such as 1.02.",
    )


def _listed_buses_are_no_typos(case: Contents, problems: Problems) -> None:
    """A bus on no line is allowed, unless it differs from a connected one only in letter case."""
    buses, lines = case.table("buses"), case.table("lines")
    connected = {*lines["from_bus"], *lines["to_bus"]} if len(buses) else set()
    folded, ids = {bus.casefold() for bus in connected}, buses["bus"].tolist()
    misspelt = np.array([bus not in connected and bus.casefold() in folded for bus in ids], bool)
    report_unknown(buses, "buses.csv", "bus", misspelt, pd.Index(list(connected)), "is on no line", problems)


def _voltages_are_per_unit(case: Contents, problems: Problems) -> None:
    for name in ("v_min", "v_max"):
        level = case.values(name)
        cause = f"{name} is in p.u., so {{:g}} cannot be meant. Write 95% as 0.95.".format
        _report(case, [name], (level > 5) & np.isfinite(level), cause, problems)


def _shifters_have_a_base_voltage(case: Contents, problems: Problems) -> None:
    shift = case.table("lines")["phase_shift"].to_numpy()
    if case.settings.base_kv is None and shift.any() and not problems.found:
        loops = case.topology.loops.values()
        if any(net_shift(loop, shift) for loop in loops):
            problems.add(
                "case.toml", "a phase shift in a loop needs base_kv, the voltage that ohms refer to."
            )


def _ranges_are_ordered(case: Contents, problems: Problems) -> None:
    for low, high in (("elastic_min", "elastic_max"), ("v_min", "v_max")):
        lower, upper = case.values(low), case.values(high)
        cause = f"{low} {{:g}} is above {high} {{:g}}.".format
        _report(case, [low, high], lower > upper, cause, problems)


def _disutilities_are_convex(case: Contents, problems: Problems) -> None:
    columns = ["alpha1", "alpha2", "elastic_min", "elastic_max"]
    alpha1, alpha2, lower, upper = (case.values(column) for column in columns)
    unlimited = np.isinf(lower) | np.isinf(upper)
    for name, members in case.families.items():
        if name not in case.disutilities:
            hint = f"is not one of {', '.join(case.disutilities)}"
            known = pd.Index(list(case.disutilities))
            report_unknown(case.table("users"), "users.csv", "disutility", members, known, hint, problems)
            continue
        if name == "quadratic":
            concave, undefined = alpha1 < 0, np.zeros(1, bool)
            endless = unlimited & ((alpha1 == 0) | (lower == np.inf) | (upper == -np.inf))
        else:
            with np.errstate(invalid="ignore"):
                least = Curve(name, case.disutilities[name]).least_curvature(lower, upper, alpha1, alpha2)
                undefined = np.isnan(least) & np.isfinite(alpha1 + alpha2 + lower + upper)
            concave, endless = least < -1e-12, unlimited
        subject = f"the {name} disutility with alpha1 {{0:g}} and alpha2 {{1:g}}"
        for faulty, cause in (
            (concave, f"{subject} is not convex. In the built-in families alpha1 must be at least 0."),
            (undefined, f"{subject} is not defined on all of the elastic range {{2:g}} to {{3:g}}."),
            (
                endless,
                "the elastic range {2:g} to {3:g} needs finite ends, or a quadratic with alpha1 above 0.",
            ),
        ):
            _report(case, columns, faulty & members, cause.format, problems)


def _devices_are_possible(case: Contents, problems: Problems) -> None:
    for device in case.schema.devices:
        frame, file = case.table(device.name), device.table.file
        if frame.empty:
            continue
        unknown = ~frame["user"].isin(case.user_ids).to_numpy()
        # Where a cell that may be blank was unreadable, it must not be reported as blank too.
        needs_profiles = any(
            column.may_vary and column.blank is not None and pd.isna(column.blank)
            for column in device.columns
        )
        is_unread = needs_profiles and (problems.concern(file) or problems.concern(PROFILES))
        report_unknown(frame, file, "user", unknown, case.user_ids, "is not in users.csv", problems)
        if is_unread:
            continue
        for faulty, cause in device.faults(case.units(device)):
            problems.add_rows(file, frame, faulty, cause)


def _fees_are_well_defined(case: Contents, problems: Problems) -> None:
    fee = case.values("sharing_fee")
    cause = (
        "sharing_fee must be at least 0, not {:g}: members would gain by trading in circles. Enter 0, and "
        "pay the rest of a premium out per shared kWh."
    )
    _report(case, ["sharing_fee"], fee < 0, cause.format, problems)
    if fee.shape[1] > 1 and fee.any() and not problems.found:
        for fault in fee_faults(case.tariff, case.table("grid")["bus"]):
            problems.add("grid.csv", fault)


def _grid_allows_no_endless_profit(case: Contents, problems: Problems) -> None:
    """Power could be bought at one connection and sold at another without end if nothing limited it."""
    grid = case.table("grid")
    if len(grid) < 2 or problems.found:
        return
    topology, limited = case.topology, np.isfinite(case.network.lines["limit"].to_numpy())
    buy = np.where(np.isinf(case.values("import_limit")), case.values("import_price"), np.inf)
    sell = np.where(np.isinf(case.values("export_limit")), case.values("export_price"), -np.inf)
    island = topology.islands_without(topology.sharing_loops_with(limited))[
        topology.buses.get_indexer(grid["bus"])
    ]
    for members in (island == number for number in np.unique(island)):
        if pays_to_pass_through(buy[:, members], sell[:, members]).any():
            problems.add(
                "grid.csv",
                f"among buses {listed(grid['bus'][members].tolist())}, one pays more for exports than "
                "another asks for imports, and nothing limits the trade. Limit a line or a connection.",
            )


def _islands_have_a_supply(case: Contents, problems: Problems) -> None:
    topology = case.topology
    if len(topology.references) == 1:
        return
    island, size = topology.island[case.user_bus], len(topology.references)
    least = case.values("fixed_demand") + case.values("elastic_min")
    supplies = case.is_prosumer | (least < 0).any(axis=0)
    for fleet in case.fleets:
        supplies[fleet.owners] |= fleet.device.may_supply
    supplied = np.bincount(island, supplies, size) > 0
    supplied[topology.island[topology.buses.get_indexer(case.table("grid")["bus"])]] = True
    users = case.table("users")
    problems.add_rows(
        "users.csv",
        users,
        ~supplied[island] & (least > 0).any(axis=0),
        lambda i: (
            f'user "{users["user"].iloc[i]}" at bus "{users["bus"].iloc[i]}" is cut off from all supply: no '
            "line leads to a prosumer, a generator or the grid. Add the missing line."
        ),
    )
