"""Files in which energy could be lost, shifted or invented without a word. All readings are synthetic."""

import pytest
from meter_writing import AUTUMN, SPRING, at_noon, energies, first_time, notes, periods, refusal, rows, write

from pyomo_sharing import import_meters
from pyomo_sharing.importers.cautions import ImportCaution

STAMP = "{s:%Y-%m-%d %H:%M}"


def hours(cells, **columns):
    return rows(f"{STAMP},{cells}", minutes=60, **columns)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_a_repeated_hour_shows_the_zone_at_any_step(tmp_path, minutes, order):
    file = write(tmp_path, "anna.csv", "time,kW", rows(f"{STAMP},1", AUTUMN, minutes)[::order])
    assert energies(import_meters(file)) == {"anna": 25}


@pytest.mark.parametrize("code", ["-999", "-9999", "65535", "4294967295"])
def test_a_loggers_error_code_is_a_gap(tmp_path, code):
    file = write(tmp_path, "anna.csv", "time,kWh", hours("{x}", x=at_noon(code, "1")))
    assert "1 gap of 1 h, 2024-06-21 12:00" in refusal(file)
    case = import_meters(file, gaps="zero")
    assert (energies(case), energies(case, "renewable")) == ({"anna": 23}, {})
    assert f"holds {code} in 1 period" in notes(case)


def test_999_among_its_like_is_a_reading(tmp_path):
    file = write(tmp_path, "anna.csv", "time,Power (W)", hours("{x}", x=at_noon("999", "500")))
    assert energies(import_meters(file)) == {"anna": 12.499}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("anna kWh,bert kWh,anna status,bert status", "1,2,{x},ok"),
        ("anna kWh,bert kWh,status anna", "1,2,{x}"),
        ("anna kWh,status,bert kWh,status", "1,{x},2,ok"),
        ("status,anna kWh,status,bert kWh", "{x},1,ok,2"),
    ],
)
@pytest.mark.parametrize("status", ["missing", "Nicht verfügbar"])
def test_a_status_speaks_only_of_its_own_column(tmp_path, header, cells, status):
    file = write(tmp_path, "street.csv", f"time,{header}", hours(cells, x=at_noon(status, "ok")))
    assert energies(import_meters(file, gaps="zero")) == {"anna": 23, "bert": 48}


@pytest.mark.parametrize("hour", [0, 23])
def test_a_blank_first_or_last_cell_of_a_day_is_a_gap(tmp_path, hour):
    header = ",".join(f"{h:02}:00" for h in range(24))
    cells = ",".join("" if h == hour else "1" for h in range(24))
    file = write(tmp_path, "anna.csv", f"date,{header}", f"2024-06-21,{cells}")
    assert f"1 gap of 1 h, 2024-06-21 {hour:02}:00" in refusal(file, unit="kWh")
    assert energies(import_meters(file, unit="kWh", gaps="estimate")) == {"anna": 24}


@pytest.mark.parametrize(("blank", "hour"), [(0, 0), (24, 23)])
def test_a_blank_first_or_last_count_is_a_gap(tmp_path, blank, hour):
    times = [start for start, _ in periods(minutes=60, days=2)][:25]
    lines = [f"{time:%Y-%m-%d %H:%M},{'' if i == blank else 5000 + i}" for i, time in enumerate(times)]
    file = write(tmp_path, "anna.csv", "time,Meter reading kWh", lines)
    assert f"1 gap of 1 h, 2024-06-21 {hour:02}:00" in refusal(file)
    assert energies(import_meters(file, gaps="estimate")) == {"anna": 24}


def test_a_member_who_still_feeds_in_has_not_left(tmp_path):
    lines = hours("{x},2", x=lambda start: "1" if start.hour < 18 else "")
    file = write(tmp_path, "anna.csv", "time,Import kWh,Export kWh", lines)
    assert "taken from the grid has 1 gap of 6 h, 2024-06-21 18:00" in refusal(file)


def test_feed_in_may_begin_later(tmp_path):
    lines = hours("1,{x}", x=lambda start: "" if start.hour < 18 else "2")
    case = import_meters(write(tmp_path, "anna.csv", "time,Import kWh,Export kWh", lines))
    assert (energies(case), energies(case, "renewable")) == ({"anna": 24}, {"anna": 12})


@pytest.mark.parametrize("header", ["Energy [0.001 kWh]", "Energy (x 1000 kWh)", "Roof (10 kW)"])
def test_a_factor_or_a_rating_is_no_unit(tmp_path, header):
    file = write(tmp_path, "anna.csv", f"time,{header}", hours("500"))
    assert "may be a factor or a rating. Give --unit" in refusal(file)
    assert energies(import_meters(file, unit="Wh")) == {"anna": 12}


def test_the_unit_may_change_from_row_to_row(tmp_path):
    lines = hours("{x}", x=lambda start: "1.2,kW" if start.hour % 2 else "800,W")
    assert energies(import_meters(write(tmp_path, "anna.csv", "time,value,unit", lines))) == {"anna": 24}


def test_offsets_may_have_their_own_column(tmp_path):
    lines = hours("+01:00,{x}", x=at_noon("2", "1"))
    case = import_meters(write(tmp_path, "anna.csv", "time,offset,kWh", lines), timezone="Europe/Berlin")
    assert first_time(case, "fixed_demand", "anna") == "2024-06-21 13:00"


def test_long_ids_under_unknown_headers_are_no_readings(tmp_path):
    lines = rows(f"643000000000000001;8716867000030;kWh;{STAMP};0,25")
    file = write(tmp_path, "anna.csv", "Tunnus;Tuote;Yksikkö;Alkuaika;Määrä", lines)
    assert energies(import_meters(file)) == {"anna": 24}


def stacked(folder, first, second):
    later = hours("2", day="2024-06-22")
    return write(folder, "anna.csv", first, "time,kWh", hours("1"), "", second, "time,kWh", later)


@pytest.mark.parametrize("titles", [("Anna", "Bert"), ("Meter,A17", "Meter,B18")])
def test_another_members_table_is_not_appended(tmp_path, titles):
    assert "row 28: another table seems to start here" in refusal(stacked(tmp_path, *titles))


@pytest.mark.parametrize("titles", [("Anna", "Anna"), ("Page 1", "Page 2"), ("June", "July")])
def test_the_next_page_is_appended(tmp_path, titles):
    assert energies(import_meters(stacked(tmp_path, *titles))) == {"anna": 72}


def test_flats_in_file_names_are_no_tariffs(tmp_path):
    for name in ("house_f1", "house_f2", "anna_import_f1", "anna_import_f2"):
        write(tmp_path, f"{name}.csv", "time,kWh", hours("1"))
    assert energies(import_meters(tmp_path)) == {"anna": 48, "house_f1": 24, "house_f2": 24}


def test_what_is_left_out_is_named_apart_from_what_stays(tmp_path):
    lines = [line for name in ("anna", "bert", "Total") for line in hours(f"{name},1")]
    case = import_meters(write(tmp_path, "street.csv", "time,member,kWh", lines))
    assert 'left out as no reading of the connection: "Total"' in notes(case)


@pytest.mark.parametrize(
    ("header", "flags", "text"),
    [
        ("L1 (kWh),L2 (kWh),L3 (kWh)", {}, "phases of one"),
        ("Import kWh,PV production kWh,Cost", {}, "that part counts twice"),
        ("anna kWh,bert kWh,carl kWh", {"import_price": 30}, "import_price is 30 per kWh"),
    ],
)
def test_a_likely_slip_gets_a_caution(tmp_path, header, flags, text):
    file = write(tmp_path, "anna.csv", f"time,{header}", hours("1,{x},1", x=at_noon("2")))
    with pytest.warns(ImportCaution, match=text):
        import_meters(file, **flags)


@pytest.mark.parametrize(("day", "count"), [(SPRING, 23), (AUTUMN, 25)])
def test_a_last_day_of_counted_hours_shows_the_zone(tmp_path, day, count):
    lines = [f"{day};{hour + 1};1" for hour in range(count)]
    case = import_meters(write(tmp_path, "anna.csv", "Fecha;Hora;Consumo_kWh", lines))
    assert energies(case) == {"anna": count}
    assert "The time zone is Europe/Berlin" in notes(case)


def test_a_misspelt_id_at_midnight_is_no_member_for_a_day(tmp_path):
    lines = hours("{x},1", x=lambda start: "anna" if start.hour else "ana")
    file = write(tmp_path, "street.csv", "time,member,kW", lines, hours("bert,1"))
    assert 'row 2: "ana kW" has one stamp only' in refusal(file)
