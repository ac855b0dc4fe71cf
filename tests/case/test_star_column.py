"""A profile's column `*` stands for every id without a column, in a changed copy too."""

import pandas as pd
import pytest
from support import line, make_case, profile, tariff, user

from pyomo_sharing import CaseError, load_case, save_case


def columns(case, name):
    return case.profiles[name].to_dict("list")


def users(*names):
    return pd.DataFrame([user(name, "a") for name in names])


@pytest.fixture
def case():
    starred = profile(**{"*": [1, 2, 3]})
    return make_case(
        [user("u", "a"), user("v", "a")],
        [line("a", "b")],
        grid=tariff("a"),
        buses=[{"bus": "a"}],
        profiles={
            "fixed_demand": starred.assign(v=[7, 8, 9]),
            "renewable": starred,
            "import_price": starred,
            "reactive_demand": starred,
        },
    )


def test_other_owners_of_a_device():
    street = load_case("winter_street")
    weather = pd.DataFrame({"*": 4.0}, street.times)
    pumps = street.heat_pumps
    first = street.replace(heat_pumps=pumps[:1], profiles=street.profiles | {"outdoor_temperature": weather})
    for start in first, first.replace(heat_pumps=None):
        temperature = start.replace(heat_pumps=pumps[1:]).profiles["outdoor_temperature"]
        assert list(temperature) == list(pumps.iloc[1:, 0])
        assert (temperature == 4).all(axis=None)


def test_other_users_connections_and_buses(case):
    other = case.replace(
        users=users("w", "v"), grid=pd.DataFrame(tariff("b")), buses=pd.DataFrame({"bus": ["b"]})
    )
    assert columns(case, "fixed_demand") == {"v": [7, 8, 9], "u": [1, 2, 3]}
    assert columns(other, "fixed_demand") == {"v": [7, 8, 9], "w": [1, 2, 3]}
    assert columns(other, "import_price") == columns(other, "reactive_demand") == {"b": [1, 2, 3]}


def test_a_star_that_stood_for_nobody_is_kept(case):
    assert columns(case.replace(users=users("v")).replace(users=users("v", "w")), "fixed_demand")["w"] == [
        1,
        2,
        3,
    ]


def test_a_column_that_was_written_still_needs_its_id(case):
    with pytest.raises(CaseError) as raised:
        case.replace(users=users("w"))
    assert [problem.split('"')[1] for problem in raised.value.problems] == ["v"]


def test_a_part_of_the_periods(case):
    for part, expected in (case.between(case.times[1]), [2, 3]), (case.at(case.times[1]), [2]):
        assert columns(part.replace(users=users("v", "w")), "fixed_demand")["w"] == expected


def test_a_price_with_another_step(case):
    hourly = {"fixed_demand": profile(u=[1, 1]), "import_price": profile("30min", **{"*": [1, 3, 5, 7]})}
    moved = case.replace(profiles=hourly).replace(grid=pd.DataFrame(tariff("b")))
    assert columns(moved, "import_price") == {"b": [2, 6]}


def test_a_stated_output_overrules_the_star(case):
    changed = case.with_renewable({"u": 5})
    assert columns(changed, "renewable") == {"v": [1, 2, 3]}
    assert columns(changed.replace(users=users("v", "w")), "fixed_demand")["w"] == [1, 2, 3]


def test_the_star_is_saved(case, tmp_path):
    save_case(case, tmp_path)
    assert (tmp_path / "profiles" / "fixed_demand.csv").read_text().splitlines()[0] == "time,v,*"
    assert columns(load_case(tmp_path), "fixed_demand") == columns(case, "fixed_demand")
