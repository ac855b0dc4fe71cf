"""Which of a network's units pandapower's DC optimal power flow dispatches, and at what cost."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.cautions import Notes, caution
from pyomo_sharing.importers.grids.costs import (
    Limits,
    piecewise_generators,
    polynomial_generator,
    require_order,
)
from pyomo_sharing.importers.grids.draft import Generator, Slack
from pyomo_sharing.importers.grids.options import Assumptions
from pyomo_sharing.importers.grids.pandapower_branches import ids, numbers
from pyomo_sharing.text import listed

UNITS = ("load", "sgen", "gen", "ext_grid", "storage")
_CONSUMERS = ("load", "storage")  # their p_mw counts what they take

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class NetUnit:
    element: str
    row: int
    bus: str
    limits: Limits  # of its p_mw
    cost: Any  # its row of poly_cost or pwl_cost, or None

    @property
    def name(self) -> str:
        return f"{self.element}{self.row}"


@dataclass(frozen=True)
class Roles:
    """What each unit in service becomes."""

    slacks: list[Slack]
    generators: list[Generator]
    scheduled: Tables  # the units that keep their set points or profiles


def active_costs(net: Any, name: str) -> dict[tuple[str, int], Any]:
    """The costs of active power, by element and index."""
    costs = {}
    for table in (net.poly_cost, net.pwl_cost[net.pwl_cost["power_type"] == "p"]):
        for cost in table.itertuples():
            if (cost.et, cost.element) in costs:
                raise CaseError(f"{name}: {cost.et}{cost.element} has two costs. Remove one.")
            costs[cost.et, cost.element] = cost
    return costs


def assign_roles(
    tables: Tables,
    costs: dict[Any, Any],
    name: str,
    assumed: Assumptions,
    has_profiles: bool,
    notes: Notes,
) -> Roles:
    slacks, connected = _slacks(tables, costs, name, assumed, notes)
    scheduled = {element: table.drop(connected.get(element, [])) for element, table in tables.items()}
    if not costs:
        return Roles(slacks, [], scheduled)
    if not has_profiles:
        scheduled |= {"gen": _fixed_gens(scheduled["gen"]), "sgen": _clipped_sgens(scheduled["sgen"])}
    dispatched = _dispatched(scheduled, costs, has_profiles, notes)
    for element, table in scheduled.items():
        scheduled[element] = table.drop([unit.row for unit in dispatched if unit.element == element])
    _note_costs(dispatched, costs, notes)
    if not assumed.has_tariff:
        _note_misplaced_costs(tables, dispatched, costs, notes)
    return Roles(slacks, [part for unit in dispatched for part in _generators(unit, name, notes)], scheduled)


def _units(element: str, table: pd.DataFrame, costs: dict[Any, Any]) -> list[NetUnit]:
    limits = zip(numbers(table, "min_p_mw", -np.inf), numbers(table, "max_p_mw", np.inf), strict=True)
    return [
        NetUnit(element, row, bus, ends, costs.get((element, row)))
        for row, bus, ends in zip(table.index, ids(table["bus"]), limits, strict=True)
    ]


def _slacks(
    tables: Tables, costs: dict[Any, Any], name: str, assumed: Assumptions, notes: Notes
) -> tuple[list[Slack], dict[str, list[int]]]:
    """The slacks, and the rows of those that become connections with the tariff."""
    slacks, connected = [], {}
    for element in ("ext_grid", "gen"):
        table = tables[element]
        table = table[numbers(table, "slack", float(element == "ext_grid")) > 0]
        angles, connected[element] = numbers(table, "va_degree", 0), list[int]()
        for unit in _units(element, table, costs):
            is_free_plant = bool(costs) and element == "gen" and np.isfinite(unit.limits).any()
            is_connection = assumed.has_tariff or (unit.cost is None and not is_free_plant)
            limits = (-np.inf, np.inf)
            if is_connection:
                connected[element].append(unit.row)
                limits = _connection_limits(unit, name, assumed, notes)
            if is_connection and costs and not assumed.has_tariff:
                notes.caution(
                    f"{unit.name} has no cost, so pandapower takes its power as free. Here it has the "
                    "default tariff. Give it a cost, even of 0, or set import_price and export_price."
                )
            # With costs, pandapower holds only one angle in an island and dispatches each slack alone.
            angle = None if costs else angles[unit.row]
            slacks.append(Slack(unit.bus, float(table.at[unit.row, "vm_pu"]), angle, is_connection, *limits))
    return slacks, connected


def _connection_limits(unit: NetUnit, name: str, assumed: Assumptions, notes: Notes) -> Limits:
    require_order(unit.name, unit.limits, name)
    if unit.limits == (0, 0) and assumed.has_tariff:  # as in cases that were made for power flows
        notes.caution(f"The limits of {unit.name} are both 0. To take the tariff, it has none here.")
        return -np.inf, np.inf
    return 1e3 * unit.limits[0], 1e3 * unit.limits[1]


def _is_controllable(element: str, table: pd.DataFrame) -> pd.Series:
    if element == "ext_grid":  # its flag is about voltage
        return pd.Series(True, table.index)
    return numbers(table, "controllable", float(element == "gen")) > 0


def _fixed_gens(gen: pd.DataFrame) -> pd.DataFrame:
    """rundcopp holds a gen that is not controllable at its p_mw, without scaling, and counts its cost."""
    is_fixed, power = ~_is_controllable("gen", gen), numbers(gen, "p_mw")
    limits = {column: numbers(gen, column).mask(is_fixed, power) for column in ("min_p_mw", "max_p_mw")}
    return gen.assign(scaling=numbers(gen, "scaling").mask(is_fixed, 1.0), is_fixed=is_fixed, **limits)


def _clipped_sgens(sgen: pd.DataFrame) -> pd.DataFrame:
    """rundcopp moves an sgen's set point into its limits, before scaling."""
    return sgen.assign(p_mw=numbers(sgen, "p_mw").clip(numbers(sgen, "min_p_mw"), numbers(sgen, "max_p_mw")))


def _dispatched(tables: Tables, costs: dict[Any, Any], has_profiles: bool, notes: Notes) -> list[NetUnit]:
    dispatched, unlimited, in_time, off_profile = [], [], [], []
    for element, table in tables.items():
        is_fixed = numbers(table, "is_fixed", 0) > 0
        for unit in _units(element, table[_is_controllable(element, table) | is_fixed], costs):
            has_profile = has_profiles and "profile" in table and pd.notna(table.at[unit.row, "profile"])
            if unit.cost is None and is_fixed[unit.row]:
                continue
            if (has_profiles and element == "storage") or (has_profile and unit.cost is None):
                in_time.append(unit.name)
            elif unit.cost is None and np.isinf(unit.limits).all():
                unlimited.append(unit.name)
            else:
                dispatched.append(unit)
                if has_profile:
                    off_profile.append(unit.name)
    if unlimited:
        notes.caution(
            f"Controllable, but with neither a cost nor limits, and so kept at the set point: "
            f"{listed(unlimited, most=20)}. Give min_p_mw and max_p_mw to dispatch them."
        )
    if in_time:
        notes.caution(
            "Controllable, but kept as a battery or on a profile, whatever the range and cost: "
            f"{listed(in_time, most=20)}."
        )
    if off_profile:
        notes.caution(
            "Dispatched by cost within min_p_mw and max_p_mw in every period, whatever the profile: "
            f"{listed(off_profile, most=20)}. Remove the cost to keep the profile."
        )
    return dispatched


def _note_costs(dispatched: list[NetUnit], costs: dict[Any, Any], notes: Notes) -> None:
    used = {(unit.element, unit.row) for unit in dispatched}
    unused = [f"{element}{row}" for element, row in costs if (element, row) not in used]
    notes.left_out("as costs of units that the market does not dispatch by them", unused)
    if free := [unit.name for unit in dispatched if unit.cost is None]:
        notes.append(f"Controllable without a cost, and so free, as in pandapower: {listed(free, most=20)}.")


def _note_misplaced_costs(
    tables: Tables, dispatched: list[NetUnit], costs: dict[Any, Any], notes: Notes
) -> None:
    """rundcopp looks up a unit that it skips as row -1 if a later one of its table is used, and so errs."""
    used = {element: set(tables[element].index) for element in ("ext_grid", "gen")}
    for unit in dispatched:
        used.setdefault(unit.element, set()).add(unit.row)
    misplaced = [
        f"{element}{row}"
        for element, row in costs
        if (rows := used.get(element)) and row not in rows and row < max(rows)
    ]
    if misplaced:
        notes.caution(
            f"The cost of {listed(misplaced)} is not in use. rundcopp can charge such a cost to another "
            "unit, and then gives another result. Remove it from the network before you compare."
        )


def _generators(unit: NetUnit, place: str, notes: Notes) -> list[Generator]:
    """A consumer is a generator of negative output.

    pandapower turns a consumer's cost round by negating every coefficient and slope, but no breakpoint.
    Where that is convex we follow it. Where only the cost as written is convex, we take that.
    """
    require_order(unit.name, unit.limits, place)
    sign = -1 if unit.element in _CONSUMERS else 1
    least, most = sorted(sign * limit for limit in unit.limits)
    generator, cost = (unit.name, unit.bus, (least, most)), unit.cost
    if cost is None:
        return polynomial_generator(*generator, [], place)
    if not hasattr(cost, "points"):
        terms = [sign * term for term in (cost.cp0_eur, cost.cp1_eur_per_mw, cost.cp2_eur_per_mw2)]
        if sign < 0 and cost.cp2_eur_per_mw2 > 0:
            notes.append(_taken_as_written(unit))
            terms = [cost.cp0_eur, -cost.cp1_eur_per_mw, cost.cp2_eur_per_mw2]
        return polynomial_generator(*generator, terms, place)
    if not len(cost.points) or any(left[1] != right[0] for left, right in pairwise(cost.points)):
        raise CaseError(f"{place}: each range in the cost of {unit.name} must start where the last one ends.")
    points = [point for point in cost.points if point[0] != point[1]] or cost.points[:1]
    kinks, slopes = np.array([end for _, end, _ in points[:-1]]), np.array([slope for *_, slope in points])
    if sign < 0 and slopes[-1] > slopes[0]:
        notes.append(_taken_as_written(unit))
        at_zero = -float(np.diff(slopes) @ kinks)  # of the last segment, which comes first once mirrored
        return piecewise_generators(*generator, list(-kinks[::-1]), list(-slopes[::-1]), at_zero, place)
    return piecewise_generators(*generator, list(kinks), list(sign * slopes), 0.0, place)


def _taken_as_written(unit: NetUnit) -> str:
    return caution(
        f"The cost of {unit.name} is taken as written, over the power that it draws. rundcopp turns its "
        "curvature round, which is not convex, and so gives another result."
    )
