"""Problem (3): the operator clears one set of bids. For the equilibrium's bids, it returns its prices.

python models/operator_problem.py five_bus --solver highs
"""

import argparse

import pandas as pd
import pyomo.environ as pyo

from pyomo_sharing import SharingError, dispatch, load_case, solve
from pyomo_sharing.formulation import operator_instance


def main(case_name: str, solver: str, sensitivity: float) -> None:
    case = load_case(case_name)
    case = case.at(case.times[0])
    optimum = dispatch(case).allocations
    bids = optimum["net_demand"] + sensitivity * optimum["price"]  # Proposition 1

    m = operator_instance(case, sensitivity=sensitivity)
    for bus, total in bids.groupby(optimum["bus"]).sum().items():
        m.bid[bus, 0] = total
    solve(m, solver)

    rows = [
        (bus, pyo.value(m.bid[bus, 0]), pyo.value(m.cleared[bus, 0]), m.dual[m.bus_balance[bus, 0]])
        for bus in list(m.markets)[:20]
    ]
    table = pd.DataFrame(rows, columns=["bus", "bids kW", "cleared kW", "price /kWh"])
    print(table.to_string(index=False, col_space=12, float_format="{:.4f}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="two_groups")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--sensitivity", type=float, default=1.0)
    args = parser.parse_args()
    try:
        main(args.case, args.solver, args.sensitivity)
    except SharingError as error:
        parser.exit(error.exit_code, f"{error}\n")
