"""A long series in windows has the answer of the whole series."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from drawing import Draw, draws
from streets import bills, net_demands, street
from support import SCHEMES, make_case, profile, tariff, user

import pyomo_sharing as ps
from pyomo_sharing.engine import windows

each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def whole(scheme, case, monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.setattr(windows, "_SHORTEST_SERIES", np.inf)
        return scheme(case, **options)


@draws(4)
def test_plans_and_bills_do_not_depend_on_the_windows(draw, monkeypatch):
    case = street(draw, days=26).replace(horizon=draw.choice([24, 72, "all"]))
    expected = whole(ps.dispatch, case, monkeypatch)
    monkeypatch.setattr(windows, "_MARGIN_HOURS", draw.choice([12, 48]))  # with 12, many seams fail
    assert len(windows.first_windows(case)) > 2
    for scheme in SCHEMES:
        result = scheme(case)
        assert (result.certificate.holds, result.summary["uneven_periods"]) == (True, 0)
        assert net_demands(result) == pytest.approx(net_demands(expected), abs=2e-3)
        assert scheme(case, ties="any").total_cost == pytest.approx(expected.total_cost, abs=1e-3)
    assert bills(result) == pytest.approx(bills(expected), abs=5e-3)


def seasons(prices, load=1.0):
    """40 days of two periods, and a lossless store that starts empty and has room for it all."""
    battery = {"user": "u", "capacity": 1e4, "power": 5, "efficiency": 1, "initial_energy": 0}
    profiles = {
        "import_price": profile("12h", a=np.repeat(prices, 40)),
        "fixed_demand": profile("12h", u=load * np.ones(80)),
    }
    return make_case(
        [user("u", "a")], grid=tariff("a", sell=0), storage=[battery], profiles=profiles, horizon="all"
    )


@each_scheme
def test_a_seasonal_store_buys_the_dear_season_in_the_cheap_one(scheme):
    result = scheme(seasons([0.1, 0.5]))
    assert result.total_cost == pytest.approx(80 * 12 * 0.1, abs=1e-3)
    assert result.allocations["net_demand"].to_numpy() == pytest.approx(np.repeat([2, 0], 40), abs=1e-3)


@each_scheme
def test_a_seasonal_store_that_saves_nothing_still_evens_out_the_seasons(scheme):
    result = scheme(seasons([0.3, 0.3], load=np.repeat([1, 3], 40)))
    assert result.allocations["net_demand"].to_numpy() == pytest.approx(2, abs=1e-3)


@each_scheme
def test_a_long_series_that_cannot_be_absorbed_names_the_period(scheme):
    case = seasons([0.3, 0.3], load=np.where(np.arange(80) == 50, 20, 1))
    with pytest.raises(ps.NotAbsorbableError, match="2025-06-26"):
        scheme(case.replace(grid=case.grid.assign(import_limit=10)))


@pytest.mark.parametrize("network", ["lindistflow", "ac"])
def test_windows_on_the_other_networks(network, monkeypatch):
    case = street(Draw("networks", 0), days=6, hours=8).replace(base_kv=0.4)
    case = case.replace(lines=case.lines.assign(reactance=0.02), grid=case.grid.assign(export_price=0.08))
    expected = ps.dispatch(case, network=network)
    monkeypatch.setattr(windows, "_MARGIN_HOURS", 8)
    for scheme in SCHEMES:
        assert net_demands(scheme(case, network=network)) == pytest.approx(net_demands(expected), abs=2e-3)


@each_scheme
def test_progress_rises_to_the_end_and_an_executor_changes_nothing(scheme):
    case, heard = street(Draw("progress", 0), days=26, hours=8), []
    result = scheme(case, progress=lambda *step: heard.append(step))
    assert (heard, heard[-1]) == (sorted(set(heard)), (78, 78))
    assert len(heard) > 1
    with ThreadPoolExecutor(2) as executor:
        assert net_demands(scheme(case, executor=executor)) == pytest.approx(net_demands(result), abs=1e-3)


@each_scheme
def test_an_interrupt_leaves_no_thread_behind(scheme):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        scheme(street(Draw("interrupt", 0), days=60, hours=8), progress=interrupt)
    assert threading.active_count() == before


def cars(count, start, periods, freq="h"):
    load = profile(freq, u=np.ones(periods))
    stay = {"arrival": pd.Timestamp(start), "departure": pd.Timestamp(start) + pd.Timedelta(hours=20)}
    sessions = pd.DataFrame(
        {"session": np.arange(count).astype(str), "user": "u", **stay, "energy": 5, "power": 7}
    )
    return make_case([user("u", "a")], grid=tariff("a"), charging=sessions, profiles={"fixed_demand": load})


@each_scheme
def test_sessions_outside_the_series_take_no_room(scheme):
    result = scheme(cars(20_000, "2020-01-01", 48))
    assert (result.summary["sessions_outside"], result.total_cost) == (20_000, pytest.approx(48 * 0.3))


@pytest.mark.parametrize("ask", [*SCHEMES, ps.check_output])
def test_devices_beyond_the_stated_limits_are_refused(ask):
    with pytest.raises(ps.CaseError, match="86,400 periods within a day; the limit is 10,000"):
        ask(cars(1, "2025-06-01 01:00", 86_400, "s"))
    with pytest.raises(ps.CaseError, match="20,000 cars side by side for 1,001 periods"):
        ask(cars(20_000, "2025-06-01", 1001))
