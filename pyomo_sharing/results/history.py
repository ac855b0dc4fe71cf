"""The record of a market's rounds, kept within a fixed size."""

from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.case import Case

_MOST_COLUMNS = 1000  # users, and buses, that are followed
_MOST_VALUES = 3_000_000


def followed(ids: pd.Index) -> Ints:
    """The positions of all ids, or of an even sample if there are too many."""
    return np.unique(np.linspace(0, len(ids) - 1, min(len(ids), _MOST_COLUMNS)).astype(int))


@dataclass(eq=False)
class Trace:
    """The largest mismatch of each round, the rounds of each period, and the first period in detail."""

    rounds: Ints
    buses: Ints
    users: Ints
    rules: set[str]  # the names of those that were run
    of_settled: list[float] = field(default_factory=list)
    of_failed: list[float] = field(default_factory=list)
    details: dict[int, list[Floats]] = field(default_factory=dict)
    stride: int = 1

    @property
    def mismatch(self) -> list[float]:
        """Failed periods count only if there are no others."""
        return self.of_settled or self.of_failed

    def summarize(self, heard: list[tuple[Ints, Floats]], failed: Mask) -> None:
        """`heard` has each round's open periods and their mismatches."""
        for largest, among in ((self.of_settled, ~failed), (self.of_failed, failed)):
            largest += [float(gaps[among[periods]].max()) for periods, gaps in heard if among[periods].any()]

    def follow(self, number: int, prices: Floats, bids: Floats, demands: Floats) -> None:
        """Keep a round's prices, bids and demands. A long run is thinned, but keeps its last round."""
        if (number - 2) % self.stride:
            self.details.pop(number - 1, None)
        self.details[number] = [prices[self.buses], bids[self.users], demands[self.users]]
        if len(self.details) * sum(map(len, self.details[number])) > _MOST_VALUES:
            self.stride *= 2
            self.details = {
                n: v for n, v in self.details.items() if (n - 1) % self.stride == 0 or n == number
            }

    def followed_by(self, later: "Trace") -> "Trace":
        """With the periods of the next batch."""
        return replace(
            self,
            rounds=np.concatenate([self.rounds, later.rounds]),
            rules=self.rules | later.rules,
            of_settled=_larger(self.of_settled, later.of_settled),
            of_failed=_larger(self.of_failed, later.of_failed),
        )

    def go_on(self, periods: slice, again: "Trace") -> None:
        """Add the rounds in which these periods were cleared once more."""
        so_far = int(self.rounds[periods].max())
        self.of_settled = _larger(self.of_settled or self.of_failed, [0.0] * so_far + again.of_settled)
        self.rounds[periods] += again.rounds
        self.rules |= again.rules
        if periods.start == 0:
            self.details |= {so_far + number: values for number, values in again.details.items()}


def _larger(ours: list[float], theirs: list[float]) -> list[float]:
    return [max(pair) for pair in zip_longest(ours, theirs, fillvalue=0.0)]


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
