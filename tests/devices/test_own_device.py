"""A device written in a script works wherever a built-in one does."""

import dataclasses
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from drawing import draws
from support import SCHEMES, line, make_case, profile, run_cli, tariff, user

import pyomo_sharing as ps
from pyomo_sharing.devices.battery import Battery
from pyomo_sharing.formulation import centralized_instance, user_instance
from pyomo_sharing.report import figures
from pyomo_sharing.solvers.tiling.case_tiles import Templates

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


class Electrolyser(ps.Device):
    name = "electrolysers"
    columns = (
        ps.Column("power", "kW", least=0),
        ps.Column("ramp", "kW/h", least=0),
        ps.Column("worth", "money/kWh", may_vary=True),
        ps.Column("least", "kW", 0.0),
    )

    def add_block(self, b):
        b.draw = pyo.Var(b.units, b.periods, bounds=lambda b, unit, t: (b.least[unit], b.power[unit]))
        b.ramping = pyo.Constraint(b.units, b.periods, rule=self.ramping)

    def ramping(self, b, unit, t):
        step = b.draw[unit, t] - (b.draw[unit, t - 1] if t else 0)
        return -b.ramp[unit] * b.hours, step, b.ramp[unit] * b.hours

    def net_demand(self, b, unit, t):
        return b.draw[unit, t]

    def cost(self, b, unit, t):
        return -b.worth[unit, t] * b.draw[unit, t]


def plant(device=None, rows=None, **rest):
    """Hydrogen is worth 0.25, and power costs 0.1, 0.1, 0.1, 0.6. The ramp is 2 kW an hour.

    A kW more in the third hour earns 0.15, and beyond 2 kW it costs 0.35 in the fourth. So it draws
    2, 4, 2, 0 and earns 8 * 0.15.
    """
    rows = rows or [{"user": "plant", "power": 10, "ramp": 2, "worth": 0.25}]
    given = {
        "grid": tariff("a", sell=0),
        "profiles": {"import_price": profile(a=[0.1, 0.1, 0.1, 0.6])},
    } | rest
    return make_case(
        [user("home", "a"), user("plant", "a")],
        devices={device or Electrolyser(): pd.DataFrame(rows)},
        **given,
    )


@each_scheme
def test_a_ramp_limit_by_hand(scheme):
    result = scheme(plant())
    table = result.devices["electrolysers"]
    assert table.columns.tolist() == ["time", "user", "draw", "net_demand"]
    assert table["draw"].tolist() == pytest.approx([2, 4, 2, 0], abs=1e-5)
    assert result.total_cost == pytest.approx(-1.2, abs=1e-5)
    bill = result.bills.set_index("user").loc["plant", ["payment", "device_cost", "cost_alone"]]
    assert bill.tolist() == pytest.approx([0.8, -2, -1.2], abs=1e-5)
    assert result.summary["consumed_energy"] == pytest.approx(8, abs=1e-5)
    assert result.certificate.holds


def test_the_public_instances_have_its_block():
    m = centralized_instance(plant())
    ps.solve(m)
    assert [m.electrolysers.draw["plant", t].value for t in range(4)] == pytest.approx([2, 4, 2, 0])
    assert user_instance(plant(), "home").component("electrolysers") is None


def test_the_certificate_holds_it_to_its_constraints_and_its_optimum():
    result = ps.dispatch(plant())
    for ramp, fault in (
        (1.5, "a constraint of the electrolysers of plant is broken by 0.5"),
        (3, "user plant would move"),
    ):
        other = plant(rows=[{"user": "plant", "power": 10, "ramp": ramp, "worth": 0.25}])
        assert dataclasses.replace(result, case=other).certificate.faults[0].startswith(fault)


def test_check_counts_on_it_and_names_it():
    """It can take 2 kW in the first hour, and the grid takes nothing."""

    def sunny(kw):
        return plant(grid=tariff("a", export_limit=0), profiles={"renewable": profile(home=[kw, 0])})

    assert ps.check_output(sunny(2)).absorbable
    message = ps.check_output(sunny(3)).explanations[0]
    assert "1 kW too much" in message
    assert "the electrolysers of plant can do no more" in message
    for scheme in SCHEMES:
        with pytest.raises(ps.NotAbsorbableError, match="electrolysers of plant"):
            scheme(sunny(3))


@pytest.mark.parametrize("ask", [*SCHEMES, ps.check_output])
def test_a_unit_that_cannot_meet_its_own_constraints_is_named(ask):
    with pytest.raises(
        ps.CaseError, match=r'electrolysers\.csv: no schedule meets the constraints of user "plant"'
    ):
        ask(plant(rows=[{"user": "plant", "power": 10, "ramp": 2, "worth": 0.25, "least": 5}]))


def test_files_figures_and_a_saved_case(tmp_path, capsys):
    case = plant(profiles={"worth": profile(plant=[0.4, 0.4, 0.0])})
    result = ps.clear_market(case)
    ps.write_results(result, tmp_path / "out")
    assert pd.read_csv(tmp_path / "out" / "electrolysers.csv")["draw"].tolist() == pytest.approx(
        [2, 2, 0], abs=1e-5
    )
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["certificate"]["holds"]
    assert "electrolysers" in figures(result)

    ps.save_case(case, tmp_path / "case")
    again = ps.load_case(tmp_path / "case", devices=[Electrolyser()])
    assert ps.dispatch(again).total_cost == pytest.approx(-0.4)
    code, _, err = run_cli(capsys, "dispatch", tmp_path / "case")
    assert (code, "needs the device electrolysers" in err) == (2, True)


class Stacks(Electrolyser):
    """Several to a user, with a cost on each change."""

    name, key = "stacks", "stack"

    def cost(self, b, unit, t):
        change = b.draw[unit, t] - b.draw[unit, max(t - 1, 0)]
        return super().cost(b, unit, t) + 0.01 * change**2 + 0.02 * pyo.exp(b.draw[unit, t] / b.power[unit])


@draws(4)
def test_dispatch_the_market_and_the_instance_agree_beside_batteries(draw):
    rng = np.random.default_rng(draw.seed())
    case = ps.random_case(5, 3, seed=draw.seed(), hours=8, batteries=2).replace(horizon=4)
    owners = [case.storage["user"][0], "u1", "u1"]
    rows = {
        "stack": ["s1", "s2", "s3"],
        "user": owners,
        "power": 2,
        "ramp": rng.choice([0, 0.5, 9], 3),
        "worth": rng.choice([0.06, 0.3, 0.5], 3),
    }
    case = case.replace(devices={Stacks(): pd.DataFrame(rows)})
    m = centralized_instance(case)
    ps.solve(m)
    with ThreadPoolExecutor(2) as executor, pytest.warns(UserWarning, match="link all periods"):
        cleared = ps.clear_market(case, executor=executor)
    for result in (ps.dispatch(case), cleared):
        assert result.total_cost == pytest.approx(pyo.value(m.cost), abs=1e-5)
        assert result.devices["stacks"].columns[:3].tolist() == ["time", "stack", "user"]


class LooksAtNumbers(Electrolyser):
    def cost(self, b, unit, t):
        return super().cost(b, unit, t) if pyo.value(b.power[unit]) > 5 else 0


class LooksAtIds(Electrolyser):
    def cost(self, b, unit, t):
        return super().cost(b, unit, t) if unit == "plant" else 0


@pytest.mark.parametrize("device", [LooksAtNumbers(), LooksAtIds()])
def test_a_block_that_tells_its_units_apart_is_built_for_each(device):
    rows = [
        {"user": name, "power": kw, "ramp": 2, "worth": 0.25} for name, kw in (("home", 4), ("plant", 10))
    ]
    assert ps.dispatch(plant(device, rows)).total_cost == pytest.approx(-1.2)


class Turbine(ps.Device):
    name, span = "turbines", "period"
    columns = (ps.Column("fuel", "money/kWh"),)

    def add_block(self, b):
        b.output = pyo.Var(b.units, b.periods, bounds=(0, 10))

    def net_demand(self, b, unit, t):
        return -b.output[unit, t]

    def cost(self, b, unit, t):
        return b.fuel[unit] * b.output[unit, t] ** 2


@each_scheme
def test_a_generator_supplies_an_island_period_by_period(scheme):
    case = make_case(
        [user("farm", "a"), user("other", "x")],
        [line("a", "b"), line("x", "y")],
        devices={Turbine(): pd.DataFrame({"user": ["farm"], "fuel": 0.05})},
        profiles={"fixed_demand": profile(farm=[2, 11, 4])},
    )
    with pytest.raises(ps.NotAbsorbableError, match="1 of 3 periods") as raised:
        scheme(case)
    assert raised.value.result.prices.query("bus == 'a'")["price"].tolist() == pytest.approx(
        [0.2, 0.4], abs=1e-5
    )


def variant(**members):
    return type("Mine", (Electrolyser,), members)()


def with_block(add):
    def add_block(self, b):
        Electrolyser.add_block(self, b)
        add(b)

    return variant(add_block=add_block)


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        (Electrolyser, "no instance of Device"),
        (variant(name="prices"), "which is taken"),
        (variant(span="day"), "Use one of period"),
        (variant(columns=[ps.Column("hours", "h")]), 'a column "hours"'),
        (variant(cost=lambda self, b, unit, t: -(b.draw[unit, t] ** 2)), "not convex"),
        (variant(cost=lambda self, b, unit, t: pyo.sqrt(1 + b.draw[unit, t])), "not convex"),
        (variant(net_demand=lambda self, b, unit, t: b.draw[unit, t] ** 2), "not linear"),
        (variant(cost=lambda self, b, unit, t: b.drew[unit, t]), "AttributeError"),
        (
            with_block(lambda b: b.add_component("on", pyo.Var(b.units, b.periods, within=pyo.Binary))),
            "discrete",
        ),
        (
            with_block(lambda b: b.add_component("peak", pyo.Var(b.units))),
            r"peak must be a Var\(b.units, b.periods\)",
        ),
        (
            with_block(lambda b: b.add_component("all", pyo.Constraint(expr=sum(b.draw.values()) <= 1))),
            "indexed by b.units",
        ),
    ],
)
def test_a_device_that_would_be_solved_wrongly_is_refused(device, cause):
    with pytest.raises(ps.CaseError, match=cause):
        ps.dispatch(plant(device))


def test_a_block_that_links_its_units_is_refused():
    def shared_cable(b):
        b.cable = pyo.Constraint(b.units, b.periods, rule=lambda b, _, t: sum(b.draw[:, t]) <= 3)

    rows = [{"user": name, "power": 9, "ramp": 2, "worth": 0.25} for name in ("home", "plant")]
    with pytest.raises(ps.CaseError, match="the constraint cable differs"):
        ps.dispatch(plant(with_block(shared_cable), rows))


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"span": "period"}, "the constraint ramping differs"),
        ({"cost": lambda self, b, unit, t: -{"plant": 1}.get(unit, 0) * b.draw[unit, t]}, "cost differs"),
        ({"cost": lambda self, b, unit, t: -b.draw[unit, t] / len(b.units)}, "cost differs"),
        ({"cost": lambda self, b, unit, t: -abs(b.draw[unit, t] - 3)}, "a variable for each sign"),
        ({"cost": lambda self, b, unit, t: -(((b.draw[unit, t] - 3.1) ** 2) ** 0.5)}, "not convex"),
        ({"columns": (*Electrolyser.columns, ps.Column("cap", "kW", np.nan))}, 'cap of "home" is blank'),
        (
            {"add_block": lambda self, b: None, "net_demand": lambda *_: 1, "cost": lambda *_: 0},
            "no variable",
        ),
    ],
)
def test_what_tiling_would_change_is_refused(members, cause):
    rows = [{"user": name, "power": 9, "ramp": 2, "worth": 0.25} for name in ("home", "plant")]
    with pytest.raises(ps.CaseError, match=cause):
        ps.dispatch(plant(variant(**members), rows))


@each_scheme
def test_a_changed_battery_is_held_to_its_own_block(scheme):
    """It could shift 4 kWh from 0.1 to 0.6, but may hold only 1 kWh more than at first."""

    class Small(Battery):
        name, result_name, flat_set = "small", "small", None

        def add_block(self, b):
            b.batteries = pyo.Set(initialize=list(b.units))
            super().add_block(b)
            b.cap = pyo.Constraint(b.units, b.periods, rule=lambda b, unit, t: b.stored[unit, t] <= 6)

    rows = [{"user": "plant", "capacity": 10, "power": 4, "efficiency": 1}]
    case = plant(Small(), rows)
    case = case.replace(users=case.users.assign(fixed_demand=5))
    assert scheme(case).total_cost == pytest.approx(9 - 0.5, abs=1e-5)


def test_a_result_that_was_read_can_be_pickled():
    result = ps.dispatch(plant())
    assert result.total_cost == pytest.approx(pickle.loads(pickle.dumps(result)).total_cost)


def test_a_domain_beside_a_bound_is_tiled_too():
    def add_block(self, b):
        b.draw = pyo.Var(
            b.units, b.periods, within=pyo.NonNegativeReals, bounds=lambda b, u, t: (b.least[u], b.power[u])
        )

    case = plant(
        variant(add_block=add_block),
        [{"user": u, "power": 2, "ramp": 0, "worth": 0.25, "least": -1} for u in ("home", "plant")],
    )
    assert len(Templates().fleet(case.fleets[0]).parts) == 1
    assert ps.dispatch(case).total_cost == pytest.approx(-2 * 6 * 0.15)


def test_its_table_is_checked_like_any_other():
    with pytest.raises(ps.CaseError) as raised:
        plant(rows=[{"user": "plnat", "power": -1, "ramp": 2, "worth": 1}])
    assert raised.value.problems == (
        "electrolysers.csv, row 2: power must be at least 0, not -1.",
        'electrolysers.csv, row 2: user "plnat" is not in users.csv. Did you mean "plant"?',
    )
