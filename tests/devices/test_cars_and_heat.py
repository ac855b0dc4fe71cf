"""Charging sessions and heat pumps, alone and together in one home."""

import json
import warnings
from concurrent.futures import ThreadPoolExecutor
from math import exp

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from awkward import awkward_case
from drawing import draws
from support import REFERENCE, SCHEMES, line, make_case, run_cli, tariff, user

import pyomo_sharing as ps
from pyomo_sharing.formulation import centralized_instance

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)
each_step = pytest.mark.parametrize("steps", [1, 4])
CAR = {
    "session": "s",
    "user": "u",
    "arrival": "2025-06-01 00:30",
    "departure": "2025-06-01 03:15",
    "energy": 7,
    "power": 4,
}
HOUSE = {
    "user": "u",
    "power": 3,
    "cop": 4,
    "heat_loss": 0.2,
    "heat_capacity": 2,
    "temperature_min": 19,
    "temperature_max": 23,
    "outdoor_temperature": 1,
}


def home(prices, steps=1, start="2025-06-01", zone=None, lines=None, **tables):
    """Prices are by the hour."""
    times = pd.date_range(start, periods=len(prices) * steps, freq=f"{60 // steps}min", tz=zone)
    profiles = {"import_price": pd.DataFrame({"a": np.repeat(prices, steps)}, times)}
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    return make_case(
        [user("u", "b" if lines else "a")], lines, grid=tariff("a", sell=0), profiles=profiles, **frames
    )


@each_scheme
def test_the_reference(scheme):
    folder = REFERENCE / "cars_and_heat"
    result, expected = scheme(ps.load_case(folder)), pd.read_csv(folder / "expected" / "allocations.csv")
    assert result.total_cost == pytest.approx(
        json.loads((folder / "expected" / "summary.json").read_text())["total_cost"], abs=1e-5
    )
    assert result.allocations["elastic_demand"].tolist() == pytest.approx(
        expected["elastic_demand"].tolist(), abs=1e-4
    )


@each_scheme
@each_step
def test_a_car_takes_the_cheapest_hours(scheme, steps):
    """2 kWh in its first half hour, 1 in its last quarter, and 4 in the cheaper of the whole hours."""
    result = scheme(home([0.1, 0.5, 0.3, 0.2], steps, charging=[CAR]))
    assert result.total_cost == pytest.approx(0.2 + 1.2 + 0.2, abs=1e-5)
    assert result.charging.columns.tolist() == ["time", "session", "user", "power", "energy"]
    assert (len(result.charging), result.charging["energy"].iloc[-1]) == pytest.approx(
        (4 if steps == 1 else 11, 7)
    )


@each_scheme
def test_a_car_falls_short_where_power_is_dearer_than_the_shortfall(scheme):
    result = scheme(home([0.1, 0.5, 0.3, 0.2], charging=[CAR | {"energy": 99, "shortfall_cost": 0.25}]))
    assert result.total_cost == pytest.approx(0.4 + 96 * 0.25, abs=1e-5)
    assert result.summary["charging_shortfall"] == pytest.approx(96, abs=1e-5)


@each_scheme
@each_step
@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 2), ("2025-10-26", 4)])
def test_a_stay_across_a_change_of_the_clock(scheme, steps, day, hours):
    car = CAR | {"arrival": f"{day} 01:00", "departure": f"{day} 04:00", "energy": 99, "shortfall_cost": 1}
    result = scheme(home([0.1] * 6, steps, day, "Europe/Berlin", charging=[car]))
    assert result.summary["charging_energy"] == pytest.approx(4 * hours, abs=1e-5)


@each_scheme
def test_two_cars_at_once_and_one_after_them_in_the_same_period(scheme):
    later = CAR | {
        "session": "later",
        "arrival": "2025-06-01 03:30",
        "departure": "2025-06-01 04:00",
        "energy": 2,
    }
    result = scheme(home([0.1, 0.5, 0.3, 0.2], charging=[CAR, CAR | {"session": "twin"}, later]))
    assert result.total_cost == pytest.approx(2 * 1.6 + 0.4, abs=1e-5)
    assert result.charging.groupby("session")["energy"].last().to_dict() == pytest.approx(
        {"s": 7, "twin": 7, "later": 2}
    )


@each_scheme
def test_a_session_that_is_cut_keeps_the_share_of_its_time(scheme):
    case = home(
        [0.1, 0.5, 0.3, 0.2],
        charging=[CAR, CAR | {"session": "early", "departure": "2025-06-01 01:00", "energy": 1}],
    )
    summary = scheme(case.between("2025-06-01T02:00")).summary
    assert [summary[key] for key in ("charging_energy", "sessions_cut", "sessions_outside")] == pytest.approx(
        [7 * 1.25 / 2.75, 1, 1]
    )


@each_scheme
@each_step
@pytest.mark.parametrize("start", ["2025-01-01", "2025-03-30", "2025-10-26"])
def test_a_house_without_room_makes_up_its_loss(scheme, steps, start):
    """20 K above the outdoors it loses 4 kW, which takes 1 kW."""
    house = HOUSE | {"temperature_min": 21, "temperature_max": 21}
    result = scheme(home([0.3] * 5, steps, start, "Europe/Berlin", heat_pumps=[house]))
    assert result.heat_pumps["power"].tolist() == pytest.approx([1] * 5 * steps, abs=1e-5)


@each_scheme
def test_a_house_heats_ahead_of_a_dear_hour(scheme):
    """It must end at 21 °C, which it does unheated from 1 + 20 / k."""
    k = exp(-0.1)
    result = scheme(home([0.1, 0.5], heat_pumps=[HOUSE | {"temperature_max": 25, "initial_temperature": 21}]))
    power = (20 / k - 20 * k) / (1 - k) * 0.2 / 4
    assert result.heat_pumps[["power", "temperature"]].to_numpy() == pytest.approx(
        np.array([[power, 1 + 20 / k], [0, 21]]), abs=1e-5
    )


@each_scheme
def test_in_warm_weather_the_upper_limit_gives_way(scheme):
    case = home([-0.1, -0.1], heat_pumps=[HOUSE | {"outdoor_temperature": 41, "initial_temperature": 23}])
    result = scheme(case.replace(grid=case.grid.assign(export_price=-1)))
    assert result.heat_pumps["temperature"].tolist() == pytest.approx(
        [41 - 18 * exp(-0.1), 41 - 18 * exp(-0.2)]
    )
    assert result.total_cost == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"charging": [CAR | {"energy": 12}]},
            "charging.csv, row 2: 2.75 h at 4 kW give 11 kWh, less than its energy of 12",
        ),
        (
            {"charging": [CAR | {"departure": "2025-06-01 00:10"}]},
            "row 2: the departure is not after the arrival",
        ),
        ({"charging": [CAR | {"arrival": "soon"}]}, 'row 2: arrival "soon" is no time'),
        ({"charging": [CAR | {"arrival": None}]}, "row 2: arrival is blank"),
        ({"charging": [CAR | {"arrival": "2025-06-01T00:30Z"}]}, "has a UTC offset"),
        (
            {"heat_pumps": [HOUSE | {"power": 0.2}]},
            "heat_pumps.csv, row 2: the pump of 0.2 kW is too small.*T01:00:00",
        ),
        ({"heat_pumps": [HOUSE | {"cop": None}]}, "cop is blank, and has no profile"),
        ({"heat_pumps": [HOUSE | {"heat_loss": 0}]}, "heat_loss must be above 0"),
        ({"heat_pumps": [HOUSE | {"temperature_max": 5}]}, "temperature_min is above temperature_max"),
    ],
)
def test_impossible_input_is_named(tables, cause):
    with pytest.raises(ps.CaseError, match=cause):
        home([0.1] * 4, **tables)


@each_scheme
def test_a_line_that_is_too_weak_is_named_with_the_cars_and_homes_behind_it(scheme):
    case = home([0.1] * 4, lines=[line("a", "b", limit=2)], charging=[CAR], heat_pumps=[HOUSE])
    with pytest.raises(
        ps.NotAbsorbableError, match=r"line a-b.*the car of u can do no more; the heat pump of u can"
    ):
        scheme(case)


def test_sessions_are_saved_and_read_in_the_order_of_dates_that_fits(tmp_path):
    car = CAR | {"arrival": "01.06.2025 00:30", "departure": "1/6/25 3:15"}
    case = home([0.1] * 4, zone="Europe/Berlin", charging=[car], heat_pumps=[HOUSE])
    assert case.charging["arrival"].item() == pd.Timestamp("2025-06-01 00:30", tz="Europe/Berlin")
    ps.save_case(case, tmp_path / "case")
    again = ps.load_case(tmp_path / "case")
    assert again.charging["departure"].item() == case.charging["departure"].item()
    assert again.heat_pumps.equals(case.heat_pumps)


def test_a_star_stands_for_every_id_without_a_column():
    case = home([0.3] * 2, heat_pumps=[HOUSE])
    case = case.replace(
        users=pd.DataFrame([user("u", "a"), user("v", "a")]),
        heat_pumps=pd.DataFrame(
            [HOUSE | {"user": name, "temperature_max": 19, "outdoor_temperature": None} for name in "uv"]
        ),
        profiles={"outdoor_temperature": pd.DataFrame({"*": [-1, 9], "v": [19, 19]}, case.times)},
    )
    assert ps.dispatch(case).heat_pumps["power"].tolist() == pytest.approx([1, 0, 0.5, 0], abs=1e-6)


def test_horizon_binds_batteries_only_and_all_frees_them(tmp_path, capsys):
    case = home(
        [0.1, 0.5, 0.3, 0.2],
        charging=[CAR],
        storage=[{"user": "u", "capacity": 8, "power": 4, "efficiency": 1}],
    )
    ps.save_case(case.replace(horizon=1), tmp_path / "case")
    costs = [
        json.loads(run_cli(capsys, "clear", tmp_path / "case", "--json", *flag)[1])["total_cost"]
        for flag in ((), ("--horizon", "all"))
    ]
    assert costs == pytest.approx([1.6, 0.6 + 0.2], abs=1e-5)  # 4 kWh more at 0.1, through the battery


@each_scheme
def test_a_series_is_split_between_the_stays_of_cars_and_never_with_a_house(scheme):
    nights = [
        CAR | {"session": day, "arrival": f"2025-06-0{day} 20:00", "departure": f"2025-06-0{day + 1} 06:00"}
        for day in (1, 2)
    ]
    prices = np.tile([0.3] * 3 + [0.1] + [0.3] * 20, 3)
    case, heard = home(prices, charging=nights), []
    with ThreadPoolExecutor(2) as executor, warnings.catch_warnings(action="error"):
        result = scheme(case, executor=executor, progress=lambda done, _: heard.append(done))
        assert (result.total_cost, heard) == (pytest.approx(2 * (0.4 + 0.9), abs=1e-5), [30, 54, 72])
        with pytest.raises(UserWarning, match="heat pumps link all periods"):
            scheme(home(prices, heat_pumps=[HOUSE]), executor=executor)


@draws(16)
def test_homes_with_several_stores_reach_the_optimum_of_the_instance(draw):
    rng = np.random.default_rng(draw.seed())
    case = awkward_case(
        rng, users=3, periods=draw.choice([2, 8]), families=draw.choice([["quadratic"], ["exponential"]])
    )
    start, step = case.times[0], pd.Timedelta(hours=case.period_hours)
    arrival, stay = rng.choice([-1, 0, 0.5, 1, 3], 5), rng.choice([0.5, 1, 2.25, 9], 5)
    cars = {
        "session": list("abcde"),
        "user": rng.choice(["u0", "u0", "u1"], 5),
        "arrival": start + step * pd.Series(arrival),
        "departure": start + step * pd.Series(arrival + stay),
        "power": 4.0,
        "energy": 4 * stay * case.period_hours * rng.choice([0, 0.5, 1], 5),
        "shortfall_cost": rng.choice([np.nan, 0, 0.3], 5),
    }
    houses = [
        HOUSE
        | {
            "user": name,
            "temperature_max": rng.choice([19, 23]),
            "outdoor_temperature": rng.choice([1, 19, 30]),
        }
        for name in ("u0", "u2")
    ]
    grid = case.grid.assign(sharing_fee=draw.choice([0, 0.05, 0.3]))
    case = case.replace(charging=pd.DataFrame(cars), heat_pumps=pd.DataFrame(houses), grid=grid)
    m = centralized_instance(case)
    ps.solve(m)
    for scheme in SCHEMES:
        result = scheme(case)
        assert result.total_cost == pytest.approx(pyo.value(m.cost) * case.period_hours, abs=1e-5)
        assert result.certificate.holds
    assert ps.settle(result, "marginal").losers("marginal") == []
