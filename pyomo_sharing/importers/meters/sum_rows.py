"""Leaves out rows that sum up a day, a month or the whole download among the readings."""

from dataclasses import replace

import numpy as np

from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters.tracks import Track
from pyomo_sharing.text import counted

_AGREEMENT = 0.01


def without_sums(track: Track, notes: Notes) -> Track:
    """A sum is a row whose period holds several shorter ones. So the file must give starts and ends."""
    clock, lengths = track.stamps.clock, track.stamps.lengths
    if lengths is None or not len(lengths) or lengths.max() < 2 * np.median(lengths):
        return track
    start = clock if track.stamps.offsets is None else clock - track.stamps.offsets
    is_sum, disagree = np.zeros(len(clock), bool), []
    for length in np.unique(lengths[lengths >= 2 * np.median(lengths)]).tolist():
        parts = np.flatnonzero(~is_sum & (2 * lengths <= length))
        parts, rows = parts[np.argsort(start[parts], kind="stable")], np.flatnonzero(lengths == length)
        first, last = (np.searchsorted(start[parts], start[rows] + shift) for shift in (0, length))
        is_sum[rows] = last - first > 1
        running = np.append(0, np.nancumsum(track.values[parts]))
        total, value = running[last] - running[first], track.values[rows]
        means = total / np.maximum(last - first, 1)  # as of power
        fits = np.isclose(total, value, rtol=_AGREEMENT) | np.isclose(means, value, rtol=_AGREEMENT)
        disagree += track.rows[rows[is_sum[rows] & ~fits & ~np.isnan(value)]].tolist()
    if not is_sum.any():
        return track
    notes.append(f"{counted(int(is_sum.sum()), 'row')} of sums among the readings left out")
    if disagree:
        notes.caution(f'the sum of "{track.label}" in row {min(disagree)} differs from that of its readings')
    kept = ~is_sum
    return replace(track, stamps=track.stamps.take(kept), values=track.values[kept], rows=track.rows[kept])
