"""What is not understood leads to one question, whose command works. All readings are synthetic."""

import shlex
import warnings

import pandas as pd
import pytest
from drawing import draws
from meter_writing import at_noon, energies, first_time, notes, refusal, rows, write
from support import ROOT, run_cli

from pyomo_sharing import CaseError, import_meters, load_case
from pyomo_sharing.importers.cautions import ImportCaution

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_sharing.importers.cautions.ImportCaution")
FOLDERS = ROOT / "tests" / "faults" / "meters"
STAMP = "{s:%Y-%m-%d %H:%M}"
PROSUMER, CONSUMER = (21.6, 24), (21.6, 0)


def imported(capsys, out, *arguments):
    """The case, and whether that took the command which a question proposed."""
    code, _, message = run_cli(capsys, "import-meters", *arguments, "--out", out)
    if code:
        program, *proposed = shlex.split(message.splitlines()[-1])
        assert program == "pyomo-sharing", message
        assert run_cli(capsys, *proposed)[::2] == (0, "")
    return load_case(out), bool(code)


def both_ways(case):
    fed = energies(case, "renewable")
    return {name: (kwh, fed.get(name, 0)) for name, kwh in energies(case).items()}


@pytest.mark.parametrize(
    ("folder", "arguments", "expected", "asks"),
    [
        ("calendar_columns_as_members", "anna.csv", {"anna": PROSUMER}, True),
        ("calendar_columns_as_members", "anna.csv --unit kWh", {"anna": PROSUMER}, True),
        ("code_column_not_seen", "anna.csv --unit Wh-register", {"anna": (216, 4)}, True),
        ("daily_sum_rows", "anna.csv", {"anna": CONSUMER}, False),
        ("daily_sum_rows", "anna.csv --timezone Europe/Vienna", {"anna": CONSUMER}, False),
        ("eda_codes_as_members", "report.xlsx", {"Anna": (26.4, 0), "Bert": (0, 24)}, False),
        ("eda_community_report", "report.xlsx", {"Anna": (26.4, 0), "Bert": (0, 24)}, False),
        (
            "eda_community_report",
            "report.xlsx --ignore Übersicht",
            {"Anna": (26.4, 0), "Bert": (0, 24)},
            False,
        ),
        ("green_button_blocks", "anna.csv", {"anna": PROSUMER}, False),
        ("id_in_first_row_only", "anna.xlsx", {"anna": CONSUMER}, False),
        ("inverter_columns_one_by_one", "solaredge.csv", {"solaredge": PROSUMER}, True),
        ("inverter_columns_one_by_one", "huawei.csv", {"huawei": PROSUMER}, True),
        ("inverter_columns_one_by_one", "e3dc.csv", {"e3dc": PROSUMER}, True),
        ("inverter_columns_one_by_one", "e3dc.csv huawei.csv", {"e3dc": PROSUMER, "huawei": PROSUMER}, True),
        ("lone_solar_series_as_demand", "anna.csv", {"anna": (0, 24)}, False),
        ("lone_solar_series_as_demand", "FV_Totale.csv --unit Wh", {"FV_Totale": (0, 123)}, False),
        ("lone_solar_series_as_demand", "meter.csv --direction meter.csv=fed-in", {"meter": (0, 24)}, False),
        ("nem12", "anna.csv", {"anna": PROSUMER}, False),
        ("numbered_registers", "anna.csv", {"anna": (55, 0)}, True),
        ("numbered_registers", "bert.csv", {"bert": (48, 12)}, True),
        ("phase_letter_as_member", "anna.csv bert.csv", {"anna": PROSUMER, "bert": (43.2, 48)}, False),
        ("phases_as_members", "anna.csv", {"anna": CONSUMER}, False),
        ("production_usage_replaces_consumption", "anna.csv", {"anna": PROSUMER}, False),
        ("quarter_totals_and_id_column", "anna.csv", {"anna": CONSUMER}, False),
        ("reading_times_taken_as_starts", "anna.csv", {"anna": (24.6, 0)}, True),
        ("register_beside_energy_doubles", "anna.xlsx", {"anna": (43.2, 0)}, False),
        ("short_register_as_energy", "anna.csv", {"anna": (0, 0.2)}, True),
        ("two_usage_columns_lose_a_quarter", "anna.csv", {"anna": (24, 0)}, True),
        ("type_column_hides_direction", "anna.csv", {"anna": PROSUMER}, False),
        ("unit_in_cells", "anna.csv", {"anna": PROSUMER}, False),
        ("unit_in_header_not_taken", "anna.csv", {"anna": CONSUMER}, False),
        ("workbooks", "mac1904.xlsx", {"mac1904": (48, 0)}, False),
    ],
)
def test_real_layouts_give_their_energy_after_at_most_one_question(
    capsys, tmp_path, monkeypatch, folder, arguments, expected, asks
):
    monkeypatch.chdir(FOLDERS / folder)
    case, asked = imported(capsys, tmp_path / "case", *arguments.split())
    assert (both_ways(case), asked) == (expected, asks)


@pytest.mark.parametrize(
    ("folder", "file", "flags", "first", "last"),
    [
        ("omie_day_file", "omie.txt", {"price_column": "español"}, 0.0405, 0.0635),
        ("price_hour_ranges", "nordpool.csv", {"price_column": "DK1"}, 0.2, 0.223),
        ("price_hour_ranges", "nordpool_spaces.csv", {"price_column": "DK1"}, 0.2, 0.223),
        (
            "price_hour_ranges",
            "norway.csv",
            {"price_column": "NO1", "unit": "norway.csv=NOK/kWh"},
            0.2,
            0.223,
        ),
        ("unit_in_header_not_taken", "ember.csv", {"timezone": "Europe/Brussels"}, 0.05, 0.073),
    ],
)
def test_real_layouts_of_prices(folder, file, flags, first, last):
    case = import_meters(FOLDERS / folder / "anna.csv", export_price=FOLDERS / folder / file, **flags)
    assert case.profiles["export_price"].iloc[[0, 23], 0].tolist() == pytest.approx([first, last])


def test_a_register_shows_that_stamps_are_ends():
    case = import_meters(FOLDERS / "reading_times_taken_as_starts" / "anna.csv", unit="kWh")
    assert first_time(case, "fixed_demand", "anna") == "2024-06-17 18:00"
    assert "as its register shows" in notes(case)


def test_a_register_shows_a_wrong_unit(tmp_path):
    lines = rows(STAMP + ",{count},500", minutes=60, count=lambda start: 7000 + start.hour / 2)
    assert "1,000 times off" in refusal(
        write(tmp_path, "anna.csv", "time,Zählerstand kWh,Verbrauch kWh", lines)
    )


def test_a_stray_stamp_is_named_and_never_filled():
    assert "row 2: its stamp of 1970-01-01" in refusal(FOLDERS / "stray_stamp" / "anna.csv", gaps="estimate")


def test_a_sum_that_differs_from_its_readings_gets_a_caution(tmp_path):
    lines = rows(STAMP + ",{e:%Y-%m-%d %H:%M},{x}", minutes=60, x=at_noon("3", "1"))
    file = write(tmp_path, "anna.csv", "from,to,kWh", lines, "2024-06-21 00:00,2024-06-22 00:00,40")
    with pytest.warns(ImportCaution, match="in row 26 differs from that of its readings"):
        assert energies(import_meters(file)) == {"anna": 26}


def test_named_columns_add_up_and_the_rest_is_left_out(tmp_path):
    lines = rows(STAMP + ",1,{x},4,8", minutes=60, x=at_noon("2"))
    anna, bert = (write(tmp_path, f"{name}.csv", "time,a1,a2,b,c", lines) for name in ("anna", "bert"))
    case = import_meters([anna, bert], taken="a?", fed_in=["anna.csv=b", "bert.csv=c"], unit="kWh")
    assert both_ways(case) == {"anna": (26, 96), "bert": (26, 192)}
    assert 'not named by --taken or --fed-in: "c"' in notes(case)
    assert 'both --taken and --fed-in name "b"' in refusal(anna, taken="*", fed_in="b", unit="kWh")
    assert '--fed-in: no file, column or id that it applies to is called "z"' in refusal(
        anna, taken="b", fed_in="z", unit="kWh"
    )


def test_files_of_one_kind_get_one_message_and_a_command_that_a_shell_can_take(capsys, tmp_path):
    header = """time,-Import kWh,"it's $(x) `y`; kWh",Export kWh"""
    for name in ("an na", "bert", "carl", "dora"):
        write(
            tmp_path / "my files", f"{name}.csv", header, rows(STAMP + ",1,7,{x}", minutes=60, x=at_noon("2"))
        )
    message = refusal(tmp_path / "my files")
    assert message.count("first values") == 1
    assert "an na.csv, bert.csv, carl.csv and 1 more: " in message
    assert ["Export", "kWh", "0,", "0,", "0", "2", "a", "few", "whole", "numbers"] in [
        line.split() for line in message.splitlines()
    ]
    case, _ = imported(capsys, tmp_path / "a case", tmp_path / "my files")
    assert both_ways(case) == dict.fromkeys(["an na", "bert", "carl", "dora"], (24, 2))


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("value", "2", {"anna": (48, 0)}),
        ("value", "500", {"anna": (12, 0)}),
        ("anna,bert", "1,2", {"anna": (24, 0), "bert": (48, 0)}),
        ("anna kWh,bert kWh,Teplota", "1,2,21.5", {"anna": (24, 0), "bert": (48, 0)}),
        ("anna kWh,bert kWh,Water works", "1,2,3", {"anna": (24, 0), "bert": (48, 0)}),
        ("Import kWh,Import,Export kWh,Export", "1,3,2,4", {"anna": (24, 48)}),
        ("anna import kWh,bert import kWh,Export kWh", "1,2,3", {"anna": (24, 0), "bert": (48, 0)}),
        ("Lieferung kWh", "1", {"anna": (24, 0)}),
    ],
)
def test_each_other_kind_of_question_proposes_a_command_that_works(capsys, tmp_path, header, cells, expected):
    file = write(tmp_path, "anna.csv", f"time,{header}", rows(f"{STAMP},{cells}", minutes=60))
    case, asked = imported(capsys, tmp_path / "case", file)
    assert (both_ways(case), asked) == (expected, True)


@pytest.mark.parametrize(
    ("header", "members"),
    [
        ("anna,bert import,carl import", ["anna", "bert", "carl"]),
        ("Block D kWh,Block L kWh,Block P kWh", ["Block D", "Block L", "Block P"]),
        ("FV Huber kWh,anna kWh,bert kWh", ["FV Huber", "anna", "bert"]),
    ],
)
def test_names_that_look_like_words_of_measuring_stay_members(tmp_path, header, members):
    file = write(
        tmp_path, "street.csv", f"time,{header}", rows(STAMP + ",{x},1,2", minutes=60, x=at_noon("3.5", "1"))
    )
    assert energies(import_meters(file, unit="kWh")) == dict(zip(members, [26.5, 24, 48], strict=True))


def test_a_proposed_unit_leaves_other_files_alone(capsys, tmp_path):
    write(tmp_path / "in", "anna.csv", "time,Import,Export kWh", rows(STAMP + ",1,2", minutes=60))
    write(tmp_path / "in", "bert_Wh.csv", "time,Import", rows(STAMP + ",500", minutes=60))
    case, _ = imported(capsys, tmp_path / "case", tmp_path / "in")
    assert sorted(both_ways(case).values()) == [(12, 0), (24, 48)]


def sunshine(start):
    return max(0, 6 - abs(start.hour - 12))


@pytest.mark.parametrize(
    ("header", "cells", "flags", "caution"),
    [
        ("kWh", "{sun}", {}, "demand of anna is 0 every night"),
        ("kWh", "2", {}, "demand of anna is always 2 kW"),
        ("kWh", "{i}", {"unit": "anna.csv=kWh"}, "demand of anna only ever rises"),
        ("anna kWh,bert kWh", "{x},{x}", {}, "demand of anna and bert is the same in every period"),
        ("kWh", "{few}", {"gaps": "estimate"}, "is filled than measured"),
    ],
)
def test_an_odd_profile_gets_a_caution(tmp_path, header, cells, flags, caution):
    columns = {
        "sun": sunshine,
        "x": at_noon("3", "1"),
        "few": lambda s: s.hour % 5 if s.hour % 23 < 4 else "",
    }
    file = write(tmp_path, "anna.csv", f"time,{header}", rows(f"{STAMP},{cells}", minutes=60, **columns))
    with pytest.warns(ImportCaution, match=caution):
        import_meters(file, **flags)


def test_the_account_is_saved_with_the_case(capsys, tmp_path):
    columns = {"x": at_noon("", "0.5"), "sun": sunshine}
    lines = rows(STAMP + ",{x},{sun},0.3", minutes=60, **columns)
    file = write(tmp_path, "anna.csv", "time,Import kWh,Export kWh,Cost", lines)
    imported(capsys, tmp_path / "case", file, "--gaps", "estimate")
    assert pd.read_csv(tmp_path / "case" / "account" / "members.csv").to_dict("records") == [
        {
            "member": "anna",
            "files": "anna.csv",
            "columns_taken": "Import kWh",
            "columns_fed_in": "Export kWh",
            "unit": "kWh per period",
            "from": "2024-06-21 00:00",
            "until": "2024-06-22 00:00",
            "taken_kwh": 12,
            "fed_in_kwh": 36,
            "gap_hours": 1,
            "filled_kwh": 0.5,
            "columns_left_out": "Cost",
        }
    ]
    assert (tmp_path / "case" / "account" / "mean_days.png").read_bytes().startswith(b"\x89PNG")


MEANINGLESS = [
    "Blok",
    "Leto",
    "Hőmérséklet",
    "Jakość",
    "Strefa",
    "Kvalita",
    "Tunnus",
    "Ταρίφα",
    "Ступень",
    "区分",
]
LAYOUTS = {  # the header, and each column's member and side
    "Verbrauch{}": [("anna", 0)],
    "{}": [("anna", 0)],
    "Import{},Export{}": [("anna", 0), ("anna", 1)],
    "Afname{},Injectie{}": [("anna", 0), ("anna", 1)],
    "anna{},bert{}": [("anna", 0), ("bert", 0)],
    "anna import{},anna export{},bert import{}": [("anna", 0), ("anna", 1), ("bert", 0)],
}


@draws(300)
def test_a_column_that_means_nothing_never_changes_the_energy_without_a_word(draw, tmp_path):
    layout, unit, days = draw.choice(list(LAYOUTS)), draw.choice([" kWh", " (kWh)", ""]), draw.integer(1, 3)
    headers = [header.format(unit).strip() or "value" for header in layout.split(",")]
    columns, expected = {}, {}
    for header, (member, side) in zip(headers, LAYOUTS[layout], strict=True):
        columns[header] = [draw.choice([0, draw.integer(1, 2000) / 1000, 0.25]) for _ in range(24 * days)]
        expected.setdefault(member, [0, 0])[side] = round(sum(columns[header]), 6)
    kinds = [
        lambda i: 2024,
        lambda i: i % 24,
        lambda i: 0,
        lambda i: 1 + i % 3,
        lambda i: i + 1,
        lambda i: 230.5,
        lambda i: 5000 + 1.5 * i,
        lambda i: 871600000000000001,
    ]
    if unit or "{}," not in layout.removeprefix("Import{},").removeprefix("Afname{},") or "import" in layout:
        kinds.append(lambda i: draw.integer(150, 250) / 10)  # among bare names, this would be a member
    for name in dict.fromkeys(draw.several(MEANINGLESS, 1, 3)):
        columns[name] = list(map(draw.choice(kinds), range(24 * days)))
    order = sorted(columns, key=lambda _: draw.integer(0, 99))
    stamps = rows(STAMP, minutes=60, days=days)
    lines = [",".join([stamp, *(str(columns[name][i]) for name in order)]) for i, stamp in enumerate(stamps)]
    file = write(tmp_path, "anna.csv", ",".join(["time", *order]), lines)

    with warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always")
        try:
            case = import_meters(file, unit="kWh" if not unit or draw.boolean() else None)
        except CaseError as error:
            assert "--" in str(error)  # noqa: PT017 (a question is one of three right outcomes)
            return
    assert cautions or both_ways(case) == {name: tuple(kwh) for name, kwh in expected.items()}
