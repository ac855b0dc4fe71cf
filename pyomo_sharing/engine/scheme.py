"""What the engine asks of dispatch and of the market."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_sharing.arrays import Mask
from pyomo_sharing.case import Case
from pyomo_sharing.engine.fallbacks import Fallback
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.extension.constraints import Extension
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.responses.tie_break import TieBreak
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.tolerances import Tolerances

Progress = Callable[[int, int], None]  # (periods done, periods in all)
Explain = Callable[[slice], str | None]  # why a horizon cannot be absorbed, or None
Tick = Callable[[int], None]  # hears of newly finished periods, also of none; it raises to end the work


def ignore(_: object) -> None:
    """An Explain that knows no cause, or a Tick that nobody hears. Unlike a lambda, it can be pickled."""


@dataclass(frozen=True, eq=False)
class Cheapest:
    """A cheapest plan, and the way on from it to the optimum with a tie-break, in some of its horizons."""

    outcome: Outcome
    with_tie_break: Callable[[TieBreak, Mask], Outcome]


class Method(NamedTuple):
    solve: Callable[[slice], Cheapest]  # whole horizons of a case
    fallback: Fallback | None = None  # which it is, unless it is the usual method


@dataclass(frozen=True, eq=False)
class Scheme(ABC):
    """Dispatch or the market, with its options for one case. It can be pickled, for other processes."""

    model: NetworkModel
    tolerances: Tolerances
    is_even: bool  # whether ties are to be broken
    extension: Extension | None = field(default=None, kw_only=True)  # the constraints of `extend=`

    @property
    def participants(self) -> Collection[str]:
        """The users who answer for themselves."""
        return ()

    @property
    def span(self) -> str:
        """The periods that those or the added constraints link, as in a Device."""
        return "series" if self.extension else "period"

    @property
    def solves_windows_together(self) -> bool:
        return False

    @abstractmethod
    def batches(self, case: Case, executor: Executor | None) -> list[slice]:
        """The runs of horizons that a method takes at once."""

    @abstractmethod
    def methods(self, job: "Job") -> Sequence[Method]:
        """The usual one, and then those to fall back on."""


@dataclass(frozen=True, eq=False)
class Job:
    """A case under a scheme, with what all of its batches share."""

    case: Case
    scheme: Scheme
    templates: Templates = field(default_factory=Templates)
    explain: Explain = ignore
    tick: Tick = ignore
