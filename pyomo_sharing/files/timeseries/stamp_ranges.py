"""Splits stamps that give a period's start and end, such as `21.06.2024 08:00-08:15`."""

import re

_SPACED = re.compile(
    r"(.*?\d:\d\d.*?)\s*(?:\s-\s|[\u2013\u2014]|\s(?:to|bis|tot|à|a)\s|[-/](?=\d{4}-|\d\d[./]\d\d[./]))\s*"
    r"(.*\d:\d\d.*)"
)
_TIGHT = re.compile(r"(.*?(\d{1,2}:\d\d)(?::\d\d)?(?:\s?[apAP][mM])?)-((\d{1,2}:\d\d)(?::\d\d)?\D*)")
_OFFSET = re.compile(r"(?:0?\d|1[0-2]):[03]0")  # all that lie west of Greenwich
_CLOCK = re.compile(r"\d{1,2}:\d\d")
_STAMPS_SAMPLED = 50


def split_ranges(texts: list[str]) -> tuple[list[str], list[str]] | None:
    """The starts and the ends, or None if these are no ranges. An end without a date gets its start's."""
    sample = texts[:_STAMPS_SAMPLED]
    if 2 * sum(bool(_SPACED.fullmatch(text)) for text in sample) >= len(sample):
        pattern, end_group = _SPACED, 2
    elif _are_tight_ranges(sample):
        pattern, end_group = _TIGHT, 3
    else:
        return None
    starts, ends = [], []
    for text in texts:
        match = pattern.fullmatch(text)
        start, end = match.group(1, end_group) if match else (text, "")
        if _CLOCK.match(end) and (clock := _CLOCK.search(start)):
            end = start[: clock.start()] + end
        starts.append(start)
        ends.append(end)
    return starts, ends


def _are_tight_ranges(sample: list[str]) -> bool:
    """`08:00-09:00` may end in a UTC offset. Offsets take two values at most, and only certain ones."""
    clocks = [match.group(2, 4) for text in sample if (match := _TIGHT.fullmatch(text))]
    ends = {end for _, end in clocks}
    if 2 * len(clocks) < len(sample):
        return False
    follows_on = len(clocks) == len(ends) == 2 and clocks[0][1] == clocks[1][0]
    return len(ends) > 2 or follows_on or not all(map(_OFFSET.fullmatch, ends))
