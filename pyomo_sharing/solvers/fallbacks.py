"""The one list of attempts at a program, in their order. Each fallback is logged, with its cause."""

import logging
from typing import NamedTuple

from pyomo_sharing.solvers.backends.catalog import is_usable
from pyomo_sharing.solvers.program import Program

_log = logging.getLogger(__name__)
_CONVEX = ("linear", "quadratic", "smooth")

# Before any back end, the gateway tries a program that is better scaled. These take it back.
TRUE_PENALTIES, FAR_BOUNDS = "the penalties at their full size", "bounds that lie further away"


class Attempt(NamedTuple):
    name: str
    backend: str
    kinds: tuple[str, ...]  # of program that it is for
    damping: float = 0.0


ATTEMPTS = (
    Attempt("the simplex method", "highs", ("linear",)),
    Attempt("the nonlinear interior-point method", "ipopt", ("smooth",)),
    Attempt("the usual method", "piqp", (*_CONVEX, "nonlinear", "window")),
    Attempt("proximal steps", "piqp", _CONVEX, damping=1e-2),
    Attempt("the nonlinear interior-point method", "ipopt", ("nonlinear",)),
    Attempt("the active-set method", "highs", ("quadratic", "smooth", "window")),
)


def attempts_at(program: Program, solver: str, is_window: bool) -> list[Attempt]:
    """A solver that is named takes PIQP's place, and no other is tried."""
    kind = "linear" if program.is_linear else "quadratic" if program.smooth is None else "smooth"
    if program.nonlinear is not None:
        kind = "nonlinear"
    elif is_window and solver == "auto":
        kind = "window"
    fitting = [attempt for attempt in ATTEMPTS if kind in attempt.kinds]
    if solver != "auto":
        return [attempt._replace(backend=solver) for attempt in fitting if attempt.backend == "piqp"]
    # HiGHS's QP solver would take hours for a window.
    is_too_slow = kind == "window" and not program.is_linear
    return [a for a in fitting if is_usable(a.backend) and not (is_too_slow and a.backend == "highs")]


def log_fallback(program: Program, name: str, cause: object) -> None:
    _log.info(
        "A program of %d variables falls back on %s: %s.", len(program.cost), name, str(cause).rstrip(".")
    )
