"""Statements by member and month, in cents that add up."""

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.settlement.cents import in_cents
from pyomo_sharing.settlement.ledger import Ledger
from pyomo_sharing.settlement.rules import Division

_DECIMALS = 3  # of a kWh


def _true_to_its_sign(saving: Ints, gain: Floats) -> Ints:
    """Rounding must not make a loser. Where it would, the baseline's payment takes it up instead."""
    rounded = np.diff(np.round(100 * gain.cumsum(axis=0)), axis=0, prepend=0).astype(np.int64)
    differs = (np.sign(saving) != np.sign(rounded)).any(axis=0)
    differs |= np.sign(saving.sum(axis=0)) != np.sign(rounded.sum(axis=0))
    return np.where(differs, rounded, saving)


def statements(ledger: Ledger, rule: str, division: Division) -> pd.DataFrame:
    """The energy cost and the saving take up the rounding, so that each row adds up."""
    payment, fees, refund = map(in_cents, (division.payment, division.fees, division.refund))
    gain = ledger.gain(division.payment)
    has_baseline = np.where(np.isnan(gain), np.nan, 1.0)
    alone, other_gain = ledger.baseline_in_cents
    saving = _true_to_its_sign(alone + other_gain - payment, np.nan_to_num(gain)) * has_baseline
    other_gain = other_gain * has_baseline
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
