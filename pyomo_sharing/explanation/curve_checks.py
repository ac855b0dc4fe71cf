"""Refuses a pair of cases between which a price curve could not be exact."""

from collections.abc import Iterator

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.case.directions import is_open_to_choice
from pyomo_sharing.errors import CaseError
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.text import listed, named

MAY_DIFFER = (
    *("fixed_demand", "renewable", "elastic_min", "elastic_max", "reactive_demand"),
    *("limit", "import_limit", "export_limit"),
)
_QUADRATIC = "A price curve is exact only for linear and quadratic costs"
_ONLY = "A curve can follow only a change in demand, output, or a line's or connection's limit."


def require_exact_curve(start: Case, end: Case, model: NetworkModel) -> None:
    if not model.is_convex:
        raise CaseError(
            f"A price curve is exact only on a linear network, and {model.name} is not. "
            f"Use {model.linear.name}."
        )
    for name, case in (("start", start), ("end", end)):
        if len(case.times) > 1:
            raise CaseError(
                f"The {name} of a curve must have one period, not {len(case.times):,}. "
                "Take one by case.at(time), or by --time."
            )
    if problems := list(_differences(start, end)) or list(_inexact(start, end)):
        raise CaseError(*problems)


def _differences(start: Case, end: Case) -> Iterator[str]:
    for name in ("base_kv", "reference_bus", "reference_voltage", "currency"):
        if getattr(start.settings, name) != getattr(end.settings, name):
            yield f"The two cases differ in {name}. {_ONLY}"
    kinds = [[(type(device), device.name) for device in case.schema.devices] for case in (start, end)]
    if start.period_hours != end.period_hours or kinds[0] != kinds[1]:
        yield f"The two cases differ in their period's length or their kinds of device. {_ONLY}"
        return
    for name, table in start.schema.tables.items():
        first, last = (case.network.buses if name == "buses" else case.table(name) for case in (start, end))
        ids = first.iloc[:, 0].to_numpy()
        if not np.array_equal(ids, last.iloc[:, 0]):
            yield f"{table.file}: the two cases must have the same rows, in the same order."
            continue
        for column in (column for column in first.columns[1:] if column not in ("x", "y")):
            one, other = (
                _values(case, name, column, rows[column].to_numpy())
                for case, rows in ((start, first), (end, last))
            )
            differs = (one != other) & ((one == one) | (other == other))  # NaN is a blank
            if column not in MAY_DIFFER and differs.any():
                yield (
                    f"{table.file}: the two cases differ in {column}, for "
                    f"{listed(ids[differs].tolist())}. {_ONLY}"
                )
            elif column in MAY_DIFFER and (is_open := differs & ~np.isfinite([one, other]).all(0)).any():
                yield (
                    f"{table.file}: {column} of {listed(ids[is_open].tolist())} is blank or infinite in "
                    "only one of the cases. Give it a number in both."
                )


def _values(case: Case, table: str, column: str, given: np.ndarray) -> np.ndarray:
    """With its profile, if it has one."""
    if table == "buses":
        return case.network.values(column)[0]
    has_profile = column in case.schema.profile_tables and case.schema.profile_tables[column].name == table
    return case.values(column)[0] if has_profile else given


def _inexact(start: Case, end: Case) -> Iterator[str]:
    is_elastic = np.logical_or(
        *((c.values("elastic_min") < c.values("elastic_max"))[0] for c in (start, end))
    )
    for family, members in start.families.items():
        if family != "quadratic" and (members & is_elastic).any():
            users = named("user", start.user_ids[members & is_elastic].tolist())
            yield f"{_QUADRATIC}, and the disutility of {users} is {family}."
    for fleet in (fleet for fleet in start.fleets if not fleet.store):
        if any(placed.tile.program.smooth for placed, _ in Templates().fleet(fleet).parts):
            yield f"{_QUADRATIC}, and that of the {fleet.device.noun(2)} is neither."
    if is_open_to_choice(start).any() or is_open_to_choice(end).any():
        yield (
            "Exports earn more than imports cost, so the cost is not convex. "
            "Set import_limit or export_limit to 0."
        )
