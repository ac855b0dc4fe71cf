"""The KKT check judges stores by their Pyomo blocks, whatever the kernel was told or answers."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from drawing import draws
from streets import street
from support import make_case, profile, tariff, user

from pyomo_sharing import SolverError, clear_market, dispatch
from pyomo_sharing.devices import Battery, Charging, HeatPump
from pyomo_sharing.responses.by_kernel import KernelResponse
from pyomo_sharing.solvers.tiling.case_tiles import Templates

CAR = {
    "session": "s",
    "arrival": "2025-06-01 00:00",
    "departure": "2025-06-01 04:00",
    "energy": 6,
    "power": 4,
}
HOUSE = {"power": 3, "cop": 4, "heat_loss": 0.2, "heat_capacity": 2, "outdoor_temperature": 1}
TABLES = {
    Battery: {"capacity": 10, "power": 4, "efficiency": 0.9},
    Charging: CAR,
    HeatPump: HOUSE | {"temperature_min": 19, "temperature_max": 23},
}


def home(device):
    table = {device.name: pd.DataFrame([{"user": "u", **TABLES[device]}])}
    prices = {"import_price": profile(a=[0.1, 0.5, 0.2, 0.6])}
    return make_case([user("u", "a", fixed_demand=10)], grid=tariff("a", sell=0), profiles=prices, **table)


def plant(monkeypatch, device, array, factor):
    honest = device.store

    def planted(self, units):
        store = honest(self, units)
        return dataclasses.replace(store, **{array: factor * getattr(store, array)})

    monkeypatch.setattr(device, "store", planted)


@pytest.mark.parametrize(
    ("device", "array", "factor", "fault"),
    [
        (Battery, "charge_gain", 1.2, "a constraint of the battery of u is broken"),  # it creates energy
        (Battery, "max_charge", 0.5, "the battery of u would gain"),
        (Charging, "charge_gain", 1.01, "a constraint of the car of u is broken"),
        (Charging, "max_charge", 1.5, "a constraint of the car of u is broken"),
        (Charging, "max_charge", 0.5, "the car of u would gain"),
        (HeatPump, "inflow", 2.0, "a constraint of the heat pump of u is broken"),
        (HeatPump, "lower", 0.99, "a constraint of the heat pump of u is broken"),
        (HeatPump, "max_charge", 0.5, "the heat pump of u would gain"),
    ],
)
def test_a_store_that_differs_from_its_block_fails(monkeypatch, device, array, factor, fault):
    assert clear_market(home(device)).certificate.holds
    plant(monkeypatch, device, array, factor)
    with pytest.raises(SolverError, match=f"No answer could be verified: .*{fault}"):
        clear_market(home(device))


@pytest.mark.parametrize("device", TABLES)
def test_a_kernel_that_mistakes_the_prices_fails(monkeypatch, device):
    """Its schedules are feasible, and it would stand by them if it were asked again."""
    honest, error = KernelResponse.__call__, np.array([[0.55], [0], [0], [0]])

    def planted(self, offer, last):
        return honest(self, dataclasses.replace(offer, price=offer.price + error), last)

    monkeypatch.setattr(KernelResponse, "__call__", planted)
    with pytest.raises(SolverError, match=r"No answer could be verified: .* of u would gain"):
        clear_market(home(device), ties="any")


@draws(25)
def test_each_devices_store_is_that_of_its_block(draw):
    for fleet in street(draw, days=3).fleets:
        of_block = Templates().store(fleet).arrays()
        for name, values in fleet.store.arrays().items():
            assert of_block[name] == pytest.approx(values, rel=1e-12, abs=1e-12), name


@draws(25)
def test_a_schedule_holds_at_other_prices_only_if_it_is_still_the_cheapest(draw):
    """The solver on the Pyomo model says which it is."""
    device, prices = draw.choice(list(TABLES)), [0.1, 0.2, 0.2, 0.5]
    first, second = (
        home(device).replace(profiles={"import_price": profile(a=draw.several(prices, 4, 4))})
        for _ in range(2)
    )
    result, price = dispatch(first), second.profiles["import_price"].to_numpy()
    result._outcome.state.price[:] = price
    saving = (price * result._outcome.choices.net_demand).sum() - dispatch(second).total_cost
    assert dataclasses.replace(result, case=second).certificate.holds == (saving < 1e-6)
