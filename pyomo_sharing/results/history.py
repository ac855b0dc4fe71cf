"""A market's rounds as labelled tables."""

from dataclasses import dataclass

import pandas as pd

from pyomo_sharing.case import Case
from pyomo_sharing.engine.trace import Trace


@dataclass(frozen=True, eq=False)
class History:
    """A market round by round.

    To bound its size, it follows the users in `follow`, or else up to 1,000 of them, and thins out the rounds
    of a very long run.

    Attributes
    ----------
    mismatch : pandas.Series
        By round, in kW: the largest over the periods.
    prices : pandas.DataFrame
        Of the first period, as rounds x buses.
    bids, demands : pandas.DataFrame
        Its bids as they were sent, and its elastic demands in kW, as rounds x users.
    """

    mismatch: pd.Series
    prices: pd.DataFrame
    bids: pd.DataFrame
    demands: pd.DataFrame

    @classmethod
    def of(cls, trace: Trace, case: Case) -> "History":
        rounds = pd.Index(list(trace.details), name="round", dtype=int)
        users = case.user_ids[trace.users]
        frames = [
            pd.DataFrame([values[k] for values in trace.details.values()], rounds, ids)
            for k, ids in enumerate([case.topology.buses[trace.buses], users, users])
        ]
        every = pd.RangeIndex(1, len(trace.mismatch) + 1, name="round")
        return cls(pd.Series(trace.mismatch, every, float, "mismatch"), *frames)
