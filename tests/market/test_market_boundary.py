"""The privacy boundary, participants of one's own and the history."""

import dataclasses
import gc
import types

import numpy as np
import pandas as pd
import pytest
from support import column, elastic, line, make_case, profile, ring, tariff, user

from pyomo_sharing import Case, CaseError, NotConvergedError, clear_market, load_case
from pyomo_sharing.case.demand import Demand
from pyomo_sharing.engine import trace
from pyomo_sharing.market import scheme
from pyomo_sharing.market.users_side import Users
from pyomo_sharing.studies.generator import random_case

SECRETS = {
    "fixed_demand": 1.00123,
    "renewable": 4.00456,
    "elastic_min": 0.00789,
    "elastic_max": 7.00321,
    "alpha1": 0.05654,
    "alpha2": -0.50987,
}


def reachable(root):
    """Every object that can be reached from `root`, short of code and modules."""
    seen, stack = {id(root): root}, [root]
    while stack:
        for child in gc.get_referents(stack.pop()):
            if id(child) not in seen and not isinstance(child, type | types.ModuleType | types.FunctionType):
                seen[id(child)] = child
                stack.append(child)
    return seen.values()


def numbers_in(root):
    found = set()
    for item in reachable(root):
        if isinstance(item, float):
            found.add(item)
        elif isinstance(item, np.ndarray) and item.dtype.kind == "f":
            found.update(np.ravel(item if item.base is None else item.base).tolist())
    return found


@pytest.mark.parametrize("algorithm", ["best-response", "secant", "proximal"])
def test_the_operator_is_never_handed_private_data(algorithm, monkeypatch):
    handed = []

    class Watched(scheme.RULES[algorithm]):
        def hear(self, bids):
            handed.extend([self, bids])
            return super().hear(bids)

    monkeypatch.setitem(scheme.RULES, algorithm, Watched)
    case = make_case(
        [user("u", "a", **SECRETS), elastic("v", "b", 0, 9, 0.05, -0.7)],
        [line("a", "b", limit=1.00555)],
        grid=tariff("a"),
        profiles={"fixed_demand": profile(u=[1.00123, 1.00124])},
    )
    clear_market(case, algorithm=algorithm)
    private = {*SECRETS.values(), 1.00124}
    assert private <= numbers_in(case), "the search must be able to find them"
    assert 1.00555 in numbers_in(handed)
    assert not private & numbers_in(handed)
    assert not any(isinstance(item, Case | Demand | Users) for item in reachable(handed))


class Heater:
    """The twin of an elastic user with range 0 to 9 and disutility 0.05 d^2 - 0.5 d."""

    def bid(self, price, sensitivity):
        return np.clip((0.5 - price) / 0.1, 0, 9) + sensitivity * price


@pytest.mark.parametrize("algorithm", ["auto", "best-response", "secant"])
def test_a_participant_bids_in_a_users_place(algorithm):
    case = make_case(
        [user("heater", "a", fixed_demand=99), elastic("twin", "a", 0, 9, 0.05, -0.5, renewable=0)],
        profiles={"renewable": profile(twin=[4, 6, 8])},
    )
    result = clear_market(case, algorithm=algorithm, participants={"heater": Heater()})
    assert result.prices["price"].tolist() == pytest.approx([0.3, 0.2, 0.1], abs=1e-6)
    assert result.bills.set_index("user").loc["heater", "payment"] == pytest.approx(0.6 + 0.6 + 0.4, abs=1e-5)
    assert np.isnan(result.bills.set_index("user").loc["heater", "gain"])
    assert result.equilibrium.holds


def test_a_participant_with_a_step_in_its_demand():
    class Pump:
        def bid(self, price, sensitivity):
            return np.where(price < 0.25, 10, 0) + sensitivity * price

    case = make_case([user("pump", "a"), user("pv", "a", renewable=4)])
    result = clear_market(case, participants={"pump": Pump()})
    assert result.prices["price"].item() == pytest.approx(0.25, abs=1e-6)
    assert column(result.allocations, "net_demand")["pump"] == pytest.approx(4, abs=1e-5)


def test_a_participant_that_links_periods():
    class Car:
        """Needs 4 kWh in all, whenever. It levels the other user's demand."""

        bid = None

        def proximal_bid(self, price, sensitivity, cleared):
            free = cleared - sensitivity * price
            return free + sensitivity * (4 - free.sum()) / sensitivity.sum() + sensitivity * price

    case = make_case(
        [user("car", "a"), elastic("u", "a", 0, 9, 0.05, -0.5, renewable=0)],
        profiles={"renewable": profile(u=[6, 4])},
    )
    result = clear_market(case, participants={"car": Car()})
    assert result.allocations.query("user == 'car'")["net_demand"].tolist() == pytest.approx([3, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("participants", "cause"),
    [
        ({"laod": Heater()}, 'Did you mean "load"'),
        ({"load": object()}, "no method bid"),
        ({"load": types.SimpleNamespace(bid=lambda price, a: None)}, "one finite number"),
        ({"load": types.SimpleNamespace(bid=lambda price, a: [1, 2])}, "one finite number"),
    ],
)
def test_a_bad_participant_is_named(participants, cause):
    with pytest.raises(CaseError, match=cause):
        clear_market(ring(), participants=participants)


def test_participants_that_cannot_balance_end_the_market():
    case = make_case([user("heater", "a"), user("pv", "a", renewable=50)])
    with pytest.raises(NotConvergedError, match="participants' limits"):
        clear_market(case, participants={"heater": Heater()})


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "sekant"},
        {"sensitivity": 0},
        {"tolerance": float("nan")},
        {"max_rounds": 0},
        {"network": "ac"},
    ],
)
def test_bad_arguments(options):
    with pytest.raises(CaseError, match=str(next(iter(options.values())))):
        clear_market(ring(), **options)


def test_the_history_is_bounded(monkeypatch):
    wide = clear_market(random_case(5000, 5, seed=0)).history
    assert wide.bids.shape[1] == wide.demands.shape[1] == 1000

    monkeypatch.setattr(trace, "_MOST_VALUES", 4020)
    long = clear_market(load_case("two_groups"), algorithm="best-response", tolerance=1e-6).history
    assert len(long.mismatch) == 32
    assert long.prices.index.tolist() == [1, 5, 9, 13, 17, 21, 25, 29, 32]


def test_results_are_frozen_and_display():
    result = clear_market(ring().replace(title="<b>"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.algorithm = "other"
    assert isinstance(result.allocations, pd.DataFrame)
    assert "&lt;b&gt;" in result._repr_html_()
    assert "converged" in repr(result)
