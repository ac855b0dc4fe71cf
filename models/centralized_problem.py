"""Problem (1): centralized dispatch, with the prices read from its duals.

python models/centralized_problem.py five_bus --solver ipopt
"""

import argparse

import pandas as pd
import pyomo.environ as pyo

from pyomo_sharing import SharingError, load_case, solve
from pyomo_sharing.formulation import centralized_instance


def main(case_name: str, solver: str) -> None:
    case = load_case(case_name)
    m = centralized_instance(case)
    solver = solve(m, solver)

    print(f"Total cost {pyo.value(m.cost) * case.period_hours:.6f} {case.settings.currency}, by {solver}")
    rows = [(user, m.elastic[user, 0].value, m.dual[m.net_demand[user, 0]]) for user in list(m.users)[:20]]
    table = pd.DataFrame(rows, columns=["user", "elastic kW", "price /kWh"])
    print(table.to_string(index=False, col_space=12, float_format="{:.4f}".format))
    for line in m.limited_lines:
        if (shadow_price := abs(m.dual[m.line_limit[line, 0]])) > 1e-7:
            print(f"Line {line} is full at {m.flow[line, 0].value:.2f} kW; shadow price {shadow_price:.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="two_groups")
    parser.add_argument("--solver", default="auto")
    args = parser.parse_args()
    try:
        main(args.case, args.solver)
    except SharingError as error:
        parser.exit(error.exit_code, f"{error}\n")
