"""The secant and proximal rules beside Algorithm 1 and centralized dispatch, on one case.

python models/fast_market.py bus69
"""

import argparse

from pyomo_sharing import CaseError, NotConvergedError, SharingError, clear_market, dispatch, load_case


def main(case_name: str, solver: str, algorithms: list[str]) -> None:
    case = load_case(case_name)
    central = dispatch(case, solver=solver)
    print(f"{'':<14}{'rounds':>8} {'total cost':>18}{'kW from dispatch':>18}")
    print(f"{'dispatch':<14}{'':>8} {central.total_cost:>18.4f}")
    for algorithm in algorithms:
        try:
            market = clear_market(case, algorithm=algorithm, solver=solver)
        except (CaseError, NotConvergedError) as error:
            print(f"{algorithm:<14}{error}")
            continue
        gap = (market.allocations["elastic_demand"] - central.allocations["elastic_demand"]).abs().max()
        print(f"{algorithm:<14}{market.rounds:>8} {market.total_cost:>18.4f}{gap:>18.1e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="two_groups")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--algorithms", nargs="+", default=["secant", "proximal", "best-response"])
    args = parser.parse_args()
    try:
        main(args.case, args.solver, args.algorithms)
    except SharingError as error:
        parser.exit(error.exit_code, f"{error}\n")
