"""Self-consumption and self-sufficiency: by hand, and against a ledger that is retention period by period."""

from dataclasses import fields

import numpy as np
import pytest
from drawing import draws
from scipy.optimize import linprog
from support import ROOT, SCHEMES, elastic, line, make_case, profile, tariff, user

from pyomo_sharing import NotAbsorbableError, dispatch, load_case
from pyomo_sharing.case.topology import Topology
from pyomo_sharing.results import transit
from pyomo_sharing.results.self_supply import Balance, self_consumption, self_sufficiency

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def reported(result):
    return pytest.approx((result.summary["self_consumption"], result.summary["self_sufficiency"]), abs=1e-5)


def shares(balance):
    return self_consumption(balance), self_sufficiency(balance)


def island(consumed, renewable, stored, generated=0, curtailed=0, efficiency=1, hours=1):
    """One island, whose store follows these levels and whose one connection makes up the difference."""
    consumed, renewable, stored, generated, curtailed = (
        values[:, None].astype(float)
        for values in np.broadcast_arrays(consumed, renewable, stored, generated, curtailed)
    )
    rise = (stored - np.roll(stored, 1)) / hours
    charge, discharge = rise.clip(0) / efficiency, (-rise).clip(0) * efficiency
    net = consumed + charge - discharge - generated - (renewable - curtailed)
    return Balance(
        consumed, renewable, curtailed, generated, net.clip(0), (-net).clip(0), charge, discharge, stored
    )


BY_HAND = {
    "sun by day, load by night": (island([0, 4], [4, 0], 0), (0, 0)),
    "the same through a store": (island([0, 4], [4, 0], [4, 0]), (1, 1)),
    "a store that is emptied first": (island([4, 0], [0, 4], [1, 5]), (1, 1)),
    "and refilled from the grid": (island([4, 0], 0, [1, 5]), (None, 0)),
    "the manual's example": (island([2, 6], [6, 0], [8, 0]), (5 / 6, 5 / 8)),
    "beside energy that never moves": (island([2, 6], [6, 0], [108, 100]), (5 / 6, 5 / 8)),
    "sun that is stored to be sold": (island([1, 0], [5, 0], [4, 0]), (1 / 5, 1)),
    "a store sells while the sun serves the load": (island([0, 2], [0, 2], [5, 0]), (1, 1)),
    "losses: 10 in, 6.4 out": (island([0, 8], [10, 0], [8, 0], efficiency=0.8), (1, 0.8)),
    "sun is used, then grid energy is sold": (island([0, 3, 0, 0], [3, 0, 0, 0], [3, 0, 9, 0]), (1, 1)),
    "a generator fills half of the store": (island([0, 2], [4, 0], [8, 0], generated=[4, 0]), (1 / 4, 1)),
    "curtailment": (island([3], [8], 0, curtailed=4), (3 / 8, 1)),
    "nothing but noise": (island([1e-12], [1e-12], 0), (None, None)),
}


@pytest.mark.parametrize("name", BY_HAND)
def test_shares_by_hand(name):
    balance, expected = BY_HAND[name]
    assert shares(balance) == pytest.approx(expected)


@each_scheme
def test_a_battery_that_trades_with_the_grid_leaves_the_shares_alone(scheme):
    """The only load, 2 kWh at noon, meets 2 kWh of sun."""
    result = scheme(load_case(ROOT / "tests" / "faults" / "self_sufficiency_zero"))
    assert result.summary["imported_energy"] > 5
    assert reported(result) == (1, 1)


@each_scheme
@pytest.mark.parametrize(
    "users",
    [
        [elastic("u", "a", -6, 0, 0, -0.2, fixed_demand=10)],
        [user("u", "a", fixed_demand=10), elastic("generator", "a", -6, 0, 0, -0.2)],
        [elastic("u", "a", 10, 10, 0, 0, fixed_demand=-6)],
    ],
)
def test_a_members_generator_is_own_supply(scheme, users):
    result = scheme(make_case(users, grid=tariff("a")))
    assert result.summary["consumed_energy"] == pytest.approx(10, abs=1e-5)
    assert reported(result) == (None, 0.6)


def test_a_load_that_gives_way_is_no_generator():
    users = [elastic("u", "a", -2, 2, 0, -0.2, fixed_demand=10, renewable=2)]
    assert reported(dispatch(make_case(users, grid=tariff("a")))) == (1, 2 / 8)


@each_scheme
def test_one_islands_surplus_does_not_serve_another(scheme):
    """Island a-b exports 4 of its 5 kW, c-d imports all its 3, and e-f lives on its own 2."""
    users = [
        user("u", "b", fixed_demand=1, renewable=5),
        user("v", "d", fixed_demand=3),
        elastic("w", "f", 0, 4, 0.05, -0.5, renewable=2),
    ]
    lines = [line("a", "b"), line("c", "d"), line("e", "f")]
    assert reported(scheme(make_case(users, lines, grid=tariff("a") + tariff("c")))) == (3 / 7, 3 / 6)


@each_scheme
def test_power_that_passes_between_connections_is_left_out(scheme):
    """50 kW come in at a, and 49 leave at c. Between them, 4 kW of sun meet a load of 5."""
    lines = [line("a", "b", limit=50), line("b", "c")]
    grid = tariff("a", 0.1, 0.05) + tariff("c", 0.3, 0.2)
    result = scheme(make_case([user("u", "b", fixed_demand=5, renewable=4)], lines, grid=grid))
    assert result.summary["exported_energy"] == pytest.approx(49, abs=1e-4)
    assert reported(result) == (1, 0.8)


@each_scheme
def test_exports_behind_a_full_line_do_not_cover_imports(scheme):
    users = [user("pv", "a", renewable=5), user("u", "b", fixed_demand=4)]
    case = make_case(users, [line("a", "b", limit=1)], grid=tariff("a") + tariff("b"))
    assert reported(scheme(case)) == (1 / 5, 1 / 4)


@pytest.mark.parametrize("buses", ["aa", "ab", "ba", "bb", "cb"])
def test_on_a_copper_plate_the_members_buses_do_not_matter(buses):
    """10 kW come in at a, and 8 leave at b. Meanwhile 2 kW of sun meet a load of 4."""
    users = [user("u", buses[0], fixed_demand=4), user("pv", buses[1], renewable=2)]
    grid = tariff("a", 0.1, 0.05, import_limit=10) + tariff("b", 0.5, 0.3)
    assert reported(dispatch(make_case(users, grid=grid))) == (1, 0.5)


def test_a_failed_horizon_is_left_out():
    """The second horizon uses all its 3 kWh of sun, and buys 2 of its 5 kWh."""
    case = make_case(
        [user("u", "a", renewable=0)],
        grid=tariff("a", export_limit=0),
        storage=[{"user": "u", "capacity": 4, "power": 2, "efficiency": 1, "wear_cost": 0.01}],
        profiles={"renewable": profile(u=[9, 0, 3, 0]), "fixed_demand": profile(u=[1, 1, 1, 4])},
        horizon=2,
    )
    with pytest.raises(NotAbsorbableError) as raised:
        dispatch(case)
    assert reported(raised.value.result) == (1, 3 / 5)


def any_series(draw, periods):
    """Small whole numbers, for many zeros and ties."""
    names = ("consumed", "renewable", "stored", "generated", "curtailed")
    series = {name: np.array(draw.several([0, 0, 1, 2, 3, 7], periods, periods)) for name in names}
    series["renewable"] += series["curtailed"]
    return series


def ledger(balance):
    """Deals out kWh of sun, generator and grid, and repeats the series until the store's mix has settled."""
    levels = balance.stored[:, 0] - balance.stored.min()
    store = np.array([0, 0, levels[-1]])
    for _ in range(2):
        own_used = sun_lost = 0
        for t, level in enumerate(levels):
            own = np.array([balance.renewable[t, 0] - balance.curtailed[t, 0], balance.generated[t, 0], 0])
            load, charge, discharge = balance.consumed[t, 0], balance.charge[t, 0], balance.discharge[t, 0]
            mix = own / (own.sum() or 1)
            at_once = min(own.sum(), load)
            to_store = min(own.sum() - at_once, charge)
            own_used += at_once
            sun_lost += balance.curtailed[t, 0] + mix[0] * (own.sum() - at_once - to_store)
            if charge:
                taken = mix * to_store + [0, 0, charge - to_store]
                store = store + taken / charge * (level - store.sum())
            if discharge:
                held, to_load = store / store.sum(), min(discharge, load - at_once)
                own_used += (held[0] + held[1]) * to_load
                sun_lost += held[0] * (discharge - to_load)
                store = held * level
    sun, load = balance.renewable.sum(), balance.consumed.sum()
    return 1 - sun_lost / sun if sun else None, own_used / load if load else None


@draws(80)
def test_shares_equal_a_ledger_at_any_step_length(draw):
    series, efficiency = any_series(draw, draw.integer(1, 20)), draw.choice([1, 0.9, 0.5])
    balance = island(**series, efficiency=efficiency)
    expected = ledger(balance)
    assert all(share is None or -1e-12 <= share <= 1 + 1e-12 for share in expected)
    assert shares(balance) == pytest.approx(expected, abs=1e-9)

    steps, stored = draw.integer(2, 4), series["stored"]
    finer = {name: values.repeat(steps) for name, values in series.items()}
    finer["stored"] = np.linspace(np.roll(stored, 1), stored, steps + 1)[1:].T.ravel()
    assert shares(island(**finer, efficiency=efficiency, hours=1 / steps)) == pytest.approx(
        expected, abs=1e-9
    )


@draws(10)
def test_islands_are_weighed_by_their_energy(draw):
    parts = [island(**any_series(draw, 12)) for _ in range(3)]
    whole = Balance(*(np.hstack([getattr(part, f.name) for part in parts]) for f in fields(Balance)))
    own_used = sum(ledger(part)[1] * part.consumed.sum() for part in parts)
    assert self_sufficiency(whole) == pytest.approx(own_used / whole.consumed.sum())


def most_passing(ends, flow, grid_bus, imported, buses):
    """A linear program: balanced flows that use at most what each line and connection carries."""
    at_bus = np.eye(buses)
    columns = [at_bus[end] - at_bus[start] for start, end in ends] + [at_bus[bus] for bus in grid_bus]
    bounds = [sorted((0, power)) for power in (*flow, *imported)]
    cost = np.concatenate([0 * flow, -1.0 * (imported > 0)])
    return -linprog(cost, A_eq=np.transpose(columns), b_eq=np.zeros(buses), bounds=bounds).fun


@draws(25)
def test_transit_equals_a_linear_program(draw, monkeypatch):
    monkeypatch.setattr(transit, "_MOST_EDGES", 40)
    buses, unit = draw.integer(2, 7), draw.choice([1e-3, 1, 1e6])
    starts = draw.several(range(buses - 1), 1, 10)
    ends = np.array([(start, draw.choice(range(start + 1, buses))) for start in starts])
    grid_bus = np.array(draw.several(range(buses), 2, 4))
    topology = Topology(np.arange(buses), *ends.T, np.ones(len(ends)), grid_bus)
    flow, imported = (
        np.array([draw.several(range(-4, 5), width, width) for _ in range(5)], float)
        for width in (len(ends), len(grid_bus))
    )
    imports, exports = transit.exchange_without_transit(topology, grid_bus, unit * imported, unit * flow)
    passing = [most_passing(ends, flow[t], grid_bus, imported[t], buses) for t in range(5)]
    assert imports.sum(axis=1) / unit == pytest.approx(imported.clip(0).sum(axis=1) - passing, abs=1e-6)
    assert exports.sum(axis=1) / unit == pytest.approx((-imported).clip(0).sum(axis=1) - passing, abs=1e-6)
