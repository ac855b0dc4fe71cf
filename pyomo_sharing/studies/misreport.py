"""What users gain, and what everyone loses, when some of them overstate or understate their disutility."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Mask
from pyomo_sharing.case import Case
from pyomo_sharing.case.arguments import require_case
from pyomo_sharing.case.disutility import FAMILIES, Disutility
from pyomo_sharing.errors import CaseError
from pyomo_sharing.schemes import clear_market, dispatch


def misreporting(
    case: Case,
    users: str | Sequence[str],
    factors: Iterable[float],
    *,
    network: str = "dc",
    solver: str = "auto",
) -> pd.DataFrame:
    """Let some users act on a multiple of their disutility, and count the true costs under both schemes.

    Parameters
    ----------
    case : Case
        The microgrid, with the true disutilities.
    users : str or sequence of str
        The id of the user, or the ids of the group, that misreports.
    factors : iterable of float
        The multiples to try, each finite and above 0. A factor of 1 is the truth.
    network : str, default "dc"
        "dc", or on a radial grid "lindistflow" or "ac".
    solver : str, default "auto"
        "auto", "highs", "piqp", "ipopt", or any solver that Pyomo drives.

    Returns
    -------
    pandas.DataFrame
        A row for each `scheme` ("centralized" or "sharing") and `factor`. `elastic_demand` (mean kW),
        `disutility`, `payment` and `cost` (its own costs plus its payment) are those of the group's average
        member. `others_disutility` is that of the average other user, and `total_disutility` is everyone's
        together. Money is summed over all periods. Under the centralized scheme nobody pays.

    Raises
    ------
    CaseError
        If an argument is invalid, such as an unknown user, or there is no user or no factor.
    NotAbsorbableError, NotConvergedError, SolverError
        As `dispatch` and `clear_market` raise them.
    """
    require_case(case)
    group, factors = np.zeros(len(case.user_bus), bool), list(factors)
    group[case.positions_of(users)] = True
    if not group.any() or not factors or not all(0 < factor < np.inf for factor in factors):
        raise CaseError("The misreporting study needs at least one user, and one or more factors above 0.")
    rows = []
    for factor in factors:
        reported = _scaled(case, group, factor)
        for scheme, solve in (("centralized", dispatch), ("sharing", clear_market)):
            true = replace(solve(reported, network=network, solver=solver), case=case)
            bills = true.bills
            member = bills.loc[group, ["disutility", "device_cost", "payment"]].mean()
            payment = member["payment"] if scheme == "sharing" else 0.0
            rows.append(
                {
                    "scheme": scheme,
                    "factor": factor,
                    "elastic_demand": true.allocations["elastic_demand"]
                    .to_numpy()
                    .reshape(-1, len(group))[:, group]
                    .mean(),
                    "disutility": member["disutility"],
                    "payment": payment,
                    "cost": member["disutility"] + member["device_cost"] + payment,
                    "others_disutility": bills.loc[~group, "disutility"].mean(),
                    "total_disutility": bills["disutility"].sum(),
                }
            )
    return pd.DataFrame(rows).sort_values("scheme", kind="stable", ignore_index=True)


def _scaled(case: Case, group: Mask, factor: float) -> Case:
    """The case with the group's disutility multiplied."""
    users, profiles = case.users, case.profiles
    own = {name: family for name, family in case.disutilities.items() if name not in FAMILIES}
    for name, members in case.families.items():
        liars = members & group
        if name not in FAMILIES:
            own[f"{name}, misreported"] = partial(_times, factor, own[name])
            users.loc[liars, "disutility"] = f"{name}, misreported"
            continue
        for column in ("alpha1", "alpha2") if name == "quadratic" else ("alpha1",):
            users.loc[liars, column] *= factor
            if column in profiles:
                profiles[column].loc[:, profiles[column].columns.isin(case.user_ids[liars])] *= factor
    return case.replace(users=users, profiles=profiles, disutilities=own)


def _times(factor: float, family: Disutility, d: Any, alpha1: Any, alpha2: Any) -> Any:
    return factor * family(d, alpha1, alpha2)
