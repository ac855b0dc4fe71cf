"""Checks the arguments that dispatch and the market share."""

from pyomo_sharing.case import Case
from pyomo_sharing.errors import CaseError


def require_case(case: Case, network: str) -> None:
    if not isinstance(case, Case):
        raise CaseError(
            f"Expected a Case, not {type(case).__name__}. Get one from load_case or Case(users=...)."
        )
    case.network(network)  # refuses a model that does not fit, before any work is handed out
