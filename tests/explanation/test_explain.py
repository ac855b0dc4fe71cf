"""`explain_prices` and the command `explain`, on cases that can be worked out by hand."""

import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from ac_cases import bus33
from markets import case5
from support import ROOT, SCHEMES, elastic, line, make_case, profile, ring, run_cli, tariff, user

import pyomo_sharing as ps

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)
FAULTS = ROOT / "tests" / "faults"


def setters_at(explanation, bus, *keys):
    rows = explanation.setters[lambda rows: rows["bus"] == bus].set_index(["setter", *keys])
    return {key: tuple(values) for key, values in rows[["share", "marginal_cost"]].round(4).iterrows()}


@each_scheme
def test_the_five_bus_system_of_li_and_bo(scheme):
    explanation = ps.explain_prices(scheme(case5()))
    assert setters_at(explanation, "4") == {"gen3": (1.4971, 0.03), "gen5": (-0.4971, 0.01)}
    assert 1e3 * explanation.ranges.set_index("bus").loc["4", "price":].to_numpy() == pytest.approx(
        [39.9427] * 3, abs=1e-4
    )
    (limit,) = explanation.limits.to_dict("records")
    assert (limit["limit"], limit["kind"], limit["value"]) == ("4-5", "line", 240e3)
    assert (1e3 * limit["shadow_price"], limit["holds_up_to"] / 1e3) == pytest.approx(
        (62.322, 282.84), abs=1e-3
    )
    assert "To keep the limit of line 4-5, dear power must also replace cheap power" in explanation.describe(
        "4"
    )


@each_scheme
def test_quadratic_users_share_by_their_slopes(scheme):
    """The slopes are 1 / (2 * 0.1) and 1 / (2 * 0.3), and 8 kW are shared at a price of 0.4."""
    case = make_case(
        [elastic("u", "a", 0, 9, 0.1, -1.6), elastic("v", "a", 0, 9, 0.3, -1.6), user("pv", "a", renewable=8)]
    )
    assert setters_at(ps.explain_prices(scheme(case)), "a") == {"u": (0.75, 0.4), "v": (0.25, 0.4)}


@each_scheme
def test_a_store_hands_the_price_on_from_the_cheap_hour(scheme):
    """A kWh at 01:00 is 1 / 0.8**2 kWh bought at 00:00, and both ways wear the battery."""
    case = make_case(
        [user("home", "a")],
        grid=tariff("a", sell=0),
        storage=[
            {
                "user": "home",
                "capacity": 9,
                "power": 9,
                "efficiency": 0.8,
                "wear_cost": 0.01,
                "initial_energy": 0,
            }
        ],
        profiles={"fixed_demand": profile(home=[1, 2]), "import_price": profile(a=[0.1, 0.5])},
    )
    early, late = case.times
    explanation = ps.explain_prices(scheme(case), late)
    assert setters_at(explanation, "a", "setter_time") == {
        ("grid at a", early): (1.5625, 0.1),
        ("home", early): (-1.5625, -0.01),
        ("home", late): (1, 0.01),
    }
    assert explanation.ranges["price"].item() == pytest.approx(1.5625 * 0.11 + 0.01)
    assert "hands the price on from another time. To make up for it, on 2025-06-01 at 00:00" in str(
        explanation
    )


def test_a_window_of_a_long_horizon_reaches_as_far_as_its_store():
    """The battery is charged on the first of 30 days, and supplies all the others."""
    case = make_case(
        [user("home", "a", fixed_demand=1)],
        grid=tariff("a", sell=0),
        storage=[{"user": "home", "capacity": 999, "power": 99, "efficiency": 1, "initial_energy": 0}],
        profiles={"import_price": profile("12h", a=[0.1] + [0.5] * 59)},
        horizon="all",
    )
    explanation = ps.explain_prices(ps.dispatch(case), case.times[40])
    assert setters_at(explanation, "a", "setter_time")["grid at a", case.times[0]] == (1, 0.1)
    assert explanation.ranges.loc[0, "price":].tolist() == pytest.approx([0.1] * 3)


@each_scheme
def test_a_negative_price_from_a_loop_says_why(scheme):
    """A kW at a takes 2 more from c, at 0.1, and 1 less from b, at 0.5."""
    case = make_case(
        [
            elastic("gc", "c", -200, 0, 0, -0.1),
            elastic("gb", "b", -200, 0, 0, -0.5),
            user("load", "b", fixed_demand=90),
        ],
        [line("a", "b", limit=10), line("b", "c"), line("a", "c")],
    )
    explanation = ps.explain_prices(scheme(case), buses="a")
    assert setters_at(explanation, "a") == {"gc": (2, 0.1), "gb": (-1, 0.5)}
    assert "the price is -0.3 $/kWh" in str(explanation)
    assert "negative because more demand there relieves the limit of line a-b" in str(explanation)


@each_scheme
def test_under_ac_the_parts_and_the_shares_add_up(scheme):
    result = scheme(bus33(), network="ac")
    explanation, prices = ps.explain_prices(result), result.prices.set_index("bus")
    parts = explanation.parts.pivot_table("part", "bus", "kind", aggfunc="sum").loc[prices.index]
    assert parts[["line", "v_min"]].to_numpy() == pytest.approx(
        prices[["congestion", "voltage"]].to_numpy(), abs=1e-6
    )
    setters = explanation.setters
    total = (setters["share"] * setters["marginal_cost"]).groupby(setters["bus"]).sum()
    assert total[prices.index].tolist() == pytest.approx(prices["price"].tolist(), abs=1e-5)
    assert "the marginal loss adds" in explanation.describe("33")


@each_scheme
def test_an_added_constraint_is_a_part_and_moves_the_setter(scheme):
    case = make_case([elastic("u", "b", 0, 9, 0.1, -1)], [line("a", "b")], grid=tariff("a"))
    result = scheme(
        case, extend=lambda m: m.add_component("most", pyo.Constraint(expr=m.flow["a-b", 0] <= 2))
    )
    explanation = ps.explain_prices(result, buses=["b"])
    assert explanation.parts[["limit", "part"]].to_numpy().tolist() == [
        ["added constraints", pytest.approx(0.3)]
    ]
    assert setters_at(explanation, "b") == {"u": (1, 0.6)}


@pytest.mark.parametrize("solver", ["highs", "piqp", "ipopt"])
@each_scheme
def test_a_price_that_is_not_unique_says_so(scheme, solver):
    result = scheme(ps.load_case(FAULTS / "price_not_unique"), solver=solver)
    assert result.unique_prices is False
    assert result.summary["price_range"] == pytest.approx(
        {"time": "0", "bus": "a", "lowest": 0.1, "highest": 0.5}
    )
    for text in (repr(result), result._repr_html_(), str(ps.explain_prices(result))):
        assert "any price from 0.1 to 0.5 $/kWh is optimal" in text


def test_a_price_at_the_edge_has_no_highest(capsys, tmp_path):
    ps.save_case(make_case([elastic("g", "a", -5, 0, 0, -0.1), user("u", "a", fixed_demand=5)]), tmp_path)
    code, out, _ = run_cli(capsys, "explain", tmp_path, "--json")
    (point,) = json.loads(out)["prices"]
    assert (code, point["lowest"], point["highest"]) == (0, pytest.approx(0.1), None)
    assert "any price of 0.1 $/kWh or more is optimal" in point["text"]
    assert "No more demand can be served" in point["text"]


@pytest.mark.parametrize("name", ["two_groups", "five_bus", "bus69", "community", "winter_street"])
def test_unique_prices_are_proved_without_another_solve(name, monkeypatch):
    result = ps.dispatch(ps.load_case(name))
    monkeypatch.setattr("pyomo_sharing.pricing.uniqueness.excerpt", None)
    assert (result.summary["unique_prices"], result.summary["price_range"]) == (True, None)


def test_the_commands_summary_points_to_explain(capsys):
    _, out, _ = run_cli(capsys, "clear", FAULTS / "price_not_unique")
    assert "any price from 0.1 to 0.5 $/kWh is optimal. The command explain" in out


def test_the_report_names_the_fee_and_explains_its_prices(tmp_path):
    page = ps.write_report(
        ps.clear_market(ps.load_case(FAULTS / "price_with_fee")), tmp_path / "r.html"
    ).read_text()
    assert "That is what a seller gets. With the sharing fee of 0.1, a buyer pays 0.3." in page
    assert "A price is what one more kWh" not in page
    page = ps.write_report(ps.dispatch(ring()), tmp_path / "r.html").read_text()
    assert "The highest price: At bus c, the price is 0.9" in page
    assert "The lowest price: At bus a, the price is 0.22" in page


def test_two_sessions_in_turn_are_not_called_two_cars(capsys):
    _, out, _ = run_cli(capsys, "clear", FAULTS / "car_count")
    assert "2 charging sessions" in out
    assert "2 cars" not in out


def test_the_command_writes_the_four_tables(capsys, tmp_path):
    code, out, _ = run_cli(
        capsys, "explain", "two_groups", "--bus", "2", "--scheme", "dispatch", "--out", tmp_path
    )
    assert code == 0
    assert "At bus 2, the price is -1.14 $/kWh." in out
    tables = {
        name: pd.read_csv(tmp_path / f"{name}.csv") for name in ("parts", "setters", "ranges", "limits")
    }
    assert list(tables["parts"])[:4] == ["time", "bus", "limit", "part"]
    assert list(tables["setters"])[:6] == ["time", "bus", "setter", "setter_time", "share", "marginal_cost"]
    assert list(tables["ranges"]) == ["time", "bus", "price", "lowest", "highest"]
    assert list(tables["limits"])[:4] == ["time", "limit", "shadow_price", "holds_up_to"]
    assert (tables["parts"]["part"].item(), tables["setters"]["share"].sum()) == pytest.approx((-0.51, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bus69", "--bus", "96"], 'There is no bus "96". Did you mean "69"?'),
        (["bus69", "--time", "2025-01-01"], "has no profiles"),
        (["community", "--time", "2025-01-01"], 'No period starts at "2025-01-01"'),
    ],
)
def test_a_bus_or_time_that_does_not_exist_is_refused(capsys, arguments, message):
    code, _, err = run_cli(capsys, "explain", *arguments)
    assert code == 2
    assert message in err


def test_what_cannot_be_explained_is_refused():
    class Idle:
        def bid(self, price, sensitivity):
            return sensitivity * price

    with pytest.raises(ps.CaseError, match="participants are private"):
        ps.explain_prices(ps.clear_market(ring(), participants={"load": Idle()}))
    with pytest.raises(ps.CaseError, match="Expected a result"):
        ps.explain_prices(ring())
    case = make_case(
        [user("u", "a")], grid=tariff("a", import_limit=2), profiles={"fixed_demand": profile(u=[1, 3, 1])}
    )
    with pytest.raises(ps.NotAbsorbableError) as failure:
        ps.dispatch(case)
    explanation = ps.explain_prices(failure.value.result)
    assert explanation.setters["time"].tolist() == case.times[[0, 2]].tolist()
    assert np.isfinite(explanation.ranges["highest"]).all()
    with pytest.raises(ps.CaseError, match="Say at which time"):
        explanation.describe("a")
    with pytest.raises(ps.CaseError, match="has no answer"):
        explanation.describe("a", case.times[1])


@pytest.mark.parametrize("shortfall_cost", [10, 1e6, 1e9])
def test_a_high_shortfall_cost_does_not_blur_the_explanation(shortfall_cost):
    """The car fills the two cheapest hours at 3 kW, and takes its last kWh at 0.25."""
    prices = profile(a=[0.3, 0.2, 0.25, 0.5, 0.1, 0.35])
    stay = {"arrival": prices.index[0], "departure": prices.index[5], "shortfall_cost": shortfall_cost}
    case = make_case(
        [user("u", "a", fixed_demand=1)],
        grid=tariff("a", sell=0, import_limit=4),
        charging=pd.DataFrame([{"session": "s", "user": "u", "energy": 7, "power": 11, **stay}]),
        profiles={"import_price": prices},
    )
    explanation = ps.explain_prices(ps.dispatch(case), prices.index[1])
    assert (explanation.setters["share"] @ explanation.setters["marginal_cost"]) == pytest.approx(
        0.25, abs=1e-6
    )
    assert explanation.limits["holds_up_to"].tolist() == pytest.approx([5])
    assert "the car of u draws 1 kWh less" in str(explanation)


@pytest.mark.parametrize(
    ("buy", "sell", "sentence"),
    [(-0.05, -0.1, "negative because the grid's price is"), (0.3, 0.4, "holds for that direction only")],
)
def test_an_unusual_tariff_is_named_as_the_cause(buy, sell, sentence):
    case = make_case([user("u", "a", fixed_demand=2)], grid=tariff("a", buy, sell))
    assert sentence in str(ps.explain_prices(ps.dispatch(case)))
