"""The families of disutility f(d), each written once as a Pyomo expression."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case.curves import evaluate, shape_of
from pyomo_sharing.errors import CaseError
from pyomo_sharing.locks import without_log

Disutility = Callable[[Any, Any, Any], Any]  # (d, alpha1, alpha2) -> money per hour


def quadratic(d: Any, alpha1: Any, alpha2: Any) -> Any:
    return alpha1 * d**2 + alpha2 * d


def exponential(d: Any, alpha1: Any, alpha2: Any) -> Any:
    return alpha1 * pyo.exp(alpha2 * d)


def logarithmic(d: Any, alpha1: Any, alpha2: Any) -> Any:
    return -alpha1 * pyo.log(alpha2 + d)


FAMILIES: dict[str, Disutility] = {f.__name__: f for f in (quadratic, exponential, logarithmic)}


class Curve:
    """A family's expression, ready to be evaluated for arrays of users."""

    def __init__(self, name: str, family: Disutility) -> None:
        m = pyo.ConcreteModel()
        m.d = pyo.Var()
        m.alpha = pyo.Param([0, 1], mutable=True)  # without values, so that none can be built in
        leaves: list[Any] = []
        variables: list[Any] = []
        try:
            with without_log():
                self._shape = shape_of(family(m.d, m.alpha[0], m.alpha[1]), leaves, variables)
        except Exception as error:  # the caller's own function
            raise CaseError(
                f'The disutility "{name}" must be a function (d, alpha1, alpha2) that returns a Pyomo '
                f"expression, without taking their values: {error}"
            ) from error
        if any(variable is not m.d for variable in variables):
            raise CaseError(f'The disutility "{name}" may depend on no variable but d.')
        # An int picks alpha1 or alpha2; a float is the number itself.
        self._constants = [
            0 if leaf is m.alpha[0] else 1 if leaf is m.alpha[1] else float(pyo.value(leaf))
            for leaf in leaves
        ]

    def __call__(self, d: Floats, alpha1: Floats, alpha2: Floats) -> list[Floats]:
        """Value, slope and curvature at d. They are NaN outside the function's domain."""
        constants = [(alpha1, alpha2)[c] if isinstance(c, int) else c for c in self._constants]
        with np.errstate(all="ignore"):
            return list(np.broadcast_arrays(*evaluate(self._shape, constants, d), d, alpha1, alpha2)[:3])

    def least_curvature(self, lower: Floats, upper: Floats, alpha1: Floats, alpha2: Floats) -> Floats:
        """The least f'' on a grid over the range, ends included; NaN where f is not finite there."""
        least: Floats = np.array(np.inf)
        for share in np.linspace(0, 1, 17):
            level, _, curvature = self(lower + share * (upper - lower), alpha1, alpha2)
            least = np.minimum(least, np.where(np.isfinite(level), curvature, np.nan))
        return least
