"""`price_curve` and the command `curve`."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from markets import case5
from matplotlib.figure import Figure
from support import elastic, line, make_case, ring, run_cli, tariff, user, with_limit

import pyomo_sharing as ps

# Li and Bo's table, by LP: the total MW up to which prices hold, and those per MWh at buses 1 to 5.
TABLE = {
    600: [10] * 5,
    640: [14] * 5,
    711.81: [15] * 5,
    742.80: [15, 21.7412, 24.3321, 31.4571, 10],
    963.94: [15.8256, 23.6798, 26.6985, 35, 10],
    1137.02: [15.2379, 28.1818, 30, 35, 10],
    1484.06: [16.9774, 26.3845, 30, 39.9427, 10],
}


def test_the_five_bus_table():
    curve = ps.price_curve(case5(0, 35), case5(1600, 35))
    assert (1600 * curve.breakpoints["at"]).tolist() == pytest.approx(list(TABLE), abs=0.005)
    assert 1600 * curve.absorbable_until == pytest.approx(1484.06, abs=0.005)
    prices = curve.prices.assign(row=lambda rows: rows.groupby("bus").cumcount()).pivot(
        index="row", columns="bus", values="price"
    )
    assert 1e3 * prices.to_numpy() == pytest.approx(np.repeat(list(TABLE.values()), 2, axis=0), abs=1e-4)
    events = curve.breakpoints["event"].tolist()
    assert events[0] == "gen5 reaches its greatest output; gen1 leaves its least output"
    for k, words in (
        (2, "line 4-5 reaches"),
        (4, "line 1-2 reaches"),
        (5, "line 1-2 leaves"),
        (6, "the edge"),
    ):
        assert words in events[k]
    assert curve.cost["cost"][:4].tolist() == pytest.approx([0, 6000, 6000, 6560])


def test_quadratic_costs_give_kinks_and_no_jumps():
    """The user takes all output, at 1 - 0.2 w, until the export price of 0.1 is better, at 4.5 kW."""

    def with_sun(kw):
        return make_case(
            [elastic("u", "a", 0, 9, 0.1, -1), user("pv", "a", renewable=kw)], grid=tariff("a", buy=2)
        )

    curve = ps.price_curve(with_sun(1), with_sun(11)).along("the sun", (1, 11))
    assert curve.prices[["value", "price"]].to_numpy() == pytest.approx(
        np.array([[1, 0.8], [4.5, 0.1], [11, 0.1]])
    )
    assert curve.breakpoints["event"].tolist() == ["the export at bus a leaves 0"]
    assert curve.cost["cost"].tolist() == pytest.approx([-0.9, -2.475, -3.125])
    assert curve.absorbable_until == 1
    ax = Figure().subplots()
    assert curve.plot(ax) is ax
    assert ax.lines[0].get_xdata() == pytest.approx([1, 4.5, 11])


def test_two_equal_cases_give_a_flat_curve():
    curve = ps.price_curve(ring(), ring())
    assert curve.prices["price"].tolist() == pytest.approx([0.22, 0.56, 0.9] * 2)
    assert curve.breakpoints.empty


def test_a_curve_that_starts_on_the_edge_ends_there():
    start = make_case([elastic("g", "a", -5, 0, 0, -0.1), user("u", "a", fixed_demand=5)])
    curve = ps.price_curve(start, start.replace(users=start.users.assign(fixed_demand=[0, 6])))
    assert (curve.absorbable_until, len(curve.breakpoints)) == (0, 1)
    assert curve.cost["cost"].tolist() == pytest.approx([0.5])


def changed(**columns):
    return ring().replace(users=ring().users.assign(**columns))


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        (ring(), changed(alpha2=[-0.1, -0.6, 0]), "users.csv: the two cases differ in alpha2, for gb"),
        (ring(), changed(bus=["a", "b", "b"]), "differ in bus, for load"),
        (
            ring(),
            changed(renewable=[np.nan, np.nan, 3]),
            "renewable of load is blank or infinite in only one",
        ),
        (ring(), ring().replace(lines=ring().lines.assign(reactance=2)), "lines.csv: .* differ in reactance"),
        (ring(), with_limit(ring(), 50), "limit of a-b and b-c is blank or infinite in only one"),
        (ring(), ring().replace(grid=pd.DataFrame(tariff("a"))), "grid.csv: .* must have the same rows"),
        (ring(), "ring", "Expected a Case"),
        (
            *[changed(disutility=["exponential", "quadratic", "quadratic"])] * 2,
            "disutility of user ga is exponential",
        ),
        (*[ps.load_case("community")] * 2, "must have one period, not 672"),
    ],
)
def test_cases_that_no_exact_curve_joins_are_refused_by_name(start, end, message):
    with pytest.raises(ps.CaseError, match=message):
        ps.price_curve(start, end)


def test_ac_is_refused_and_so_is_a_start_without_dispatch():
    with pytest.raises(ps.CaseError, match=r"ac is not\. Use lindistflow"):
        ps.price_curve(ps.load_case("bus33"), ps.load_case("bus33"), network="ac")
    with pytest.raises(ps.NotAbsorbableError, match="must start from a case that has a dispatch"):
        ps.price_curve(changed(fixed_demand=[0, 0, 900]), ring())


@pytest.fixture
def folder(tmp_path):
    """The user values the first of its 4 kW at 1, and the last at 0.2. The grid asks 0.3."""
    users = [
        elastic("u", "b", 0, 4, 0.1, -1),
        user("pv", "b", renewable=0),
        user("town", "b", fixed_demand=1),
    ]
    ps.save_case(
        make_case(users, [line("a", "b", limit=2)], grid=tariff("a", import_limit=9)), tmp_path / "case"
    )
    return tmp_path / "case"


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--limit", "a-b", "--to", "9"], "4.5 kW  line a-b leaves its limit"),
        (["--limit", "import_limit at a", "--to", "0"], "2 kW  the import at bus a reaches its limit"),
        (["--output", "pv", "--to", "3"], "2.5 kW  line a-b leaves its limit"),
        (["--demand", "--from", "0", "--to", "5"], "2 kW  u reaches its least demand; the edge"),
    ],
)
def test_the_command_follows_an_output_the_demand_or_a_limit(capsys, folder, flags, expected):
    code, out, _ = run_cli(capsys, "curve", folder, *flags, "--out", folder.parent / "out")
    assert code == 0
    assert expected in out
    assert list(pd.read_csv(folder.parent / "out" / "curve_prices.csv")) == ["at", "bus", "price", "value"]
    assert (folder.parent / "out" / "curve.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--limit", "b-a"], 'Did you mean "a-b"'),
        (["--output", "town"], "has no output"),
        (["--output", "pv"], "Give them by --from and --to"),
        (["--demand", "--to", "nan"], "two different, finite values"),
    ],
)
def test_the_command_names_a_mistake(capsys, folder, flags, message):
    code, _, err = run_cli(capsys, "curve", folder, *flags)
    assert code == 2
    assert message in err


def test_a_limit_that_falls_to_nothing_is_not_left_at_the_end():
    case = ps.load_case("five_bus")
    closed = case.replace(
        lines=case.lines.assign(limit=case.lines["limit"].where(case.lines["line"] != "2-3", 0))
    )
    assert not ps.price_curve(case, closed).breakpoints["event"].str.contains("leaves its limit").any()


class Electrolyser(ps.Device):
    name, columns = "electrolysers", (ps.Column("power", "kW", least=0),)

    def __init__(self, worth):
        self.worth = worth

    def add_block(self, b):
        b.draw = pyo.Var(b.units, b.periods, bounds=lambda b, unit, t: (0, b.power[unit]))

    def net_demand(self, b, unit, t):
        return b.draw[unit, t]

    def cost(self, b, unit, t):
        return -self.worth(b.draw[unit, t])


def with_electrolyser(worth, output):
    users = pd.DataFrame({"user": ["u"], "bus": "a", "renewable": output})
    return ps.Case(users, devices={Electrolyser(worth): pd.DataFrame({"user": ["u"], "power": 40})})


def test_a_device_of_ones_own_is_followed_only_if_its_cost_is_quadratic():
    quadratic = [with_electrolyser(lambda kw: kw - 0.01 * kw**2, output) for output in (1, 10)]
    assert ps.price_curve(*quadratic).prices["price"].tolist() == pytest.approx([0.98, 0.8])
    with pytest.raises(ps.CaseError, match="that of the electrolysers is neither"):
        ps.price_curve(*(with_electrolyser(lambda kw: -pyo.exp(-kw), output) for output in (1, 10)))
