"""Small cases whose regions can be worked out by hand."""

from pathlib import Path

import numpy as np
import pandas as pd

from pyomo_sharing import Case

REFERENCE = Path(__file__).parent / "reference"


def user(name, bus, renewable=np.nan, fixed=0.0, elastic=(0.0, 0.0), **more):
    least, most = elastic
    columns = {"fixed_demand": fixed, "elastic_min": least, "elastic_max": most, "alpha1": 1.0}
    return {"user": name, "bus": bus, "renewable": renewable, **columns, **more}


def line(start, end, limit=np.inf, reactance=1.0, **more):
    ends = {"from_bus": start, "to_bus": end}
    return {"line": f"{start}-{end}", **ends, "reactance": reactance, "limit": limit, **more}


def connection(bus, import_limit=np.inf, export_limit=np.inf):
    limits = {"import_limit": import_limit, "export_limit": export_limit}
    return {"bus": bus, "import_price": 0.3, "export_price": 0.1, **limits}


def make_case(users, lines=None, **more):
    """Tables are lists of rows."""
    parts = {name: pd.DataFrame(part) if isinstance(part, list) else part for name, part in more.items()}
    return Case(pd.DataFrame(users), None if lines is None else pd.DataFrame(lines), **parts)


def hourly(**columns):
    frame = pd.DataFrame(columns, dtype=float)
    return frame.set_axis(pd.date_range("2025-06-01 10:00", periods=len(frame), freq="h", name="time"))


def star(limits, total):
    """A farm behind each line, and a hub that takes between total[0] and total[1]."""
    buses = "abcdefghijk"[: len(limits)]
    users = [*(user(f"pv_{bus}", bus, 0.0) for bus in buses), user("load", "hub", elastic=total)]
    return make_case(users, [line(bus, "hub", limit) for bus, limit in zip(buses, limits, strict=True)])


def ring():
    """Line a-b carries a third of w[a] - w[b], so they differ by at most 6. Their sum is at most 20."""
    users = [user("pv_a", "a", 5.0), user("pv_b", "b", 5.0), user("load", "c", elastic=(0, 20))]
    return make_case(users, [line("a", "b", 2), line("b", "c"), line("c", "a")])


def strip():
    """The ring with an unlimited grid in place of its load."""
    case = ring()
    return case.replace(users=case.users.iloc[:2], grid=pd.DataFrame([connection("c")]))


def long_feeder(renewable):
    """V^2 = 1 + 2 * 0.4 * w / (1000 * 0.4^2), so 1.05 p.u. is reached at 20.5 kW."""
    return make_case(
        [user("pv", "end", renewable)],
        [line("head", "end", resistance=0.4, reactance=0.1)],
        grid=[connection("head")],
        buses=[{"bus": "end", "v_min": 0.95, "v_max": 1.05}],
        base_kv=0.4,
    )


def with_output(case, output):
    """The case with so many kW at each of these buses, all from its first prosumer."""
    prosumers = case.users.dropna(subset="renewable")
    prosumers = prosumers[prosumers["bus"].isin(list(output.keys()))]
    kw = prosumers["bus"].map(output).where(~prosumers["bus"].duplicated(), 0.0)
    return case.with_renewable(dict(zip(prosumers["user"], kw, strict=True)))


def sorted_rows(points):
    points = np.asarray(points, float)
    return points[np.lexsort(points.round(6).T[::-1])]
