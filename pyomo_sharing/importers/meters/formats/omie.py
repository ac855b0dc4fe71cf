"""The day-ahead prices of OMIE, the Iberian market: its daily report, and the files `marginalpdbc`.

Both number a day's hours or quarter-hours from midnight in Madrid, also on days of 23 and 25 hours.
"""

import datetime
import re
from collections import defaultdict
from zoneinfo import ZoneInfo

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import TableText
from pyomo_sharing.files.timeseries.zones import offsets_at
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.meters.formats.records import number_in, numbered_rows
from pyomo_sharing.importers.meters.keys import Key
from pyomo_sharing.importers.meters.stamps import HOUR, START, Stamps
from pyomo_sharing.importers.meters.tracks import MeterTable, Track

SIGNATURE = re.compile(r"\A\s*(?:MARGINALPDBC(?:PT)?;|.*;Fecha Emisi.n.*;Precio del mercado diario)")
_ZONE = "Europe/Madrid"
_AREAS = {4: "portugués", 5: "español"}  # by column of `marginalpdbc`

_Prices = dict[str, dict[datetime.date, list[tuple[int, float]]]]  # by header and day: each row and price


def read_prices(text: TableText) -> MeterTable:
    prices: _Prices = defaultdict(lambda: defaultdict(list))
    day, records = None, list(numbered_rows(text, ";"))
    last = records[-1][1]
    is_whole = last[0] == "*" if records[0][1][0].startswith("MARGINALPDBC") else not last[-1]
    if not is_whole:
        raise CaseError(f"{text.name}: the file breaks off. Download it again.")
    for row, cells in records:
        try:
            if cells[0].isdecimal():
                day = datetime.date(*map(int, cells[:3]))
                for column, area in _AREAS.items():
                    of_day = prices[f"Precio marginal en el sistema {area} (EUR/MWh)"][day]
                    of_day.append((row, number_in(cells, column, text.name, row)))
                    if int(cells[3]) != len(of_day):
                        raise ValueError
            elif "Fecha Emisi" in "".join(cells[1:2]):
                day = datetime.datetime.strptime(cells[3], "%d/%m/%Y").date()
            elif day and cells[0].startswith("Precio marginal"):
                filled = range(1, max(column for column, cell in enumerate(cells) if cell) + 1)
                prices[cells[0]][day] = [(row, number_in(cells, column, text.name, row)) for column in filled]
        except (ValueError, TypeError, IndexError) as error:
            if isinstance(error, CaseError):
                raise
            raise CaseError(f"{text.name}, row {row}: its date or period is not as OMIE writes it.") from None
    tracks = [_track(header, days, text.name) for header, days in prices.items()]
    return MeterTable(text.name, text.tab, [], tracks, Notes())


def _track(header: str, days: dict[datetime.date, list[tuple[int, float]]], file: str) -> Track:
    starts, lengths = list[int](), list[int]()
    for day, prices in days.items():
        midnight = datetime.datetime.combine(day, datetime.time(), ZoneInfo(_ZONE))
        start, end = (int((midnight + datetime.timedelta(days=more)).timestamp()) for more in (0, 1))
        if len(prices) not in ((end - start) // HOUR, 4 * (end - start) // HOUR):
            raise CaseError(
                f"{file}: the {len(prices)} prices of {day} do not fill the day. Download it again."
            )
        step = (end - start) // len(prices)
        starts += range(start, end, step)
        lengths += [step] * len(prices)
    offsets = offsets_at(np.array(starts), _ZONE)
    stamps = Stamps(
        np.array(starts) + offsets.astype(np.int64), 1.0 * offsets, np.array(lengths), None, START, _ZONE
    )
    rows, values = np.array([price for prices in days.values() for price in prices]).T
    return Track(header, Key(), stamps, values, rows.astype(int))
