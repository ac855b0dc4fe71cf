"""Holds what was read against what a member's energy looks like, since a header may have misled."""

from collections import defaultdict
from hashlib import sha256

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters import shapes
from pyomo_sharing.text import amount, listed

_LEAST_PERIODS = 24  # fewer show no shape


def note_odd_profiles(taken: dict[str, Floats], fed: dict[str, Floats], clock: Ints, notes: Notes) -> None:
    """`clock` has the periods' starts in local time. Members with the same oddity share a Caution."""
    if len(clock) < _LEAST_PERIODS:
        return
    odd: dict[tuple[str, str], list[str]] = defaultdict(list)
    for side, profiles in (("demand", taken), ("feed-in", fed)):
        alike: dict[bytes, list[str]] = defaultdict(list)
        for name, kw in profiles.items():
            if not kw.any():
                continue
            if oddity := _oddity(kw, clock, is_demand=side == "demand" and name not in fed):
                odd[side, oddity].append(name)
            if not shapes.is_constant(kw):
                alike[sha256(kw.tobytes()).digest()].append(name)
        for names in (names for names in alike.values() if len(names) > 1):
            notes.caution(
                f"The {side} of {listed(names)} is the same in every period. If one meter was read twice, "
                "leave a copy out with --ignore."
            )
    for (side, oddity), names in odd.items():
        notes.caution(f"The {side} of {listed(names)} {oddity}")


def _oddity(kw: Floats, clock: Ints, is_demand: bool) -> str:
    if shapes.is_constant(kw):
        return (
            f"is always {amount(float(kw[0]))} kW. If that column is no reading, leave it out with --ignore."
        )
    if shapes.only_rises(np.round(kw, 9)):
        return "only ever rises. If it is a running count, give --unit FILE=register."
    if is_demand and shapes.is_like_sunshine(kw, clock):
        return "is 0 every night, like solar output. If it is fed in, give --direction FILE=fed-in."
    return ""
