"""A Case refuses bad input with all its faults named, and never changes once it is built."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from drawing import draws

from pyomo_sharing import Case, CaseError
from pyomo_sharing.formulation import centralized_instance

TIMES = pd.date_range("2024-06-21", periods=4, freq="30min")
COLUMNS = {
    "users": {
        "user": ["anna", "bert"],
        "bus": ["b17", "b2"],
        "fixed_demand": [1.0, 2.0],
        "renewable": [3.0, np.nan],
        "elastic_max": [1.0, 1.0],
        "alpha1": [0.3, 0.6],
    },
    "lines": {"line": ["l"], "from_bus": ["b17"], "to_bus": ["b2"], "reactance": [0.1]},
    "grid": {"bus": ["b17"], "import_price": [0.3], "export_price": [0.1]},
    "storage": {"user": ["anna"], "capacity": [8.0], "power": [3.0]},
}


def table(name, **changes):
    return pd.DataFrame({**COLUMNS[name], **changes})


def changed(name, **columns):
    return {name: table(name, **columns)}


def profiles(times=TIMES, **columns):
    return {"profiles": {name: pd.DataFrame(cells, times) for name, cells in columns.items()}}


def build(**changes):
    return Case(**{name: table(name) for name in COLUMNS} | changes)


def problems_of(**changes):
    with pytest.raises(CaseError) as caught:
        build(**changes)
    assert caught.value.exit_code == 2
    return caught.value.problems


@pytest.fixture
def case():
    return build(**profiles(renewable={"anna": [0.0, 1.0, 2.0, 3.0]}))


ISLANDS = pd.DataFrame({"line": ["l", "m"], "from_bus": ["b17", "b2"], "to_bus": ["x", "y"], "reactance": 1})
PARALLEL = pd.DataFrame({"line": ["l", "m"], "from_bus": "b17", "to_bus": "b2", "reactance": 1})
TWO_TARIFFS = pd.DataFrame({"bus": ["b17", "b2"], "import_price": [0.1, 0.5], "export_price": [0.1, 0.4]})
UNEQUAL = {
    "renewable": pd.DataFrame({"anna": 1}, TIMES),
    "fixed_demand": pd.DataFrame({"anna": 1}, TIMES[:3]),
}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users": table("users").drop(columns="bus")}, 'users.csv: the column "bus" is missing'),
        ({"users": {"user": ["anna"]}}, "users: expected a pandas DataFrame, not dict"),
        (changed("users", alpha_1=1), 'users.csv: the column "alpha1" appears twice'),
        (changed("users", elastic_mim=0), 'users.csv: "elastic_mim" .*Did you mean "elastic_min"'),
        (changed("users", fixed_demand=[1, "two"]), 'users.csv, row 3: fixed_demand "two" is not a number'),
        (changed("users", fixed_demand=["NaN", "1"]), 'users.csv, row 2: fixed_demand "NaN" is not a number'),
        (
            changed("users", fixed_demand=["1,000", "1"]),
            'users.csv, row 2: fixed_demand "1,000" is ambiguous',
        ),
        (changed("users", fixed_demand=[np.inf, 1]), "users.csv, row 2: fixed_demand must be finite"),
        (changed("users", renewable=[-1, 1]), "users.csv, row 2: renewable must be at least 0, not -1"),
        (changed("users", user=["anna", "anna"]), 'users.csv, row 3: user "anna" is already in row 2'),
        (changed("users", user=["anna", None]), "users.csv, row 3: user is blank"),
        (
            changed("users", bus=["b71", "b2"]),
            'users.csv, row 2: bus "b71" is on no line. Did you mean "b17"',
        ),
        (changed("users", elastic_min=[0, 2]), "users.csv, row 3: elastic_min 2 is above elastic_max 1"),
        (changed("users", alpha1=[-0.3, 1]), "users.csv, row 2: the quadratic disutility .* is not convex"),
        (
            changed("users", disutility="exponential", alpha1=[1, -1], alpha2=1),
            "users.csv, row 3: the exponential disutility .* is not convex",
        ),
        (
            changed("users", disutility="logarithmic", alpha2=[1, 0]),
            "users.csv, row 3: the logarithmic disutility .* is not defined",
        ),
        (
            changed("users", disutility=["", "cubic"]) | {"disutilities": {"cubic": lambda d, a, b: -(d**3)}},
            "users.csv, row 3: the cubic disutility .* is not convex",
        ),
        (changed("users", disutility=["", "quadratik"]), 'users.csv, row 3: .*Did you mean "quadratic"'),
        (changed("users", alpha1=[1, 0], elastic_max=np.inf), "users.csv, row 3: .*needs finite ends"),
        (changed("lines", reactance=[np.nan]), "lines.csv, row 2: reactance is blank"),
        (changed("lines", limit=[-5]), "lines.csv, row 2: limit must be at least 0"),
        ({"lines": PARALLEL.assign(to_bus=["b2", "b17"])}, "lines.csv, row 3: the line starts and ends at"),
        ({"lines": PARALLEL.assign(phase_shift=[10, 0])}, "case.toml: a phase shift in a loop needs base_kv"),
        ({"lines": ISLANDS}, 'users.csv, row 3: user "bert" at bus "b2" is cut off from all supply'),
        (
            {"buses": pd.DataFrame({"bus": ["b2"], "v_min": 1.1, "v_max": 0.9})},
            "buses.csv, row 2: v_min 1.1 is above v_max 0.9",
        ),
        (changed("grid", sharing_fee=[-0.4]), "grid.csv, row 2: sharing_fee must be at least 0, not -0.4"),
        (changed("grid", bus=["far"]), 'grid.csv, row 2: bus "far" is on no line'),
        ({"grid": TWO_TARIFFS}, "grid.csv: .*nothing limits the trade"),
        (changed("storage", user=["ana"]), 'storage.csv, row 2: user "ana" is not in users.csv.*"anna"'),
        (changed("storage", efficiency=[95]), "storage.csv, row 2: efficiency must be above 0 and at most 1"),
        (changed("storage", initial_energy=[9]), "storage.csv, row 2: initial_energy 9 is above capacity 8"),
        ({"profiles": UNEQUAL}, "profiles/fixed_demand.csv: it has 3 periods .* has 4 periods"),
        (profiles(TIMES[[0, 1, 3]], renewable={"anna": 1}), "profiles/renewable.csv, row 4: .*gap of 30 min"),
        (profiles(renewable={"berd": 1}), 'profiles/renewable.csv: the header "berd" is no user.*"bert"'),
        (profiles(renewables={"anna": 1}), 'profiles/renewables.csv: .*Did you mean "renewable"'),
        (profiles(range(4), renewable={"anna": 1}), "profiles/renewable.csv: there are no time stamps"),
        (profiles(renewable={"anna": [1, np.nan, 1, 1]}), 'profiles/renewable.csv, row 3: .*"anna" is blank'),
        (profiles(renewable={"anna": [1, 1, -1, 1]}), "profiles/renewable.csv, row 4: .*at least 0, not -1"),
        (
            profiles(sharing_fee={"b17": [0, -0.5, 0, 0]}),
            "grid.csv, row 2: at 2024-06-21T00:30:00 in profiles/sharing_fee.csv, sharing_fee must be",
        ),
        ({"sensitivity": 0}, "case.toml: sensitivity must be a positive number"),
        ({"horizons": 24}, 'case.toml: "horizons" is not a setting. Did you mean "horizon"'),
        ({"title": {"a": 1}}, "case.toml: title must be one piece of text"),
        ({"reference_bus": "b71"}, 'case.toml: reference_bus "b71" is no bus'),
    ],
)
def test_each_fault_is_named_once(changes, message):
    (problem,) = problems_of(**changes)
    assert re.match(message, problem)


def test_all_problems_are_listed_at_once():
    problems = problems_of(
        **changed("users", bus=["b17", "b9"], fixed_demand=["x", 1], alpha1=[1, -1]),
        **changed("grid", sharing_fee=[-1]),
        **changed("storage", user=["carl"]),
        **profiles(renewable={"dora": 1}),
        base_kv=-1,
    )
    assert sorted(problem.split(":")[0] for problem in problems) == [
        "case.toml",
        "grid.csv, row 2",
        "profiles/renewable.csv",
        "storage.csv, row 2",
        "users.csv, row 2",
        "users.csv, row 3",
        "users.csv, row 3",
    ]


@draws(40)
def test_faulty_rows_are_named_up_to_eight_and_then_counted(draw):
    faulty = set(draw.several(range(30), 1, 20))
    users = pd.DataFrame(
        {"user": range(30), "bus": "a", "elastic_min": [int(i in faulty) for i in range(30)]}
    )
    with pytest.raises(CaseError) as caught:
        Case(users)
    message = str(caught.value)
    assert [int(row) - 2 for row in re.findall(r", row (\d+):", message)] == sorted(faulty)[:8]
    assert sum(map(int, re.findall(r"(\d+) more row", message))) == max(0, len(faulty) - 8)


def test_blanks_take_their_defaults():
    case = build(**profiles(import_limit={"b17": [5, np.nan, 5, 5]}))
    assert case.is_prosumer.tolist() == [True, False]
    assert case.users.loc[1, ["elastic_min", "alpha2", "disutility"]].tolist() == [0, 0, "quadratic"]
    assert case.lines["limit"].tolist() == [np.inf]
    assert case.values("import_limit")[:, 0].tolist() == [5, np.inf, 5, 5]
    m = centralized_instance(case)
    assert (m.efficiency["anna"], m.initial_energy["anna"]) == (0.95, 4)
    assert (list(build().times), build().period_hours) == ([0], 1)


def test_numbers_given_as_text_are_exact():
    demand = [0.1 + 0.2, 0.9999999999999999]
    assert (
        build(**changed("users", fixed_demand=list(map(repr, demand)))).users["fixed_demand"].tolist()
        == demand
    )


def test_a_case_shares_nothing_with_its_inputs_or_outputs():
    users, profile = table("users"), pd.DataFrame({"anna": 1.0}, TIMES)
    case = build(users=users, profiles={"renewable": profile})
    for frame in (users, case.users):
        frame.loc[0, ["user", "fixed_demand"]] = ["zoe", 99.0]
    for frame in (profile, case.profiles["renewable"]):
        frame.iloc[0, 0] = 99.0
    assert case.users.loc[0, ["user", "fixed_demand"]].tolist() == ["anna", 1]
    assert case.values("renewable")[0, 0] == 1


def test_a_case_cannot_be_changed(case):
    with pytest.raises(AttributeError, match=r"case\.replace\(users="):
        case.users = table("users")
    with pytest.raises(AttributeError):
        case.settings.title = "other"
    with pytest.raises(ValueError, match="read-only"):
        case.values("fixed_demand")[0, 0] = 5


def test_a_case_can_be_sent_to_another_process(case):
    assert pickle.loads(pickle.dumps(case)).values("renewable")[:, 0].tolist() == [0, 1, 2, 3]


def test_replace_gives_a_validated_copy(case):
    other = case.replace(title="other", grid=None)
    assert (other.settings.title, len(other.grid), len(other.times)) == ("other", 0, 4)
    assert (case.settings.title, len(case.grid)) == ("", 1)
    with pytest.raises(CaseError, match='"ana" is not in users'):
        case.replace(**changed("storage", user=["ana"]))


def test_with_renewable_overrides_the_table_and_the_profile(case):
    assert case.with_renewable({"anna": 7, "bert": 0}).values("renewable").tolist() == [[7, 0]] * 4
    assert case.values("renewable")[:, 0].tolist() == [0, 1, 2, 3]
    with pytest.raises(CaseError, match='Did you mean "anna"'):
        case.with_renewable({"ana": 1})
    for output in (-1, np.nan, np.inf):
        with pytest.raises(CaseError, match="at least 0 kW"):
            case.with_renewable({"anna": output})


def test_between_takes_the_start_and_leaves_the_end(case):
    assert case.between("2024-06-21 00:30", "2024-06-21 01:30").values("renewable")[:, 0].tolist() == [1, 2]
    assert case.between(end="2024-06-21 00:10").values("renewable")[:, 0].tolist() == [0]
    with pytest.raises(CaseError, match="No period lies between"):
        case.between("2025-01-01")


def test_at_keeps_the_length_of_the_period(case):
    period = case.at("2024-06-21T01:00")
    assert period.values("renewable")[:, 0].tolist() == [2]
    assert period.period_hours == period.replace(title="other").period_hours == 0.5
    assert len(build().at(0).times) == 1


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ("2024-06-21 00:10", "No period starts at"),
        ("01.02.2024", "is not a time"),
        ("2024-06-21 00:00Z", "has a UTC offset"),
    ],
)
def test_at_refuses_a_time_that_is_not_the_cases(case, time, message):
    with pytest.raises(CaseError, match=message):
        case.at(time)
