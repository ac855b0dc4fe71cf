"""Runs the benchmarks and prints a Markdown table for each. A missed target ends with exit code 1."""

import argparse
import sys
from importlib import import_module

_MODULES = {
    "rounds": "market",
    "speed": "market",
    "year": "series",
    "batteries": "stores",
    "simbench": "stores",
    "horizon": "stores",
    "homes": "homes",
    "community": "community",
    "community_grid": "community",
    "street": "community",
    "grids": "grids",
    "ac": "losses",
    "region": "region",
    "meters": "meters",
    "settlement": "settlement",
    "prices": "prices",
}


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(_MODULES)}; by default all"
    )
    parser.add_argument(
        "--case", metavar="FOLDER", help="for community and community_grid, in place of the synthetic year"
    )
    args = parser.parse_args()
    names, all_met = args.names or list(_MODULES), True
    if unknown := set(names) - set(_MODULES):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    for name in names:
        print(f"\n## {name}\n\n| task | result | target |\n| --- | --- | --- |", flush=True)
        benchmark = getattr(import_module(f"benchmarks.{_MODULES[name]}"), name)
        for row in benchmark(args.case) if name.startswith("community") else benchmark():
            verdict = row.target and f"{row.target}: {'met' if row.is_met else '**missed**'}"
            print(f"| {row.task} | {row.result} | {verdict} |", flush=True)
            all_met &= row.is_met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
