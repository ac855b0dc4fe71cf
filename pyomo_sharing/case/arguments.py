"""Checks the arguments that every public function on a case shares."""

import warnings

from pyomo_sharing.case.model import Case
from pyomo_sharing.errors import CaseError


def require_case(case: Case, network: str = "dc") -> None:
    if not isinstance(case, Case):
        raise CaseError(
            f"Expected a Case, not {type(case).__name__}. Get one from load_case or Case(users=...)."
        )
    lines = case.network(network).lines  # refuses a model that does not fit, before any work is handed out
    if network == "lindistflow" and not lines["resistance"].any():
        warnings.warn("lines.csv: no line has a resistance, so active power moves no voltage.", stacklevel=3)
