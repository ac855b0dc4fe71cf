"""Formats that are no plain table, and that whole countries use. Each is known by its content."""

from pyomo_sharing.files.sheet import TableText
from pyomo_sharing.importers.meters.formats import eda, green_button, nem12, omie
from pyomo_sharing.importers.meters.formats.records import head_of
from pyomo_sharing.importers.meters.tracks import MeterTable

_FORMATS = (
    (eda.SIGNATURE, eda.read_report),
    (nem12.SIGNATURE, nem12.read_nem12),
    (green_button.XML_SIGNATURE, green_button.read_xml),
    (green_button.CSV_SIGNATURE, green_button.read_blocks),
    (omie.SIGNATURE, omie.read_prices),
)


def read_known_format(text: TableText) -> MeterTable | None:
    head = head_of(text)
    return next((read(text) for signature, read in _FORMATS if signature.search(head)), None)
