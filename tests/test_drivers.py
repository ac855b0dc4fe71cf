"""The drivers in models/, run as a user would."""

import re
import subprocess
import sys

import pytest
from support import ROOT


def run(driver, *arguments):
    return subprocess.run(
        [sys.executable, ROOT / "models" / driver, *arguments], capture_output=True, text=True, cwd=ROOT
    )


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("centralized_problem.py two_groups --solver ipopt", ["50.925000", "-0.6300", "shadow price 0.5100"]),
        ("centralized_problem.py five_bus --solver ipopt", ["by ipopt", "Line 2-3 is full"]),
        ("user_problem.py two_groups --user u1 --prices -0.63", ["0.3500", "-0.5300"]),
        ("user_problem.py five_bus --solver highs", ["User load4"]),
        ("operator_problem.py two_groups --solver highs", ["-53.0000", "-0.6300", "-1.1400"]),
        ("best_response.py two_groups", ["round 6: prices -1.116667 to -0.650000", "round 32:", "Converged"]),
        ("ac_dispatch.py tests/reference/ac_feeder --solver ipopt", ["-10.367350", "by ipopt"]),
        ("explain_prices.py two_groups --bus 2", ["-1.14", "line 1-2 takes off 0.51", "holds_up_to"]),
        ("price_curve.py two_groups", ["the edge of what can be absorbed", "-1.14"]),
        ("own_constraint.py five_bus", ["dispatch: total cost", "clear_market: total cost"]),
        ("fast_market.py two_groups", ["secant", "proximal", "50.9250"]),
    ],
)
def test_a_driver_prints_the_known_answer(command, expected):
    done = run(*command.split())
    assert done.returncode == 0, done.stderr
    assert [text for text in expected if text not in done.stdout] == []


def test_a_driver_names_a_mistake():
    done = run("centralized_problem.py", "five_bus", "--solver", "ipotp")
    assert done.returncode == 2
    assert done.stderr.startswith('There is no solver "ipotp"')


@pytest.mark.parametrize("case", ["linear_costs", "xpress_market"])
def test_best_response_refuses_linear_costs_in_one_sentence(case):
    done = run("best_response.py", f"tests/faults/{case}")
    assert done.returncode == 2
    assert done.stderr == "Algorithm 1 needs users with an alpha1 above 0, so use `pyomo-sharing clear`.\n"


def test_best_response_advises_no_other_sensitivity_for_linear_costs():
    done = run("best_response.py", "tests/faults/linear_costs", "--sensitivity", "1", "--max-rounds", "3")
    assert done.stderr == "No convergence in 3 rounds. Linear costs need `pyomo-sharing clear`.\n"


@pytest.mark.parametrize(("driver", "titles"), [("operator_problem.py", 0), ("user_problem.py", 1)])
def test_large_numbers_stay_in_their_columns(driver, titles):
    header, *rows = run(driver, "tests/faults/xpress_market").stdout.splitlines()[titles:]
    ends = {tuple(cell.end() for cell in re.finditer(r"\S+", row)) for row in rows}
    assert [(len(each), each[-1]) for each in ends] == [(4, len(header))]
