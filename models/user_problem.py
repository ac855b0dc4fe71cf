"""Problem (2): one user's answer to a range of prices, which traces its demand curve.

python models/user_problem.py two_groups --user u1 --prices -0.7 -0.63 -0.5
"""

import argparse

import pyomo.environ as pyo

from pyomo_sharing import SharingError, load_case, solve
from pyomo_sharing.formulation import user_instance


def main(case_name: str, solver: str, user: str | None, prices: list[float]) -> None:
    case = load_case(case_name)
    user = user or case.users.eval("elastic_max - elastic_min").set_axis(case.users["user"]).idxmax()
    m = user_instance(case, user, sensitivity=case.settings.sensitivity or 1.0)

    print(f"User {user}\n{'price /kWh':>12}{'elastic kW':>12}{'buys kW':>12}{'bid kW':>12}")
    for price in prices:
        m.price[user, :] = price
        solve(m, solver)
        answer = (m.elastic[user, 0], m.purchase[user, 0], m.bid[user, 0])
        print(f"{price:>12.4f}" + "".join(f"{pyo.value(value):>12.4f}" for value in answer))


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
