"""Case folders: files as people save them, what is refused and why, and saving."""

import re
import tempfile
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from drawing import draws

from pyomo_sharing import CaseError, load_case
from pyomo_sharing.case import schema
from pyomo_sharing.case.settings import Settings
from pyomo_sharing.files import csv_rows
from pyomo_sharing.files.settings_file import FILE_SETTINGS

USERS = "user,bus,fixed_demand,renewable\nAnna,a,1.5,\nJosé,b,-0.25,1200.5\n"
PROFILE = "time,Anna\n2024-06-21 00:00,1.5\n2024-06-21 01:00,2.5\n"
LINES = "line,from_bus,to_bus,reactance\nl,a,b,0.1\n"
SEMICOLONS = USERS.replace(",", ";").replace(".", ",")


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def refusal(source):
    with pytest.raises(CaseError) as caught:
        load_case(source)
    return str(caught.value)


SPELLINGS = {
    "clean": USERS,
    "byte-order mark": USERS.encode("utf-8-sig"),
    "utf-16 with tabs": USERS.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": USERS.encode("utf-16-be"),
    "utf-32": USERS.encode("utf-32"),
    "semicolons and decimal commas": SEMICOLONS,
    "semicolons and points": USERS.replace(",", ";"),
    "quoted decimal commas": USERS.replace("1.5", '"1,5"').replace("-0.25", '"-0,25"'),
    "separator line": "sep=;\n" + SEMICOLONS,
    "windows line ends": USERS.replace("\n", "\r\n"),
    "old mac line ends": USERS.replace("\n", "\r"),
    "no last line end": USERS.rstrip(),
    "title": "Our street, as of June; draft\n\n" + USERS,
    "padded title": "Users;;;\nRows;2;;\n;;;\n" + SEMICOLONS,
    "empty rows": USERS.replace("\n", "\n\n  \n,,,\n"),
    "comment": USERS + "# checked in June\n",
    "empty columns": "".join(f",{line},,\n" for line in USERS.splitlines()),
    "index of pandas": "".join(
        f"{i},{line}\n" for i, line in zip(["", 0, 1], USERS.splitlines(), strict=True)
    ),
    "header as words": USERS.replace("user,bus,fixed_demand", "User , BUS,Fixed Demand"),
    "spaces": USERS.replace(",", " , ").replace("\n", "\xa0\n"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in USERS.splitlines()),
    "note of two lines": 'user,bus,fixed_demand,renewable,Notes\nAnna,a,1.5,,"x\ny"\nJosé,b,-0.25,1200.5,\n',
    "thousands by commas": USERS.replace("1200.5", '"1,200.5"'),
    "thousands by points": SEMICOLONS.replace("1200", "1.200"),
    "thousands by spaces": SEMICOLONS.replace("1200", "1\u202f200"),
    "typographic minus": USERS.replace("-", "\u2212"),
    "bracketed negative": USERS.replace("-0.25", "(0.25)"),
    "exponent": SEMICOLONS.replace("1200,5", "1,2005E+03"),
}


@pytest.mark.parametrize("run_length", [1, 250_000])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_result(tmp_path, monkeypatch, spelling, run_length):
    monkeypatch.setattr(csv_rows, "_CHARACTERS_PER_RUN", run_length)
    users = load_case(write(tmp_path, {"users.csv": SPELLINGS[spelling]})).users
    assert users[["user", "bus", "fixed_demand"]].to_numpy().tolist() == [
        ["Anna", "a", 1.5],
        ["José", "b", -0.25],
    ]
    np.testing.assert_array_equal(users["renewable"], [np.nan, 1200.5])


@pytest.mark.parametrize(
    "profile",
    [
        "Exported,today\nTime,12:00\n\n" + PROFILE,
        PROFILE.replace("time,Anna", "Timestamp,ANNA"),
        PROFILE.replace("time", ""),
        PROFILE.replace(",", ";").replace(".", ","),
        "Anna,Time,# remark\n1.5,2024-06-21 00:00,cloudy\n2.5,2024-06-21 01:00,\n",
    ],
)
def test_profiles_and_file_names_in_other_spellings(tmp_path, profile):
    case = load_case(write(tmp_path, {"Users.CSV": USERS, "PROFILES/Fixed Demand.csv": profile}))
    assert case.values("fixed_demand").tolist() == [[1.5, -0.25], [2.5, -0.25]]
    assert case.times[1] == pd.Timestamp("2024-06-21 01:00")


def test_ids_stay_text_in_cells_and_headers(tmp_path):
    ids = ["1", "01", "1.0", "1e3", "NA", "true", "TRUE"]
    files = {
        "users.csv": "user,bus\n" + "".join(f"{name},{name}\n" for name in ids),
        "profiles/fixed_demand.csv": f"time,{','.join(reversed(ids))}\n2024-06-21,7,6,5,4,3,2,1\n",
    }
    case = load_case(write(tmp_path, files))
    assert case.users["user"].tolist() == list(case.topology.buses) == ids
    assert case.values("fixed_demand").tolist() == [[1, 2, 3, 4, 5, 6, 7]]


def test_windows_1252_is_read_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="users.csv, row 3: .*Windows-1252.*José"):
        case = load_case(write(tmp_path, {"users.csv": USERS.encode("cp1252")}))
    assert case.user_ids[1] == "José"


@pytest.mark.parametrize(
    ("name", "code_page"), [("Иван", "cp1251"), ("Małgosia", "cp1250"), ("山田", "cp932")]
)
def test_other_code_pages_must_be_named(tmp_path, name, code_page):
    write(tmp_path, {"users.csv": USERS.replace("José", name).encode(code_page)})
    assert re.match("users.csv, row 3: the text is not UTF-8.*encoding = ", refusal(tmp_path))
    write(tmp_path, {"case.toml": f'encoding = "{code_page}"'})
    assert load_case(tmp_path).user_ids[1] == name


@pytest.mark.parametrize(
    ("text", "with_point", "with_comma"),
    [
        ("user;bus;fixed_demand\nu;a;1.234\n", 1.234, 1234),
        ("user;bus;fixed_demand\nu;a;1,234\n", 1234, 1.234),
        ('user,bus,fixed_demand\nu,a,"1,234"\n', 1234, 1.234),
        ("user;bus;fixed_demand\nu;a;1.234\nv;a;0,5\n", 1.234, 1234),
    ],
)
def test_an_ambiguous_number_needs_the_decimal_setting(tmp_path, text, with_point, with_comma):
    assert re.match(
        r'users.csv, row 2: "1.234" is ambiguous.*decimal', refusal(write(tmp_path, {"users.csv": text}))
    )
    for mark, expected in ((".", with_point), (",", with_comma)):
        write(tmp_path, {"case.toml": f'decimal = "{mark}"'})
        assert load_case(tmp_path).users["fixed_demand"][0] == expected


@pytest.mark.parametrize(
    ("cell", "other", "expected"),
    [
        ("1,234", "0,125", 1.234),
        ("1.234", "2.5", 1.234),
        ("1.234", "2.000,5", 1234),
        ("1,234", "1,000,000", 1234),
    ],
)
def test_other_numbers_of_the_file_settle_an_ambiguous_one(tmp_path, cell, other, expected):
    write(tmp_path, {"users.csv": f"user;bus;fixed_demand\nu;a;{cell}\nv;a;{other}\n"})
    assert load_case(tmp_path).users["fixed_demand"][0] == expected


@pytest.mark.parametrize(
    "cell", ["NaN", "nan", "NA", "true", "1_000", "5 kW", "#DIV/0!", "-", "1.2.3", "10²"]
)
def test_text_in_a_number_is_refused_by_its_true_row(tmp_path, cell):
    write(tmp_path, {"users.csv": f'Title\n\nuser,bus,renewable,note\nu,a,,"two\nlines"\n\nv,a,{cell},\n'})
    assert refusal(tmp_path) == f'users.csv, row 6: renewable "{cell}" is not a number.'


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"users.csv": USERS + "c,a,1\n"}, "users.csv, row 4: the row has 3 cells, but the header has 4"),
        (
            {"users.csv": USERS + "c,a,1,5,2\n"},
            "users.csv, row 4: the row has 5 cells.*decimals with a point",
        ),
        ({"users.csv": 'user,bus,note\nu,a,"x\nv,a,\n'}, "users.csv, row 2: a cell does not end"),
        ({"users.csv": 'user,bus,note\nu,a,"\nv,a,"\nw,a,\n'}, "users.csv, row 2: a cell does not end"),
        ({"users.csv": 'user,bus,"note\n' + "u,a,\n" * 200}, "users.csv, row 1: a cell does not end"),
        ({"users.csv": "user,bus,\nu,a,7\n"}, 'users.csv, row 2: column 3 holds "7" but has no header'),
        ({"users.csv": "Al,a,1,\n" + USERS}, "users.csv, row 1: this row of data lies above the header"),
        ({"users.csv": USERS + "Total,2,1.25,\n"}, "users.csv, row 4: this row sums up the others"),
        ({"users.csv": "u,a\nv,b\n"}, "users.csv: no header was found.*user,bus"),
        ({"users.csv": "user,bus,bus\nu,a,b\n"}, 'users.csv: the column "bus" appears twice'),
        ({"users.csv": "user,bus,renewabel\nu,a,1\n"}, 'users.csv: "renewabel" .*Did you mean "renewable"'),
        ({"users.csv": "renewable,alpha1\n1,2\n"}, 'users.csv: the column "user" is missing'),
        ({"users.csv": USERS + ",,1,\n"}, "users.csv, row 4: user is blank"),
        ({"users.csv": USERS + "c,a,1\nd,a,1,2,3\n"}, "users.csv, row 4: the row has 3 cells"),
        ({"users.csv": "user,bus\n"}, "users.csv: there are no users"),
        ({"users.csv": ""}, "users.csv: the file is empty"),
        ({"lines.csv": "\n,,\n"}, "lines.csv: the file is empty"),
        ({"users.csv": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"}, "users.csv: this is not a text file"),
        ({"users.csv": b"PK\x03\x04\x14\0"}, "users.csv: this is a workbook"),
        ({"users.csv": USERS.encode() + b"\xe9,a,1,\n"}, "users.csv, row 4: the text is not UTF-8"),
        ({"lines.xlsx": b"PK\x03\x04"}, 'lines.xlsx: .*"CSV UTF-8" under the name lines.csv'),
        ({"lines.csv/inner": ""}, "lines.csv: this is not a file"),
        ({"line.csv": LINES}, 'line.csv: .*Did you mean "lines.csv"'),
        ({"lines.csv.txt": LINES}, 'lines.csv.txt: .*Did you mean "lines.csv"'),
        ({"batteries.csv": "user,capacity,power\nAnna,1,1\n"}, 'batteries.csv: .*Did you mean "storage.csv"'),
        ({"lines.csv": LINES, "lines .csv": LINES}, "lines.csv: lines .csv is there too"),
        ({"Profile/renewable.csv": PROFILE}, 'Profile: .*Did you mean "profiles"'),
        ({"profiles.csv": PROFILE}, "profiles.csv: profiles are CSV files in a folder"),
        ({"renewable.csv": PROFILE}, 'renewable.csv: .*Did you mean "profiles/renewable.csv"'),
        ({"profiles/renewables.csv": PROFILE}, 'profiles/renewables.csv: .*"profiles/renewable.csv"'),
        ({"profiles/wind.csv": PROFILE}, "profiles/wind.csv: no numeric column has this name"),
        ({"profiles/renewable.csv": "hour,Anna\n0,1\n"}, "profiles/renewable.csv: no header was found"),
        (
            {"profiles/renewable.csv": PROFILE.replace("2.5", "")},
            'profiles/renewable.csv, row 3: .*"Anna" is blank',
        ),
        ({"case.toml": "title = My street"}, "case.toml: this is not valid TOML: .*line 1"),
        ({"case.toml": "format = 2\nnew = 1"}, "case.toml: the case has format 2.*Upgrade pyomo-sharing.$"),
        ({"case.toml": 'format = "one"'}, "case.toml: format must be 1"),
        ({"case.toml": "users = 3"}, 'case.toml: "users" is not a setting'),
        ({"case.toml": 'decimals = ","'}, 'case.toml: .*Did you mean "decimal"'),
        ({"case.toml": 'decimal = ";"'}, "case.toml: decimal must be"),
        ({"case.toml": 'encoding = "ansi-ish"'}, "case.toml: encoding 'ansi-ish' is unknown"),
        ({"case.toml.txt": "format = 1"}, 'case.toml.txt: .*Did you mean "case.toml"'),
    ],
)
def test_a_faulty_file_is_named_with_its_cause(tmp_path, files, message):
    assert re.match(message, refusal(write(tmp_path, {"users.csv": USERS, **files})))


def test_unrelated_files_are_passed_over(tmp_path):
    others = [
        "prices.csv",
        "bills.csv",
        "flows.csv",
        "users.xlsx",
        "#lines.csv",
        "~$grid.xlsx",
        "profiles/.hidden",
    ]
    case = load_case(write(tmp_path, {"users.csv": USERS, **dict.fromkeys(others, "time,user,bus\n")}))
    assert list(case.user_ids) == ["Anna", "José"]


def test_settings_from_notepad(tmp_path):
    toml = 'Title = "Straße"\r\nBase-kV = 0.4\r\nreference_bus = "b"\r\n'.encode("utf-8-sig")
    case = load_case(write(tmp_path, {"users.csv": USERS, "Case.toml": toml}))
    assert case.settings == Settings(title="Straße", base_kv=0.4, reference_bus="b")


def test_the_faults_of_all_files_are_listed_at_once(tmp_path):
    files = {
        "case.toml": "base_kv = -1",
        "gird.csv": "",
        "users.csv": USERS.replace("1.5", "x") + "short\n",
        "lines.csv": b"\0\1\2",
        "storage.csv": "user,capacity\nAnna,1\n",
        "profiles/renewable.csv": PROFILE.replace("01:00", "00:00"),
    }
    assert sorted(line.split(":")[0] for line in refusal(write(tmp_path, files)).splitlines()) == [
        "case.toml",
        "gird.csv",
        "lines.csv",
        "profiles/renewable.csv, row 3",
        "storage.csv",
        "users.csv, row 2",
        "users.csv, row 4",
    ]


def test_a_case_that_is_not_there(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, {"street/users.csv": USERS, "bus69/prices.csv": "time\n"}))
    assert 'Did you mean "two_groups"' in refusal("two_group")
    assert 'Did you mean "street"' in refusal("stret")
    assert "The bundled cases are" in refusal("no/such")
    assert "is a file, but a case is a folder" in refusal("street/users.csv")
    assert refusal(".").startswith('users.csv: "." has no such file')
    assert len(load_case("bus69").topology.buses) == 69  # a folder of results does not hide it


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_FILE_BYTES", 60, "users.csv: the file has 65 bytes; the limit is 60"),
        ("MAX_USERS", 1, "users.csv: .*the limit is 1 user"),
        ("MAX_BUSES", 1, "The case has 2 buses; the limit is 1"),
        ("MAX_USER_PERIODS", 3, "profiles/renewable.csv: .*the limit is 3 users times periods"),
    ],
)
def test_limits(tmp_path, monkeypatch, limit, value, message):
    monkeypatch.setattr(schema, limit, value)
    assert re.match(
        message, refusal(write(tmp_path, {"users.csv": USERS, "profiles/renewable.csv": PROFILE}))
    )


@draws(150)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_a_damaged_file_loads_or_is_refused_by_name(draw):
    name = draw.choice(["users.csv", "lines.csv", "profiles/renewable.csv", "case.toml"])
    start, length = draw.integer(0, 70), draw.integer(0, 12)
    any_bytes, punctuation = bytes(draw.several(range(256), 0, 3)), draw.text(",;\t\"\r\n.#' -e0:", 0, 5)
    noise = draw.choice([any_bytes, punctuation.encode()])
    files = {
        "users.csv": USERS,
        "lines.csv": LINES,
        "profiles/renewable.csv": PROFILE,
        "case.toml": "format = 1",
    }
    data = files[name].encode()
    with tempfile.TemporaryDirectory() as folder:
        try:
            load_case(write(Path(folder), {**files, name: data[:start] + noise + data[start + length :]}))
            problems = ()
        except CaseError as error:
            problems = error.problems
    assert all(problem.startswith(tuple(files)) for problem in problems)


def test_the_manual_names_every_column_setting_and_limit():
    manual = (Path(__file__).parents[2] / "docs" / "case-format.md").read_text(encoding="utf-8")
    for table in schema.TABLES.values():
        section = manual.split(f"## {table.file}\n")[1].split("\n## ")[0]
        assert re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE) == table.column_names
    for name in (*FILE_SETTINGS, *(field.name for field in fields(Settings))):
        assert f"| `{name}` |" in manual
    for limit in (schema.MAX_FILE_BYTES, schema.MAX_USERS, schema.MAX_BUSES, schema.MAX_USER_PERIODS):
        assert f"| {limit:,} |" in manual
