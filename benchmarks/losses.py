"""The AC network on the 69-bus feeder: one period against pandapower, and a year against LinDistFlow."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from benchmarks.measure import Row, require_agreement, timed
from pyomo_sharing import Case, clear_market, dispatch, load_case
from pyomo_sharing.arrays import Floats

_PRICE = 0.12


def feeder() -> Case:
    """`bus69` behind a connection, with room for reactive power, and elastic demand that meets the limits."""
    case = load_case("bus69")
    users = case.users.query("elastic_min >= 0")  # the connection takes the place of the fixed supply
    return case.replace(
        users=users.assign(elastic_max=4 * users["elastic_max"], alpha1=users["alpha1"] / 4),
        lines=case.lines.assign(limit=1.5 * case.lines["limit"]),
        buses=case.buses.assign(v_min=0.905),
        grid=pd.DataFrame({"bus": ["1"], "import_price": _PRICE, "export_price": _PRICE}),
    )


def _year(case: Case) -> Case:
    """With synthetic profiles of demand, wind and the tariff."""
    rng, times = np.random.default_rng(1), pd.date_range("2025-01-01", periods=8760, freq="h")
    users, buses = case.users.set_index("user"), case.buses.set_index("bus")
    day = np.sin(np.pi * times.hour.to_numpy() / 24)[:, None] ** 2
    load, wind = 0.75 + 0.25 * day * rng.uniform(0.8, 1, (8760, 1)), users["renewable"].dropna()
    price = _PRICE * (0.6 + 0.6 * day + rng.uniform(0, 0.4, (8760, 1)))
    profiles = {
        "fixed_demand": pd.DataFrame(load * users["fixed_demand"].to_numpy(), times, users.index),
        "reactive_demand": pd.DataFrame(load * buses["reactive_demand"].to_numpy(), times, buses.index),
        "renewable": pd.DataFrame(
            rng.uniform(0.5, 1, (8760, len(wind))) * wind.to_numpy(), times, wind.index
        ),
        "import_price": pd.DataFrame(price, times, ["1"]),
        "export_price": pd.DataFrame(price / 2, times, ["1"]),
    }
    return case.replace(profiles=profiles)


def _as_pandapower(case: Case) -> Any:
    """In MW. Elastic demand is a generator with negative output."""
    users, lines, buses = case.users, case.lines, case.network.buses
    net, position, kv = pp.create_empty_network(), case.topology.buses.get_indexer, case.settings.base_kv
    assert kv is not None
    pp.create_buses(
        net, len(buses), kv, min_vm_pu=buses["v_min"].to_numpy(), max_vm_pu=buses["v_max"].to_numpy()
    )
    pp.create_lines_from_parameters(
        net,
        position(lines["from_bus"]),
        position(lines["to_bus"]),
        1.0,
        lines["resistance"].to_numpy(),
        lines["reactance"].to_numpy(),
        0.0,
        lines["limit"].to_numpy() / (1000 * np.sqrt(3) * kv),
        max_loading_percent=100.0,
    )
    fixed = (users["fixed_demand"] - users["renewable"].fillna(0)).to_numpy()
    pp.create_loads(net, position(users["bus"]), fixed / 1000, controllable=False)
    pp.create_loads(net, net.bus.index, 0.0, buses["reactive_demand"].to_numpy() / 1000, controllable=False)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 1000 * _PRICE)
    for user in users[users["elastic_max"] > users["elastic_min"]].itertuples():
        reach = {"min_p_mw": -user.elastic_max / 1000, "max_p_mw": -user.elastic_min / 1000}
        unit = pp.create_sgen(
            net, position([user.bus])[0], 0.0, controllable=True, min_q_mvar=0.0, max_q_mvar=0.0, **reach
        )
        pp.create_poly_cost(net, unit, "sgen", -1000 * user.alpha2, cp2_eur_per_mw2=1e6 * user.alpha1)
    return net


def _prices(scheme: Callable[..., Any], network: str, case: Case) -> Floats:
    """Validation is on the clock, and so is the certificate."""
    return scheme(case.replace(), network=network).prices["price"].to_numpy()


def ac() -> Iterator[Row]:
    case = feeder()
    net = _as_pandapower(case)
    _, peer_seconds = timed(partial(pp.runopp, net, init="flat"), 3)
    for name, scheme in (("market", clear_market), ("dispatch", dispatch)):
        prices, seconds = timed(partial(_prices, scheme, "ac", case), 3)
        require_agreement("The prices and pandapower's", prices, net.res_bus["lam_p"].to_numpy() / 1000, 1e-3)
        yield Row(
            f"One period on 69 buses: {name} against pandapower's AC optimal power flow",
            f"{seconds:.3f} s against {peer_seconds:.2f} s: {peer_seconds / seconds:.1f} times faster",
            "at least 1",
            seconds <= peer_seconds,
        )

    year, answers = _year(case), []
    for name, scheme, repeats in (("market", clear_market, 3), ("dispatch", dispatch, 1)):
        _, linear_seconds = timed(partial(_prices, scheme, "lindistflow", year), repeats)
        prices, seconds = timed(partial(_prices, scheme, "ac", year), repeats)
        answers.append(prices)
        yield Row(
            f"8,760 hours on 69 buses: {name} under `ac` against `lindistflow`",
            f"{seconds:.1f} s against {linear_seconds:.1f} s: {seconds / linear_seconds:.1f} times the time",
            "at most 10",
            seconds <= 10 * linear_seconds,
        )
    require_agreement("The year's prices by the market and by dispatch", answers[0], answers[1], 1e-4)
    congested = clear_market(year, network="ac").summary["congestion_hours"] / 8760
    yield Row(
        "The year's hours in which a limit binds", f"{congested:.0%}", "at least a fifth", congested >= 0.2
    )
