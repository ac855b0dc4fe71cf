"""Time stamps of profiles: spellings, zones, days on which the clocks change, and faults."""

import datetime
import re
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from drawing import draws

from pyomo_sharing import Case, CaseError, load_case, save_case
from pyomo_sharing.files.timeseries.timeline import time_labels

USERS = pd.DataFrame({"user": ["u"], "bus": "a"})
BATTERY = pd.DataFrame({"user": ["u"], "capacity": 1, "power": 1})
GERMAN = "%d.%m.%Y %H:%M"


def case_with(stamps, **settings):
    profile = pd.DataFrame({"time": stamps, "u": 1.0})
    return Case(USERS, storage=BATTERY, profiles={"fixed_demand": profile}, **settings)


def refusal(stamps, **settings):
    with pytest.raises(CaseError) as caught:
        case_with(stamps, **settings)
    return str(caught.value)


def local_moments(day, zone, count, minutes=15):
    """Evenly spaced moments from a local midnight, by the standard library alone."""
    start = datetime.datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).astimezone(datetime.UTC)
    return [
        (start + datetime.timedelta(minutes=minutes * i)).astimezone(ZoneInfo(zone)) for i in range(count)
    ]


def spelled(moments, spelling=GERMAN):
    return [moment.strftime(spelling) for moment in moments]


def day_lengths(case):
    return [day.stop - day.start for day in case.horizons()]


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-06-21T13:30:00",
        "2024-06-21 13:30",
        "2024-06-21 13:30:00.000",
        "20240621T1330",
        "2024/6/21 13:30",
        "21.06.2024 13:30",
        "21.6.24, 13:30",
        "21/06/2024 13:30",
        "21-06-2024 13:30",
        "6/21/2024 1:30 PM",
        "6/21/24 13:30",
        "21 Jun 2024 13:30",
        "21-Jun-24 13:30",
        "Friday, June 21, 2024 1:30:00 pm",
        datetime.datetime(2024, 6, 21, 13, 30),
    ],
)
def test_spellings(stamp):
    assert time_labels(case_with([stamp]).times) == ["2024-06-21T13:30:00"]


@pytest.mark.parametrize(
    ("stamps", "hours"),
    [
        (["2024-06-21 23:00", "2024-06-21 24:00", "2024-06-22 01:00"], 1),
        (["6/21/2024 12:00 AM", "6/21/2024 12:00 PM", "6/22/2024"], 12),
        (["2024-02-28", "2024-02-29", "2024-03-01"], 24),
    ],
)
def test_midnights(stamps, hours):
    assert case_with(stamps).period_hours == hours


@pytest.mark.parametrize(
    ("suffix", "offset"),
    [("Z", "+00:00"), (" UTC", "+00:00"), ("+02", "+02:00"), (" -0330", "-03:30"), (" GMT+1", "+01:00")],
)
def test_offsets(suffix, offset):
    assert time_labels(case_with(["2024-06-21 13:30" + suffix]).times) == ["2024-06-21T13:30:00" + offset]


def test_the_timezone_setting_places_bare_stamps_and_converts_others():
    for stamps in (["2024-06-21 12:00"], ["2024-06-21 10:00Z"], pd.DatetimeIndex(["2024-06-21 10:00Z"])):
        assert time_labels(case_with(stamps, timezone="Europe/Oslo").times) == ["2024-06-21T12:00:00+02:00"]


@pytest.mark.parametrize("mark", "./-")
def test_an_ambiguous_date_order_is_named_until_it_is_set(mark):
    stamps = [f"01{mark}02{mark}2024 {hour}:00" for hour in range(3)]
    assert re.match(r".*row 2: .*1 February 2024 or 2 January 2024.*date_order", refusal(stamps))
    assert case_with(stamps, date_order="day-first").times[0] == pd.Timestamp(2024, 2, 1)
    assert case_with(stamps, date_order="month-first").times[0] == pd.Timestamp(2024, 1, 2)


def test_running_through_midnight_settles_the_date_order():
    assert case_with(["01/02/2024 23:00", "02/02/2024 00:00"]).times[0] == pd.Timestamp(2024, 2, 1, 23)
    assert case_with(["01/02/2024 23:00", "01/03/2024 00:00"]).times[0] == pd.Timestamp(2024, 1, 2, 23)


def test_months_are_not_taken_for_days_nor_years_for_days():
    assert "ambiguous" in refusal(["01/01/2024", "01/02/2024", "01/03/2024"])
    assert "ambiguous" in refusal(["21/06/24 00:00"])
    assert case_with(["21/06/24 00:00"], date_order="year-first").times[0] == pd.Timestamp(2021, 6, 24)


def test_a_day_that_does_not_exist_is_not_taken_for_a_year():
    assert 'row 2: time "29.02.23 00:00" is not a date' in refusal(["29.02.23 00:00", "29.02.23 01:00"])
    assert 'row 3: time "31.04.24 00:00" is not a date' in refusal(["30.04.24 23:00", "31.04.24 00:00"])
    assert case_with(["29.02.23 00:00"], date_order="year-first").times[0] == pd.Timestamp(2029, 2, 23)


@pytest.mark.parametrize(("eve", "quarters"), [("2016-03-26", 92), ("2016-10-29", 100)])
@pytest.mark.parametrize("form", ["bare", "setting", "offsets", "naive index", "aware index"])
def test_days_on_which_the_clocks_change_keep_their_energy_and_labels(eve, quarters, form):
    moments = local_moments(eve, "Europe/Berlin", 96 + quarters + 96)
    stamps = {
        "offsets": [moment.isoformat() for moment in moments],
        "naive index": pd.DatetimeIndex([moment.replace(tzinfo=None) for moment in moments]),
        "aware index": pd.date_range(eve, periods=len(moments), freq="15min", tz="Europe/Berlin"),
    }.get(form, spelled(moments))
    case = case_with(stamps, timezone="Europe/Berlin" if form == "setting" else None)
    assert time_labels(case.times) == [moment.isoformat() for moment in moments]
    assert day_lengths(case) == [96, quarters, 96]
    assert case.values("fixed_demand").sum() * case.period_hours == 48 + quarters / 4


def test_a_year_of_local_stamps_as_simbench_writes_them(tmp_path):
    stamps = spelled(local_moments("2016-01-01", "Europe/Berlin", 35_136))
    assert stamps.count("30.10.2016 02:00") == 2
    save_case(case_with(stamps), tmp_path)
    case = load_case(tmp_path)
    assert spelled(case.times) == stamps
    assert sorted(day_lengths(case)) == [92, *[96] * 364, 100]
    assert re.fullmatch(
        r".*row 12: there is a gap of 15 min between [^\n]*", refusal(stamps[:10] + stamps[11:])
    )


def test_stamps_that_ignore_daylight_saving_stay_without_a_zone():
    stamps = [f"2016-03-27 0{hour}:00" for hour in range(5)]
    assert case_with(stamps).times.tz is None
    assert 'row 4: "2016-03-27 02:00" does not exist in Europe/Berlin' in refusal(
        stamps, timezone="Europe/Berlin"
    )
    assert time_labels(case_with(stamps, timezone="+01:00").times)[2] == "2016-03-27T02:00:00+01:00"


def test_a_series_may_start_in_the_second_pass_of_a_repeated_hour():
    case = case_with(["2016-10-30 02:00", "2016-10-30 03:00", "2016-10-30 04:00"], timezone="Europe/Berlin")
    assert time_labels(case.times)[0] == "2016-10-30T02:00:00+01:00"


def test_an_offset_that_the_stamps_leave_open_is_announced():
    stamps = spelled(local_moments("2024-11-03", "America/Chicago", 25, minutes=60), "%Y-%m-%d %H:%M")
    with pytest.warns(UserWarning, match="America/New_York, although America/Chicago fits too"):
        assert day_lengths(case_with(stamps)) == [25]


def test_offsets_of_a_less_common_zone_keep_local_days():
    stamps = [
        moment.isoformat() for moment in local_moments("2024-04-06", "America/Santiago", 49, minutes=60)
    ]
    case = case_with(stamps)
    assert (time_labels(case.times), day_lengths(case)) == (stamps, [25, 24])


@pytest.mark.parametrize(
    ("clocks", "message"),
    [
        ("00:00 01:00 03:00 04:00", 'row 4: there is a gap of 1 h between "2016-10-31 01:00" and'),
        ("01:00 02:00 02:00 03:00", 'row 4: time "2016-10-31 02:00" is already in row 3'),
        ("00:00 02:00 01:00 03:00", 'row 4: time "2016-10-31 01:00" is out of order'),
        ("00:00 00:15 00:30 00:50", "row 5: .* are 20 min apart, but other periods last 15 min"),
        ("00:00 25:00", 'row 3: time "2016-10-31 25:00" is not a date and time'),
        ("00:00Z 01:00 02:00Z", "row 3: .* has no UTC offset, unlike other rows"),
    ],
)
def test_faults_on_an_ordinary_day_are_named_once(clocks, message):
    stamps = [f"2016-10-31 {clock}" for clock in clocks.split()]
    assert re.fullmatch(rf"profiles/fixed_demand.csv, {message}[^\n]*", refusal(stamps))


@pytest.mark.parametrize(
    ("stamps", "settings", "message"),
    [
        ([0, 1], {}, 'row 2: time "0" is a number'),
        (["45464.5"], {}, "give the column a date format"),
        (["13:00"], {}, "is not a date and time"),
        (["2023-02-29"], {}, "is not a date and time"),
        (["2024-06-21", None], {}, "row 3: time is blank"),
        (pd.DatetimeIndex(["2024-06-21", None]), {}, "row 3: time is blank"),
        (["21/06/2024"], {"date_order": "month-first"}, "is not a date and time in month-first order"),
        (["2024-06-21"], {"date_order": "german"}, "date_order must be one of day-first"),
        (["2024-06-21"], {"timezone": "Europe/Berln"}, 'Did you mean "Europe/Berlin"'),
        (
            ["2024-06-21", "2024-06-22"],
            {"period_hours": 1},
            "period_hours is 1, but the periods .* last 24 h",
        ),
    ],
)
def test_other_faults(stamps, settings, message):
    assert re.search(message, refusal(stamps, **settings))


@draws(60)
def test_any_month_is_read_as_the_standard_library_wrote_it(draw):
    zones = ["Europe/Berlin", "Europe/Dublin", "America/Denver", "Australia/Sydney", "Asia/Kolkata"]
    zone, month = draw.choice(zones), draw.choice(["2021-03", "2022-04", "2023-10", "2024-11"])
    spelling = draw.choice([GERMAN, "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M:%S", "%Y-%m-%dT%H:%M%z"])
    minutes, lost = draw.choice([30, 60]), draw.integer(3, 700)
    moments = local_moments(f"{month}-01", zone, 31 * 24 * 60 // minutes, minutes)
    stamps = spelled(moments, spelling)
    assert time_labels(case_with(stamps, timezone=zone).times) == [moment.isoformat() for moment in moments]
    assert "there is a gap" in refusal(stamps[:lost] + stamps[lost + 1 :], timezone=zone)
