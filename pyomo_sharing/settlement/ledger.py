"""Each member's energy and money by month, at bus prices and in the baseline."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.engine import Progress
from pyomo_sharing.engine.batches import batches_of
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.settlement.baseline import Baseline
from pyomo_sharing.settlement.cents import in_cents
from pyomo_sharing.tolerances import NOISE


@dataclass(frozen=True, eq=False)
class Ledger:
    """What is the same under every rule, as months x users."""

    users: pd.Index
    months: list[str]
    bought: Floats  # kWh
    sold: Floats
    at_bus_prices: Floats  # payments, with the fee on every purchase
    own_cost: Floats  # NaN for a participant
    baseline_payment: Floats  # NaN for a user without a baseline
    baseline_own_cost: Floats
    moved_hours: float  # in which a limit keeps members from their own best plans
    turnover: float  # the most money that one member's trade is worth

    @classmethod
    def of(
        cls, result: Result, months: list[str], by_month: sparse.csr_matrix, progress: Progress | None
    ) -> "Ledger":
        """`by_month` adds up the solved periods."""
        case, accounts, hours = result.case, result._accounts, result.case.period_hours
        baseline = Baseline(result, progress)
        sums = _sums(result, baseline, by_month)
        bought = sums["bought"] * hours
        sold = np.maximum(bought - sums["net_demand"] * hours, 0)
        own_cost, alone = sums["own_cost"], sums["baseline_payment"]
        own_cost[:, case.user_ids.isin(result._participants)] = np.nan
        alone[:, np.isnan(alone).any(axis=0)] = np.nan

        most_traded = (bought + sold).sum(axis=0).max() + len(case.times) * hours * NOISE
        return cls(
            users=case.user_ids,
            months=months,
            bought=bought,
            sold=sold,
            at_bus_prices=sums["at_bus_prices"],
            own_cost=own_cost,
            baseline_payment=alone,
            baseline_own_cost=sums["baseline_own_cost"],
            moved_hours=int(baseline.is_limited[accounts.solved].sum()) * hours,
            turnover=float(most_traded * case.scale.price),
        )

    @cached_property
    def baseline_in_cents(self) -> tuple[Ints, Ints]:
        """Its payments, and what sharing saves of the members' own costs. Both are 0 where unknown."""
        other_gain = np.where(np.isnan(self.baseline_payment), 0, self.baseline_own_cost - self.own_cost)
        return in_cents(np.nan_to_num(self.baseline_payment)), in_cents(np.nan_to_num(other_gain))

    def gain(self, payment: Floats) -> Floats:
        return self.baseline_payment + self.baseline_own_cost - self.own_cost - payment


def _sums(result: Result, baseline: Baseline, by_month: sparse.csr_matrix) -> dict[str, Floats]:
    """A batch stays in the processor's cache, which a year does not."""
    accounts, solved = result._accounts, result._accounts.solved
    of_all_periods = (by_month @ sparse.identity(len(solved), format="csr")[solved]).tocsc()
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros((by_month.shape[0], len(result.case.user_ids))))
    for periods in (periods for periods in batches_of(result.case, any_length=True) if solved[periods].any()):
        batch, monthly = accounts.during(periods), of_all_periods[:, periods]
        payment, own_cost = baseline.money(periods, batch)
        by_period = {
            "bought": np.maximum(batch.traded, 0),
            "net_demand": batch.traded,
            "at_bus_prices": batch.payment,
            "own_cost": batch.own_cost,
            "baseline_payment": payment,
            "baseline_own_cost": own_cost,
        }
        for name, values in by_period.items():
            sums[name] += monthly @ values
    return sums
