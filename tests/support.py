"""Builders of small cases, and readers of results, that the tests share."""

from pathlib import Path

import pandas as pd
from hypothesis import settings

from pyomo_sharing import Case, clear_market, dispatch

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
SOLVERS = ["highs", "piqp", "ipopt"]
SCHEMES = [dispatch, clear_market]


def quick(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def user(name, bus, **columns):
    return {"user": name, "bus": bus, **columns}


def elastic(name, bus, low, high, alpha1, alpha2, **columns):
    return user(name, bus, elastic_min=low, elastic_max=high, alpha1=alpha1, alpha2=alpha2, **columns)


def line(start, end, reactance=1.0, name=None, **columns):
    return {
        "line": name or f"{start}-{end}",
        "from_bus": start,
        "to_bus": end,
        "reactance": reactance,
        **columns,
    }


def make_case(users, lines=None, **rest):
    tables = {name: pd.DataFrame(rest.pop(name)) for name in ("buses", "grid", "storage") if name in rest}
    return Case(pd.DataFrame(users), lines and pd.DataFrame(lines), **tables, **rest)


def tariff(bus, buy=0.3, sell=0.1, **columns):
    return [{"bus": bus, "import_price": buy, "export_price": sell, **columns}]


def profile(freq="h", start="2025-06-01", **columns):
    frame = pd.DataFrame(columns)
    return frame.set_axis(pd.date_range(start, periods=len(frame), freq=freq))


def column(table, name):
    """A one-period result's column, by the table's id."""
    return table.set_index(table.columns[1])[name].to_dict()


def with_limit(case, limit):
    return case.replace(lines=case.lines.assign(limit=limit))


def ring():
    """Cheap supply at a, dear supply at b, load at c, and a limit on a-c. With equal reactances:

    (2 g_a + g_b) / 3 = 50 and g_a + g_b = 90 give g_a = 60 and g_b = 30. The marginal costs there are
    0.22 and 0.56. One more kW at c takes 2 more from b and 1 less from a, so its price is 0.9.
    """
    return make_case(
        [
            elastic("ga", "a", -200, 0, 0.001, -0.1),
            elastic("gb", "b", -200, 0, 0.001, -0.5),
            user("load", "c", fixed_demand=90),
        ],
        [line("a", "b"), line("b", "c"), line("a", "c", limit=50)],
    )
