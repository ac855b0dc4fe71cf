"""Saving cases and tables: nothing is lost, and a failure leaves earlier files whole."""

import csv
import errno
import os
import tempfile

import numpy as np
import pandas as pd
import pytest
from drawing import draws
from test_case_files import LINES, PROFILE, USERS, write

from pyomo_sharing import Case, CaseError, load_case, save_case
from pyomo_sharing.case import schema
from pyomo_sharing.files import csv_writer, saving
from pyomo_sharing.files.bundled import bundled_cases
from pyomo_sharing.files.csv_writer import write_table


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def assert_same(loaded, case):
    for name in schema.TABLES:
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(case, name), check_exact=True)
    assert loaded.profiles.keys() == case.profiles.keys()
    for name, profile in case.profiles.items():
        pd.testing.assert_frame_equal(loaded.profiles[name], profile, check_exact=True)
    assert loaded.period_hours == case.period_hours


def full_case(zone=None):
    times = pd.date_range("2024-10-27 01:30", periods=9, freq="15min", tz=zone)
    users = {
        "user": ["=1+1", "time"],
        "bus": ["01", "1"],
        "elastic_min": [-np.inf, 0],
        "elastic_max": [np.inf, 1],
    }
    return Case(
        pd.DataFrame({**users, "alpha1": 0.1 + 0.2, "disutility": ["quadratic", "exponential"]}),
        pd.DataFrame(
            {"line": ["a", "b"], "from_bus": "01", "to_bus": "1", "reactance": 0, "limit": [5, None]}
        ),
        buses=pd.DataFrame({"bus": ["1"], "v_max": 1.05}),
        grid=pd.DataFrame({"bus": ["1"], "import_price": 0.3, "export_price": 0}),
        storage=pd.DataFrame({"user": ["time"], "capacity": 8, "power": 3}),
        profiles={
            "renewable": pd.DataFrame({"time": np.arange(9) / 7, "=1+1": 1.234}, times),
            "import_limit": pd.DataFrame({"1": [np.inf, *range(8)]}, times),
            "fixed_demand": pd.DataFrame(index=times),
        },
        title='Straße "7"',
        notes=["one", "two\nlines"],
        timezone=zone,
    )


@pytest.mark.parametrize("zone", [None, "Europe/Paris", "UTC", "+05:30"])
def test_a_saved_case_loads_unchanged(tmp_path, zone):
    case = full_case(zone)
    save_case(case, tmp_path / "new" / "case")
    loaded = load_case(tmp_path / "new" / "case")
    assert_same(loaded, case)
    assert loaded.settings == case.settings


def test_saving_keeps_the_zone_of_the_index_and_the_length_of_a_lone_period(tmp_path):
    case = full_case("Europe/Paris").replace(timezone=None).at("2024-10-27 02:15+01:00")
    save_case(case, tmp_path)
    loaded = load_case(tmp_path)
    assert_same(loaded, case)
    assert (loaded.period_hours, str(loaded.times.tz)) == (0.25, "Europe/Paris")


@pytest.mark.parametrize("name", bundled_cases())
def test_bundled_cases_survive_saving(tmp_path, name):
    save_case(load_case(name), tmp_path)
    assert_same(load_case(tmp_path), load_case(name))


def any_id(draw):
    return draw.text("ab01=+-@'\",;\t#. é", 1, 5).strip() or "0"


@draws(60)
def test_any_ids_and_floats_survive_saving(draw):
    demand = {any_id(draw): draw.finite_float() for _ in range(draw.integer(1, 6))}
    users = pd.DataFrame({"user": list(demand), "bus": list(demand), "fixed_demand": list(demand.values())})
    case = Case(users, profiles={"alpha2": pd.DataFrame(demand, pd.date_range("2024-01-01", periods=2))})
    with tempfile.TemporaryDirectory() as folder:
        save_case(case, folder)
        assert_same(load_case(folder), case)


def test_saving_leaves_out_empty_tables_and_default_columns(tmp_path):
    save_case(Case(pd.DataFrame({"user": ["u"], "bus": "a", "renewable": 0, "alpha1": 0})), tmp_path)
    assert contents(tmp_path) == {"users.csv": b"user,bus,renewable\nu,a,0.0\n", "case.toml": b"format = 1\n"}


def test_overwriting_must_be_asked_for_and_touches_only_case_files(tmp_path):
    files = {"Users.CSV": USERS, "lines.csv": LINES, "Profiles/renewable.csv": PROFILE, "mine/users.csv": "x"}
    before = contents(write(tmp_path, {**files, "prices.csv": "y"}))
    case = Case(pd.DataFrame({"user": ["u"], "bus": "a"}))
    with pytest.raises(CaseError, match="is not empty"):
        save_case(case, tmp_path)
    with pytest.raises(CaseError, match="is a file"):
        save_case(case, tmp_path / "prices.csv", overwrite=True)
    assert contents(tmp_path) == before
    save_case(case, tmp_path, overwrite=True)
    assert sorted(contents(tmp_path)) == ["case.toml", "mine", "mine/users.csv", "prices.csv", "users.csv"]
    assert_same(load_case(tmp_path), case)


@pytest.mark.parametrize("fatal_move", range(12))  # three files leave and nine arrive
def test_an_interrupt_leaves_the_earlier_case_whole(tmp_path, monkeypatch, fatal_move):
    before = contents(
        write(tmp_path, {"users.csv": USERS, "lines.csv": LINES, "profiles/renewable.csv": PROFILE})
    )
    move, count = os.replace, iter(range(100))

    def interrupted(source, target):
        move(source, target)
        if next(count) == fatal_move:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        save_case(full_case(), tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("target", [".", "new"])
def test_a_full_disk_leaves_all_as_it_was(tmp_path, monkeypatch, target):
    before = contents(write(tmp_path, {"users.csv": USERS}))

    def full(frame, path, **_):
        path.write_text("user,b")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(saving, "write_table", full)
    with pytest.raises(CaseError, match=r"could not be saved.*No space left"):
        save_case(full_case(), tmp_path / target, overwrite=True)
    assert contents(tmp_path) == before


def test_what_files_cannot_hold_is_refused(tmp_path):
    users = pd.DataFrame({"user": ["u"], "bus": "a", "disutility": "quartic"})
    with pytest.raises(CaseError, match='"quartic" is a Python function'):
        save_case(Case(users, disutilities={"quartic": lambda d, a, b: d**4}), tmp_path)
    with pytest.raises(CaseError, match='user "u " starts or ends with a space'):
        save_case(Case(pd.DataFrame({"user": ["u ", "u"], "bus": "a"})), tmp_path)
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("cells_per_chunk", [1, 1000])
def test_how_a_table_is_spelled(tmp_path, monkeypatch, cells_per_chunk):
    monkeypatch.setattr(csv_writer, "_CELLS_PER_CHUNK", cells_per_chunk)
    times = pd.date_range("2024-10-27 00:00", periods=2, freq="h", tz="UTC").tz_convert("Europe/Berlin")
    columns = {
        "time": pd.Categorical.from_codes([1, 0, 0], times),
        "user": pd.Categorical(['say "hi"', None, "é,1"]),
        "limit": [np.inf, np.nan, 0.1],
        "round": [-1, 2, 3],
        "price": [-0.0, -1e-7, 1 / 3],
    }
    write_table(pd.DataFrame(columns, index=[7, 8, 9]), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().decode() == (
        "time,user,limit,round,price\n"
        '2024-10-27T02:00:00+01:00,"say ""hi""",,-1,0.0\n'
        "2024-10-27T02:00:00+02:00,,,2,-1e-07\n"
        '2024-10-27T02:00:00+02:00,"é,1",0.1,3,0.3333333333333333\n'
    )


def test_formulas_are_guarded_and_ordinary_ids_are_not(tmp_path):
    formulas, ordinary = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=x"], ["01", "NA", "1-2", "-1", "'t Hof"]
    write_table(pd.DataFrame({"=id": formulas + ordinary}), tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="") as file:
        assert [cell for (cell,) in csv.reader(file)] == [
            "'" + text for text in ["=id", *formulas]
        ] + ordinary
