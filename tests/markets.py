"""Small drawn markets on meshed or radial grids. Round numbers make ties and degenerate optima common."""

import numpy as np
import pandas as pd
from support import elastic, line, make_case, tariff, user


def drawn_market(draw, periods=1, radial=False, stores=False, fee=False):
    """Each bus can shed its load at a high price and take a surplus at a negative one, so it is feasible."""
    rng = np.random.default_rng(draw.seed())
    buses = [f"b{k}" for k in range(draw.integer(2, 5))]
    is_round = draw.chance(0.7)

    def number(*options):
        return draw.choice(options) * (1 if is_round else rng.uniform(0.7, 1.3))

    ends = [(buses[draw.integer(0, k - 1)], buses[k]) for k in range(1, len(buses))]
    ends += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(0 if radial else draw.integer(0, 3))]
    lines = [
        line(a, b, number(1, 1, 2), f"l{k}", limit=number(1, 2, 3, np.inf), resistance=number(1, 2))
        for k, (a, b) in enumerate(ends)
    ]
    users = []
    for bus in buses:
        users.append(elastic(f"load_{bus}", bus, -4, 4, number(0, 0, 0.05), number(-0.3, -0.5, -1)))
        users[-1] |= {"elastic_max": number(0, 0, 1), "alpha2": users[-1]["alpha2"] - 0.5}
        if draw.chance(0.6):
            users.append(
                elastic(f"gen_{bus}", bus, -number(1, 2, 4), 0, number(0, 0, 0.02), number(-0.1, -0.2))
            )
        if draw.chance(0.4):
            users.append(user(f"pv_{bus}", bus, renewable=number(1, 2, 4), curtailment_cost=number(0, 0.05)))
    times = pd.date_range("2025-06-01", periods=periods, freq=draw.choice(["h", "30min"]))
    profiles = {
        "fixed_demand": pd.DataFrame({f"load_{b}": [number(0, 1, 2, 3) for _ in times] for b in buses}, times)
    }
    rest = {"base_kv": 0.4, "profiles": profiles}
    if fee or draw.chance(0.6):
        rest["grid"] = tariff(buses[0], sell=0.05, import_limit=number(2, np.inf), sharing_fee=0.04 * fee)
        profiles["import_price"] = pd.DataFrame({buses[0]: [number(0.15, 0.3, 0.45) for _ in times]}, times)
    if radial:
        rest["buses"] = [{"bus": bus, "v_min": draw.choice([0, 0.98]), "v_max": 1.02} for bus in buses]
    if stores:
        rest["storage"] = [
            {
                "user": each["user"],
                "capacity": number(1, 4),
                "power": number(1, 2),
                "efficiency": draw.choice([1, 0.9]),
            }
            | {"wear_cost": number(0, 0.01)}
            for each in draw.several(users, 1, 2)[:1] + users[-1:]
        ][: draw.integer(1, 2)]
        rest["storage"] = list({each["user"]: each for each in rest["storage"]}.values())
    return make_case(users, lines, **rest)
