"""Checks the arguments that every public function on a case shares."""

from pyomo_sharing.case.model import Case
from pyomo_sharing.case.schema import MAX_CHARGER_PERIODS, MAX_LINKED_PERIODS
from pyomo_sharing.errors import CaseError


def require_case(case: Case) -> None:
    if not isinstance(case, Case):
        raise CaseError(
            f"Expected a Case, not {type(case).__name__}. Get one from load_case or Case(users=...)."
        )


def require_manageable_devices(case: Case) -> None:
    """A larger case can be opened and cut, but solving it would take hours or all memory."""
    if not case.fleets:
        return
    in_a_day = min(round(24 / case.period_hours), max(h.stop - h.start for h in case.horizons()))
    if in_a_day > MAX_LINKED_PERIODS:
        raise CaseError(
            f"The devices link {in_a_day:,} periods within a day; the limit is {MAX_LINKED_PERIODS:,}. "
            "Use longer periods, such as minutes, or fewer of them, by --start and --end."
        )
    for fleet in (fleet for fleet in case.fleets if fleet.device.key != "user"):
        if len(fleet) * len(case.times) > MAX_CHARGER_PERIODS:
            raise CaseError(
                f"{fleet.device.table.file}: it takes {len(fleet):,} {fleet.device.noun(2)} side by side for "
                f"{len(case.times):,} periods; the limit on their product is {MAX_CHARGER_PERIODS:,}. "
                "Check the dates of rows that overlap, or use fewer periods, by --start and --end."
            )
