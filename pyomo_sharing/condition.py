"""One thing that must hold in every period of an answer."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask

Measure = Literal["price_error", "imbalance", "limit_excess"]


@dataclass(frozen=True, eq=False)
class Condition:
    """`miss` is periods x items, in the user's units, and may be as large as `allowed`."""

    measure: Measure | None  # the certificate's figure that it counts towards, if it is in that figure's unit
    miss: Floats
    allowed: Floats | float
    ids: Any
    sentence: str  # with the places {id} and {miss}

    def broken(self) -> Mask:
        """By period. A miss that is not a number counts."""
        return np.asarray(~(self.miss <= self.allowed).all(axis=1))

    def worst(self, periods: Ints | Mask | slice) -> tuple[float, str]:
        """The largest miss in these periods, as a multiple of what is allowed, and its sentence."""
        miss = self.miss[periods]
        share = np.nan_to_num(miss / np.broadcast_to(self.allowed, self.miss.shape)[periods], nan=np.inf)
        period, item = np.unravel_index(share.argmax(), share.shape)
        return share[period, item], self.sentence.format(id=self.ids[item], miss=f"{miss[period, item]:.3g}")
