"""The exact prices as all fixed demand grows, with the event at each breakpoint.

python models/price_curve.py five_bus --factor 2
"""

import argparse

from pyomo_sharing import SharingError, load_case, price_curve


def main(case_name: str, factor: float) -> None:
    case = load_case(case_name)
    users = case.users
    curve = price_curve(case, case.replace(users=users.assign(fixed_demand=factor * users["fixed_demand"])))
    print(curve)
    prices = curve.prices.assign(row=lambda rows: rows.groupby("bus").cumcount())
    table = prices.pivot(index=["row", "at"], columns="bus", values="price").droplevel("row")
    print(f"\nPrices per kWh\n{table.iloc[:40, :8].round(4)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="five_bus")
    parser.add_argument("--factor", type=float, default=2.0)
    args = parser.parse_args()
    try:
        main(args.case, args.factor)
    except SharingError as error:
        parser.exit(error.exit_code, f"{error}\n")
