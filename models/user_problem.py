"""Problem (2): one user's answer to a range of prices, which traces its demand curve.

python models/user_problem.py two_groups --user u1 --prices -0.7 -0.63 -0.5
"""

import argparse

import pandas as pd
import pyomo.environ as pyo

from pyomo_sharing import SharingError, load_case, solve
from pyomo_sharing.formulation import user_instance


def main(case_name: str, solver: str, user: str | None, prices: list[float]) -> None:
    case = load_case(case_name)
    user = user or case.users.eval("elastic_max - elastic_min").set_axis(case.users["user"]).idxmax()
    m = user_instance(case, user, sensitivity=case.settings.sensitivity or 1.0)

    rows = []
    for price in prices:
        m.price[user, :] = price
        solve(m, solver)
        answer = (m.elastic[user, 0], m.purchase[user, 0], m.bid[user, 0])
        rows.append([price, *map(pyo.value, answer)])
    table = pd.DataFrame(rows, columns=["price /kWh", "elastic kW", "buys kW", "bid kW"], dtype=float)
    print(f"User {user}")
    print(table.to_string(index=False, col_space=12, float_format="{:.4f}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="two_groups")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--user", help="default: the one with the widest elastic range")
    parser.add_argument("--prices", type=float, nargs="+", default=[-1.5, -1, -0.5, 0, 0.25, 0.5])
    args = parser.parse_args()
    try:
        main(args.case, args.solver, args.user, args.prices)
    except SharingError as error:
        parser.exit(error.exit_code, f"{error}\n")
