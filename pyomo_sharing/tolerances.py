"""The tolerances that decide whether an answer is accepted, in the order in which they depend on each other.

Each stage must be more exact than the next one asks for. `tests/test_tolerances.py` holds them to that.

    solver's KKT error:  POLISHED < DOUBTFUL < OF_A_WINDOW < ACCEPTED
    power:               the market's last mismatch < the KKT check's floor < EVEN <= OVERLOAD
    price:               MARKET_PRICE_GAP + TIE_SHIFT < OF_A_PRICE

Powers and prices are shares of the case's one `Scale`, so no verdict depends on the units. A guard that only
keeps one algorithm's arithmetic sound, such as a damping, stands beside that algorithm instead.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_sharing.arrays import Floats

# The KKT error of a program whose values and duals are scaled to about 1.
POLISHED = 1e-11  # below it, polishing has nothing to add
DOUBTFUL = 1e-8  # above it, an SQP step may have failed because it is infeasible
OF_A_WINDOW = 3e-7  # is left unpolished, since polishing would take as long again
ACCEPTED = 1e-6
OF_A_WINDOWS_TIE_BREAK = 2e-5  # on the far smaller scale of the tie-break's costs
OF_AN_SQP_STEP = 1e-3  # since only the last step's answer counts

# Sensitivity analysis, on a polished answer.
AT_A_BOUND = 1e-7  # of a typical value or dual: nearer than this, a bound holds, or a dual is 0
OF_A_DIRECTION = 1e-6  # by which a move may be off, for each unit of the change that causes it

# Power, as a share of a typical user's. The first two grow with the root of the number of users.
MARKET_MISMATCH = 3e-9  # at which a market without devices stops
RESOLUTION = 1e-7  # at which one with devices stops
COARSER_IF_NOT_CONVEX = 4  # resolutions, for a long series: it would spend half its rounds on the last digit
COARSER_FOR_TIES = 2  # times the first stop, since the demands that a tie-break holds may be off by that
FLOOR = 10  # resolutions by which the KKT check lets any power be off
INFEASIBLE = 1e-9  # the least change that an output needs to count as not absorbable

# Power, as a share of its own size.
OF_ALL_POWER = 1e-9  # in a period, which sums and solvers carry into each of its balances
OF_A_POWER = 1e-6  # by which the KKT check lets it be off, beside the floor
EVEN = 1e-4  # of the largest power: by how much a plan may differ from the most even one
OVERLOAD = 1e-4  # of a limit: a plan that rests on one does not break it

# Price, as a share of its own size plus the typical one.
MARKET_PRICE_GAP = 3e-6  # ADMM's dual residual at which the market stops
TIE_SHIFT = 3e-6  # which the tie-break's squares add to the price of the largest power
OF_A_PRICE = 1e-5  # by which the KKT check lets it be off
SUSPICIOUS_PRICE = 1e6  # a market that cannot clear shows only as prices that grow this far

OF_A_VOLTAGE = 1e-8  # p.u.
NOISE = 1e-6  # kW, or share of the largest price, below which tables and reports show nothing


@dataclass(frozen=True)
class Tolerances:
    """Of the KKT check on one case. Each quantity is held to its own size, so none can hide another."""

    resolution: float  # the kW that count as nothing
    price_level: float
    looseness: float = 1.0  # by which a caller has asked for less accuracy

    def loosened(self, factor: float) -> "Tolerances":
        return replace(self, looseness=max(factor, 1.0))

    def floor(self, volume: Floats | float = 0.0) -> Floats:
        """The kW that any power may be off, in periods in which so many kW move."""
        return self.looseness * np.maximum(FLOOR * self.resolution, OF_ALL_POWER * volume)

    def power(self, size: Floats, floor: Floats | float) -> Floats:
        return OF_A_POWER * size + floor

    def price(self, price: Floats) -> Floats:
        return OF_A_PRICE * (np.abs(price) + self.looseness * self.price_level)
