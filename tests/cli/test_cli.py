import errno
import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from support import REFERENCE, elastic, line, make_case, profile, run_cli, user

from pyomo_sharing import Region, save_case
from pyomo_sharing.report import files

COLUMNS = {
    "allocations": "time user bus elastic_demand net_demand price payment disutility",
    "prices": "time bus price energy congestion",
    "flows": "time line flow limit shadow_price",
    "bills": "user energy_bought energy_sold payment total_cost cost_alone",
}


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda command: run_cli(capsys, *command.split())


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", ["clear", "dispatch"])
def test_result_files_keep_their_contract(cli, command):
    code, out, err = cli(f"{command} two_groups --out results --json")
    assert (code, err) == (0, "")
    with open("results/summary.json") as file:
        summary = json.load(file)
    assert json.loads(out) == summary
    assert (summary["total_cost"], summary["congestion_rent"]) == pytest.approx((50.925, 5.1))
    assert {"status", "solver"} <= set(summary)
    for name, columns in COLUMNS.items():
        assert set(columns.split()) <= set(pd.read_csv(f"results/{name}.csv"))
    prices = pd.read_csv("results/prices.csv", dtype=str)
    assert prices[["time", "bus"]].to_numpy().tolist() == [["0", "1"], ["0", "2"]]
    if command == "clear":
        assert pd.read_csv("results/rounds.csv")["round"].tolist() == list(range(1, summary["rounds"] + 1))
        assert pd.read_csv("results/allocations.csv")["bid"].iloc[0] == pytest.approx(-0.53)


def test_the_summary_gives_the_verdict_with_units(cli):
    code, out, _ = cli("clear two_groups --algorithm best-response --tolerance 1e-6")
    assert code == 0
    for text in (
        "32 rounds",
        "C1 does not hold",
        "Equilibrium verified",
        "Total cost 50.92",
        "-1.14 to -0.63 $/kWh",
        "Line 1-2 is full",
    ):
        assert text in out


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("clear bus96", 2, 'Did you mean "bus69"'),
        ("clear bus69 --solver ipotp", 2, 'Did you mean "ipopt"'),
        ("clear bus69 --renewable wnd1=3", 2, 'Did you mean "wind1"'),
        ("clear bus69 --renewable wind1", 2, "USER=KW"),
        ("clear bus69 --renewable wind1=-3", 2, "at least 0"),
        ("clear bus69 --sensitivity -1", 2, "positive"),
        ("clear bus69 --workers 0", 2, "at least 1"),
        ("clear bus69 --start 2025-01-01", 2, "no profiles"),
        ("clear community --start 01.02.2016", 2, "not a time"),
        ("clear community --start 2030-01-01", 2, "No period"),
        ("clear community --horizon 0.1", 2, "whole number of periods"),
        ("clear five_bus --network lindistflow", 2, "radial"),
        ("report bus69 --out users.csv", 2, "HTML"),
        ("import nothing.m folder", 2, "nothing.m"),
        ("clear bus69 --renewable wind2=600", 3, "133.5 kW too much behind line 3-28"),
        ("dispatch bus69 --renewable wind2=600", 3, "133.5 kW too much behind line 3-28"),
        ("clear two_groups --algorithm best-response --sensitivity 0.8", 4, "oscillate"),
        ("clear bus69 --max-rounds 2", 4, "more rounds"),
        ("dispatch bus69 --solver appsi_highs", 4, "appsi_highs failed"),
    ],
)
def test_failures_have_an_exit_code_and_a_cause(cli, command, code, message):
    got, _, err = cli(command)
    assert got == code
    assert message in err


def test_json_stays_alone_on_standard_output_when_a_command_fails(cli):
    code, out, _ = cli("clear bus69 --renewable wind2=600 --json")
    assert (code, json.loads(out)["status"]) == (3, "not_absorbable")


def test_check_region_and_envelope(cli):
    assert cli("check bus69 --out results")[0] == 0
    code, out, _ = cli("check bus69 --renewable wind2=600")
    assert code == 3
    assert "466.5 kW at bus 35" in out  # the limit of 300, a load of 91.5 and five elastic ranges of 15

    assert cli("region two_groups --algorithm cutting-plane --out results")[0] == 0
    with open("results/region.json") as file:
        text = file.read()
    assert {"axes", "A", "b", "vertices", "volume", "iterations", "lp_solves"} <= set(json.loads(text))
    assert Region.from_json(text).volume == pytest.approx(50 * 70 - 20 * 20)
    assert os.path.getsize("results/region.png") > 0
    assert json.loads(cli("region bus69 --buses 27,46 --json")[1])["axes"] == ["27", "46"]

    assert cli("envelope bus69 --out results")[0] == 0
    assert pd.read_csv("results/envelope.csv", dtype=str)[["bus", "lower", "upper"]]["bus"].tolist() == [
        "27",
        "35",
        "46",
    ]


def test_a_new_case_clears_and_is_not_overwritten(cli, tmp_path):
    assert cli("new mine")[0] == 0
    before = contents(tmp_path / "mine")
    code, out, _ = cli("clear mine")
    assert code == 0
    assert "4 of 4 members gain, and nobody loses" in out
    for command in (
        "new mine",
        "clear mine --out mine",
        "dispatch bus69 --out mine/profiles",
        "clear mine --out mine/users.csv",
    ):
        assert cli(command)[0] == 2
    assert contents(tmp_path / "mine") == before
    assert cli("new mine --force")[0] == cli("clear mine --out mine/out")[0] == cli("check mine")[0] == 0


def test_cases_and_solvers_are_listed(cli):
    assert {row["case"] for row in json.loads(cli("cases --json")[1])} == {
        "two_groups",
        "five_bus",
        "bus33",
        "bus38",
        "bus69",
        "community",
        "winter_street",
    }
    assert "pip install mosek" in cli("solvers")[1]


def test_all_faults_of_a_case_are_listed_at_once(cli, tmp_path):
    (tmp_path / "bad").mkdir()
    (tmp_path / "bad/users.csv").write_text(
        "user,bus,elastic_min,elastic_max,alpha1\na,1,2,1,1\na,1,0,x,1\nb,3,0,1,-1\n"
    )
    (tmp_path / "bad/lines.csv").write_text("line,from_bus,to_bus,reactance\nl,1,2,NaN\n")
    code, _, err = cli("clear bad")
    assert code == 2
    assert len(err.splitlines()) == 6
    assert all(row.startswith(("users.csv, row", "lines.csv, row")) for row in err.splitlines())


def test_the_other_periods_are_written_when_one_fails(cli):
    users = [user("pv", "a", renewable=0), elastic("u", "b", 0, 9, 0.05, -0.5)]
    save_case(
        make_case(users, [line("a", "b", limit=5)], profiles={"renewable": profile(pv=[2, 7, 4])}), "case"
    )
    assert cli("clear case --out results")[0] == 3
    assert pd.read_csv("results/flows.csv")["time"].tolist() == ["2025-06-01T00:00:00", "2025-06-01T02:00:00"]
    assert "behind line a-b" in pd.read_csv("results/failures.csv")["cause"].item()

    assert cli("dispatch case --end 2025-06-01T01:00 --out results")[0] == 0
    assert not {"failures.csv", "rounds.csv"} & set(os.listdir("results"))


def test_start_end_and_horizon(cli):
    cli(
        f"dispatch {REFERENCE}/battery_day --start 2024-06-21T06:00 --end 2024-06-21T18:00 --horizon 6 --out "
        "results"
    )
    energy = pd.read_csv("results/batteries.csv").query("user == 'u0'")["energy"]
    assert len(energy) == 12
    assert energy.iloc[[5, 11]].tolist() == pytest.approx([4, 4])


@pytest.mark.parametrize(
    ("fault", "code"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "No space left on device"), 2)]
)
def test_a_failed_write_leaves_earlier_results_whole(cli, tmp_path, monkeypatch, fault, code):
    cli("clear two_groups --out results")
    before, write_table = contents(tmp_path / "results"), files.write_table

    def failing(frame, path):
        write_table(frame, path)
        if path.name == "flows.csv":
            raise fault

    monkeypatch.setattr(files, "write_table", failing)
    assert cli("clear five_bus --out results")[0] == code
    assert contents(tmp_path / "results") == before


def test_ids_stay_text_on_the_terminal_and_in_a_spreadsheet(cli):
    users = [user("=1+1", "01", renewable=2), elastic("\x1b[31m[bold]x", "NA", 0, 9, 0.05, -0.5)]
    save_case(make_case(users, title="\x1b]0;title\x07"), "case")
    _, out, _ = cli("clear case --out results")
    assert "\x1b" not in out
    assert "[bold]x" in out
    written = pd.read_csv("results/allocations.csv", dtype=str, keep_default_na=False)
    assert (written["user"][0], written["bus"].tolist()) == ("'=1+1", ["01", "NA"])


@pytest.mark.parametrize("command", ["", "clear", "region", "import"])
def test_help_has_examples_and_loads_nothing_heavy(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pyomo_sharing", *command.split(), "--help"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert "examples:" in done.stdout
    loaded = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"numpy", "pandas", "pyomo", "scipy", "matplotlib"}


def test_a_run_that_solves_nothing_says_that_earlier_results_remain(cli, tmp_path):
    cli("clear bus69 --out results")
    before = contents(tmp_path / "results")
    code, _, err = cli("clear bus69 --renewable wind2=600 --out results")
    assert code == 3
    assert "left as it was" in err
    assert contents(tmp_path / "results") == before
