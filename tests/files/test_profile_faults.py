"""Profiles that were misread or refused, and the settings of one profile. Imports cost 0.30 unless priced."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from drawing import draws
from meter_writing import AUTUMN, SPRING, cost, energies, periods, rows, write
from support import ROOT

from pyomo_sharing import CaseError, import_meters, load_case, save_case
from pyomo_sharing.files.tables.numerals import CELL_END, read_numbers

FAULTS = ROOT / "tests" / "faults"
STAMP = "{s:%Y-%m-%d %H:%M}"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def with_settings(tmp_path, name, *lines):
    folder = shutil.copytree(FAULTS / name, tmp_path / name)
    with open(folder / "case.toml", "a") as file:
        file.write("\n" + "\n".join(lines))
    return folder


def street(folder, *settings, **profiles):
    write(folder, "users.csv", "user,bus", "anna,b")
    write(folder, "grid.csv", "bus,import_price,export_price", "b,0.30,0")
    write(folder, "case.toml", settings)
    for name, lines in profiles.items():
        write(folder, f"profiles/{name}.csv", lines)
    return folder


def refusal(folder):
    with warnings.catch_warnings(), pytest.raises(CaseError) as caught:  # noqa: PT012
        warnings.simplefilter("ignore")
        load_case(folder)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "kwh", "money"),
    [
        ("range_read_as_offset", 10, 3.00),
        ("hourly_prices_15min_meter", 24, 4.80),
        ("local_beside_offset", 24, 4.80),
        ("date_and_time_columns", 6, 1.80),  # 0.25 kW, as nothing says kWh
        ("entsoe_interval", 24, 2.40),
        ("pvgis_stamps", 0, -0.32),
    ],
)
def test_profiles_that_are_read_as_they_stand(name, kwh, money):
    case = load_case(FAULTS / name)
    assert case.values("fixed_demand").sum() * case.period_hours == kwh
    assert cost(case) == money


def test_days_follow_the_meter_and_not_the_prices():
    assert cost(load_case(FAULTS / "zone_from_first_profile").between("2024-06-21", "2024-06-22")) == 7.20


def test_the_clocks_change_in_2040(tmp_path):
    lines = ["time,anna", *rows(STAMP + ",1", "2040-03-25", 60)]
    for settings in ([], ['timezone = "Europe/Berlin"']):
        case = load_case(street(tmp_path, *settings, fixed_demand=lines))
        assert (case.times[-1].isoformat(), cost(case)) == ("2040-03-25T23:00:00+02:00", 23 * 0.3)


@pytest.mark.parametrize(
    ("name", "profile", "setting", "misread", "money"),
    [
        ("kwh_read_as_kw", "fixed_demand", 'unit = "kWh"', 1.80, 7.20),
        ("eur_per_mwh", "import_price", 'unit = "EUR/MWh"', 24 * 85.12, 24 * 0.08512),
        ("meter_register", "fixed_demand", 'unit = "register"', 6011.875 * 24 * 0.3, 23.75 * 0.3),
    ],
)
def test_a_doubtful_profile_keeps_its_meaning_until_it_is_set(
    tmp_path, name, profile, setting, misread, money
):
    with pytest.warns(UserWarning, match=rf"{setting} under \[profiles.{profile}\]"):
        assert cost(load_case(FAULTS / name)) == misread
    case = load_case(with_settings(tmp_path, name, f"[profiles.{profile}]", setting))
    assert cost(case) == money
    save_case(case, tmp_path / "saved")
    assert cost(load_case(tmp_path / "saved")) == money


def test_utc_read_as_local(tmp_path):
    with pytest.warns(UserWarning, match=r'timezone = "UTC" under \[profiles.renewable\]'):
        assert cost(load_case(FAULTS / "utc_read_as_local")) == 8 * 0.30 - 8 * 0.08
    folder = with_settings(tmp_path, "utc_read_as_local", "[profiles.renewable]", 'timezone = "UTC"')
    with pytest.warns(UserWarning, match="share only the periods"):
        case = load_case(folder)
    assert (energies(case), energies(case, "renewable"), cost(case)) == ({"anna": 16}, {"anna": 16}, 0)


@pytest.mark.parametrize(
    ("name", "unit", "kwh"), [("end_stamps", "kWh", 24), ("end_stamps_autumn", "kW", 25)]
)
def test_end_stamps(tmp_path, name, unit, kwh):
    assert 'stamps = "end" under [profiles.fixed_demand]' in refusal(FAULTS / name)
    assert "Remove" not in refusal(FAULTS / name)
    case = load_case(
        with_settings(tmp_path, name, "[profiles.fixed_demand]", 'stamps = "end"', f'unit = "{unit}"')
    )
    assert (f"{case.times[0]:%H:%M}", energies(case), cost(case)) == ("00:00", {"anna": kwh}, kwh * 0.3)


def test_a_long_layout_is_sent_to_the_importer():
    assert "import-meters" in refusal(FAULTS / "long_layout")
    assert "Remove" not in refusal(FAULTS / "long_layout")


@pytest.mark.parametrize(
    ("name", "flags", "kwh"),
    [
        ("long_layout", {"unit": "kWh"}, 1),
        ("kwh_read_as_kw", {}, 24),
        ("meter_register", {"unit": "kWh"}, 23.75),
        ("range_read_as_offset", {"unit": "kW"}, 10),
        ("end_stamps", {"unit": "kWh"}, 24),
        ("end_stamps_autumn", {"unit": "kW"}, 25),
        ("date_and_time_columns", {"unit": "kWh"}, 24),
    ],
)
def test_the_importer_reads_the_same_files(name, flags, kwh):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The demand of anna is always 1 kW")  # as it is in these files
        case = import_meters(FAULTS / name / "profiles" / "fixed_demand.csv", **flags)
    assert (energies(case), cost(case)) == ({"anna": kwh}, kwh * 0.3)


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize("zone", [[], ['timezone = "Europe/Berlin"']])
@pytest.mark.parametrize("clock", ["e", "old"])
def test_ends_across_a_change_of_the_clock(tmp_path, day, zone, clock):
    lines = rows(
        f"{{{clock}:%Y-%m-%d %H:%M}},1", day, old=lambda s: s.replace(tzinfo=None) + pd.Timedelta("15min")
    )
    folder = street(
        tmp_path, *zone, "[profiles.fixed_demand]", 'stamps = "end"', fixed_demand=["time,anna", *lines]
    )
    assert [time.isoformat() for time in load_case(folder).times] == [s.isoformat() for s, _ in periods(day)]


@pytest.mark.parametrize(("meter_minutes", "price_minutes"), [(15, 60), (60, 15), (20, 30)])
def test_prices_of_another_step_and_a_longer_span(tmp_path, meter_minutes, price_minutes):
    prices = rows(
        STAMP + ",{x}", "2024-06-20", price_minutes, 3, x=lambda s: s.hour / 100 if s.day == 21 else 1
    )
    demand = rows(STAMP + ",1", minutes=meter_minutes)
    case = load_case(street(tmp_path, fixed_demand=["time,anna", *demand], import_price=["time,b", *prices]))
    assert (len(case.times), cost(case)) == (len(demand), 2.76)  # 0 + 0.01 + ... + 0.23


def test_prices_that_fall_short_or_lack_a_clock_are_refused(tmp_path):
    demand = ["time,anna", *rows(STAMP + ",1")]
    short, in_utc = rows(STAMP + ",0.2", minutes=60)[:-1], rows("{u:%Y-%m-%dT%H:%MZ},0.2", minutes=60)
    assert "must cover all periods" in refusal(
        street(tmp_path, fixed_demand=demand, import_price=["time,b", *short])
    )
    assert "timezone =" in refusal(street(tmp_path, import_price=["time,b", *in_utc]))
    assert cost(load_case(street(tmp_path, 'timezone = "Europe/Berlin"'))) == 4.8


def test_a_column_of_remarks(tmp_path):
    lines = ["time,anna,Remarks", "2024-06-21 00:00,1,", "2024-06-21 01:00,2,meter changed"]
    assert energies(load_case(street(tmp_path, fixed_demand=lines))) == {"anna": 3}
    assert '"Remarks" is no user' in refusal(
        street(tmp_path, fixed_demand=[lines[0], "2024-06-21 00:00,1,5"])
    )


def test_shapes_that_are_warned_of(tmp_path):
    street(tmp_path, fixed_demand=["time,anna", *rows("{e:%Y-%m-%d %H:%M},1")])
    with pytest.warns(UserWarning, match='stamps = "end"'):
        assert f"{load_case(tmp_path).times[0]:%H:%M}" == "00:15"
    settings = ["[profiles.fixed_demand]", 'stamps = "start"']
    street(tmp_path, *settings, import_price=["time,b", *rows(STAMP + ",85", days=2)])
    with pytest.warns(UserWarning, match="85 looks like a price per MWh"):
        load_case(tmp_path)


def test_an_offset_west_of_greenwich_is_no_range(tmp_path):
    lines = ["time,anna", *(f"2024-06-21 0{hour}:00-05:00,1" for hour in range(3, 7))]
    assert load_case(street(tmp_path, fixed_demand=lines)).times[1].isoformat() == "2024-06-21T04:00:00-05:00"


def test_ranges_must_fill_their_periods(tmp_path):
    lines = ["time,anna", "21.06.2024 08:00-08:15,1"]
    assert "period_hours" in refusal(street(tmp_path, fixed_demand=lines))
    assert energies(load_case(street(tmp_path, "period_hours = 0.25"))) == {"anna": 0.25}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["[profiles.fixed_demand]", 'unit = "EUR/MWh"'], "does not fit this profile"),
        (["[profiles.fixed_demand]", 'unit = "register"'], "row 3: the register falls"),
        (["[profiles.fixed_demand]", 'stamps = "middle"'], 'must be "start" or "end"'),
        (["[profiles.fixed_demand]", 'timezone = "Berlin"'], "is not a time zone"),
        (["[profiles.fixed_demand]", 'title = "Street"'], "go above the first such table"),
        (["[profiles.fixed_demnd]", 'unit = "W"'], 'Did you mean "fixed_demand"'),
        (['profiles = "kWh"'], "needs a table for each file"),
    ],
)
def test_faulty_settings(tmp_path, settings, message):
    lines = ["time,anna", "2024-06-21 00:00,2", "2024-06-21 01:00,1"]
    assert message in refusal(street(tmp_path, *settings, fixed_demand=lines))


@draws(40)
def test_short_decimals_are_read_as_python_reads_them(draw):
    cells = [
        draw.choice(["", "-"]) + draw.text("0123456789", 1, 6) + "." + draw.text("0123456789", 0, 7)
        for _ in range(50)
    ]
    odd = draw.choice(["", "7", "-", ".", "1-2", "1.2.3", "--1"])
    read = read_numbers(CELL_END.join([*cells, odd]), {".": True})
    np.testing.assert_array_equal(read.values, [*map(float, cells), 7 if odd == "7" else np.nan])
    assert read.unreadable.tolist() == [False] * 50 + [odd not in ("", "7")]
