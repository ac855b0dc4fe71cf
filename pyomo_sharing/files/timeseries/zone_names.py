"""The time zones that headers and titles name."""

import re

from pyomo_sharing.files.timeseries.stamp_text import ZONE_ABBREVIATIONS
from pyomo_sharing.files.timeseries.zones import is_zone

_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])|(?-i:(?<=[a-z])(?:UTC|Utc))", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC|GMT)\s?([+-])(\d\d?)(?::?(\d\d))?")
_LOCAL = re.compile(r"lo[ck]al|ortszeit", re.IGNORECASE)
_MOMENT = re.compile(r"\d:\d\d:\d\d|\d{4}.* \d\d:\d\d")


def zones_in(text: str) -> list[str]:
    """The zones that a text names, UTC first."""
    names = re.findall(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", text)
    abbreviations = re.findall(r"(?<![A-Za-z])[A-Z]{3,4}(?![A-Za-z])", text)
    local = [*names, *(ZONE_ABBREVIATIONS.get(word.lower(), "") for word in abbreviations)]
    local = [zone for zone in local if zone and is_zone(zone)]
    if offset := _OFFSET.search(text):
        if local or _LOCAL.search(text):
            return local  # as in "local time (UTC+1)", whose offset holds only in winter
        return list(filter(is_zone, [f"{offset[1]}{int(offset[2]):02}:{offset[3] or '00'}"]))
    # PVGIS names itself, but not that its stamps are UTC.
    return ["UTC", *local] if _UTC.search(text) or "PVGIS" in text else local


def zones_in_titles(rows: list[list[str]]) -> list[str]:
    """Those that rows around a table name, apart from such as `Created 2024-07-01 08:00 UTC`."""
    return [zone for line in map(" ".join, rows) if not _MOMENT.search(line) for zone in zones_in(line)]
