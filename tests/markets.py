"""Small drawn markets on meshed or radial grids. Round numbers make ties and degenerate optima common."""

import numpy as np
import pandas as pd
from support import elastic, line, make_case, tariff, user


def drawn_market(draw, periods=1, radial=False, stores=False, fee=False, tied_costs=True):
    """Each bus can shed its load at a high price and take a surplus at a negative one, so it is feasible."""
    rng = np.random.default_rng(draw.seed())
    buses = [f"b{k}" for k in range(draw.integer(2, 5))]
    is_round = draw.chance(0.7)

    def number(*options):
        return draw.choice(options) * (1 if is_round else rng.uniform(0.7, 1.3))

    def money(*options):
        return number(*options) + (0 if tied_costs else rng.uniform(0.001, 0.009))

    ends = [(buses[draw.integer(0, k - 1)], buses[k]) for k in range(1, len(buses))]
    ends += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(0 if radial else draw.integer(0, 3))]
    lines = [
        line(a, b, number(1, 1, 2), f"l{k}", limit=number(1, 2, 3, np.inf), resistance=number(1, 2))
        for k, (a, b) in enumerate(ends)
    ]
    users = []
    for bus in buses:
        users.append(elastic(f"load_{bus}", bus, -4, 4, number(0, 0, 0.05), money(-0.3, -0.5, -1)))
        users[-1] |= {"elastic_max": number(0, 0, 1), "alpha2": users[-1]["alpha2"] - 0.5}
        if draw.chance(0.6):
            users.append(
                elastic(f"gen_{bus}", bus, -number(1, 2, 4), 0, number(0, 0, 0.02), money(-0.1, -0.2))
            )
        if draw.chance(0.4):
            users.append(user(f"pv_{bus}", bus, renewable=number(1, 2, 4), curtailment_cost=money(0, 0.05)))
    times = pd.date_range("2025-06-01", periods=periods, freq=draw.choice(["h", "30min"]))
    profiles = {
        "fixed_demand": pd.DataFrame({f"load_{b}": [number(0, 1, 2, 3) for _ in times] for b in buses}, times)
    }
    rest = {"base_kv": 0.4, "profiles": profiles}
    if fee or draw.chance(0.6):
        rest["grid"] = tariff(buses[0], sell=0.05, import_limit=number(2, np.inf), sharing_fee=0.04 * fee)
        profiles["import_price"] = pd.DataFrame({buses[0]: [money(0.15, 0.3, 0.45) for _ in times]}, times)
        profiles["export_price"] = pd.DataFrame({buses[0]: [money(0.05) for _ in times]}, times)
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
            | {"wear_cost": money(0, 0.01)}
            for each in draw.several(users, 1, 2)[:1] + users[-1:]
        ][: draw.integer(1, 2)]
        rest["storage"] = list({each["user"]: each for each in rest["storage"]}.values())
    return make_case(users, lines, **rest)


def case5(total=1000, cost_at_4=40):
    """The PJM five-bus system of Li and Bo, in kW and per kWh. Other totals than 1,000 MW are in thirds."""
    loads = {"2": 300, "3": 300, "4": 400} if total == 1000 else dict.fromkeys("234", total / 3)
    units = [("1", 40, 14), ("1", 170, 15), ("3", 520, 30), ("4", 200, cost_at_4), ("5", 600, 10)]
    reactances = {"12": 0.0281, "14": 0.0304, "15": 0.0064, "23": 0.0108, "34": 0.0297, "45": 0.0297}
    limits = {"12": 400e3, "45": 240e3}
    return make_case(
        [user(f"load{bus}", bus, fixed_demand=1e3 * mw) for bus, mw in loads.items()]
        + [
            elastic(f"gen{k}", bus, -1e3 * mw, 0, 0, -cost / 1e3)
            for k, (bus, mw, cost) in enumerate(units, 1)
        ],
        [line(*ends, x, limit=limits.get(ends, np.inf)) for ends, x in reactances.items()],
    )
