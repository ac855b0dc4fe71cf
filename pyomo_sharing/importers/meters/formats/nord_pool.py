"""Spells out what the price files of Nord Pool leave unsaid, after which they are plain tables.

The older files and many Nordic sheets give hours as `00 - 01`. Those of the data portal give no unit of
energy.
"""

import re
from dataclasses import replace

from pyomo_sharing.files.sheet import TableText
from pyomo_sharing.importers.meters.formats.records import head_of

_HOURS = re.compile(r'(?:(?<=[;,\t"])|(?<=\d )[Kk]l\. ?)([012]\d)[^\S\n]?-[^\S\n]?([012]\d)(?=[;,\t"])')
_LEAST_HOURS = 23
_PORTAL = re.compile(r'\A"?Delivery Start \(.*Price \([A-Z]{3}\)')


def spelled_out(text: TableText) -> TableText:
    """Any other table is returned as it is. Rows keep their numbers."""
    head = head_of(text)
    lines = head.splitlines()[: 10 * _LEAST_HOURS]
    hours = [found[0] for line in lines if len(found := _HOURS.findall(line)) == 1]
    has_hours = len({start for start, end in hours if (int(end) - int(start)) % 24 == 1}) >= _LEAST_HOURS
    if not has_hours and not _PORTAL.match(head):
        return text
    with text.stream() as stream:
        content = stream.read()
    if has_hours:
        content = _HOURS.sub(r"\1:00 - \2:00", content)
        if any("Elspot" in line for line in lines):
            content = content.replace("Hours", "Hours (CET)", 1)
    else:
        content = re.sub(r"Price \(([A-Z]{3})\)", r"Price (\1/MWh)", content)
    return replace(text, data=content.encode(), encoding="utf-8")
