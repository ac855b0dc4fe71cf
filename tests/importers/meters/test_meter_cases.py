"""From synthetic readings to a case: periods, gaps, prices, networks, and the command."""

import json

import pandas as pd
import pytest
from meter_writing import AUTUMN, SUMMER, at_noon, cost, energies, notes, refusal, rows, write
from support import line, make_case, tariff, user

from pyomo_sharing import import_meters, load_case, save_case
from pyomo_sharing.case import schema
from pyomo_sharing.cli import main

STAMP = "{s:%Y-%m-%d %H:%M}"


def meter(folder, name, value="1", minutes=60, part=slice(None), day=SUMMER, days=1):
    lines = rows(STAMP + ",{x}", day, minutes, days, x=value if callable(value) else lambda _: value)
    return write(folder, f"{name}.csv", "start,kWh", lines[part])


def spot(folder, unit="EUR/MWh", value=None, minutes=60, part=slice(None)):
    lines = rows(STAMP + ",{x}", "2024-06-20", minutes, 3, x=value or at_noon("-50", "100"))
    return write(folder, "spot.csv", f"time,Price {unit}", lines[part])


def test_the_account_of_a_file(tmp_path):
    assert import_meters(meter(tmp_path, "anna", "0.25", 15)).settings.notes[0] == (
        'anna.csv: anna, taken from the grid ("kWh"); kWh per period; every 15 min; stamps mark the start, '
        "as the file says, in local time; 2024-06-21 00:00 to 2024-06-22 00:00; no gaps; 24 kWh."
    )


@pytest.mark.parametrize(("step", "hours"), [(None, 0.25), (60, 1), (5, 1 / 12), (40, 2 / 3)])
def test_resampling_keeps_energy(tmp_path, step, hours):
    meter(tmp_path, "anna", at_noon("3", "1"))
    meter(tmp_path, "bert", lambda s: "-0.5" if s.minute == 15 else "0.25", 15)
    case = import_meters(tmp_path, step=step)
    assert case.period_hours == pytest.approx(hours)
    assert (energies(case), energies(case, "renewable")) == ({"anna": 26, "bert": 18}, {"bert": 12})


def test_daily_readings_through_a_long_day(tmp_path):
    case = import_meters(
        write(tmp_path, "anna.csv", "date,kWh", "2024-10-26,48", f"{AUTUMN},25", "2024-10-28,12"),
        timezone="Europe/Berlin",
    )
    assert case.profiles["fixed_demand"]["anna"].tolist() == [2] * 24 + [1] * 25 + [0.5] * 24


def test_members_join_and_leave(tmp_path):
    meter(tmp_path, "anna", part=slice(18))
    meter(tmp_path, "bert", part=slice(12, None))
    case = import_meters(tmp_path)
    assert case.values("fixed_demand").sum(axis=1).tolist() == [1] * 12 + [2] * 6 + [1] * 6
    assert "anna leaves at 2024-06-21 18:00" in notes(case)
    assert "bert joins at 2024-06-21 12:00" in notes(case)


def test_a_time_without_any_member_is_a_gap(tmp_path):
    meter(tmp_path, "anna")
    meter(tmp_path, "bert", day="2024-06-23")
    assert "No member has readings in 1 gap of 24 h" in refusal(tmp_path)


def test_a_gap_is_estimated_from_the_days_around_and_reported(tmp_path):
    noons = {21: "2", 22: "", 23: "4"}
    file = meter(tmp_path, "anna", lambda s: noons[s.day] if s.hour == 12 else "0", days=3)
    case = import_meters(file, gaps="estimate")
    assert energies(case) == {"anna": 9}
    assert "1 gap of 1 h, 2024-06-22 12:00 to 2024-06-22 13:00; filled with 3 kWh" in notes(case)
    assert energies(import_meters(file, start="2024-06-23")) == {"anna": 4}


@pytest.mark.parametrize(
    ("unit", "usual", "noon"),
    [
        ("EUR/MWh", 100, -50),
        ("(ct/kWh)", 10, -5),
        ("in cents per kWh", 10, -5),
        ("[€/kWh]", 0.1, -0.05),
        ("p/kWh", 10, -5),
    ],
)
def test_hourly_prices_over_a_longer_span(tmp_path, unit, usual, noon):
    meter(tmp_path, "anna", at_noon("-0.5", "0.25"), 15)
    case = import_meters(
        tmp_path, export_price=spot(tmp_path, unit, at_noon(noon, usual)), import_price="0,25"
    )
    assert cost(case) == 23 * 0.25 + 2 * 0.05


def test_finer_prices_are_averaged(tmp_path):
    prices = spot(tmp_path, value=lambda s: 500 if s.minute == 30 else 100, minutes=15)
    assert cost(import_meters(meter(tmp_path, "anna"), import_price=prices)) == 24 * 0.2


def test_prices_must_cover_the_meters(tmp_path):
    file = meter(tmp_path, "anna")
    prices = spot(tmp_path, value=lambda _: 100, part=slice(36))
    assert "--start and --end" in refusal(file, import_price=prices)
    assert cost(import_meters(file, import_price=prices, end="2024-06-21T12:00")) == 1.2
    prices = spot(tmp_path, value=lambda s: "-" if (s.day, s.hour) == (21, 5) else 100)
    assert "never taken as 0" in refusal(file, import_price=prices, gaps="zero")
    assert cost(import_meters(file, import_price=prices, gaps="estimate")) == 2.4


def test_one_file_gives_both_prices(tmp_path):
    meter(tmp_path, "anna", at_noon("-2", "1"))
    prices = write(tmp_path, "tariff.csv", "time,buy (CHF/kWh),sell (CHF/kWh)", rows(STAMP + ",0.2,0.1"))
    case = import_meters(tmp_path, import_price=prices, export_price=prices)
    assert (cost(case), case.settings.currency) == (23 * 0.2 - 2 * 0.1, "CHF")
    assert "Nothing is converted" in refusal(tmp_path, import_price=prices, currency="EUR")


def test_a_series_of_prices(tmp_path):
    prices = pd.Series(20.0, pd.date_range(SUMMER, periods=24, freq="h"))
    assert cost(import_meters(meter(tmp_path, "anna"), import_price=prices, unit="ct/kWh")) == 4.8


def test_flexible_demand_is_as_metered_at_the_import_price(tmp_path):
    file = meter(tmp_path, "anna", "2")
    assert not import_meters(file).values("elastic_max").any()
    case = import_meters(file, flexible_share=0.25)
    assert (case.values("elastic_min").min(), case.values("elastic_max").max()) == (-0.5, 0.5)
    assert cost(case) == 48 * 0.3


def test_members_on_a_network(tmp_path):
    network = make_case(
        [user("old", "b", fixed_demand=9)], [line("a", "b", limit=1.5)], grid=tariff("a", 0.2)
    )
    save_case(network, tmp_path / "grid")
    meter(tmp_path, "anna")
    meter(tmp_path, "bert", "2")
    members = write(tmp_path, "members.csv", "user;bus", "anna;b", "Bert;a")
    case = import_meters(tmp_path, network=tmp_path / "grid", members=members)
    assert case.users[["user", "bus"]].to_numpy().tolist() == [["anna", "b"], ["bert", "a"]]
    assert (case.lines["limit"].tolist(), cost(case)) == ([1.5], 72 * 0.2)
    write(tmp_path, "members.csv", "user,bus", "anna,b")
    assert 'no row for "bert"' in refusal(tmp_path, network=network, members=members)
    write(tmp_path, "members.csv", "user,bus", "anna,c")
    assert 'row 2: bus "c" is not in the network' in refusal(tmp_path, network=network, members=members)
    assert "go together" in refusal(tmp_path, network=network)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"unit": "kVA"}, '--unit: "kVA" is not known'),
        ({"timezone": "Europe/Berln"}, "Europe/Berlin"),
        ({"gaps": "fill"}, "--gaps must be"),
        ({"step": 7}, "--step must be"),
        ({"flexible_share": 20}, "Write 20% as 0.2"),
        ({"import_price": "cheap"}, "neither a number"),
        ({"import_price": "nan"}, "finite"),
        ({"start": "2030-01-01"}, "No reading lies between"),
    ],
)
def test_faulty_flags(tmp_path, flags, message):
    assert message in refusal(meter(tmp_path, "anna"), **flags)


def test_a_stray_year_is_refused_before_it_fills_the_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(schema, "MAX_USER_PERIODS", 1000)
    file = write(tmp_path, "anna.csv", "start,kWh", rows(STAMP + ",1"), "2042-06-22 00:00,1")
    assert "row 98: its stamp of 2042-06-22 lies far" in refusal(file, gaps="zero")
    assert energies(import_meters(file, end="2024-06-22")) == {"anna": 96}
    write(tmp_path, "anna.csv", "start,kWh", rows(STAMP + ",1"), rows(STAMP + ",1", "2042-06-22"))
    assert "the limit is 1,000" in refusal(file, gaps="zero")


def test_the_command_prints_the_account_and_saves_it(tmp_path, capsys):
    file, out = meter(tmp_path, "anna", day=AUTUMN), tmp_path / "case"
    command = ["import-meters", str(file), "--out", str(out), "--import-price", "0.2", "--currency", "€"]
    assert main(command) == 0
    case, printed = load_case(out), capsys.readouterr().out
    assert all(note in printed for note in case.settings.notes)
    assert "no gaps; 25 kWh" in printed
    assert (cost(case), case.settings.currency, case.settings.timezone) == (5, "€", "Europe/Berlin")
    assert "sharing_fee" not in (out / "grid.csv").read_text()
    assert main(command) == 2
    assert main([*command, "--force", "--json", "--unit", "anna=W"]) == 0
    assert "0.025 kWh" in " ".join(json.loads(capsys.readouterr().out)["notes"])


def test_a_sharing_fee_and_an_export_price_above_the_import_price(tmp_path):
    meter(tmp_path, "anna")
    meter(tmp_path, "roof_pv", at_noon("3"))
    case = import_meters(tmp_path, sharing_fee=0.05, import_price=0.3, export_price=0.1)
    assert cost(case) == 23 * 0.3 + 1 * 0.05 - 2 * 0.1
    dear = import_meters(tmp_path, import_price=0.3, export_price=spot(tmp_path, value=at_noon(500, 100)))
    assert cost(dear) == 23 * 0.3 - 2 * 0.5
