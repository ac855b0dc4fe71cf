"""Why a bus's price is what it is: the limits that cause it, and the users that set it.

python models/explain_prices.py five_bus --bus 2
"""

import argparse

from pyomo_sharing import SharingError, dispatch, explain_prices, load_case


def main(case_name: str, solver: str, bus: str | None, time: str | None) -> None:
    explanation = explain_prices(dispatch(load_case(case_name), solver=solver), time, buses=bus)
    print(explanation)
    for name in ("parts", "setters", "ranges", "limits"):
        if len(table := getattr(explanation, name)):
            print(f"\n{name}\n{table.head(20).to_string(index=False, float_format='{:.4f}'.format)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="five_bus")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--bus")
    parser.add_argument("--time")
    args = parser.parse_args()
    try:
        main(args.case, args.solver, args.bus, args.time)
    except SharingError as error:
        parser.exit(error.exit_code, f"{error}\n")
