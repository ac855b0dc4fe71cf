"""Dividing an amount among members."""

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, summed_by


def ratio(part: Floats | float, whole: Floats | float, otherwise: Floats | float = 0.0) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(whole != 0, part / whole, otherwise)


def pro_rata(amount: Floats, weight: Floats, group: Ints) -> Floats:
    """Rows x groups to rows x members, by their weights, or equally in a group that has none."""
    total, count = summed_by(group, weight, amount.shape[1]), np.bincount(group, minlength=amount.shape[1])
    return (
        ratio(amount, total)[:, group] * weight
        + (ratio(amount, count.astype(float)) * (total == 0))[:, group]
    )
