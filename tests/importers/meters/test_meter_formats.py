"""The formats of whole countries, and the kinds of workbook. All readings are synthetic."""

import datetime
import zipfile

import pandas as pd
import pytest
import xlwt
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
from support import ROOT

from pyomo_sharing import import_meters

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_sharing.importers.cautions.ImportCaution")
STAMP = "{s:%Y-%m-%d %H:%M}"


def nem12_day(value, quality="A", count=48, date="20240621"):
    return f"300,{date},{','.join([value] * count)},{quality},,,20240622000000,"


def nem12(tmp_path, *records):
    return write(tmp_path, "anna.csv", "100,NEM12,202406220000,A,B", *records, "900")


def test_nem12_adds_its_circuits_and_keeps_market_time(tmp_path):
    file = nem12(
        tmp_path,
        *("200,4000000001,E1E2B1Q1,1,E1,N1,7,KWH,30,", nem12_day("0.5", "V"), "400,1,2,N,,", "400,3,48,A,,"),
        *("200,4000000001,E1E2B1Q1,2,E2,N1,7,WH,15,", nem12_day("100", "S14", 96)),
        *("200,4000000001,E1E2B1Q1,3,B1,N1,7,kWh,30,", nem12_day("0.25")),
        *("200,4000000001,E1E2B1Q1,4,Q1,N1,7,kVArh,30,", nem12_day("9")),
    )
    case = import_meters(file, gaps="zero")
    assert (energies(case), energies(case, "renewable")) == ({"anna": 23 + 9.6}, {"anna": 12})
    assert case.times[0].isoformat() == "2024-06-21T00:00:00+10:00"
    assert "96 values of import E2 marked as substituted" in notes(case)
    assert "no active energy taken or fed in: Q1" in notes(case)


def test_nem12_names_several_members_by_their_points(tmp_path):
    records = [(f"200,400000000{k},E1,1,E1,N1,7,KWH,30,", nem12_day(str(k))) for k in (1, 2)]
    assert energies(import_meters(nem12(tmp_path, *records))) == {"4000000001": 48, "4000000002": 96}


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (nem12_day("1", count=20, date="20240622"), "row 4: a day must have 48 values"),
        (nem12_day("1", count=96, date="20240622"), "row 4: a day must have 48 values"),
        ("200,4000000001,B1,1,B1,N1,7,Wk,30,", "no unit of energy"),
        ("hello", "row 4"),
    ],
)
def test_a_damaged_nem12_file_is_refused(tmp_path, record, message):
    assert message in refusal(nem12(tmp_path, "200,4000000001,E1,1,E1,N1,7,KWH,30,", nem12_day("1"), record))


def espi(number, direction, value, uom=72, power=0):
    reading, start = f"/UsagePoint/1/MeterReading/{number}", 1_718_953_200  # midnight in California
    intervals = "".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>{start + 3600 * hour}"
        f"</e:start></e:timePeriod><e:value>{value * (1 + (hour == 12))}</e:value></e:IntervalReading>"
        for hour in range(24)
    )
    return (
        f'<entry><link rel="self" href="{reading}"/><link rel="related" href="{reading}/IntervalBlock"/>'
        f'<link rel="related" href="/ReadingType/{number}"/><content><e:MeterReading/></content></entry>'
        f'<entry><link rel="self" href="/ReadingType/{number}"/><content><e:ReadingType>'
        f"<e:flowDirection>{direction}</e:flowDirection><e:powerOfTenMultiplier>{power}"
        f"</e:powerOfTenMultiplier><e:uom>{uom}</e:uom></e:ReadingType></content></entry>"
        f'<entry><link rel="up" href="{reading}/IntervalBlock"/>'
        f"<content><e:IntervalBlock>{intervals}</e:IntervalBlock></content></entry>"
    )


FEED = '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{}</feed>'


def test_green_button_xml_follows_its_links(tmp_path):
    entries = espi(1, 19, 2, power=3) + espi(2, 1, 500_000, power=-3) + espi(3, 1, 9, uom=169)
    case = import_meters(write(tmp_path, "anna.xml", FEED.format(entries)), timezone="America/Los_Angeles")
    assert (energies(case), energies(case, "renewable")) == ({"anna": 12.5}, {"anna": 50})
    assert first_time(case, "fixed_demand", "anna") == "2024-06-21 12:00"
    assert "24 readings left out as no electric energy" in notes(case)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FEED.format(espi(1, 1, 5))[:-9], "the XML is damaged"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + FEED.format(""), "XML entities"),
        (FEED.format((espi(1, 1, 5) + espi(2, 19, 5)).replace('rel="up"', 'rel="x"')), "no ReadingType"),
        (FEED.format(espi(1, 1, 5).replace("3600<", "soon<")), "lacks a sound start"),
        (FEED.format(espi(1, 1, 5).replace("</e:start>", "000</e:start>")), "lacks a sound start"),
        (FEED.format(""), "no readings of electric power"),
        ("<readings/>", "only Green Button"),
    ],
)
def test_other_xml_is_refused(tmp_path, text, message):
    assert message in refusal(write(tmp_path, "anna.xml", text))


EDA = [
    "MeteringPointId;AT01;MM;AT01;AT02;AT03;TOTAL",
    "Name;Solar GmbH;;Solar GmbH;Solar GmbH;;",
    "Energy direction;CONSUMPTION;;CONSUMPTION;GENERATION;CONSUMPTION;",
    "Period start;21.06.2024 00:00;;21.06.2024 00:00;21.06.2024 00:00;21.06.2024 00:00;",
    "MeterCode;{0};;Eigendeckung gemeinschaftliche Erzeugung [KWH];Gesamte gemeinschaftliche "
    "Erzeugung [KWH];{0};{0}",
    "Spaltensumme;1;;1;1;1;1",
]
MEASURED = "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]"


@pytest.mark.parametrize(("day", "quarters"), [(SUMMER, 96), (SPRING, 92), (AUTUMN, 100)])
def test_the_eda_report_gives_each_members_measured_totals(tmp_path, day, quarters):
    lines = rows("{s:%d.%m.%Y %H:%M};0,250;{q};0,1;1,000;0,5;9", day, q=at_noon("L0", "L1"))
    file = write(tmp_path, "report.csv", [line.format(MEASURED) for line in EDA], lines)
    case = import_meters(file, gaps="zero")
    assert energies(case) == {"Solar GmbH": (quarters - 4) / 4, "AT03": quarters / 2}
    assert energies(case, "renewable") == {"Solar GmbH": quarters}


def test_an_eda_report_without_a_points_measured_total_is_refused(tmp_path):
    lines = rows("{s:%d.%m.%Y %H:%M};1;L1;1;1;1;1")
    file = write(tmp_path, "report.csv", [line.format("Anteil") for line in EDA], lines)
    assert "for AT01 and AT03" in refusal(file)


def prices_for(tmp_path, day, minutes, lines, **flags):
    meter = write(tmp_path, "anna.csv", "start,kWh", rows(STAMP + ",1", day, minutes))
    case = import_meters(
        meter, export_price=write(tmp_path, "prices.1", lines), timezone="Europe/Berlin", **flags
    )
    return (1e3 * case.profiles["export_price"].iloc[:, 0]).round(6).tolist()


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("day", [SUMMER, SPRING, AUTUMN])
def test_omie_counts_the_periods_of_any_day(tmp_path, day, minutes):
    numbers, date = list(range(1, len(periods(day, minutes)) + 1)), datetime.date.fromisoformat(day)
    lines = ["MARGINALPDBC;", *(f"{date:%Y;%m;%d};{k};{k + 100};{k}.0;" for k in numbers), "*"]
    assert prices_for(tmp_path, day, minutes, lines, price_column="español") == numbers
    lines = [
        f"OMIE;Fecha Emisión :01/01/2024 - 13:00;;{date:%d/%m/%Y};Precio del mercado diario (EUR/MWh);;",
        f"Precio marginal en el sistema español (EUR/MWh);{';'.join(f'{k},00' for k in numbers)};",
        f"Energía total del mercado Ibérico (MWh);{'9.999,9;' * len(numbers)}",
    ]
    assert prices_for(tmp_path, day, minutes, lines) == numbers


@pytest.mark.parametrize("day", [SUMMER, SPRING, AUTUMN])
def test_nord_pools_two_layouts_on_any_day(tmp_path, day):
    numbers = list(range(len(periods(day, 60))))
    older = rows("{s:%d-%m-%Y};{s:%H} - {next:02};{i},00", day, 60, next=lambda start: (start.hour + 1) % 24)
    older[2:2] = ["31-03-2024;02 - 03;"] * (day == SPRING)
    assert prices_for(tmp_path, day, 60, ["Elspot Prices in EUR/MWh;;", ";Hours;SYS", *older]) == numbers
    portal = rows("{s:%d.%m.%Y %H:%M:%S};{e:%d.%m.%Y %H:%M:%S};{i}.00", day, 60)
    header = "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)"
    assert prices_for(tmp_path, day, 60, [header, *portal]) == numbers


def readings():
    starts = [start.replace(tzinfo=None) for start, _ in periods(minutes=60)]
    return [(start, 1.234 if start.hour == 12 else 0.5) for start in starts]


def test_xls_and_ods_are_read(tmp_path):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("readings"), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
    for row, (time, kwh) in enumerate([("start", "kWh"), *readings()]):
        sheet.write(row, 0, time, dated)
        sheet.write(row, 1, kwh)
    book.save(tmp_path / "anna.xls")
    pd.DataFrame(readings(), columns=["start", "kWh"]).to_excel(
        tmp_path / "bert.ods", engine="odf", index=False
    )
    case = import_meters(tmp_path)
    assert energies(case) == {"anna": 12.734, "bert": 12.734}
    assert {first_time(case, "fixed_demand", name) for name in ("anna", "bert")} == {"2024-06-21 12:00"}


STRICT = ROOT / "tests" / "faults" / "meters" / "workbooks" / "strict.xlsx"


def test_a_strict_workbook_is_read():
    assert energies(import_meters(STRICT)) == {"strict": 192 * 0.25}


def with_part(source, target, name, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part.endswith(name) else old.read(part))
    return target


def test_what_would_fill_the_memory_is_refused(tmp_path):
    styles = with_part(STRICT, tmp_path / "styles.xlsx", "styles.xml", lambda _: b"<xf/>" * 6_000_000)
    assert "more than 200,000 styles" in refusal(styles)

    far = b'<row r="1000000"><c r="XFD1000000"><v>1</v></c></row></sheetData>'
    wide = with_part(
        STRICT, tmp_path / "far.xlsx", "sheet1.xml", lambda old: old.replace(b"</sheetData>", far)
    )
    assert "past the limit" in refusal(wide)

    pd.DataFrame(readings()).to_excel(tmp_path / "plain.ods", engine="odf")
    repeated = b'<table:table-row table:number-rows-repeated="1000000"'
    tall = with_part(
        tmp_path / "plain.ods",
        tmp_path / "tall.ods",
        "content.xml",
        lambda old: old.replace(b"<table:table-row", repeated),
    )
    assert "past the limit" in refusal(tall)

    lines = rows(STAMP + ",1" * 100_000, minutes=720)
    assert "more than 16,384 columns" in refusal(write(tmp_path, "wide.csv", "time" + ",a" * 100_000, lines))


def test_green_button_commas_mark_thousands(tmp_path):
    lines = rows('"{s:%Y-%m-%d %H:%M:%S} to {e:%Y-%m-%d %H:%M:%S}","1,250"', minutes=60)
    file = write(tmp_path, "anna.csv", "Energy Received time period,Usage (Wh)", lines)
    assert energies(import_meters(file), "renewable") == {"anna": 30}


def test_a_lone_member_of_an_eda_report_keeps_its_name_and_stacked_reports_are_refused(tmp_path):
    report = ["MeteringPointId;AT01", "Name;Anna", f"MeterCode;{MEASURED}", *rows("{s:%d.%m.%Y %H:%M};1")]
    assert energies(import_meters(write(tmp_path, "report.csv", report))) == {"Anna": 96}
    assert "row 100" in refusal(write(tmp_path, "report.csv", report, report))


def test_an_omie_file_that_breaks_off_is_refused(tmp_path):
    prices = write(tmp_path, "prices.1", "MARGINALPDBC;", [f"2024;06;21;{k};5;5;" for k in range(1, 25)])
    meter = write(tmp_path, "anna.csv", "start,kWh", rows(STAMP + ",1"))
    assert "breaks off" in refusal(meter, export_price=prices)
