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
    if network != "dc" and not lines["resistance"].any():
        effect = "nothing is lost" if network == "ac" else "active power moves no voltage"
        warnings.warn(f"lines.csv: no line has a resistance, so {effect}.", stacklevel=3)


def linear_model(case: Case, network: str, what: str) -> str:
    """The network model for a question that only a linear one can answer."""
    require_case(case, network)
    if network != "ac":
        return network
    warnings.warn(
        f"The {what} is linear, so it uses lindistflow in place of ac: no losses, and limits on kW. "
        "Use check for the verdict of ac on one output.",
        stacklevel=3,
    )
    return "lindistflow"
