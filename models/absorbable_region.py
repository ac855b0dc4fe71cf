"""Algorithm 2 cut by cut, beside the ray algorithm.

python models/absorbable_region.py five_bus --solver highs
"""

import argparse

from pyomo_sharing import SharingError, absorbable_region, load_case


def main(case_name: str, solver: str) -> None:
    case = load_case(case_name)
    paper = absorbable_region(case, algorithm="cutting-plane", solver=solver)
    for iteration, polytope in enumerate(paper.steps, start=1):
        absorbable = paper.contains(polytope.vertices)
        print(f"iteration {iteration}: {absorbable.sum()} of {len(absorbable)} vertices are absorbable")
    print(f"\n{paper}\n")

    ray = absorbable_region(case, algorithm="ray", solver=solver)
    print(f"ray finds it with {ray.lp_solves:,} linear programs instead of {paper.lp_solves:,}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="five_bus")
    parser.add_argument("--solver", default="auto")
    args = parser.parse_args()
    try:
        main(args.case, args.solver)
    except SharingError as error:
        parser.exit(error.exit_code, f"{error}\n")
