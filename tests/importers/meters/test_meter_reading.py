"""What portals do to a file, and what the reader must ask about. All readings are synthetic."""

import datetime
import io
import zipfile

import openpyxl
import pytest
from meter_writing import (
    AUTUMN,
    SPRING,
    SUMMER,
    at_noon,
    energies,
    first_time,
    notes,
    periods,
    refusal,
    rows,
    write,
)

from pyomo_sharing import CaseError, import_meters
from pyomo_sharing.importers.cautions import ImportCaution

STAMP = "{s:%Y-%m-%d %H:%M}"
NOON = f"{SUMMER} 12:00"


def day(*cells, when=SUMMER, days=1, **columns):
    """Hourly rows."""
    return rows(",".join([STAMP, *cells]), when, 60, days, **columns)


def both(case):
    return energies(case), energies(case, "renewable")


@pytest.mark.parametrize(
    ("titles", "header", "kwh"),
    [
        ([], "time,Value (kWh)", 48),
        ([], "time,value_kwh", 48),
        ([], "time,Leistung in kW", 12),
        ([], "time,Power [W]", 0.012),
        ([], "time,power_w", 0.012),
        ([], "time,Energy (Wh)", 0.048),
        ([], "time,Energy MWh", 48_000),
        ([], "time,kWh/h", 12),
        ([], "time,Import (K Wh)", 48),
        ([], "time,kW·h", 48),
        ([], "time,watt-hours", 0.048),
        ([], "time,Kilowattstunden", 48),
        ([], "time,kWh/15min", 48),
        ([], "time,value\n,kWh", 48),
        ([], "time,value\nlocal,W", 0.012),
        (["Unit: kWh"], "time,value", 48),
        (["Einheit,kW", "Contracted energy,3500 kWh"], "time,value", 12),
        (["Puissance souscrite,9 kW", "Unité,Wh"], "time,value", 0.048),
        (["Identifiant PRM,Date de debut,Unite", "0123,21/06/2024,W"], "Horodate,Valeur", 0.012),
        (["All values in kW"], "time,Energy (kWh)", 48),
    ],
)
def test_where_a_unit_may_stand(tmp_path, titles, header, kwh):
    file = write(tmp_path, "anna.csv", titles, header, rows(STAMP + ",0.5"))
    assert energies(import_meters(file)) == {"anna": kwh}


@pytest.mark.parametrize(
    ("titles", "header"),
    [
        ([], "time,Energy"),
        ([], "time,Anna W"),
        ([], "time,kW/h"),
        (["Contract,9 kW"], "time,value"),
        (["Total (kWh),48"], "time,value"),
        (["Values in kW or kWh"], "time,value"),
        (["Lastgang KW 25"], "time,value"),
    ],
)
def test_a_unit_is_never_guessed(tmp_path, titles, header):
    file = write(tmp_path, "anna.csv", titles, header, rows(STAMP + ",0.5"))
    assert "--unit" in refusal(file)
    assert energies(import_meters(file, unit="kW")) == {"anna": 12}


def test_a_unit_in_the_cells(tmp_path):
    assert energies(import_meters(write(tmp_path, "anna.csv", "time,use", day("500 W")))) == {"anna": 12}


def test_a_general_unit_settles_only_what_is_open(tmp_path):
    write(tmp_path, "anna.csv", "time,kWh", rows(STAMP + ",0.5"))
    write(tmp_path, "bert.csv", "time,value", rows(STAMP + ",500"))
    case = import_meters(tmp_path, unit="W")
    assert energies(case) == {"anna": 48, "bert": 12}
    with pytest.warns(ImportCaution, match="own unit"):
        assert energies(import_meters(tmp_path / "anna.csv", unit="W")) == {"anna": 48}
    assert energies(import_meters(tmp_path, unit=["W", "anna.csv=kW"])) == {"anna": 12, "bert": 12}
    assert 'is called "ana.csv"' in refusal(tmp_path, unit=["W", "ana.csv=kW"])


@pytest.mark.parametrize(
    ("header", "cells", "taken", "fed"),
    [
        ("1-1:1.8.0 (kWh),1-1:2.8.0 (kWh)", "2,{x}", 48, 3),
        ("A+ [kWh],A- [kWh]", "2,{x}", 48, 3),
        ("kWh delivered,kWh received", "2,{x}", 48, 3),
        ("Bezug kWh,Lieferung kWh", "2,{x}", 48, 3),
        ("Levering (kWh),Teruglevering (kWh)", "2,-{x}", 48, 3),
        ("Van het net (kWh),Levering aan het net (kWh)", "2,{x}", 48, 3),
        ("kWh in,kWh out", "2,{x}", 48, 3),
        ("Grid draw (kWh),Grid feed (kWh)", "2,{x}", 48, 3),
        ("AE_kWh,AS_kWh,AE_AUTOCONS_kWh", "2,{x},1", 48, 3),
        ("From grid (kWh),To grid (kWh),Net (kWh)", "2,{x},9", 48, 3),
        ("Import kWh,Export kWh,Consumption kWh,Production kWh", "2,{x},7,8", 48, 3),
        ("Verbrauch kWh,Erzeugung kWh", "2,{x}", 48, 3),
        ("Import T1 kWh,Import T2 kWh,Export kWh,L1 max W", "0.5,1.5,{x},900", 48, 3),
        ("Bezug HT kWh,Bezug NT kWh,Bezug gesamt kWh,Einspeisung kWh", "0.5,1.5,2,{x}", 48, 3),
        ("Bezug kWh,Bezug kW,Blindenergie kvarh,Kosten (EUR),Einspeisung kWh", "2,2,1,0.6,{x}", 48, 3),
        ("Import/Export (kWh)", "{n}", 23, 3),
        ("Export (+) / Import (-) kWh", "{n}", 3, 23),
        ("kWh (positive = feed-in)", "{n}", 3, 23),
        ("kWh (Einspeisung negativ)", "{n}", 23, 3),
        ("kWh,Direction", "{m},{d}", 23, 3),
    ],
)
def test_directions(tmp_path, header, cells, taken, fed):
    columns = {
        "x": at_noon("3"),
        "n": at_noon("-3", "1"),
        "m": at_noon("3", "1"),
        "d": at_noon("Export", "Import"),
    }
    file = write(tmp_path, "anna.csv", f"start,{header}", day(cells, **columns))
    assert both(import_meters(file)) == ({"anna": taken}, {"anna": fed})


@pytest.mark.parametrize(
    ("name", "titles", "header", "cells", "flag"),
    [
        ("anna", [], "Lieferung (kWh)", "1", "--direction"),
        ("anna_export", [], "kWh", "{x}", "--direction"),
        ("solar_bakery", [], "kWh", "1", "--direction"),
        ("anna", ["Bezug und Einspeisung"] * 1 + ["Bezug", "Einspeisung"], "kWh", "1", "--direction"),
        ("anna", [], "Consumption kWh,Production kWh,Feed-in kWh", "1,{x},{x}", "--ignore"),
        ("anna", [], "Consumption kWh,Night kWh", "1,0.5", "--ignore"),
        ("anna", [], "Consumption kWh,Wallbox kWh", "1,0.5", "--taken 'Consumption kWh'"),
        ("anna", [], "Grid up (kWh),Grid down (kWh)", "1,{x}", "--direction"),
        ("all", [], "school kW,farm kW,water works kW", "1,2,3", "--user"),
        ("anna", [], "kWh", "6000.5", "--unit"),
        ("anna", [], "kWh,kWh", "1,1", "--user"),
        ("anna", [], "kWh", "0,25", "no header"),
    ],
)
def test_what_is_in_doubt_is_asked_for(tmp_path, name, titles, header, cells, flag):
    assert flag in refusal(
        write(tmp_path, f"{name}.csv", titles, f"time,{header}", day(cells, x=at_noon("3")))
    )


def test_registers_of_unknown_meaning_are_named_by_a_flag(tmp_path):
    file = write(tmp_path, "anna.csv", "time,Register,kWh", day("R1,1"), day("R2,{x}", x=at_noon("3")))
    assert '--direction "R1=taken"' in refusal(file)
    assert both(import_meters(file, direction={"R1": "taken", "R2": "fed-in"})) == ({"anna": 24}, {"anna": 3})


def test_a_title_gives_the_direction_but_export_may_mean_the_file(tmp_path):
    write(tmp_path, "anna.csv", "Data export of 2024-07-01", "time,kWh", day("1"))
    write(tmp_path, "bert.csv", "Energierichtung,Einspeisung", "time,kWh", day("{x}", x=at_noon("3")))
    write(tmp_path, "meter_export.csv", "time,kWh", day("2"))
    with pytest.warns(ImportCaution, match="read as consumption"):
        assert both(import_meters(tmp_path)) == ({"anna": 24, "bert": 0, "meter_export": 48}, {"bert": 3})


@pytest.mark.parametrize(
    ("header", "cells", "members"),
    [
        ("time,anna (kW),Max (kW),Total (kW)", "1,2,3", {"anna": 24, "Max": 48}),
        ("time,House 1 (kW),House 2 (kW)", "1,2", {"House 1": 24, "House 2": 48}),
        ("time,Load 1 (kW),Load 2 (kW)", "1,2", {"Load 1": 24, "Load 2": 48}),
        ("time,P1 (kW),P2 (kW)", "1,2", {"P1": 24, "P2": 48}),
        ("time,1,2\n,kW,kW", "1,2", {"1": 24, "2": 48}),
        ("time,van_dijk_import_kw,costa_import_kw", "1,2", {"van_dijk": 24, "costa": 48}),
        (",anna,,bert,\ntime,Import kW,Export kW,Import kW,Export kW", "1,0,2,0", {"anna": 24, "bert": 48}),
        ("time,anna kW,Remarks,bert kW", "1,ok,2", {"anna": 24, "bert": 48}),
    ],
)
def test_members_in_columns(tmp_path, header, cells, members):
    assert energies(import_meters(write(tmp_path, "all.csv", header, day(cells)))) == members


@pytest.mark.parametrize("header", ["member", "Zählpunkt", "meter_id", "ID", "hh", "whatever"])
def test_members_under_an_id_column(tmp_path, header):
    ids = ["x7", "y8"] if header == "whatever" else ["007", "541448800000000001"]
    file = write(tmp_path, "all.csv", f"time,{header},kWh", day(f"{ids[0]},1"), day(f"{ids[1]},2"))
    assert energies(import_meters(file)) == {ids[0]: 24, ids[1]: 48}


@pytest.mark.parametrize(
    "names",
    [
        ("anna_2024-06-21.csv", "anna_2024-06-22.csv"),
        ("anna.csv", "anna (1).csv"),
        ("anna KW25.csv", "anna KW26.csv"),
        ("Verbrauch_anna_20240621_20240622.csv", "Verbrauch_anna_20240622_20240623.csv"),
        ("anna/2024-06-21.csv", "anna/2024-06-22.csv"),
    ],
)
def test_overlapping_downloads_count_once(tmp_path, names):
    write(tmp_path, "bert.csv", "time,kWh", day("2", days=3))
    write(tmp_path, names[0], "time,kWh", day("1", days=2))
    write(tmp_path, names[1], "time,kWh", day("1", when="2024-06-22", days=2))
    assert energies(import_meters(tmp_path)) == {"anna": 72, "bert": 144}
    write(tmp_path, names[1], "time,kWh", day("1.5", when="2024-06-22", days=2))
    assert "both give anna's value for 2024-06-22 00:00" in refusal(tmp_path)


@pytest.mark.parametrize(
    "names", [("anna_import", "anna_export"), ("anna", "anna_pv"), ("anna/Bezug", "anna/Einspeisung")]
)
def test_a_file_for_each_direction(tmp_path, names):
    write(tmp_path, f"{names[0]}.csv", "time,kWh", day("1"))
    write(tmp_path, f"{names[1]}.csv", "time,kWh", day("{x}", x=at_noon("3")))
    assert both(import_meters(tmp_path)) == ({"anna": 24}, {"anna": 3})


def test_names_that_only_look_like_downloads_stay_apart(tmp_path):
    names = ["flat_2001", "flat_2002", "house 1", "house 2", "jan", "june"]
    for name in names:
        write(tmp_path, f"{name}.csv", "time,kWh", day("1"))
    assert energies(import_meters(tmp_path)) == dict.fromkeys(names, 24)


def test_a_flag_joins_files_of_any_name(tmp_path):
    write(tmp_path, "a.csv", "time,kWh", day("1"))
    write(tmp_path, "b.csv", "time,kWh", day("1", when="2024-06-22"))
    assert energies(import_meters(tmp_path, user="*.csv=anna")) == {"anna": 48}


def counts(values, header="time,Zählerstand (kWh)"):
    return [
        header,
        *(f"{s:%Y-%m-%d %H:%M},{v}" for (s, _), v in zip(periods(minutes=60, days=2), values, strict=False)),
    ]


@pytest.mark.parametrize("after", [0, 90_000])
def test_a_reset_or_a_new_meter_loses_one_period(tmp_path, after):
    file = write(tmp_path, "anna.csv", counts([*range(6000, 6012), *range(after, after + 13)], "time,kWh"))
    assert "1 gap of 1 h, 2024-06-21 11:00" in refusal(file)
    case = import_meters(file, gaps="estimate")
    assert energies(case) == {"anna": 24}
    assert "a reset or a new meter" in notes(case)
    assert energies(import_meters(file, gaps="zero")) == {"anna": 23}


@pytest.mark.parametrize("lost", ["", "0"])
@pytest.mark.parametrize("gaps", ["zero", "estimate"])
def test_a_register_keeps_the_energy_of_a_gap(tmp_path, lost, gaps):
    file = write(tmp_path, "anna.csv", counts([6000, 6001, lost, lost, 6010, 6011]))
    assert "1 gap of 3 h" in refusal(file)
    case = import_meters(file, gaps=gaps)
    assert case.profiles["fixed_demand"]["anna"].tolist() == [1, 3, 3, 3, 1]
    assert "whose 9 kWh are spread evenly" in notes(case)


def test_a_meter_is_exchanged(tmp_path):
    lines = counts([f"OLD,{6000 + h}" for h in range(13)], "time,Meter,Reading (kWh)")
    lines += counts([f"NEW,{h + 9988}" for h in range(25)])[13:]
    assert energies(import_meters(write(tmp_path, "anna.csv", lines))) == {"anna": 24}


def test_a_register_that_stands_still_beside_one_that_runs(tmp_path):
    lines = counts([f"{6000 + h},812.5" for h in range(25)], "time,Import kWh,Export kWh")
    assert both(import_meters(write(tmp_path, "anna.csv", lines))) == ({"anna": 24}, {"anna": 0})


def test_values_that_merely_rise_are_asked_about(tmp_path):
    file = write(tmp_path, "anna.csv", counts(range(24), "time,kWh"))
    assert "may be a running register" in refusal(file)
    assert energies(import_meters(file, unit="register")) == {"anna": 23}
    assert energies(import_meters(file, unit="kWh")) == {"anna": 276}


@pytest.mark.parametrize(
    "change",
    [
        lambda lines: [*lines, "Total,26"],
        lambda lines: [*lines, ",26"],
        lambda lines: ["Summe,26", *lines],
        lambda lines: [*lines[:12], "Subtotal,12", *lines[12:], "", "Generated by the portal, on 2024-07-01"],
        lambda lines: [*lines[:12], "time,kWh", *lines[6:]],
        lambda lines: lines[::-1],
        lambda lines: lines[::2] + lines[1::2],
    ],
)
def test_totals_repeats_and_any_order(tmp_path, change):
    case = import_meters(write(tmp_path, "anna.csv", "time,kWh", change(day("{x}", x=at_noon("3", "1")))))
    assert (energies(case), first_time(case, "fixed_demand", "anna")) == ({"anna": 26}, NOON)


@pytest.mark.parametrize(
    ("row", "line", "message"),
    [
        (0, "2024-06-41 00:00,1", 'row 2: "2024-06-41 00:00" is not a date'),
        (5, "2024-06-21 O5:00,1", "row 7: .* is not a date"),
        (5, ",1", "row 7: .* is not a date"),
        (23, "2024-06-21 23:60,1", "row 25: .* is not a date"),
        (5, "2024-06-21 05:00,one", 'row 7: "one" is not a number'),
        (5, "2024-06-21 05:00,inf", 'row 7: "inf" is not a number'),
        (5, "2024-06-21 04:00,2", "row 7: .* another value for the same time in row 6"),
        (5, "Einspeisung (kWh),", "row 7: another table"),
        (5, "2024-06-21 05:00,n/a", "1 gap of 1 h"),
        (0, "2024-06-21 00:00,", "1 gap of 1 h"),
        (23, "2024-06-21 23:00,-", "1 gap of 1 h"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, row, line, message):
    lines = day("1")
    lines[row] = line
    with pytest.raises(ValueError, match=message):
        import_meters(write(tmp_path, "anna.csv", "time,kWh", lines))


def test_a_status_may_void_a_value(tmp_path):
    lines = day("{x}", x=lambda s: {5: "0,missing", 6: "1,estimated"}.get(s.hour, "1,ok"))
    file = write(tmp_path, "anna.csv", "time,kWh,Quality", lines)
    assert "1 gap of 1 h, 2024-06-21 05:00" in refusal(file)
    assert "1 row marked as estimated" in notes(import_meters(file, gaps="zero"))


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("Datum;Uhrzeit;kWh", "{s:%d.%m.%Y};{e:%H:%M}"),  # the last period ends at 00:00 of its own day
        ("Datum;Uhrzeit;kWh", "{d};{s:%H:%M} Uhr"),
        ("Datum;Zeitraum;kWh", "{s:%d.%m.%Y};{s:%H:%M} - {e:%H:%M}"),
        ("Date;Start;End;kWh", "{s:%Y-%m-%d};{s:%H:%M};{l:%H:%M}"),
        ("Horodate;kWh", "{s:%d} juin 2024 {s:%Hh%M}"),
        ("Zeit;kWh", "Fr, {s:%d.%m.%y %H:%M} MESZ"),
        ("time;kWh", "{l:%Y-%m-%d %H:%M:%S}"),
        ("time;kWh", "{s:%Y-%m-%d %H:%M}:0{j}"),
        ("timestamp;kWh", "{t}"),
        ("timestamp;kWh", "{t}000"),
        ("Time (UTC);kWh", "{u:%Y-%m-%d %H:%M}"),
        ("Time (UTC+02:00);kWh", "{s:%Y-%m-%d %H:%M}"),
        ("local;utc;kWh", "{s:%Y-%m-%d %H:%M};{u:%Y-%m-%d %H:%M}"),
        ("Interval;kWh", "{u:%Y-%m-%dT%H:%MZ}/{v:%Y-%m-%dT%H:%MZ}"),
        ("Created;time;kWh", "2024-07-01 09:00;{s:%Y-%m-%d %H:%M}"),
        ("time;zone;kWh", "{u:%Y-%m-%d %H:%M};UTC"),
        ("Data;Ora;kWh", "{s:%d/%m/%Y};{s:%H.%M}"),
        ("Date;Time;kWh", "{s:%Y%m%d};{s:%H%M}"),
        ("Time;kWh", "{s:%Y%m%d%H%M}"),
        ("Date;Period;kWh", "{s:%Y-%m-%d};{i}"),
    ],
)
def test_spellings_of_time(tmp_path, header, template):
    columns = {
        "x": at_noon("0,75", "0,25"),
        "d": lambda s: "" if s.hour or s.minute else f"{s:%d.%m.%Y}",
        "l": lambda s: s + datetime.timedelta(minutes=14, seconds=59),
        "j": lambda s: s.hour % 7,
        "t": lambda s: int(s.timestamp()),
    }
    file = write(tmp_path, "anna.csv", header, rows(template + ";{x}", **columns))
    case = import_meters(file, timezone="Europe/Berlin")
    assert (energies(case), first_time(case, "fixed_demand", "anna")) == ({"anna": 26}, NOON)


def test_stamps_that_could_be_starts_or_ends(tmp_path):
    write(tmp_path, "anna.csv", "time,kWh", day("{x}", x=at_noon("3", "1"))[8:18])
    write(tmp_path, "bert.csv", "time,kWh", day("{x}", x=at_noon("3", "1")))
    assert refusal(tmp_path).startswith("anna.csv: it cannot be told whether a stamp marks the start")
    with pytest.warns(ImportCaution, match='not applied.*--stamps "bert.csv=end"'):
        case = import_meters(tmp_path, stamps="end")
    assert [first_time(case, "fixed_demand", name)[11:] for name in ("anna", "bert")] == ["11:00", "12:00"]
    alone = import_meters(tmp_path / "bert.csv", stamps="end")
    assert first_time(alone, "fixed_demand", "bert")[11:] == "11:00"


def test_an_open_date_order_is_asked_for(tmp_path):
    file = write(tmp_path, "anna.csv", "time,kWh", rows("01/02/2024 {s:%H:%M},0.25"))
    assert "--date-order" in refusal(file)
    assert import_meters(file, date_order="month-first").times[0].month == 1


def test_local_time_beside_utc_needs_the_zone(tmp_path):
    write(tmp_path, "anna.csv", "start,kWh", day("1"))
    write(tmp_path, "bert.csv", "start,kWh", rows("{u:%Y-%m-%dT%H:%MZ},1", minutes=60))
    assert "--timezone" in refusal(tmp_path)
    assert len(import_meters(tmp_path, timezone="Europe/Berlin").times) == 24


def test_a_file_that_ignores_daylight_saving_time(tmp_path):
    lines = rows(STAMP + ",{x}", SPRING, 60, zone=datetime.UTC, x=at_noon("3", "1"))
    file = write(tmp_path, "anna.csv", "time,kWh", lines)
    assert '--timezone "anna.csv=+01:00"' in refusal(file, timezone="Europe/Berlin")
    case = import_meters(file, timezone=["Europe/Berlin", "anna.csv=+01:00"])
    assert first_time(case, "fixed_demand", "anna") == f"{SPRING} 13:00"


@pytest.mark.parametrize(
    ("when", "labels", "values", "kwh"),
    [
        (SPRING, range(24), ["1", "1", "", *"111111111", "3", *"11111111111"], 25),
        (SPRING, range(24), ["1", "1", "0", *"111111111", "3", *"11111111111"], 25),
        (SPRING, range(24), [*"11111111111", "3", *"11111111111", ""], 25),
        (AUTUMN, [0, 1, 2, *range(2, 24)], [*"1111111111111", "3", *"11111111111"], 27),
        (AUTUMN, [*range(24), 2], [*"111111111111", "3", *"111111111111"], 27),
        (SUMMER, [0, 1, 2, *range(2, 24)], ["1", "1", "1", "", *"111111111", "3", *"11111111111"], 26),
    ],
)
def test_a_row_per_day_when_the_clocks_change(tmp_path, when, labels, values, kwh):
    header = ",".join(["Date (kWh)", *(f"{hour:02}:00" for hour in labels), "Total"])
    file = write(tmp_path, "anna.csv", header, ",".join([when, *values, str(kwh)]))
    case = import_meters(file, timezone="Europe/Berlin")
    assert (energies(case), first_time(case, "fixed_demand", "anna")) == ({"anna": kwh}, f"{when} 12:00")


def test_a_column_per_day(tmp_path):
    lines = rows("{s:%H:%M},{x},1", minutes=60, x=at_noon("3", "1"))
    case = import_meters(write(tmp_path, "anna.csv", "kWh,2024-06-21,2024-06-22", lines))
    assert (energies(case), first_time(case, "fixed_demand", "anna")) == ({"anna": 50}, NOON)


def test_a_workbook_with_a_sheet_for_each_member(tmp_path):
    book = openpyxl.Workbook()
    for name, kwh in (("anna", 1.234), ("bert", 2)):
        sheet = book.create_sheet(name)
        sheet.append(["Datum", "Zeit", "kWh"])
        for start, _ in periods(minutes=60):
            sheet.append([start.date(), start.time(), kwh])
    book.save(tmp_path / "all.xlsx")
    assert energies(import_meters(tmp_path)) == {"anna": 29.616, "bert": 48}


def workbook_with(tmp_path, sheet_pieces):
    plain = io.BytesIO()
    openpyxl.Workbook().save(plain)
    with (
        zipfile.ZipFile(plain) as source,
        zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            with target.open(name, "w") as part:
                part.writelines(sheet_pieces if name.endswith("sheet1.xml") else [source.read(name)])
    return tmp_path / "big.xlsx"


SHEET = b'<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>%s</sheetData></worksheet>'


@pytest.mark.parametrize(
    ("pieces", "message"),
    [
        ([b" " * 10**6] * 251, "the limit is 250,000,000"),
        ([b"<c/>" * 10**6] * 6, "past the limit of 5,000,000 cells"),
        (
            [SHEET % b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (r, r) for r in range(1, 999))],
            "past the limit",
        ),
        ([SHEET % b'<row r="999999999"><c r="A999999999"/></row>'], "past the limit"),
        ([b'<!DOCTYPE a [<!ENTITY b "c">]>', SHEET % b""], "XML entities"),
        ([b"<worksheet"], "damaged"),
    ],
)
def test_an_oversized_or_damaged_workbook_is_refused(tmp_path, pieces, message):
    assert message in refusal(workbook_with(tmp_path, pieces))


def test_the_faults_of_all_files_are_listed(tmp_path):
    write(tmp_path, "anna.csv", "time,value", day("1"))
    write(tmp_path, "bert.csv")
    write(tmp_path, "carl.xls", "old")
    write(tmp_path, "spot.csv", "time,EUR/MWh", day("80"))
    write(tmp_path, "README.md", "Synthetic.")
    with pytest.raises(CaseError) as caught:
        import_meters(tmp_path)
    faults = dict(problem.split(": ", 1) for problem in caught.value.problems)
    assert sorted(faults) == ["anna.csv", "bert.csv", "carl.xls", "spot.csv"]
    assert "--import-price" in faults["spot.csv"]


def test_a_register_runs_on_from_one_download_to_the_next(tmp_path):
    lines = counts(
        [f"{6000 + hour},{500 + 2 * hour}" for hour in range(48)], "time,Import T1 kWh,Import T2 kWh"
    )
    write(tmp_path, "anna_2024-06-21.csv", lines[:25])
    write(tmp_path, "anna_2024-06-22.csv", lines[0], lines[25:])
    assert energies(import_meters(tmp_path)) == {"anna": 3 * 47}


def test_a_register_that_runs_both_ways(tmp_path):
    file = write(tmp_path, "anna.csv", counts([6000 + min(hour, 32 - hour) for hour in range(25)]))
    assert both(import_meters(file)) == ({"anna": 16}, {"anna": 8})


def test_a_number_before_the_time_is_an_id(tmp_path):
    lines = [f"100,{line}" for line in day("Active Import (kW),2") + day("Active Export (kW),1")]
    file = write(tmp_path, "anna.csv", "XYZ,Start,Read Type,Read Value", lines)
    assert both(import_meters(file)) == ({"anna": 48}, {"anna": 24})


@pytest.mark.parametrize(
    "label", ["H{n:02}", "Hour {n}", "{s.hour}h", "{s.hour}-{e.hour}", "kWh_{e:%H%M}", "{s:%I:%M %p}"]
)
@pytest.mark.parametrize("order", [1, -1])
def test_headers_of_the_hours_of_a_day(tmp_path, label, order):
    header = ",".join(["Date", *rows(label, minutes=60, n=lambda s: s.hour + 1)[::order]])
    values = ",".join([SUMMER, *rows("{x}", minutes=60, x=at_noon("3", "1"))[::order]])
    case = import_meters(write(tmp_path, "anna.csv", header, values), unit="kWh")
    assert (energies(case), first_time(case, "fixed_demand", "anna")) == ({"anna": 26}, NOON)


@pytest.mark.parametrize(
    "hours",
    [[1, 2, 3, 3, *range(4, 25)], [1, 2, 2, *range(3, 25)], range(1, 26), [0, 1, "2A", "2B", *range(3, 24)]],
)
def test_labels_of_the_hours_of_a_long_day(tmp_path, hours):
    lines = [f"{AUTUMN},{hour}:00,{3 if i == 13 else 1}" for i, hour in enumerate(hours)]
    case = import_meters(write(tmp_path, "anna.csv", "date,time,kWh", lines), timezone="Europe/Madrid")
    assert (energies(case), first_time(case, "fixed_demand", "anna")) == ({"anna": 27}, f"{AUTUMN} 12:00")


def test_a_comma_in_watts_may_part_thousands(tmp_path):
    file = write(tmp_path, "anna.csv", "time;W", rows(STAMP + ";1,000"))
    assert "--decimal" in refusal(file)
    assert energies(import_meters(file, decimal=".")) == {"anna": 24}


def test_members_may_stand_before_the_time(tmp_path):
    file = write(tmp_path, "all.csv", "anna,time,bert,Total", [f"1,{line}" for line in day("2,3")])
    assert energies(import_meters(file, unit="kW")) == {"anna": 24, "bert": 48}
