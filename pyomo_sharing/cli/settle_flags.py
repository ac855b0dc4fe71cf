"""The flags that choose sharing rules, for `settle` and `report`."""

import argparse


def add_settle_flags(sub: argparse.ArgumentParser) -> None:
    rules = sub.add_argument_group("the sharing rules")
    rules.add_argument(
        "--rule",
        action="append",
        metavar="NAME",
        help="marginal, mid-market, static-key, supply-demand, bill-sharing or shapley; repeatable; "
        "by default all",
    )
    rules.add_argument(
        "--internal-price",
        type=float,
        metavar="X",
        help="of a shared kWh under mid-market and static-key; by default halfway between the grid's prices",
    )
    rules.add_argument(
        "--keys",
        metavar="FILE",
        help="shares under static-key, in the columns user and key; by default equal",
    )
