"""Layouts of real portals, on synthetic readings. Imports cost 0.30 per kWh, and exports earn 0.08."""

import datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from meter_writing import (
    AUTUMN,
    SPRING,
    SUMMER,
    at_noon,
    cost,
    energies,
    first_time,
    notes,
    periods,
    refusal,
    rows,
    write,
)

from pyomo_sharing import import_meters

DAYS = pytest.mark.parametrize(("day", "hours"), [(SUMMER, 24), (SPRING, 23), (AUTUMN, 25)])
# 1 kW all day and 3 kW from 12:00 to 13:00, so a day has 2 kWh more than it has hours.
KWH = at_noon("0,750", "0,250")
POINT = at_noon("0.75", "0.25")


def check(case, day=SUMMER, hours=24, member="anna"):
    assert energies(case) == {member: hours + 2}
    assert first_time(case, "fixed_demand", member) == f"{day} 12:00"
    assert f"{case.times[0]:%Y-%m-%d %H:%M}" == f"{day} 00:00"
    assert len(case.times) * case.period_hours == hours
    assert cost(case) == 0.30 * (hours + 2)


def iso(moment):
    return moment.isoformat()


@DAYS
def test_netz_noe(tmp_path, day, hours):
    lines = rows("{e:%d.%m.%Y %H:%M};{x};", day, x=KWH)
    case = import_meters(write(tmp_path, "anna.csv", "\ufeffMesszeitpunkt;Verbrauch (kWh);", lines))
    check(case, day, hours)
    assert "stamps mark the end" in notes(case)


@DAYS
def test_wiener_netze(tmp_path, day, hours):
    header = "Datum;Zeit von;Zeit bis;AT0010000000000000001 - Verbrauch [kWh];;"
    lines = rows("{s:%d.%m.%Y};{s:%H:%M:%S};{e:%H:%M:%S};{x};;", day, x=KWH)
    check(import_meters(write(tmp_path, "anna.csv", header, lines)), day, hours)


def test_wiener_netze_with_a_blank_day(tmp_path):
    lines = rows("{s:%d.%m.%Y};{s:%H:%M};{e:%H:%M};{x}", days=3, x=lambda s: "" if s.day == 22 else KWH(s))
    file = write(tmp_path, "anna.csv", "Datum;Zeit von;Zeit bis;Haus - Verbrauch [kWh]", lines)
    assert "1 gap of 24 h, 2024-06-22 00:00 to 2024-06-23 00:00. Give --gaps" in refusal(file)
    assert cost(import_meters(file, gaps="zero")) == 0.30 * 52
    assert energies(import_meters(file, gaps="estimate")) == {"anna": 78}


@DAYS
def test_e_control(tmp_path, day, hours):
    lines = [f"{iso(e)};QH;KWH;{KWH(s)}" for s, e in periods(day)]
    header = "Ende Ablesezeitraum;Messintervall;Abrechnungsmaßeinheit;AT0010000000000000001"
    check(import_meters(write(tmp_path, "anna.csv", header, lines)), day, hours)


@DAYS
def test_tinetz(tmp_path, day, hours):
    last = datetime.timedelta(minutes=14, seconds=59)
    lines = [f";;;;{s:%d.%m.%Y %H:%M:%S};{s + last:%d.%m.%Y %H:%M:%S};{KWH(s)}" for s, _ in periods(day)]
    date = f"{periods(day)[0][0]:%d.%m.%Y}"
    lines[0] = f"{date} 00:00:00;{date} 23:59:59;{hours + 2},0{lines[0][2:]}"
    titles = [
        "AT005;;;;AT005;;",
        "Strom - Wirkenergie (kWh);;;;Strom - Wirkenergie (kWh);;",
        "Tag;;;;;;",
        "kWh;;;;kWh;;",
    ]
    header = "DATE_FROM;DATE_TO;VALUE;;DATE_FROM;DATE_TO;VALUE"
    check(import_meters(write(tmp_path, "anna.csv", titles, header, lines)), day, hours)


SALZBURG = '"Datum und Uhrzeit";"Lastgänge (total kWh)";"Status"'


@pytest.mark.parametrize("value", [KWH, POINT])
def test_salzburg_with_blank_duplicates(tmp_path, value):
    lines = rows('"{s:%Y-%m-%d %H:%M:%S}";"{x}";"Gültiger Wert"\n"{s:%Y-%m-%d %H:%M:%S}";"";""', x=value)
    check(import_meters(write(tmp_path, "anna.csv", SALZBURG, lines)))


def test_salzburg_with_the_repeated_hour_once(tmp_path):
    lines = rows('"{s:%Y-%m-%d %H:%M:%S}";"{x}";"Gültiger Wert"', AUTUMN, x=KWH)
    file = write(tmp_path, "anna.csv", SALZBURG, lines[:12], lines[16:])
    assert "the repeated hour just once" in refusal(file, timezone="Europe/Vienna")
    check(import_meters(file, timezone="Europe/Vienna", gaps="estimate"), AUTUMN, 25)


def test_kaernten(tmp_path):
    titles = [
        "Kundennummer;123456",
        "Kundenname;Müller",
        "Anlage;4711",
        "Zählpunkt;AT007",
        "Beginn;21.06.2024",
    ]
    titles += ["Ende;21.06.2024", "Energierichtung;Verbrauch gemessen", ""]
    lines = rows("{s:%d.%m.%Y};{s:%H:%M:%S};{x};Wert ist gültig", x=KWH)
    file = write(tmp_path, "anna.csv", titles, "Datum;Zeit;kWh;Status", lines, encoding="cp1252")
    with pytest.warns(UserWarning, match="Windows-1252"):
        check(import_meters(file))


@pytest.mark.parametrize(("separator", "mark"), [";,", ",."])
def test_graz(tmp_path, separator, mark):
    header = "Ablesezeitpunkt;Zaehlerstand Einheitstarif;Zaehlerstand Hochtarif;"
    header += "Verbrauch Einheitstarif;Verbrauch Hochtarif;Einheit"
    lines, count = [], 6000.0
    for s, e in periods():
        count += float(POINT(s))
        used = "" if s.hour == 5 else POINT(s)  # the register still knows these
        numbers = f"{count};;{used};".replace(".", mark)
        lines.append(f"{e.isoformat(timespec='milliseconds')};{numbers};kWh")
    text = [line.replace(";", separator) for line in (header, *lines)]
    check(import_meters(write(tmp_path, "anna.csv", text)))


@DAYS
@pytest.mark.parametrize(
    ("header", "words", "date"),
    [
        (
            "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Metertype;Register;"
            "Volume;Eenheid;Validatiestatus",
            ("Afname", "Injectie", "Dag", "Nacht", "Geen verbruik"),
            "%d-%m-%Y",
        ),
        (
            "From (date);From (time);Until (date);Until (time);EAN code;Meter;Meter type;Register;Volume;"
            "Unit;Validation status",
            ("Offtake", "Injection", "Day", "Night", "No consumption"),
            "%d/%m/%Y",
        ),
    ],
)
def test_fluvius(tmp_path, day, hours, header, words, date):
    taken, fed, by_day, by_night, nothing = words
    lines = []
    for s, e in periods(day):
        start = f'{s:{date};%H:%M:%S};{e:{date};%H:%M:%S};="541448800000000001";1SAG1;Digitale meter'
        tariff = by_day if 7 <= s.hour < 22 else by_night
        lines.append(f"{start};{taken} {tariff};" + (f";kWh;{nothing}" if s.hour == 12 else "0,250;kWh;Read"))
        lines.append(f"{start};{fed} {tariff};" + ("0,500;kWh;Read" if s.hour == 12 else f";kWh;{nothing}"))
    case = import_meters(write(tmp_path, "anna.csv", header, lines))
    assert (energies(case), energies(case, "renewable")) == ({"anna": hours - 1}, {"anna": 2})
    assert cost(case) == 0.30 * (hours - 1) - 0.08 * 2


@DAYS
def test_enel(tmp_path, day, hours):
    header = ";".join(["Giorno", *rows("{s:%H:%M}-{e:%H:%M}")])
    line = ";".join([f"{periods(day)[0][0]:%d/%m/%Y}", *rows('"{x}"', day, x=KWH)])
    file = write(tmp_path, "anna.csv", header, line)
    assert "--unit" in refusal(file)
    check(import_meters(file, unit="kWh", timezone="Europe/Rome"), day, hours)


def test_homewizard(tmp_path):
    lines = [
        f"{s:%Y-%m-%d %H:%M},{6000 + 0.25 * i:.3f},{900 + 0.5 * min(max(i - 48, 0), 4):.3f}"
        for i, (s, _) in enumerate(periods(days=2)[:97])
    ]
    case = import_meters(write(tmp_path, "anna.csv", "time,Import kWh,Export kWh", lines))
    assert (energies(case), energies(case, "renewable")) == ({"anna": 24}, {"anna": 2})
    assert first_time(case, "renewable", "anna") == f"{SUMMER} 12:00"
    assert cost(case) == 0.30 * 23 - 0.08 * 1


@pytest.mark.parametrize(
    ("dates", "quality"), [(["1-Jul-10", "2-Jul-10"], ""), (["1/07/2011", "2/07/2011"], ",")]
)
def test_ausgrid(tmp_path, dates, quality):
    ends = ",".join(f"{e.hour}:{e:%M}" for _, e in periods(minutes=30))
    header = (
        f"Customer,Generator Capacity,Postcode,Consumption Category,date,{ends}{quality and ',Row Quality'}"
    )
    series = {
        (1, "GC"): at_noon("0.5", "0.5"),
        (1, "CL"): at_noon("1"),
        (1, "GG"): at_noon("2.5"),
        (2, "GC"): at_noon("0.25", "0.25"),
    }
    lines = [
        f"{customer},3.78,2076,{category},{date},{','.join(rows('{x}', minutes=30, x=value))}{quality}"
        for date in dates
        for (customer, category), value in series.items()
    ]
    title = "Solar home electricity data. Before using this data, please read the notes" + "," * 52
    case = import_meters(write(tmp_path, "homes.csv", title, header, lines), unit="kWh")
    assert (energies(case), energies(case, "renewable")) == ({"1": 52, "2": 24}, {"1": 10})
    assert first_time(case, "renewable", "1").endswith("07-01 12:00")
    assert cost(case) == 2 * (0.30 * 23 * 1.5 - 0.08 * 1.5)  # at noon, 5 kW meet 3 kW and 0.5 kW


def test_enedis_with_a_change_of_step(tmp_path):
    spans = periods(minutes=30)[:12] + periods()[24:]
    file = write(tmp_path, "anna.csv", [f"{iso(e)};{3000 if s.hour == 12 else 1000}" for s, e in spans])
    assert "--unit" in refusal(file)
    case = import_meters(file, unit="W")
    check(case)
    assert "every 30 min and 15 min" in notes(case)


def test_enedis_workbooks_week_by_week(tmp_path):
    for day in ("2023-03-02", "2023-03-03"):
        book = openpyxl.Workbook()
        book.active.append(["Votre courbe de charge"])
        sheet = book.create_sheet("Consommation")
        for row in (
            [],
            [None, "Point Référence Mesure (PRM) :", "01234567890123"],
            [None, "Début", "Fin", "Valeur (en Kw)"],
        ):
            sheet.append(row)
        for s, e in periods(day, minutes=30):
            sheet.append([None, s.replace(tzinfo=None), e.replace(tzinfo=None), 1.125])
        book.save(tmp_path / f"anna_{day}.xlsx")
    case = import_meters(tmp_path)
    assert energies(case) == {"anna": 54}
    assert cost(case) == 16.2


def test_enedis_as_csv(tmp_path):
    lines = rows(
        "{s:%d/%m/%Y %H:%M:%S};{e:%d/%m/%Y %H:%M:%S};{x}", "2023-03-02", 30, x=at_noon("3,000", "1,000")
    )
    file = write(tmp_path, "anna.csv", "Début;Fin;Valeur (en Kw)", lines)
    check(import_meters(file), "2023-03-02")


@pytest.mark.parametrize("first", [1, 0])
def test_datadis(tmp_path, first):
    lines = [f"ES0021;2024/06/21;{h + first:02}:00;{3 if h == 12 else 1},000;0,000;Real" for h in range(24)]
    header = "cups;date;time;consumo_kWh;energiaVertida_kWh;metodoObtencion"
    check(import_meters(write(tmp_path, "anna.csv", header, lines)))


@DAYS
def test_hours_that_are_counted(tmp_path, day, hours):
    lines = [
        f"ES1;{s:%d/%m/%Y};{i + 1};{3 if s.hour == 12 else 1},0;R"
        for i, (s, _) in enumerate(periods(day, 60))
    ]
    file = write(tmp_path, "anna.csv", "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion", lines)
    check(import_meters(file, timezone="Europe/Madrid"), day, hours)


@DAYS
def test_octopus(tmp_path, day, hours):
    spans = periods(day, 30, zone=ZoneInfo("Europe/London"))
    lines = [f"{1.5 if s.hour == 12 else 0.5}, {iso(s)}, {iso(e)}" for s, e in spans]
    check(import_meters(write(tmp_path, "anna.csv", "Consumption (kWh), Start, End", lines)), day, hours)


def test_green_button(tmp_path):
    titles = ["Name,A Customer", "Address,1 Solar Street", "Account Number,1234", "Disclaimer,As is"]
    titles += ["Title,CSV Export Electric Meter(s)", "Resource,Electric", "Meter Number,0555"]
    titles += ["Reading Start,9/4/2024 00:00", "Total Usage,44", "UOM,kWh"]
    template = '"0555","{s:%m/%d/%Y}","{s:%I:%M:%S %p}","60","{x}"'
    lines = rows(template, "2024-09-04", 60, days=2, x=at_noon("-1.0", "1.0"))
    case = import_meters(
        write(tmp_path, "anna.csv", titles, "Meter Number,Date,Start Time,Duration,Consumed", lines)
    )
    assert (energies(case), energies(case, "renewable")) == ({"anna": 46}, {"anna": 2})
    assert first_time(case, "renewable", "anna") == "2024-09-04 12:00"
    assert cost(case) == 0.30 * 46 - 0.08 * 2


@DAYS
def test_home_assistant(tmp_path, day, hours):
    def row(labels, value):
        return ",".join([labels, *rows("{x}", day, 60, x=value)])

    lines = [
        ",".join(["entity_id,type,unit", *rows("{u:%Y-%m-%dT%H:%M:%S}.000Z", day, 60)]),
        row("sensor.p1_a,grid_consumption,kWh", at_noon("3", "1")),
        row("sensor.p1_b,grid_return,kWh", at_noon("0")),
        row("sensor.p1_a_cost,grid_consumption_cost,EUR", at_noon("0.9", "0.3")),
        row("sensor.roof,solar_production,kWh", at_noon("0.4")),
        row("sensor.boiler,gas_consumption,m³", at_noon("0.1", "0.1")),
        row(",calculated_total_consumption,kWh", at_noon("3.4", "1")),
    ]
    check(import_meters(write(tmp_path, "anna.csv", lines), timezone="Europe/Berlin"), day, hours)


def test_pvgis(tmp_path):
    titles = ["Latitude (decimal degrees):\t45.000", "Radiation database:\tPVGIS-SARAH2", ""]
    titles += ["Nominal power of the PV system (c-Si) (kWp):\t5.0"]
    lines = rows("{s:%Y%m%d:%H}10,{x},500.5,21.5,0.0", minutes=60, x=at_noon("4000.0", "0.0"))
    legend = ["", "P: PV system power (W)", "G(i): Global irradiance on the inclined plane (W/m2)"]
    legend += [
        "T2m: 2-m air temperature (degree Celsius)",
        "Int: 1 means solar radiation values are reconstructed",
    ]
    file = write(tmp_path, "roof.csv", titles, "time,P,G(i),T2m,Int", lines, legend)
    case = import_meters(file, timezone="Europe/Rome")
    assert energies(case, "renewable") == {"roof": 4}
    assert first_time(case, "renewable", "roof") == f"{SUMMER} 14:00"
    assert cost(case) == -0.32


def test_renewables_ninja(tmp_path):
    titles = [
        "# Renewables.ninja Solar PV (Point API) - 52.5, 13.4 - Version: 1.3",
        "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW",
        '# {"units": {"time": "UTC", "electricity": "kW"}, "params": {"capacity": "5", "tilt": "35"}}',
    ]
    lines = [
        f"{u:%Y-%m-%d %H:%M},{u.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M},{4 * (u.hour == 10)}"
        for u, _ in periods("2024-01-21", 60, zone=datetime.UTC)
    ]
    case = import_meters(write(tmp_path, "roof.csv", titles, "time,local_time,electricity", lines))
    assert energies(case, "renewable") == {"roof": 4}
    assert first_time(case, "renewable", "roof") == "2024-01-21 11:00"
    assert cost(case) == -0.32


def priced(tmp_path, day, prices, **flags):
    """Anna's day at 100 per MWh, and at 200 from 12:00 to 13:00."""
    meter = write(tmp_path, "anna.csv", "Beginn;Bezug (kWh)", rows("{s:%d.%m.%Y %H:%M};{x}", day, x=KWH))
    return import_meters(meter, import_price=prices, export_price=0, **flags)


@DAYS
@pytest.mark.parametrize("suffix", ["", " (CET/CEST)"])
def test_entso_e(tmp_path, day, hours, suffix):
    def wall_end(start):
        return start.replace(tzinfo=None) + datetime.timedelta(hours=1)

    template = '"{s:%d.%m.%Y %H:%M} - {w:%d.%m.%Y %H:%M}' + suffix + '","{x}","EUR"'
    lines = rows(template, day, 60, x=at_noon("200.00", "100.00"), w=wall_end)
    if day == SPRING:
        lines.insert(2, f'"31.03.2024 02:00 - 31.03.2024 03:00{suffix}","",""')
    prices = write(tmp_path, "spot.csv", '"MTU (CET/CEST)","Day-ahead Price (EUR/MWh)","Currency"', lines)
    case = priced(tmp_path, day, prices)
    assert cost(case) == 0.1 * (hours - 1) + 0.2 * 3
    assert case.settings.currency == "EUR"


@DAYS
@pytest.mark.parametrize(
    ("header", "stamps", "minutes"),
    [
        ("Datum von;Datum bis", "{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M}", 15),
        ("Datum;Anfang;Ende", "{s:%d.%m.%Y};{s:%H:%M};{e:%H:%M}", 60),
    ],
)
def test_smard(tmp_path, day, hours, header, stamps, minutes):
    zones = ["Deutschland/Luxemburg", "∅ Anrainer DE/LU", "DE/AT/LU"]
    header = ";".join([f"\ufeff{header}", *(f"{zone} [€/MWh] Originalauflösungen" for zone in zones)])
    lines = rows(stamps + ";{x};1.050,25;-", day, minutes, x=at_noon("200,00", "100,00"))
    prices = write(tmp_path, "spot.csv", header, lines)
    with pytest.raises(ValueError, match="--price-column"):
        priced(tmp_path, day, prices)
    assert cost(priced(tmp_path, day, prices, price_column="Deutschland")) == 0.1 * (hours - 1) + 0.2 * 3


@DAYS
def test_nord_pool_records(tmp_path, day, hours):
    records = [
        {
            "start": s.astimezone(datetime.UTC),
            "end": e.astimezone(datetime.UTC),
            "value": at_noon(200.0, 100.0)(s),
        }
        for s, e in periods(day, 60)
    ]
    with pytest.raises(ValueError, match="--unit EUR/MWh"):
        priced(tmp_path, day, records, timezone="Europe/Oslo")
    case = priced(tmp_path, day, records, timezone="Europe/Oslo", unit="EUR/MWh")
    assert cost(case) == 0.1 * (hours - 1) + 0.2 * 3
