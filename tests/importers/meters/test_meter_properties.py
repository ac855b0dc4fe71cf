"""A known series, written in a random layout, comes back with the same energy in the same periods."""

import datetime
from itertools import accumulate, groupby
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
from drawing import draws
from meter_writing import periods, write

from pyomo_sharing import import_meters

EVES = {  # of both changes of the clock
    "Europe/Berlin": ["2024-03-30", "2024-10-26", "2040-03-24"],
    "Europe/London": ["2023-03-25", "2023-10-28"],
    "America/Chicago": ["2024-03-09", "2024-11-02"],
    "Australia/Sydney": ["2024-04-06", "2024-10-05"],
}
WORDS = [
    ("Import", "Export"),
    ("Consumption", "Feed-in"),
    ("Bezug", "Einspeisung"),
    ("Soutirage", "Injection"),
    ("Afname", "Teruglevering"),
    ("Consumo", "Energía vertida"),
    ("Energia prelevata", "Energia immessa"),
]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y"]


class Export:
    """The draws that all files of one import share."""

    def __init__(self, draw, layout):
        self.zone, self.minutes = draw.choice(list(EVES)), draw.choice([15, 30, 60])
        self.periods = periods(draw.choice(EVES[self.zone]), self.minutes, 3, ZoneInfo(self.zone))
        self.members = ["anna", "Bert Meier", "17"][: draw.integer(2, 3)]
        self.watt_hours = {
            (member, side): [
                draw.choice([0, 0, 1, 250, 1000, draw.choice(range(3000))]) for _ in self.periods
            ]
            for member in self.members
            for side in (0, 1)
        }
        self.words, self.date = draw.choice(WORDS), draw.choice(DATES)
        self.separator, self.mark = draw.choice([",.", ";,", ";.", "\t."])
        self.unit = draw.choice(["W", "kW", "Wh", "kWh", *["register"] * (layout is not row_per_day)])
        self.says_unit = self.unit == "register" or draw.boolean()
        self.clock = draw.choice(["local", "offset", "utc"])
        self.marks = draw.choice(["start", "end", "end by the old clock", "both", "range"])
        self.are_apart = self.clock == "local" and self.marks != "range" and draw.boolean()
        self.is_reversed = draw.boolean()
        if self.unit == "register":
            self.marks = "reading"

    def stamp(self, moment):
        if self.clock == "local":
            return moment.strftime(f"{self.date} %H:%M")
        if self.clock == "offset":
            return moment.isoformat()
        return moment.astimezone(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")

    def times(self):
        """The header, and each row's cells."""
        starts, ends = ([self.stamp(moment) for moment in side] for side in zip(*self.periods, strict=True))
        if self.marks == "end by the old clock" and self.clock == "local":
            step = datetime.timedelta(minutes=self.minutes)
            ends = [self.stamp(start.replace(tzinfo=None) + step) for start, _ in self.periods]
        header, columns = {
            "start": (["Start"], [starts]),
            "both": (["From", "To"], [starts, ends]),
            "range": (["Period"], [list(map(" - ".join, zip(starts, ends, strict=True)))]),
            "reading": (["Time"], [[starts[0], *ends]]),
        }.get(self.marks, (["Time"], [ends]))
        cells = [list(row) for row in zip(*columns, strict=True)]
        if self.are_apart:
            header = [f"{name} {part}" for name in header for part in ("date", "time")]
            cells = [[part for cell in row for part in cell.rsplit(" ", 1)] for row in cells]
        return header, cells

    def values(self, member, side):
        energy = self.watt_hours[member, side]
        if self.unit == "register":
            energy = list(accumulate(energy, initial=4_321_000))
        per_hour = 60 // self.minutes if self.unit in ("W", "kW") else 1
        if self.unit in ("W", "Wh"):
            return [str(value * per_hour) for value in energy]
        return [f"{value * per_hour / 1000:.3f}".replace(".", self.mark) for value in energy]

    def name(self, text):
        return f"{text} [{self.unit.replace('register', 'kWh')}]" if self.says_unit else text

    def ordered(self, body):
        return body[::-1] if self.is_reversed else body


def file_per_member(export):
    header, times = export.times()
    for member in export.members:
        columns = zip(times, export.values(member, 0), export.values(member, 1), strict=True)
        body = [[*when, taken, fed] for when, taken, fed in columns]
        yield member, [[*header, *map(export.name, export.words)], *export.ordered(body)]


def column_per_member(export):
    header, times = export.times()
    names = [export.name(f"{member} {export.words[side]}") for member, side in export.watt_hours]
    columns = [export.values(*key) for key in export.watt_hours]
    body = [[*when, *values] for when, *values in zip(times, *columns, strict=True)]
    yield "all", [header + names, *export.ordered(body)]


def long(export):
    header, times = export.times()
    columns = {key: export.values(*key) for key in export.watt_hours}
    body = [
        [member, *when, export.words[side], values[i]]
        for i, when in enumerate(times)
        for (member, side), values in columns.items()
    ]
    yield "all", [["Customer", *header, "Register", export.name("Value")], *export.ordered(body)]


def transposed(export):
    export.are_apart = False
    _, times = export.times()
    head = [["member", "type", *stamps] for stamps in zip(*times, strict=True)]
    body = [[m, export.name(export.words[side]), *export.values(m, side)] for m, side in export.watt_hours]
    yield "all", head + body


def row_per_day(export):
    usual = periods(minutes=export.minutes)
    labels = {
        "start": [f"{s:%H:%M}" for s, _ in usual],
        "end": [f"{e:%H:%M}" for _, e in usual],
        "range": [f"{s:%H:%M}-{e:%H:%M}" for s, e in usual],
    }.get(export.marks, [str(number + 1) for number in range(len(usual))])
    body = []
    for member, side in export.watt_hours:
        dated = zip((start for start, _ in export.periods), export.values(member, side), strict=True)
        for day, values in groupby(dated, key=lambda pair: pair[0].strftime(export.date)):
            body.append([member, export.name(export.words[side]), day, *(value for _, value in values)])
    yield "all", [["member", "type", "date", *labels], *export.ordered(body)]


@draws(80)
def test_the_same_energy_comes_back_in_the_same_periods(draw, tmp_path):
    layout = draw.choice([file_per_member, column_per_member, long, transposed, row_per_day])
    export, is_workbook = Export(draw, layout), draw.chance(0.1)
    titles = [["Synthetic readings"], ["Created", "2024-12-01 08:00"], []][: draw.integer(0, 3)]
    for name, table in layout(export):
        if is_workbook:
            book = openpyxl.Workbook()
            for row in titles + table:
                book.active.append(row)
            book.save(tmp_path / f"{name}.xlsx")
        else:
            write(tmp_path, f"{name}.csv", [export.separator.join(row) for row in titles + table])

    case = import_meters(tmp_path, timezone=export.zone, unit=None if export.says_unit else export.unit)
    assert [time.isoformat() for time in case.times] == [start.isoformat() for start, _ in export.periods]
    for side, column in enumerate(("fixed_demand", "renewable")):
        profile = case.profiles[column]
        assert len(profile.columns) == len(export.members)
        for member in export.members:
            found = profile[member].to_numpy() * case.period_hours * 1000
            np.testing.assert_allclose(found, export.watt_hours[member, side], atol=1e-6)
