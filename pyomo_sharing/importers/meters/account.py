"""Words for what was understood of each file, so that a person can check it against a bill."""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.files.tables.units import ENERGY, REGISTER, Unit
from pyomo_sharing.files.timeseries.series import Series
from pyomo_sharing.files.timeseries.stamps import duration
from pyomo_sharing.files.timeseries.zones import local_time
from pyomo_sharing.importers.cautions import caution, is_caution
from pyomo_sharing.importers.meters.tracks import MeterTable
from pyomo_sharing.text import counted, listed


@dataclass(frozen=True)
class SeriesWording:
    zone: str | None  # the community's

    def moment(self, instant: int) -> str:
        return local_time(int(instant), self.zone or "UTC").strftime("%Y-%m-%d %H:%M")

    def span(self, start: int, end: int) -> str:
        return f"{self.moment(start)} to {self.moment(end)}"

    def gaps(self, series: Series) -> str:
        gaps = series.gaps()
        if not len(gaps):
            return "no gaps"
        length = duration(int(np.diff(gaps).sum()))
        if len(gaps) == 1:
            return f"1 gap of {length}, {self.span(*gaps[0])}"
        return f"{counted(len(gaps), 'gap')} of {length} in all, the first {self.span(*gaps[0])}"

    def facts(self, series: Series, units: tuple[Unit, ...], steps: tuple[int, ...], stamps: str) -> str:
        names = listed([unit_in_words(unit) for unit in units])
        lengths = listed([duration(step) for step in sorted(steps, reverse=True)])
        return (
            f"{names}; every {lengths}; {stamps}; {self.span(series.start, series.end)}; {self.gaps(series)}"
        )


def unit_in_words(unit: Unit) -> str:
    return {ENERGY: f"{unit.name} per period", REGISTER: f"register of {unit.name}"}.get(unit.kind, unit.name)


def kwh(energy: float) -> str:
    return f"{round(energy, 3) + 0.0:,.3f}".rstrip("0").rstrip(".") + " kWh"


def remarks(table: MeterTable) -> list[str]:
    """The table's notes as sentences."""
    return [
        caution(f"{table.file}: {note.removeprefix(caution(''))}.")
        if is_caution(note)
        else f"{table.file}: {note}."
        for note in dict.fromkeys(table.notes)
    ]
