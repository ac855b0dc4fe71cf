"""What dispatch or the market decided, as arrays whose first axis is the period."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.errors import UnfinishedError
from pyomo_sharing.formulation.flows import Flows
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.results.history import Trace


@dataclass(frozen=True, eq=False)
class NetworkState(Flows):
    """The operator's side."""

    price: Floats  # by bus
    line_price: Floats  # by line: its shadow price, negative where the flow is at -limit; under ac, its size
    voltage_price: Floats  # like `voltage`: its limit's price per unit of sag, negative at v_max
    imported: Floats  # by grid connection; negative for exports

    @classmethod
    def of(
        cls, flows: Flows, price: Floats, line_price: Floats, voltage_price: Floats, imported: Floats
    ) -> "NetworkState":
        return cls(
            flows.flow, flows.voltage, flows.losses, flows.current, price, line_price, voltage_price, imported
        )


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

    @classmethod
    def blank(cls, case: Case, network: str) -> "Outcome":
        def zeros(*widths: int) -> list[Any]:
            return [np.zeros((len(case.times), width)) for width in widths]

        buses, lines = len(case.topology.buses), len(case.topology.from_bus)
        voltages, losses = buses * (network != "dc"), lines * (network == "ac")
        return cls(
            Choices(*zeros(*[len(case.user_bus)] * 3)),
            NetworkState(
                *zeros(lines, voltages, losses, losses, buses, lines, voltages, len(case.table("grid")))
            ),
        )

    def failed(self, kind: type[UnfinishedError] = UnfinishedError) -> Mask:
        """The periods that failed in this way."""
        failed = np.zeros(len(self.state.price), bool)
        for failure in self.failures:
            failed[failure.periods] = issubclass(failure.kind, kind)
        return failed

    def insert(self, periods: slice, part: "Outcome") -> None:
        """Take over the outcome of some of the periods. Parts must come in order."""
        self.choices[periods], self.state[periods] = part.choices, part.state
        self.solvers |= part.solvers
        for failure in part.failures:
            shifted = slice(periods.start + failure.periods.start, periods.start + failure.periods.stop)
            self.failures.append(replace(failure, periods=shifted))
        if part.trace is not None:
            self.trace = part.trace if self.trace is None else self.trace.followed_by(part.trace)

    def amend(self, horizon: slice, again: "Outcome") -> None:
        """Replace the answer to one horizon, or its failure."""
        self.choices[horizon], self.state[horizon] = again.choices, again.state
        self.solvers |= again.solvers
        self.failures = [failure for failure in self.failures if failure.periods != horizon]
        if self.trace is not None and again.trace is not None:
            self.trace.go_on(horizon, again.trace)
