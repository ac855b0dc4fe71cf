"""A market's rounds as labelled tables."""

from dataclasses import dataclass

import pandas as pd

from pyomo_sharing.case import Case
from pyomo_sharing.engine.trace import Trace


@dataclass(frozen=True, eq=False)
class History:
    """A market round by round. The frames follow the first period, and a sample of a large market."""

    mismatch: pd.Series  # kW, the largest over the periods
    prices: pd.DataFrame  # round x bus
    bids: pd.DataFrame  # round x user
    demands: pd.DataFrame  # round x user, elastic demand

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
