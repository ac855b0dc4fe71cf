"""The paper's third scheme: nobody shares, so each prosumer's own demand must match its own output."""

import numpy as np

from pyomo_sharing.arrays import Ints
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.flexibility import BusTotals
from pyomo_sharing.region.horizon import Flexibility
from pyomo_sharing.text import named


def alone(case: Case) -> Flexibility:
    """The prosumers with no network. As in the paper, consumers have no part in this scheme."""
    flexibility = Flexibility(case, None, devices=False)
    fixed, total = case.values("fixed_demand"), flexibility.totals.total
    # An output is never negative, so one prosumer's generator must not pass for room at its neighbour's.
    least = np.maximum(case.values("elastic_min"), -fixed)
    own = {"fixed_demand": fixed, "elastic_min": least, "elastic_max": case.values("elastic_max")}
    flexibility.series |= {name: total(values, case.is_prosumer) for name, values in own.items()}
    return flexibility


def why_not_alone(totals: BusTotals, period: int, sites: Ints) -> str:
    """Why no output at these sites makes every prosumer self-sufficient; nothing if one does.

    Sums over a bus would let one prosumer's surplus hide another's shortage, so this looks at each.
    """
    case = totals.case.during(slice(period, period + 1))
    fixed, output = case.values("fixed_demand")[0], case.values("renewable")[0]
    least, most = fixed + case.values("elastic_min")[0], fixed + case.values("elastic_max")[0]
    is_free = np.isin(totals.user_site, sites)
    lowest, highest = np.where(is_free, 0, output), np.where(is_free, np.inf, output)
    rounding = 1e-12 * (np.abs(fixed) + output)
    fails = case.is_prosumer & ((lowest > most + rounding) | (highest < least - rounding))
    if not fails.any():
        return ""
    return f"Own demand cannot match own output for {named('user', case.user_ids[fails])}."
