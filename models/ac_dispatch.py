"""Problem (1) on the exact branch flow equations, with a nonlinear constraint of one's own.

python models/ac_dispatch.py bus33 --solver ipopt --rating 3400
"""

import argparse

import pandas as pd
import pyomo.environ as pyo

from pyomo_sharing import SharingError, load_case, solve
from pyomo_sharing.formulation import centralized_instance


def main(case_name: str, solver: str, rating: float | None) -> None:
    case = load_case(case_name)
    m = centralized_instance(case, network="ac")
    if rating is not None:
        first = m.lines.first()
        m.rating = pyo.Constraint(
            m.periods, rule=lambda m, t: m.flow[first, t] ** 2 + m.reactive_flow[first, t] ** 2 <= rating**2
        )
    solver = solve(m, solver)

    print(f"Total cost {pyo.value(m.cost) * case.period_hours:.6f} {case.settings.currency}, by {solver}")
    print(f"Losses {sum(pyo.value(m.loss[line, 0]) for line in m.lines):.3f} kW")
    rows = [
        (bus, pyo.value(m.squared_voltage[bus, 0]) ** 0.5, m.dual[m.bus_balance[bus, 0]])
        for bus in list(m.buses)[:40]
    ]
    table = pd.DataFrame(rows, columns=["bus", "voltage p.u.", "price /kWh"])
    print(table.to_string(index=False, col_space=12, float_format="{:.5f}".format))
    if rating is not None:  # the constraint bounds the square
        print(f"One more kVA of rating would save {abs(2 * rating * m.dual[m.rating[0]]):.5f} an hour")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="bus33")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--rating", type=float, help="the most kVA on the first line; needs --solver ipopt")
    args = parser.parse_args()
    try:
        main(args.case, args.solver, args.rating)
    except SharingError as error:
        parser.exit(error.exit_code, f"{error}\n")
