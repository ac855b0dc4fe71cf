"""The one list of fallbacks for a horizon, in the order in which they come into play. Each use is logged."""

import logging
from enum import Enum

import pandas as pd

from pyomo_sharing.text import counted

_log = logging.getLogger(__name__)


class Fallback(Enum):
    OPERATORS_MODEL = "the operator's Pyomo model"  # for a period that the active-set method leaves
    SINGLE_HORIZONS = "a program for each horizon"  # of a batch whose one program has no answer
    WIDER_WINDOWS = "wider windows"  # round the seams that fail the KKT check
    POLISHING = "a polished answer"  # of dispatch, by each solver in turn
    ADMM = "the proximal rule"  # where `auto` chose a faster one
    TIGHTER_TOLERANCE = "a tighter tolerance"  # of the market
    ANY_TIES = "any cheapest plan"  # if the most even one is not found, or fails the KKT check
    OTHER_SCHEME = "the other scheme"  # for the plans without sharing
    SHARED_PLANS = "the plans with sharing"  # for a baseline that misses a limit by a rounding error

    def log(self, times: pd.Index, cause: object) -> None:
        """`times` are the periods concerned, or their numbers."""
        where = counted(len(times), "period") + (
            f" from {times[0]}" if isinstance(times, pd.DatetimeIndex) else ""
        )
        _log.info("Falling back on %s in %s: %s.", self.value, where, str(cause).rstrip("."))
