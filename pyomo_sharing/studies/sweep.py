"""How the sensitivity a changes the course of Algorithm 1."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from pyomo_sharing.case import Case
from pyomo_sharing.errors import CaseError, NotConvergedError
from pyomo_sharing.schemes import clear_market


@dataclass(frozen=True, eq=False)
class Sweep:
    """The runs of `sensitivity_sweep`.

    Attributes
    ----------
    runs : pandas.DataFrame
        A row for each run: `sensitivity`, `c1_holds`, `converged`, `rounds` and `seconds`.
    paths : pandas.DataFrame
        The rounds of each run's first period: `sensitivity`, `round`, and the followed users' mean
        `elastic_demand` in kW and mean `price` per kWh.
    """

    runs: pd.DataFrame
    paths: pd.DataFrame


def sensitivity_sweep(
    case: Case,
    sensitivities: Iterable[float],
    users: str | Sequence[str],
    *,
    tolerance: float | None = None,
    max_rounds: int | None = None,
    network: str = "dc",
    solver: str = "auto",
) -> Sweep:
    """Run the paper's Algorithm 1 at each sensitivity, and follow some users through the rounds.

    Parameters
    ----------
    case : Case
        The microgrid.
    sensitivities : iterable of float
        The values of the paper's a, in kW per unit of price (money per kWh). Each is above 0.
    users : str or sequence of str
        The id of the user, or the ids of the group, to follow through the first period's rounds.
    tolerance : float, optional
        A run stops once no bid moves by more than this, in kW. By default it follows the case's size.
    max_rounds : int, optional
        The number of rounds after which a run gives up. By default 100,000.
    network : str, default "dc"
        "dc", or on a radial grid "lindistflow" or "ac".
    solver : str, default "auto"
        "auto", "highs", "piqp", "ipopt", or any solver that Pyomo drives.

    Returns
    -------
    Sweep
        The `runs`, and the users' `paths`. A run that does not converge is kept, with `converged` false.

    Raises
    ------
    CaseError
        If an argument is invalid, such as an unknown user, or there is no sensitivity.
    NotConvergedError
        If a run does not converge and leaves no result to show.
    NotAbsorbableError, SolverError
        As `clear_market` raises them.
    """
    runs, paths = [], []
    for a in sensitivities:
        start = time.perf_counter()
        try:
            result = clear_market(
                case,
                algorithm="best-response",
                sensitivity=a,
                tolerance=tolerance,
                max_rounds=max_rounds,
                network=network,
                solver=solver,
                follow=users,
            )
        except NotConvergedError as error:
            if (result := error.result) is None:
                raise
        runs.append(
            {
                "sensitivity": a,
                "c1_holds": a > result.c1_threshold,
                "converged": result.status == "converged",
                "rounds": result.rounds,
                "seconds": time.perf_counter() - start,
            }
        )
        prices = result.history.prices[case.users["bus"].iloc[case.positions_of(users)]]
        path = {"elastic_demand": result.history.demands.mean(axis=1), "price": prices.mean(axis=1)}
        paths.append(pd.DataFrame(path).reset_index().assign(sensitivity=a))
    if not runs:
        raise CaseError("The sweep needs at least one sensitivity.")
    columns = ["sensitivity", "round", "elastic_demand", "price"]
    return Sweep(pd.DataFrame(runs), pd.concat(paths, ignore_index=True)[columns])
