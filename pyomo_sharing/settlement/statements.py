"""Statements by member and month, in cents that add up."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pyomo_sharing.arrays import NOISE, Floats
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.settlement.baseline import Baseline
from pyomo_sharing.settlement.cents import in_cents
from pyomo_sharing.settlement.rules import Division

_DECIMALS = 3  # of a kWh


@dataclass(frozen=True, eq=False)
class Ledger:
    """What is the same under every rule, as months x users."""

    users: pd.Index
    months: list[str]
    bought: Floats  # kWh
    sold: Floats
    own_cost: Floats
    baseline_payment: Floats  # NaN for a user without a baseline
    baseline_own_cost: Floats
    turnover: float  # the most money that one member's trade is worth

    @classmethod
    def of(
        cls,
        accounts: Accounts,
        baseline: Baseline,
        months: list[str],
        by_month: sparse.csr_matrix,
        participants: Collection[str],
    ) -> "Ledger":
        case, solved, net_demand = accounts.case, accounts.solved, accounts.choices.net_demand

        def monthly(values: Floats) -> Floats:
            return by_month @ (values if solved.all() else values[solved])

        bought = monthly(np.maximum(net_demand, 0)) * case.period_hours
        sold = np.maximum(bought - monthly(net_demand) * case.period_hours, 0)
        own_cost, alone = monthly(accounts.own_cost), monthly(baseline.payment)
        own_cost[:, case.user_ids.isin(participants)] = np.nan
        alone[:, np.isnan(alone).any(axis=0)] = np.nan
        level = max(
            np.abs(accounts.state.price[solved]).mean(), np.abs(case.values("import_price")).max(initial=0)
        )
        turnover = float(
            ((bought + sold).sum(axis=0).max() + len(solved) * case.period_hours * NOISE) * level
        )
        return cls(case.user_ids, months, bought, sold, own_cost, alone, monthly(baseline.own_cost), turnover)

    def gain(self, payment: Floats) -> Floats:
        return self.baseline_payment + self.baseline_own_cost - self.own_cost - payment


def statements(ledger: Ledger, rule: str, division: Division) -> pd.DataFrame:
    """The energy cost and the baseline's payment take up the rounding, so that each row adds up."""
    payment, fees, refund = map(in_cents, (division.payment, division.fees, division.refund))
    gain = ledger.gain(division.payment)
    has_baseline = np.where(np.isnan(gain), np.nan, 1.0)
    saving = in_cents(np.nan_to_num(gain)) * has_baseline
    other_gain = in_cents(np.nan_to_num(ledger.baseline_own_cost - ledger.own_cost)) * has_baseline
    money = {
        "energy_cost": payment - fees + refund,
        "fees": fees,
        "refund": refund,
        "payment": payment,
        "baseline_payment": payment + saving - other_gain,
        "other_gain": other_gain,
        "saving": saving,
    }
    energy = {
        "from_community": division.from_community,
        "from_grid": ledger.bought - division.from_community,
        "to_community": division.to_community,
        "to_grid": ledger.sold - division.to_community,
    }
    numbers = {name: kwh.round(_DECIMALS) for name, kwh in energy.items()} | {
        name: cents / 100 for name, cents in money.items()
    }
    labels = {
        "rule": rule,
        "user": ledger.users.repeat(len(ledger.months)),
        "month": ledger.months * len(ledger.users),
    }
    return pd.DataFrame(labels | {name: values.T.ravel() + 0.0 for name, values in numbers.items()})
