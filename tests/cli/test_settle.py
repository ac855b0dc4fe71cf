"""The command `settle`, its files, and what the other commands tell a board."""

import json
import re

import pandas as pd
import pytest
from support import ROOT, line, make_case, profile, run_cli, tariff, user

import pyomo_sharing as ps
from pyomo_sharing.report import gains


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda command: run_cli(capsys, *command.split())


def save(net_demands, **grid):
    users = [user(name, "a", fixed_demand=kw) for name, kw in net_demands.items()]
    ps.save_case(make_case(users, grid=tariff("a", **grid)), "case", overwrite=True)


THREE = {"anna": 4, "bert": 2, "cleo": -3}


def text_of(page):
    body = page.read_text(encoding="utf-8").partition("<body")[2]
    return " ".join(re.sub(r"<[^>]*>|&nbsp;", " ", body).split())


def test_the_files_of_a_settlement(cli, tmp_path):
    save(THREE)
    code, out, _ = cli("settle case --out bills")
    assert code == 0
    assert out.splitlines()[1:4] == [
        "Members pay 0.90 $ with sharing, and would pay 1.50 $ without. Together they gain 0.60 $.",
        "They share 3 kWh.",
        "Under the rule marginal, 1 of 3 members gains, and nobody loses. Somebody loses under bill-sharing.",
    ]
    table = pd.read_csv("bills/settlement.csv")
    assert list(table)[:6] == ["rule", "user", "payment", "cost", "baseline_cost", "gain"]
    assert table.query("rule == 'mid-market'")["payment"].tolist() == pytest.approx([1, 0.5, -0.6])
    assert len(pd.read_csv("bills/rules.csv")) == 6
    assert len(pd.read_csv("bills/statements.csv")) == 18
    assert json.loads(cli("settle case --json")[1]) == json.loads(
        (tmp_path / "bills/settlement.json").read_text()
    )


def test_a_page_shows_its_own_member_alone(cli, tmp_path):
    """With the others' 17 and 23 kWh, the community buys 44, shares 29 and pays 4.50."""
    save({"anna": 4, "bert": 17, "cleo": 23, "dora": -29})
    cli("settle case --rule mid-market --out bills")
    text = text_of(tmp_path / "bills/statements/anna.html")
    assert "You pay 0.94 $. Without sharing you would pay 1.20 $. You save 0.26 $." in text
    assert not re.search("bert|cleo|dora", (tmp_path / "bills/statements/anna.html").read_text())
    figures = set(re.findall(r"\d+\.\d+", text.partition("Made with")[0]))
    assert figures == {"0.94", "1.20", "0.26", "0.00", "2.6", "1.4", "0.0"}


def test_stale_pages_go_and_other_files_stay(cli, tmp_path):
    save(THREE)
    cli("settle case --out bills")
    (tmp_path / "bills/statements/letter.html").write_text("Dear members")
    save({"01": 1, "NA": -1, "Anna": 1})
    assert cli("settle case --out bills")[0] == 0
    pages = {path.name for path in (tmp_path / "bills/statements").iterdir()}
    assert pages == {"01.html", "NA.html", "Anna.html", "letter.html"}
    assert "01,statements/01.html" in (tmp_path / "bills/pages.csv").read_text()


def test_a_failure_while_writing_leaves_the_earlier_settlement(cli, tmp_path, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in (tmp_path / "bills").rglob("*") if path.is_file()}

    def full(_):
        raise OSError(28, "No space left on device")

    save(THREE)
    cli("settle case --out bills")
    before = contents()
    save({"other": 1})
    monkeypatch.setattr("os.fsync", full)
    assert cli("settle case --out bills")[0] == 2
    assert contents() == before


@pytest.mark.parametrize("command", ["settle case", "report case --out r.html"])
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--rule shapely", 'Did you mean "shapley"'),
        ("--keys nowhere.csv", "no file"),
        ("--keys keys.csv", 'Did you mean "anna"'),
        ("--internal-price nan", "must be a number"),
    ],
)
def test_bad_terms_are_refused_before_clearing(cli, tmp_path, monkeypatch, command, flags, cause):
    save(THREE)
    (tmp_path / "keys.csv").write_text("user,key\nana,0.5\n")
    monkeypatch.setattr(ps, "clear_market", lambda *_, **__: pytest.fail("The market was cleared."))
    code, _, err = cli(f"{command} {flags}")
    assert code == 2
    assert cause in err


def test_the_report_takes_the_terms(cli, tmp_path):
    """At 0.05, the seller gets 0.15 for 3 kWh that the grid would pay 0.30 for."""
    save(THREE)
    code, out, _ = cli("report case --rule mid-market --internal-price 0.05 --out r.html")
    assert code == 0
    page = text_of(tmp_path / "r.html")
    assert "member cleo loses 0.15 $" in out
    assert page.index("Members pay 0.90 $") < page.index("cleo loses 0.15 $") < page.index("market cleared")
    assert not re.search("shapley|alone", page)


@pytest.mark.filterwarnings("default")
def test_a_flag_without_effect_is_noted(cli):
    save(THREE)
    assert "--internal-price changes nothing" in cli("settle case --rule marginal --internal-price 0.2")[2]


def test_a_grid_without_a_tariff(cli):
    code, out, _ = cli("settle two_groups")
    assert code == 0
    assert "Skipped shapley: It needs a tariff" in out
    assert cli("settle two_groups --rule shapley")[0] == 2


def test_failed_periods_are_left_out_and_named(cli, tmp_path):
    users, output = [user("pv", "a", renewable=0), user("u", "b", fixed_demand=1)], profile(pv=[2, 7, 4])
    case = make_case(users, [line("a", "b", limit=5)], grid=tariff("b"), profiles={"renewable": output})
    ps.save_case(case, "case")
    code, out, _ = cli("settle case --out bills")
    assert code == 3
    assert "Members receive 0.40 $ with sharing, and would pay 0.00 $ without." in out
    assert "leaves out 1 failed period" in out
    assert "Incomplete: 1 period" in text_of(tmp_path / "bills/statements/u.html")


def test_a_market_that_does_not_converge_is_not_settled(cli, tmp_path):
    assert cli("settle two_groups --max-rounds 1 --out bills")[0] == 4
    assert not (tmp_path / "bills").exists()


def test_a_limit_of_0_is_named_only_where_it_binds(cli, capsys):
    out = run_cli(capsys, "clear", ROOT / "tests" / "faults" / "gain_export_limit_0")[1]
    assert "export limit of 0 kW binds at bus a" in out
    assert "nobody loses" in out
    save(THREE, export_limit=0)
    assert "No limit of the network binds" in cli("clear case")[1]


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"sharing_fee": 0.25}, "so nothing is worth sharing."),
        ({"sell": 0.4}, "Sharing loses money on 3 kWh"),
        ({"sell": 0.4}, "Together they lose 0.30 $"),
    ],
)
def test_the_summary_remarks_on_the_tariff(cli, grid, words):
    save(THREE, **grid)
    assert words in cli("clear case")[1]
    save(THREE)
    assert words not in cli("clear case")[1]


def test_the_summary_says_that_a_direction_was_chosen(cli):
    users = [user("u", "a", fixed_demand=1, renewable=3, curtailment_cost=0)]
    ps.save_case(make_case(users, grid=tariff("a", sell=0.4)), "case")
    assert "The optimum holds for that choice." in cli("clear case")[1]


def test_clear_points_to_settle_for_a_large_case(cli, monkeypatch):
    save(THREE)
    monkeypatch.setattr(gains, "_MOST_CHEAP_VALUES", 2)
    monkeypatch.setattr(gains, "settle", lambda *_: pytest.fail("The baseline was computed."))
    out = cli("clear case")[1]
    assert "Members pay 0.90 $ with sharing." in out
    assert "run pyomo-sharing settle" in out
