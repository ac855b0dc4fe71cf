"""A constraint of one's own, in dispatch and in the market: a cap on what the largest buyers take.

python models/own_constraint.py five_bus --share 0.97
"""

import argparse

import pyomo.environ as pyo

from pyomo_sharing import SharingError, clear_market, dispatch, load_case


def main(case_name: str, solver: str, share: float) -> None:
    case = load_case(case_name)
    largest = dispatch(case).allocations.groupby("user")["net_demand"].sum().nlargest(2)

    def add_cap(m: pyo.ConcreteModel) -> None:
        taken = sum(m.purchase[user, t] for user in largest.index for t in m.periods)
        m.cap = pyo.Constraint(expr=taken <= share * largest.sum())

    print(f"{' and '.join(largest.index)} may take {share:.0%} of what they would.")
    for scheme in (dispatch, clear_market):
        result = scheme(case, solver=solver, extend=add_cap)
        print(
            f"{scheme.__name__}: total cost {result.total_cost:.4f}, dual {result.duals['dual'].item():.4f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="five_bus")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--share", type=float, default=0.97)
    args = parser.parse_args()
    try:
        main(args.case, args.solver, args.share)
    except SharingError as error:
        parser.exit(error.exit_code, f"{error}\n")
