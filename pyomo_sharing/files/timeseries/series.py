"""A quantity that is constant between edges in time. Moving it to other edges keeps its integral."""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Series:
    edges: Ints  # in seconds, rising
    values: Floats  # one between each two edges; NaN where nothing is known
    is_spread: Mask  # where only the integral over a longer span is known

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def end(self) -> int:
        return int(self.edges[-1])

    @property
    def is_gap(self) -> Mask:
        return np.isnan(self.values) | self.is_spread

    def total(self, sign: int = 0) -> float:
        """The integral in hours: of all values, or the size of that of the positive or negative ones."""
        values = np.maximum(sign * self.values, 0) if sign else self.values
        return float(np.nansum(values * np.diff(self.edges))) / 3600

    def gaps(self) -> Ints:
        """The start and end of each gap, as gaps x 2."""
        return self.edges[np.flatnonzero(np.diff(self.is_gap, prepend=False, append=False))].reshape(-1, 2)

    def on(self, edges: Ints) -> "Series":
        """The same between these edges, which must include all of its own that lie in their span."""
        if np.array_equal(edges, self.edges):
            return self
        pieces = np.searchsorted(self.edges, edges[:-1], "right")
        values = np.concatenate([[np.nan], self.values, [np.nan]])
        return Series(edges, values[pieces], np.concatenate([[False], self.is_spread, [False]])[pieces])

    def trimmed(self) -> "Series | None":
        """From the first known value to the last; None if there is none."""
        is_known = ~np.isnan(self.values)
        if not is_known.any():
            return None
        first, stop = int(np.argmax(is_known)), len(is_known) - int(np.argmax(is_known[::-1]))
        return Series(self.edges[first : stop + 1], self.values[first:stop], self.is_spread[first:stop])

    def extended(self, start: int, end: int) -> "Series":
        """The same, with a gap before and after as far as it takes to reach these instants."""
        if self.start <= start and end <= self.end:
            return self
        return self.on(np.union1d(self.edges, [min(start, self.start), max(end, self.end)]))

    def within(self, start: int, end: int) -> "Series":
        """The part of its span between these instants, which must overlap it."""
        if start <= self.start and self.end <= end:
            return self
        return self.on(np.unique(np.clip(self.edges, start, end)))

    def means(self, grid: Ints) -> tuple[Floats, Floats]:
        """The mean in each period of the grid, taking unknown values as 0, and the share that is in a gap."""
        means, missing = np.zeros(len(grid) - 1), np.zeros(len(grid) - 1)
        first = int(np.searchsorted(grid, self.start))
        if np.array_equal(grid[first : first + len(self.edges)], self.edges):
            periods, is_unknown = slice(first, first + len(self.values)), np.isnan(self.values)
            means[periods], missing[periods] = np.where(is_unknown, 0, self.values), is_unknown
            return means, missing
        part = self.within(int(grid[0]), int(grid[-1]))
        fine = part.on(np.union1d(part.edges, grid[(grid > part.start) & (grid < part.end)]))
        period = np.searchsorted(grid, fine.edges[:-1], "right") - 1
        shares, is_unknown = np.diff(fine.edges) / np.diff(grid)[period], np.isnan(fine.values)
        means += np.bincount(period, np.where(is_unknown, 0, fine.values) * shares, len(means))
        return means, missing + np.bincount(period, is_unknown * shares, len(means))


def aligned(series: list[Series]) -> list[Series]:
    """All of them between the same edges."""
    if all(np.array_equal(each.edges, series[0].edges) for each in series[1:]):
        return series
    edges = np.unique(np.concatenate([each.edges for each in series]))
    return [each.on(edges) for each in series]


def overlaid(upper: Series, lower: Series) -> Series:
    """The upper series, with the lower one in its gaps and beyond its ends."""
    upper, lower = aligned([upper, lower])
    shows = np.isnan(upper.values) | (upper.is_spread & ~lower.is_gap)
    return Series(
        upper.edges,
        np.where(shows, lower.values, upper.values),
        np.where(shows, lower.is_spread, upper.is_spread),
    )
