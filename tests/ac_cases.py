"""Radial cases for the tests of the AC network."""

import numpy as np
from support import ROOT, elastic, line, make_case, tariff, user

from pyomo_sharing import clear_market, dispatch, load_case

ROUTES = {
    "dispatch": lambda case: dispatch(case, network="ac"),
    "ipopt": lambda case: dispatch(case, network="ac", solver="ipopt"),
    "market": lambda case: clear_market(case, network="ac"),
}


def bus33():
    return load_case(ROOT / "case_data" / "bus33")


def case33bw(price=1.0, solar=None, v_max=np.inf, curtailment_cost=np.nan):
    """Baran and Wu's feeder without our additions, and with any solar output at bus 18."""
    case = bus33()
    users = case.users.assign(elastic_max=0.0)
    users.loc[users["user"] == "solar18", ["renewable", "curtailment_cost"]] = solar or 0.0, curtailment_cost
    return case.replace(
        users=users[users["user"] != "solar22"],
        lines=case.lines.assign(limit=np.inf),
        buses=case.buses.assign(v_min=0.0, v_max=v_max),
        grid=case.grid.assign(import_price=price, export_price=price),
    )


def one_line(users, grid=None, **columns):
    """0.1 p.u. of resistance for 100 kW, so V = 1 - 0.001 I, and a current I delivers I - 0.001 I**2 kW.

    90 kW then take a current of 100 at 0.9 p.u., and lose 10 kW. One more kW takes 1 / 0.8 at the source.
    """
    lines = [line("a", "b", reactance=0.0, resistance=1.0, **columns)]
    connections = {} if grid == [] else {"grid": grid or tariff("a")}
    return make_case(users, lines, base_kv=1.0, **connections)


def drawn_feeder(draw):
    """Up to six buses, with ideal, parallel and reversed lines, equal costs, and tariffs of any sign."""
    buses, lines = [f"b{k}" for k in range(draw.integer(2, 6))], []
    for k, bus in enumerate(buses[1:], start=1):
        parent = draw.choice(buses[:k])
        for copy in range(draw.choice([1, 1, 2, 3])):
            ends = (parent, bus)[:: draw.choice([1, -1])]
            ohms = {name: draw.integer(0, 3) / 20 for name in ("reactance", "resistance")}
            lines.append(line(*ends, name=f"{bus}-{copy}", limit=draw.choice([np.inf, 25, 40]), **ohms))
    lines[0]["resistance"] = 0.05
    users = [
        elastic(f"u{k}", draw.choice(buses), 0, 10 * draw.integer(0, 3), draw.integer(0, 2) / 100, -0.4)
        | {"fixed_demand": draw.integer(0, 2)}
        for k in range(draw.integer(1, 4))
    ]
    users.append(user("sun", draw.choice(buses), renewable=20 * draw.integer(0, 3), curtailment_cost=0.0))
    limits = [{"bus": b, "v_min": 0.97, "v_max": 1.02, "reactive_demand": draw.integer(-1, 2)} for b in buses]
    price = draw.choice([0.3, 0.2, 0.0])
    grid = tariff("b0", price, draw.choice([price, 0.0]))
    return make_case(users, lines, buses=limits, grid=grid, base_kv=0.4)
