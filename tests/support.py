"""Builders of small cases, and readers of results, that the tests share."""

from pathlib import Path

import pandas as pd

from pyomo_sharing import Case, clear_market, dispatch
from pyomo_sharing.cli import main

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
SOLVERS = ["highs", "piqp", "ipopt"]
SCHEMES = [dispatch, clear_market]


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


def run_cli(capsys, *arguments):
    """The exit code, standard output and standard error of a command."""
    try:
        code = main([str(argument) for argument in arguments])
    except SystemExit as stop:
        code = stop.code
    return code, *capsys.readouterr()


# (limit, factor): a member's demand, disutility and cost with its payment, and everyone's disutility.
MISREPORTS = {
    (10, 1.0): (0.35, 0.18375, 0.12075, 50.925),
    (10, 1.6): (0.35, 0.18375, 0.08295, 50.925),
    (10, 1.8): (0.35, 0.18375, 0.07035, 50.925),
    (10, 4.0): (0.2, 0.096, 0.162, 60.6),
    (50, 1.0): (0.5, 0.285, 0.045, 45.3),
    (50, 1.4): (0.47647, 0.26822, 0.04442, 45.9145),
    (50, 1.6): (0.41111, 0.22337, 0.05152, 48.1444),
}
MARKUP = "<img src=x onerror=alert(1)><b>$x^$</b>"


def case_with_markup():
    users = [user(MARKUP, "<i>a", renewable=8, curtailment_cost=0), elastic("u", "$b_$", 0, 9, 0.05, -0.5)]
    return make_case(
        users,
        [line("<i>a", "$b_$", limit=3)],
        title=f"</title><script>alert(1)</script>{MARKUP}",
        currency="<s>$",
    )
