"""What a file holds, before anything is made of it."""

from dataclasses import dataclass

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters.keys import Key
from pyomo_sharing.importers.meters.stamps import Stamps


@dataclass(frozen=True, eq=False)
class Track:
    """The values of one column under one key."""

    header: str
    key: Key
    stamps: Stamps
    values: Floats  # NaN where blank
    rows: Ints  # of the file
    fault: str | None = None  # about a cell that is no number; it matters only if the track is used

    @property
    def names(self) -> list[str]:
        """All that a flag may call it."""
        key = self.key
        return list(filter(None, (key.member, key.point, key.meter, key.id, key.channel, self.header)))

    @property
    def label(self) -> str:
        return self.key.channel or self.header or "values"


@dataclass(frozen=True, eq=False)
class MeterTable:
    file: str
    tab: str  # the sheet's name in a workbook
    titles: list[list[str]]  # the rows above and below the table
    tracks: list[Track]
    notes: Notes
    is_utc_by_design: bool = False
