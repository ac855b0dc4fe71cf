"""What dispatch or the market decided, as arrays whose first axis is the period."""

from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_sharing.arrays import ByPeriod, Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.engine.trace import Trace
from pyomo_sharing.errors import UnfinishedError
from pyomo_sharing.extension.tolls import Tolls
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.networks.power_flow import NetworkState, losses_by_island
from pyomo_sharing.responses.choices import Choices


@dataclass(frozen=True, eq=False)
class TiePrices(ByPeriod):
    """By user: the prices of the problem with the tie-break. They show whether joined plans are even."""

    at_bus: Floats
    at_meter: Floats

    @classmethod
    def of(cls, case: Case, outcome: "Outcome") -> "TiePrices":
        at_bus, at_meter = outcome.selling_price(case), outcome.choices.meter_price
        return cls(at_bus, at_bus.copy() if at_meter is None else at_meter)


@dataclass(frozen=True)
class Failure:
    periods: slice
    kind: type[UnfinishedError]
    cause: str


@dataclass(eq=False)
class Outcome:
    choices: Choices
    state: NetworkState
    failures: list[Failure] = field(default_factory=list)
    solvers: set[str] = field(default_factory=set)
    trace: Trace | None = None  # of a market
    uneven: Mask = field(default_factory=lambda: np.zeros(0, bool))  # the periods whose ties were not broken
    tie_prices: TiePrices | None = None
    tolls: Tolls | None = None  # of added constraints, which make the series one horizon

    def __post_init__(self) -> None:
        if not len(self.uneven):
            self.uneven = np.zeros(len(self.state.price), bool)

    def __getitem__(self, periods: slice) -> "Outcome":
        """A view of these whole horizons."""
        start, stop = periods.start, periods.stop
        inside = (failure for failure in self.failures if start <= failure.periods.start < stop)
        failures = [replace(failure, periods=shifted(failure.periods, -start)) for failure in inside]
        tie_prices = None if self.tie_prices is None else self.tie_prices[periods]
        return Outcome(
            self.choices[periods],
            self.state[periods],
            failures,
            self.solvers,
            None,
            self.uneven[periods],
            tie_prices,
            self.tolls and self.tolls.during(periods),
        )

    @classmethod
    def blank(cls, case: Case, model: NetworkModel) -> "Outcome":
        return cls(Choices.blank(len(case.times), len(case.user_bus)), model.blank_state(case.network))

    def toll_on(self, variable: str, items: int) -> Floats | float:
        return self.tolls.on(variable, items) if self.tolls else 0.0

    def selling_price(self, case: Case) -> Floats:
        """What each user gets for a sale."""
        return case.rates.selling_price(self.state.price) + self.toll_on("purchase", len(case.user_bus))

    def failed(self, kind: type[UnfinishedError] = UnfinishedError) -> Mask:
        """The periods that failed in this way."""
        failed = np.zeros(len(self.state.price), bool)
        for failure in self.failures:
            failed[failure.periods] = issubclass(failure.kind, kind)
        return failed

    def insert(self, periods: slice, part: "Outcome") -> None:
        """Take over the outcome of some of the periods. Parts must come in order."""
        self._put(periods, part)
        if part.trace is not None:
            self.trace = part.trace if self.trace is None else self.trace.followed_by(part.trace)

    def amend(self, periods: slice, again: "Outcome") -> None:
        """Replace the answer to some whole horizons, or their failure."""
        self.failures = [f for f in self.failures if not periods.start <= f.periods.start < periods.stop]
        self._put(periods, again)
        self.failures.sort(key=lambda failure: failure.periods.start)
        self.add_rounds(periods, again.trace)

    def add_rounds(self, periods: slice, trace: Trace | None) -> None:
        if trace is not None:
            self.trace = self.trace or trace.unused(len(self.uneven))
            self.trace.go_on(periods, trace)

    def _put(self, periods: slice, part: "Outcome") -> None:
        self.choices[periods], self.state[periods] = part.choices, part.state
        self.uneven[periods], self.tolls = part.uneven, part.tolls
        self.solvers |= part.solvers
        self.failures += [replace(f, periods=shifted(f.periods, periods.start)) for f in part.failures]


def purchases(case: Case, outcome: Outcome) -> Floats:
    """The kW on which the fee is due, by island: what members buy, and the losses."""
    by_members = case.rates.by_island(np.maximum(outcome.choices.net_demand, 0))
    return by_members + losses_by_island(case.topology, outcome.state.losses)


def shifted(periods: slice, by: int) -> slice:
    return slice(periods.start + by, periods.stop + by)
