"""Profiles, batteries, bills and executors."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import SCHEMES, elastic, line, make_case, profile, tariff, user

from pyomo_sharing import NotAbsorbableError, clear_market, dispatch
from pyomo_sharing.engine import batches
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.studies.generator import random_case

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def arbitrage(steps=1, **battery):
    """A cheap hour and a dear one, with a load of 10 kW in both."""
    prices = profile(pd.Timedelta(hours=1) / steps, a=np.repeat([0.1, 0.5], steps))
    return make_case(
        [user("u", "a", fixed_demand=10)],
        grid=tariff("a", sell=0),
        storage=[{"user": "u", "capacity": 10, "power": 4, "efficiency": 0.9, "wear_cost": 0.01, **battery}],
        profiles={"import_price": prices},
    )


@each_scheme
@pytest.mark.parametrize("steps", [1, 2, 4])
def test_a_battery_moves_energy_at_any_period_length(scheme, steps):
    """It takes 4 kWh, stores 3.6 and gives back 3.24."""
    result = scheme(arbitrage(steps))
    assert result.total_cost == pytest.approx(14 * 0.1 + 6.76 * 0.5 + 7.24 * 0.01, abs=1e-5)
    assert result.batteries["energy"].iloc[[steps - 1, -1]].tolist() == pytest.approx([8.6, 5], abs=1e-5)


@each_scheme
def test_capacity_and_initial_energy_bind(scheme):
    result = scheme(arbitrage(initial_energy=9.1))
    assert result.batteries[["charge", "discharge"]].to_numpy() == pytest.approx(
        np.array([[1, 0], [0, 0.81]]), abs=1e-5
    )


@each_scheme
def test_horizons_are_independent(scheme):
    assert scheme(arbitrage().replace(horizon=1)).total_cost == pytest.approx(6, abs=1e-5)


@each_scheme
def test_a_full_lossy_battery_that_burns_a_surplus_is_reported(scheme):
    """With efficiency 0.5, charging 4 kW and discharging 1 kW absorbs 3 kW and stores nothing."""
    battery = {
        "user": "u",
        "capacity": 1,
        "initial_energy": 1,
        "power": 9,
        "efficiency": 0.5,
        "wear_cost": 0.01,
    }
    result = scheme(make_case([user("u", "a", renewable=3)], storage=[battery]))
    assert result.batteries[["charge", "discharge"]].iloc[0].tolist() == pytest.approx([4, 1], abs=1e-5)
    assert result.summary["simultaneous_charge_energy"] == pytest.approx(1, abs=1e-5)


@each_scheme
def test_a_lossless_battery_is_netted_out(scheme):
    result = scheme(arbitrage(efficiency=1, wear_cost=0, capacity=4))
    assert result.batteries[["charge", "discharge"]].to_numpy() == pytest.approx(
        np.array([[2, 0], [0, 2]]), abs=1e-5
    )
    assert result.summary["simultaneous_charge_energy"] == 0


@each_scheme
@pytest.mark.parametrize(("day", "quarters"), [("2025-03-30", 92), ("2025-10-26", 100)])
def test_a_daylight_saving_day_is_one_horizon_with_all_its_energy(scheme, day, quarters):
    times = pd.date_range(day, periods=quarters + 96, freq="15min", tz="Europe/Berlin")
    case = arbitrage().replace(profiles={"fixed_demand": pd.DataFrame({"u": 4.0}, times)})
    result = scheme(case)
    assert [h.stop - h.start for h in case.horizons()] == [quarters, 96]
    assert result.bills["energy_bought"].item() == pytest.approx(quarters + 96, abs=1e-3)


@each_scheme
def test_a_period_that_cannot_be_absorbed_leaves_the_others(scheme):
    case = make_case(
        [user("pv", "a", renewable=0), elastic("u", "b", 0, 9, 0.05, -0.5)],
        [line("a", "b", limit=5)],
        profiles={"renewable": profile(pv=[2, 7, 4])},
    )
    with pytest.raises(
        NotAbsorbableError, match=r"(?s)T01:00.*2 kW too much behind line a-b.*1 of 3 periods"
    ) as raised:
        scheme(case)
    result = raised.value.result
    assert result.status == "not_absorbable"
    assert result.failures["time"].tolist() == [case.times[1]]
    assert scheme is dispatch or result.history.mismatch.iloc[-1] <= result.tolerance
    assert result.prices["price"].tolist() == pytest.approx([0.3, 0.3, 0.1, 0.1], abs=1e-6)
    assert result.total_cost == pytest.approx(-0.8 - 1.2, abs=1e-6)
    assert result.bills["energy_sold"].tolist() == pytest.approx([6, 0], abs=1e-5)


@each_scheme
def test_a_horizon_that_cannot_be_absorbed_leaves_the_others(scheme):
    case = make_case(
        [elastic("u", "a", 0, 2, 0.05, -0.5, renewable=0)],
        storage=[{"user": "u", "capacity": 4, "power": 2, "efficiency": 1}],
        profiles={"renewable": profile(u=[9, 0, 3, 0])},
        horizon=2,
    )
    with pytest.raises(NotAbsorbableError, match="2 of 4 periods") as raised:
        scheme(case)
    assert raised.value.result.allocations["elastic_demand"].tolist() == pytest.approx([1.5, 1.5], abs=1e-5)
    assert raised.value.result.bills["total_cost"].item() == pytest.approx(2 * (0.1125 - 0.75), abs=1e-5)


@each_scheme
def test_bills_beside_going_alone(scheme):
    """Half an hour each of 3 and 9 kW of sun. The price is 0.2, then 0.1, and u takes 3 kW, then 4.

    Alone, u buys 2 kW at 0.3, and the panel sells everything at 0.1.
    """
    users = [elastic("u", "a", 0, 10, 0.05, -0.5), user("pv", "a", renewable=0)]
    result = scheme(make_case(users, grid=tariff("a"), profiles={"renewable": profile("30min", pv=[3, 9])}))
    columns = ["energy_bought", "energy_sold", "payment", "total_cost", "cost_alone", "gain"]
    bills = result.bills.set_index("user")[columns]
    assert bills.loc["u"].tolist() == pytest.approx([3.5, 0, 0.5, -0.625, -0.2, 0.425], abs=1e-6)
    assert bills.loc["pv"].tolist() == pytest.approx([0, 6, -0.75, -0.75, -0.6, 0.15], abs=1e-6)
    expected = {
        "self_consumption": 3.5 / 6,
        "self_sufficiency": 1,
        "exported_energy": 2.5,
        "operator_balance": 0,
        "congestion_hours": 0,
    }
    assert {name: result.summary[name] for name in expected} == pytest.approx(expected, abs=1e-6)


@each_scheme
def test_a_user_alone_keeps_its_battery(scheme):
    bill = scheme(arbitrage()).bills.iloc[0]
    assert bill[["cost_alone", "device_cost", "gain"]].tolist() == pytest.approx(
        [4.8524, 0.0724, 0], abs=1e-5
    )


@each_scheme
def test_without_a_grid_only_the_self_sufficient_can_go_alone(scheme):
    users = [elastic("u", "a", 0, 10, 0.05, -0.5, renewable=3), user("needy", "a", fixed_demand=1)]
    assert scheme(make_case(users)).bills["cost_alone"].tolist() == pytest.approx(
        [0.45 - 1.5, np.nan], nan_ok=True
    )


@each_scheme
def test_hours_of_congestion_and_curtailed_energy(scheme):
    case = make_case(
        [user("pv", "b", renewable=0, curtailment_cost=0)],
        [line("a", "b", limit=5)],
        grid=tariff("a"),
        profiles={"renewable": profile("15min", pv=[4, 7, 9, 0])},
    )
    summary = scheme(case).summary
    assert (summary["congestion_hours"], summary["curtailed_energy"]) == pytest.approx((0.5, 1.5), abs=1e-5)


@each_scheme
def test_a_longer_series_with_more_users_compiles_no_more_models(scheme, monkeypatch):
    compiled, compile_model = [], CompiledModel.__init__
    small, large = (random_case(n, 4, seed=0, hours=24 * n // 3, batteries=n // 3) for n in (3, 12))
    scheme(small)  # the templates of the built-in disutilities are kept
    monkeypatch.setattr(CompiledModel, "__init__", lambda *args: compiled.append(compile_model(*args)))
    monkeypatch.setattr(batches, "_VALUES_PER_BATCH", 100)
    scheme(small)
    for_small = len(compiled)
    scheme(large)
    assert len(compiled) == 2 * for_small <= 4


@each_scheme
def test_any_executor_gives_the_serial_result(scheme):
    case, heard = random_case(6, 3, seed=1, hours=72, batteries=1), []
    with ThreadPoolExecutor(2) as executor:
        spread = scheme(case, executor=executor, progress=lambda *step: heard.append(step))
    pd.testing.assert_frame_equal(spread.allocations, scheme(case).allocations, atol=1e-6)
    assert heard == [(24, 72), (48, 72), (72, 72)]


def test_between_picks_periods():
    case = random_case(6, 3, seed=1, hours=6)
    part = clear_market(case.between("2025-06-01T02:00", "2025-06-01T04:00")).prices
    whole = dispatch(case).prices
    assert part["price"].tolist() == pytest.approx(
        whole[whole["time"].isin(case.times[2:4])]["price"].tolist(), abs=1e-6
    )


@each_scheme
def test_horizons_that_start_in_the_skipped_hour(scheme):
    """Days from 02:00 have 24, 23 and 23 of these hours. No spread in price pays for the losses."""
    times = pd.date_range("2024-03-30 02:00", periods=70, freq="h", tz="Europe/Berlin")
    case = arbitrage().replace(
        profiles={"import_price": pd.DataFrame({"a": np.where(times.hour == 12, 0.5, 0.4)}, times)}
    )
    assert [h.stop - h.start for h in case.horizons()] == [24, 23, 23]
    assert scheme(case).total_cost == pytest.approx(67 * 4 + 3 * 5, abs=1e-4)


@each_scheme
def test_progress_hears_the_end(scheme):
    heard = []
    scheme(arbitrage(), progress=lambda *step: heard.append(step))
    assert heard == [(2, 2)]
