"""The record of a market's rounds, kept within a fixed size."""

from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints, Mask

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
    tie_rounds: int = 0  # the most that any horizon took to break its ties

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
            tie_rounds=max(self.tie_rounds, later.tie_rounds),
        )

    def unused(self, periods: int) -> "Trace":
        """One like it for so many periods, before any round."""
        return Trace(np.zeros(periods, int), self.buses, self.users, set(self.rules))

    def during(self, periods: slice) -> "Trace":
        """Of one window in a batch. The batch's mismatches stand for its own, up to its last round."""
        rounds = self.rounds[periods]
        mismatch = [*self.mismatch[: rounds.max() - 1], *self.mismatch[-1:]]
        return replace(
            self, rounds=rounds, of_settled=mismatch, details=self.details if not periods.start else {}
        )

    def go_on(self, periods: slice, again: "Trace") -> None:
        """Add the rounds in which these periods were cleared once more."""
        so_far = int(self.rounds[periods].max())
        self.of_settled = _larger(self.of_settled or self.of_failed, [0.0] * so_far + again.mismatch)
        self.rounds[periods] += again.rounds
        self.rules |= again.rules
        self.tie_rounds = max(self.tie_rounds, again.tie_rounds)
        if periods.start == 0:
            self.details |= {so_far + number: values for number, values in again.details.items()}


def _larger(ours: list[float], theirs: list[float]) -> list[float]:
    return [max(pair) for pair in zip_longest(ours, theirs, fillvalue=0.0)]
