"""What a report shows of a settlement, and the names of the members' pages."""

import unicodedata
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd
import pytest
from drawing import draws
from pandas.core import nanops
from support import make_case, profile, tariff, user

import pyomo_sharing as ps
from pyomo_sharing.report import figures
from pyomo_sharing.report.page_names import page_names
from pyomo_sharing.report.settlement_figures import by_hour_and_day, settlement_figures

AWKWARD = ["../x", "a/b", "a\\b", "a_b", "CON", "con.txt", "Nul ", "COM¹", "x" * 300, "x" * 301, "🙂" * 99]
AWKWARD += ["anna", "Anna", "é", "e\u0301", ".", "..", "a:b", "a?", "a.", "\n", "ß", "SS", "01", "1", "NA"]


def assert_safe_and_distinct(ids):
    names = page_names(ids)
    assert len({unicodedata.normalize("NFD", name).upper() for name in names}) == len(ids)
    for name in names:
        assert name.isprintable()
        assert len(name.encode()) <= 255
        assert not set(name) & set('<>:"/\\|?*')
        assert not name.startswith((".", " ", "-"))
        assert not PureWindowsPath(name).is_reserved()


def test_awkward_ids_get_safe_and_distinct_names():
    assert_safe_and_distinct(AWKWARD)
    assert page_names(["01", "NA", "Müller 2"]) == ["01.html", "NA.html", "Müller 2.html"]


@draws(20)
def test_any_ids_get_safe_and_distinct_names(draw):
    parts = ["con", "CON", "a", "A", ".", " ", "/", "~", "_", "é", "É", "1", "lpt"]
    ids = {"".join(draw.choice(parts) for _ in range(draw.integer(1, 3))) for _ in range(60)}
    assert_safe_and_distinct(sorted(ids))


def test_the_map_follows_the_local_clock():
    times = pd.date_range("2024-03-30", "2024-10-29", freq="h", tz="Europe/Berlin", inclusive="left")
    cells = by_hour_and_day(times, 1.0, times.tz_convert("UTC").hour.to_numpy(float))
    assert cells.loc[12, ["2024-03-30", "2024-03-31", "2024-10-26", "2024-10-27"]].tolist() == [
        11,
        10,
        10,
        11,
    ]
    assert np.isnan(cells.loc[2, "2024-03-31"])
    assert cells.isna().sum().sum() == 1
    assert cells.loc[2, "2024-10-27"] == 0.5  # at 0 and at 1 in UTC


def test_the_months_of_a_community():
    """One day in each month, on which 1 and then 2 kW are shared at a gain of 0.2 per kWh."""
    users = [user("pv", "a", renewable=0), user("u", "a", fixed_demand=2)]
    case = make_case(users, grid=tariff("a"), profiles={"renewable": profile("D", "2025-06-30", pv=[1, 3])})
    months = ps.settle(ps.dispatch(case), "mid-market").months
    assert months["month"].tolist() == ["2025-06", "2025-07"]
    expected = [[24, 24, 0, 7.2, 12, 4.8], [48, 0, 24, -2.4, 7.2, 9.6]]
    assert months.loc[:, "shared_energy":].to_numpy() == pytest.approx(np.array(expected))


def test_an_output_beyond_the_region_has_its_reason_and_no_member_a_false_loss(tmp_path):
    users = [user("pv", "a", renewable=10, curtailment_cost=0), user("u", "a", fixed_demand=3)]
    result = ps.clear_market(make_case(users, grid=tariff("a", export_limit=0)))
    drawn = figures(result)
    labels = [text.get_text() for text in drawn["region"].legends[0].get_texts()]
    assert labels == ["absorbable", "output, cleared with curtailment"]
    assert [bar.get_width() for bar in drawn["bills"].axes[0].patches] == pytest.approx([0, 0.6], abs=1e-4)
    assert "still clears: 7 kW are curtailed" in ps.write_report(result, tmp_path / "r.html").read_text()


def test_the_payment_without_sharing_is_the_same_under_rules_with_clear_gains():
    result = ps.dispatch(ps.load_case("community").between(end="2016-07-26"))
    statements = ps.settle(result, ["mid-market", "static-key", "shapley"]).statements
    assert statements.groupby("user")["baseline_payment"].nunique().max() == 1


def test_the_figures_take_the_plain_floats_that_pandas_gives_with_bottleneck(monkeypatch):
    result = ps.dispatch(ps.load_case("community").between(end="2016-08-02"))
    settlement, usual = ps.settle(result), nanops.nanmax

    def nanmax(*arguments, **options):
        largest = usual(*arguments, **options)
        return float(largest) if isinstance(largest, np.floating) else largest

    monkeypatch.setattr(nanops, "nanmax", nanmax)
    assert "hours" in settlement_figures(settlement)


def test_a_device_whose_table_lacks_periods_has_its_figure():
    session = {"session": "s", "user": "u", "energy": 3, "power": 2}
    stay = {"arrival": "2025-06-01 01:00", "departure": "2025-06-01 03:00"}
    case = ps.Case(
        pd.DataFrame([user("u", "a")]),
        grid=pd.DataFrame(tariff("a")),
        charging=pd.DataFrame([session | stay]),
        profiles={"fixed_demand": profile(u=[1, 1, 1, 1])},
    )
    plugged_in = figures(ps.dispatch(case))["charging"].axes[0].collections[0]
    assert plugged_in.get_paths()[0].vertices[:, 1].max() == pytest.approx(2)


def test_a_devices_lines_are_drawn():
    """The house has no choice but to stay at 20 degrees."""
    house = {"user": "u", "power": 5, "cop": 3, "heat_loss": 0.2, "heat_capacity": 5}
    temperatures = {"temperature_min": 20, "temperature_max": 20, "outdoor_temperature": 5}
    case = ps.Case(
        pd.DataFrame([user("u", "a")]),
        grid=pd.DataFrame(tariff("a")),
        heat_pumps=pd.DataFrame([house | temperatures]),
        profiles={"fixed_demand": profile(u=[1, 1])},
    )
    (indoors,) = figures(ps.dispatch(case))["heat_pumps"].axes[0].lines
    assert list(indoors.get_ydata()) == pytest.approx([20] * 4)
