"""What a file holds, before anything is made of it."""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters.keys import Key
from pyomo_sharing.importers.meters.stamps import Stamps
from pyomo_sharing.text import listed


@dataclass(frozen=True, eq=False)
class Track:
    """The values of one column under one key."""

    header: str
    key: Key
    stamps: Stamps
    values: Floats  # NaN where blank
    rows: Ints  # of the file
    fault: str | None = None  # about a cell that is no number; it matters only if the track is used
    twin: str = ""  # such as "column 3", if another column has the same header

    @property
    def names(self) -> list[str]:
        """All that a flag may call it."""
        key = self.key
        return list(
            filter(None, (key.member, key.point, key.meter, key.id, key.channel, self.header, self.twin))
        )

    @property
    def label(self) -> str:
        return self.key.channel or self.header or "values"

    @property
    def column(self) -> str:
        """What sets it apart from a member's other tracks."""
        return " ".join(filter(None, (self.key.channel, self.twin or self.header))) or "values"

    @property
    def readings(self) -> Floats:
        """The values that are not blank, in the order of time."""
        is_known = ~np.isnan(self.values)
        return self.values[is_known][np.argsort(self.stamps.clock[is_known], kind="stable")]


@dataclass(frozen=True, eq=False)
class MeterTable:
    file: str
    tab: str  # the sheet's name in a workbook
    titles: list[list[str]]  # the rows above and below the table
    tracks: list[Track]
    notes: Notes
    is_utc_by_design: bool = False
    names_its_members: bool = False  # by the keys, even if it has only one


def besides(tracks: list[Track], kept: list[Track]) -> list[Track]:
    known = set(kept)
    return [track for track in tracks if track not in known]


def leave_out(tracks: list[Track], why: str, table: MeterTable) -> None:
    """Each is called by what sets it apart from the tracks that stay."""
    staying = {name for track in besides(table.tracks, tracks) for name in track.names}

    def label(track: Track) -> str:
        return next((name for name in (track.label, *track.names) if name not in staying), track.label)

    if labels := list(dict.fromkeys(f'"{label(track)}"' for track in tracks)):
        table.notes.append(f"left out {why}: {listed(labels, most=8)}")
