"""`result.plot`, and a result in a notebook."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from support import elastic, line, make_case, profile, tariff, user

import pyomo_sharing as ps

PLOTS = ["prices", "price_parts", "network", "schedules", "convergence"]


@pytest.fixture(scope="module")
def day():
    """At 0.1 and then 0.5 a kWh, the battery buys 2 kWh for the second hour."""
    case = make_case(
        [user("home", "b"), user("roof", "a", renewable=0.5)],
        [line("a", "b")],
        grid=tariff("a", sell=0.05),
        storage=[{"user": "home", "capacity": 2, "power": 2, "efficiency": 1, "initial_energy": 0}],
        profiles={"fixed_demand": profile(home=[1, 3]), "import_price": profile(a=[0.1, 0.5])},
    )
    return ps.clear_market(case)


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    pyplot.close("all")


def drawn(ax, label):
    return next(artist for artist in ax.get_children() if artist.get_label() == label)


def heights(area):
    return sorted(set(np.concatenate([path.vertices[:, 1] for path in area.get_paths()]).round(4)))


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_draws_on_the_given_axes_and_on_no_others(day, name):
    figure = Figure()
    mine, other = figure.subplots(2)
    assert getattr(day.plot, name)(mine) is mine
    assert (mine.has_data(), other.has_data(), pyplot.get_fignums()) == (True, False, [])


@pytest.mark.parametrize("name", PLOTS)
def test_without_axes_each_plot_opens_a_figure_that_can_be_saved(day, name, tmp_path):
    ax = getattr(day.plot, name)()
    ax.figure.savefig(tmp_path / "plot.png")
    assert pyplot.get_fignums() == [ax.figure.number]


def test_the_papers_prices_and_their_congestion_part():
    plot = ps.dispatch(ps.load_case("two_groups")).plot
    assert drawn(plot.prices(), "price").get_data().values == pytest.approx([-1.14, -0.63])
    assert drawn(plot.price_parts(), "congestion part").get_data().values == pytest.approx([-0.51, 0])
    assert len(drawn(plot.network(), "line at its limit").get_segments()) == 1


def test_prices_over_time_and_at_one_time(day):
    assert drawn(day.plot.prices(), "bus b").get_ydata() == pytest.approx([0.1, 0.1, 0.5, 0.5])
    assert drawn(day.plot.prices(time="2025-06-01T01:00"), "price").get_data().values == pytest.approx(
        [0.5] * 2
    )


def test_schedules_stack_up_to_the_net_demand(day):
    ax = day.plot.schedules()
    assert drawn(ax, "net demand").get_ydata() == pytest.approx([2.5, 2.5, 0.5, 0.5], abs=1e-5)
    assert heights(drawn(ax, "demand")) == [0, 1, 3]
    assert heights(drawn(ax, "batteries")) == [-2.5, -0.5, 1, 3]
    of_roof = day.plot.schedules(users="roof", day="2025-06-01")
    assert [text.get_text() for text in of_roof.get_legend().get_texts()] == [
        "renewable output",
        "net demand",
    ]


def test_a_day_follows_the_local_clock():
    times = pd.date_range("2025-10-25", periods=72, freq="h", tz="Europe/Berlin")
    case = make_case(
        [user("u", "a")], grid=tariff("a"), profiles={"fixed_demand": pd.DataFrame({"u": range(72)}, times)}
    )
    ax = ps.dispatch(case).plot.schedules(day="2025-10-26")
    assert drawn(ax, "net demand").get_ydata()[::2] == pytest.approx(range(24, 49))
    assert (np.diff(drawn(ax, "net demand").get_xydata()[:, 0]) >= 0).all()


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("prices", {"time": "2025-06-02"}, "No period starts"),
        ("network", {"time": "noon"}, "not a time"),
        ("schedules", {"day": "2025-07-01"}, "no period on 2025-07-01"),
        ("schedules", {"users": "hoem"}, 'Did you mean "home"'),
        ("prices", {"ax": "2025-06-01"}, "one set of Matplotlib axes"),
    ],
)
def test_bad_arguments_are_named_and_open_no_figure(day, name, arguments, message):
    with pytest.raises(ps.CaseError, match=message):
        getattr(day.plot, name)(**arguments)
    assert pyplot.get_fignums() == []


def test_what_a_result_lacks_is_refused():
    plot = ps.dispatch(make_case([elastic("u", "a", 0, 9, 1, -1)], grid=tariff("a"))).plot
    with pytest.raises(ps.CaseError, match="no rounds"):
        plot.convergence()
    with pytest.raises(ps.CaseError, match="one period"):
        plot.schedules()


def test_a_failed_period_is_a_gap():
    case = make_case(
        [user("u", "a")], grid=tariff("a", import_limit=2), profiles={"fixed_demand": profile(u=[1, 3, 2])}
    )
    with pytest.raises(ps.NotAbsorbableError) as failure:
        ps.dispatch(case)
    result = failure.value.result
    net_demand = drawn(result.plot.schedules(), "net demand").get_ydata()[::2]
    assert net_demand == pytest.approx([1, np.nan, 2], nan_ok=True)
    with pytest.raises(ps.CaseError, match="has no answer"):
        result.plot.network(time="2025-06-01T01:00")
    assert "1 period; see .failures" in result._repr_html_()


def test_a_notebook_shows_the_papers_figures_in_words():
    page = ps.dispatch(ps.load_case("two_groups"))._repr_html_()
    for phrase in ("200 users, 1 period", "optimal", "holds", "-1.14 to -0.63 $/kWh", "line 1-2", "5.1 $"):
        assert phrase in page
