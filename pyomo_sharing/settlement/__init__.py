"""From a cleared result to bills: the baseline without sharing, the sharing rules, and statements."""

from pyomo_sharing.settlement.settling import Settlement, settle

__all__ = ["Settlement", "settle"]
