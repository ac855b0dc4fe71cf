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
    runs: pd.DataFrame  # sensitivity, c1_holds, converged, rounds, seconds
    paths: pd.DataFrame  # sensitivity, round, and the followed users' mean elastic_demand and price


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
    """Run Algorithm 1 at each sensitivity, and follow a user or a group through the first period's rounds."""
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
