"""Times of sessions, and what the messages on cars and heat pumps say."""

import pandas as pd
import pytest
from support import SCHEMES, line, make_case, profile, tariff, user
from test_cars_and_heat import CAR, HOUSE, home

import pyomo_sharing as ps


def faults(*args, **tables):
    with pytest.raises(ps.CaseError) as caught:
        home(*args, **tables)
    return str(caught.value).splitlines()


def test_local_times_are_not_taken_for_the_utc_of_the_profiles():
    assert "has no zone, and the profiles are in UTC" in faults([0.1] * 4, zone="UTC", charging=[CAR])[0]
    case = home([0.1] * 4, zone="UTC")
    for zone, utc in (("UTC", "2025-06-01 00:30Z"), ("Europe/Berlin", "2025-05-31 22:30Z")):
        placed = case.replace(charging=pd.DataFrame([CAR]), timezone=zone)
        assert placed.charging["arrival"].item() == pd.Timestamp(utc)


@pytest.mark.parametrize(
    ("departure", "utc"),
    [
        ("02:15", "00:15"),
        ("02:15 CEST", "00:15"),
        ("02:15 (CET/CEST)", "00:15"),
        ("2A:15", "00:15"),
        ("02:15 CET", "01:15"),
        ("02:15 MEZ", "01:15"),
        ("2B:15", "01:15"),
        ("02:15+01:00", "01:15"),
    ],
)
def test_a_time_in_the_repeated_hour_is_the_first_unless_it_says_otherwise(departure, utc, tmp_path):
    car = CAR | {"arrival": "2025-10-26 00:00", "departure": f"2025-10-26 {departure}"}
    ps.save_case(home([0.1] * 5, 1, "2025-10-26", "Europe/Berlin", charging=[car]), tmp_path)
    assert ps.load_case(tmp_path).charging["departure"].item() == pd.Timestamp(f"2025-10-26 {utc}Z")


def test_arrivals_and_departures_share_their_order_of_day_and_month():
    car = CAR | {"arrival": "01/06/2025 01:00", "departure": "07/06/2025 03:00"}
    assert home([0.1] * 4, charging=[car]).charging["departure"].item() == pd.Timestamp("2025-06-07 03:00")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_user_who_is_named_like_a_second_car_keeps_its_session(scheme):
    case = home([0.1] * 4).replace(
        users=pd.DataFrame([user("u", "a"), user("u (car 2)", "a")]),
        charging=pd.DataFrame([CAR, CAR | {"session": "t"}, CAR | {"session": "v", "user": "u (car 2)"}]),
    )
    assert scheme(case).allocations.groupby("user")["net_demand"].sum().tolist() == pytest.approx([14, 7])


def test_two_cars_behind_a_weak_line_are_named_by_their_home():
    case = home([0.1] * 4, lines=[line("a", "b", limit=2)], charging=[CAR, CAR | {"session": "t"}])
    with pytest.raises(ps.NotAbsorbableError, match="the cars of u can do no more"):
        ps.dispatch(case)


def test_what_cannot_be_read_is_not_also_called_missing():
    assert faults([0.1] * 2, heat_pumps=[HOUSE | {"cop": "x"}]) == [
        'heat_pumps.csv, row 2: cop "x" is not a number.'
    ]
    for tables in ({"charging": [CAR]}, {"heat_pumps": [HOUSE | {"cop": None}]}):
        assert [fault.split(",")[0] for fault in faults([0.1, "x"], **tables)] == [
            "profiles/import_price.csv"
        ]


def test_a_near_miss_shows_in_the_message():
    """0.00001 kW less holds 0.0002 K less, of which 1 - exp(-0.4) shows after four hours."""
    assert "6.6e-05 K below" in faults([0.1] * 4, heat_pumps=[HOUSE | {"power": 0.99999}])[0]
    assert "give 10.99989 kWh" in faults([0.1] * 4, charging=[CAR | {"power": 3.99996, "energy": 11}])[0]


def test_a_cold_start_names_the_initial_temperature():
    house = HOUSE | {"initial_temperature": 5}
    assert "Raise power or initial_temperature" in faults([0.1] * 4, heat_pumps=[house])[0]


@pytest.mark.parametrize("run", [*SCHEMES, ps.check_output])
def test_a_part_of_the_series_that_ends_in_the_cold_names_the_pump(run):
    case = home([0.1] * 8, heat_pumps=[HOUSE | {"power": 0.9, "outdoor_temperature": 15}])
    weather = pd.DataFrame({"*": [1] * 4 + [15] * 4}, case.times)
    with pytest.raises(ps.CaseError, match=r"row 2: the pump of 0\.9 kW is too small"):
        run(case.replace(profiles={"outdoor_temperature": weather}).between(None, "2025-06-01T03:00"))


def test_a_house_that_follows_the_warm_weather_at_once_is_absorbable():
    """It keeps 1e-8 of its temperature from one period to the next, and is exactly on its upper limit."""
    house = HOUSE | {"power": 0, "heat_loss": 179.874, "heat_capacity": 9.7485, "temperature_max": 19.339733}
    case = home([0.1] * 2, heat_pumps=[house | {"outdoor_temperature": 28}])
    for later in (24.1, 25.7, 26.511053, 27.3):
        weather = pd.DataFrame({"u": [28.955149, later]}, case.times)
        assert ps.check_output(case.replace(profiles={"outdoor_temperature": weather})).absorbable


def test_a_changed_copy_of_one_period_charges_for_as_long():
    """With a second island, the checks build the fleets before the copy knows its period's length."""
    car = {"arrival": "2025-06-01 00:00", "departure": "2025-06-01 01:00", "energy": 2, "power": 4}
    case = make_case(
        [user("u", "a", fixed_demand=1)],
        [line("a", "b")],
        buses=[{"bus": "apart"}],
        grid=tariff("a", sell=0),
        profiles={"import_price": profile("15min", a=[0.1, 0.2, 0.3, 0.4])},
        charging=pd.DataFrame([{"session": "s", "user": "u", **car}]),
    )
    quarter = case.at("2025-06-01 00:15")
    assert ps.dispatch(quarter.replace(title="a copy")).total_cost == pytest.approx(0.2 * (1 + 2) / 4)
