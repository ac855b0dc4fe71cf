"""Cuts a series into batches: runs of whole horizons that are solved together."""

import warnings
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.text import listed

MOST_TASKS = 24  # each task compiles its own models
_VALUES_PER_BATCH = 150_000  # enough to spread NumPy's overhead, and few enough to stay in the cache


@dataclass(frozen=True, eq=False)
class Horizons:
    """Those of a case. Each method takes values by period, and gives each period its horizon's."""

    starts: Ints
    lengths: Ints

    @classmethod
    def of(cls, case: Case, span: str = "period") -> "Horizons":
        is_linked = case.fleets or span != "period"
        starts = np.array([h.start for h in case.horizons(span)]) if is_linked else np.arange(len(case.times))
        return cls(starts, np.diff(starts, append=len(case.times)))

    def any(self, mask: Mask) -> Mask:
        return np.logical_or.reduceat(mask, self.starts).repeat(self.lengths)

    def max(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self.starts).repeat(self.lengths)

    def sum(self, values: Floats) -> Floats:
        if len(self.starts) == len(values):
            return values
        return np.add.reduceat(values, self.starts).repeat(self.lengths, axis=0)


def batches_of(
    case: Case,
    span: str = "period",
    singly: bool = False,
    values: int | None = None,
    any_length: bool = False,
) -> list[slice]:
    """Runs of horizons, which are equally long unless `any_length`. With `singly`, each horizon alone."""
    width = max(len(case.user_bus), len(case.topology.buses))
    most = 1 if singly else max((values or _VALUES_PER_BATCH) // width, 1)
    if case.horizon_length(span) == 1 and not case.fleets:
        return [slice(start, min(start + most, len(case.times))) for start in range(0, len(case.times), most)]
    batches: list[slice] = []
    last_length = 0
    for horizon in case.horizons(span):
        length = horizon.stop - horizon.start
        if batches and (any_length or length == last_length) and horizon.stop - batches[-1].start <= most:
            batches[-1] = slice(batches[-1].start, horizon.stop)
        else:
            batches.append(horizon)
        last_length = length
    return batches


def batches_for(
    executor: Executor | None, case: Case, span: str = "period", singly: bool = False, most: int | None = None
) -> list[slice]:
    """An executor gets smaller batches, so that all its workers have some."""
    if executor is None:
        return batches_of(case, span, singly, most)
    values = max(len(case.user_bus), len(case.topology.buses)) * -(-len(case.times) // MOST_TASKS)
    batches = batches_of(case, span, singly, min(values, most or _VALUES_PER_BATCH))
    if len(batches) == 1 and len(case.times) > 1:
        linking = listed(
            [fleet.device.noun(2) for fleet in case.fleets] or ["participants or added constraints"]
        )
        warnings.warn(
            f"The {linking} link all periods, so the series is solved whole, without the workers.",
            stacklevel=5,
        )
    return batches
