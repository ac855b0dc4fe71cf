"""Tells quickly that no id repeats. Python's own hashing of a million ids takes longer than their market."""

import numpy as np
from numpy.typing import NDArray

from pyomo_sharing.arrays import Ints

_FEW = 10_000
_SCATTER = np.uint64(
    0x9E3779B97F4A7C15
)  # odd, so multiplying by it loses nothing, and it mixes the high bits
_LONGEST = 64  # bytes of an id that are looked at


def may_repeat(ids: NDArray[np.object_]) -> bool:
    """False only if all these texts differ."""
    if len(ids) <= _FEW:
        return len(set(ids.tolist())) < len(ids)
    joined = "\0".join(ids.tolist()) + "\0" + 8 * "."  # room to read a whole word at the last id
    text = np.frombuffer(joined.encode(errors="surrogatepass"), np.uint8)
    ends = np.flatnonzero(text == 0)
    return len(ends) != len(ids) or _has_equal(_fingerprints(text, ends))


def _fingerprints(text: NDArray[np.uint8], ends: Ints) -> NDArray[np.uint64]:
    """Of the ids that end at these bytes, read eight bytes at a time."""
    words = np.ndarray(len(text) - 7, "<u8", text.data, strides=1)
    starts = np.concatenate([[0], ends[:-1] + 1])
    lengths, masks = ends - starts, np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
    prints = np.zeros(len(ends), np.uint64)
    for offset in range(0, min(int(lengths.max()), _LONGEST), 8):
        prints ^= prints >> np.uint64(29)
        prints += words[np.minimum(starts + offset, ends)] & masks.take(lengths - offset, mode="clip")
        prints *= _SCATTER
    return prints


def _has_equal(prints: NDArray[np.uint64]) -> bool:
    """Each goes to a slot by its high bits, and only those that find another there are sorted."""
    bits, numbers = len(prints).bit_length() + 1, np.arange(len(prints), dtype=np.int32)
    slots, holder = (prints >> np.uint64(64 - bits)).view(np.int64), np.empty(1 << bits, np.int32)
    holder[slots] = numbers
    holders = holder[slots]
    displaced = np.flatnonzero(holders != numbers)
    rest = np.sort(prints[displaced])
    return bool((prints[holders[displaced]] == prints[displaced]).any() or (rest[1:] == rest[:-1]).any())
