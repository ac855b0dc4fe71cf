"""Wording that messages share."""

import difflib
import math
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

_MOST_CANDIDATES = 20_000  # difflib compares one by one


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that names the closest known word, with a leading space, or nothing."""
    by_lower_case = {name.lower(): name for name in islice(known, _MOST_CANDIDATES)}
    word = word.lower()
    swapped = [name for name in by_lower_case if len(name) == len(word) and sorted(name) == sorted(word)]
    close = swapped or difflib.get_close_matches(word, by_lower_case, n=1, cutoff=0.6)
    return f' Did you mean "{by_lower_case[close[0]]}"?' if close else ""


def listed(names: Sequence[str], most: int = 4) -> str:
    """`a, b and c`, or `a, b, c, d and 7 more`."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _noun(noun: str, number: int) -> str:
    if number == 1:
        return noun
    return noun + "es" if noun.endswith("s") else noun[:-1] + "ies" if noun.endswith("ry") else noun + "s"


def counted(number: int, noun: str) -> str:
    """`1 bus`, `2 buses`."""
    return f"{number:,} {_noun(noun, number)}"


def named(noun: str, ids: Any, most: int = 4) -> str:
    """`bus 4`, `buses 4 and 7`."""
    return f"{_noun(noun, len(ids))} {listed(ids, most)}"


def printable(text: str) -> str:
    """The text with control characters spelled out, so that an id cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def amount(value: float, scale: float | None = None, digits: int = 5) -> str:
    """A number without an exponent, with the decimals that show `scale` to so many digits. NaN is blank."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "no limit"
    size = abs(value) if scale is None or not math.isfinite(scale) else scale
    decimals = min(max(digits - 1 - math.floor(math.log10(size)), 0), 6) if size else 0
    text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if scale is None and decimals else text
