"""Algorithm 1, step by step on the Pyomo models. `pyomo-sharing clear` runs the same rounds much faster.

python models/best_response.py two_groups --solver highs
"""

import argparse

import pandas as pd
import pyomo.environ as pyo

from pyomo_sharing import CaseError, NotConvergedError, SharingError, load_case, solve
from pyomo_sharing.formulation import operator_instance, user_instance


def main(case_name: str, solver: str, a: float | None, tolerance: float, max_rounds: int) -> None:
    case = load_case(case_name)
    case = case.at(case.times[0])
    table = case.users.set_index("user")
    a = a or case.settings.sensitivity
    if a is None:
        curved = table["alpha1"][table["alpha1"] > 0]
        if curved.empty:
            raise CaseError("Algorithm 1 needs users with an alpha1 above 0, so use `pyomo-sharing clear`.")
        a = 1.05 / (2 * curved.min())  # C1
    operator = operator_instance(case, sensitivity=a, modified=True)
    users = user_instance(case, sensitivity=a)

    bids = pd.Series(0.0, table.index)
    for n in range(1, max_rounds + 1):
        for bus, total in bids.groupby(table["bus"]).sum().items():
            operator.bid[bus, 0] = total
        solve(operator, solver)
        prices = {bus: pyo.value(operator.price[bus, 0]) for bus in operator.markets}
        operator.last_price.store_values({(bus, 0): price for bus, price in prices.items()})

        users.price.store_values({(user, 0): prices[bus] for user, bus in table["bus"].items()})
        solve(users, solver)
        last_bids, bids = bids, pd.Series({user: pyo.value(users.bid[user, 0]) for user in table.index})

        moved = (bids - last_bids).abs().max()
        print(
            f"round {n}: prices {min(prices.values()):.6f} to {max(prices.values()):.6f}, bids moved "
            f"{moved:.2g} kW"
        )
        if moved <= tolerance:
            print(f"Converged. Total disutility {pyo.value(users.user_cost):.4f} per hour.")
            return
    is_linear = (table["alpha1"] == 0) & (table["elastic_min"] < table["elastic_max"])
    advice = "Linear costs need `pyomo-sharing clear`." if is_linear.any() else "Try a larger --sensitivity."
    raise NotConvergedError(f"No convergence in {max_rounds} rounds. {advice}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="two_groups")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--sensitivity", type=float)
    parser.add_argument("--tolerance", type=float, default=1e-6)
    parser.add_argument("--max-rounds", type=int, default=2000)
    args = parser.parse_args()
    try:
        main(args.case, args.solver, args.sensitivity, args.tolerance, args.max_rounds)
    except SharingError as error:
        parser.exit(error.exit_code, f"{error}\n")
