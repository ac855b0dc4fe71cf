"""The flags of the commands `explain` and `curve`."""

import argparse


def add_explain_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--bus", metavar="B", help="the bus; by default, those with the highest and lowest price"
    )
    sub.add_argument(
        "--time", metavar="T", help="the period; by default, those with the highest and lowest price"
    )
    sub.add_argument(
        "--scheme", choices=["market", "dispatch"], default="market", help="whose prices to explain"
    )


def add_curve_flags(sub: argparse.ArgumentParser) -> None:
    group = sub.add_argument_group("what changes")
    what = group.add_mutually_exclusive_group(required=True)
    what.add_argument(
        "--output", metavar="USER", help="this user's renewable output, or a generator's capacity"
    )
    what.add_argument(
        "--demand", action="store_true", help="the total of all fixed demands, each in proportion"
    )
    what.add_argument(
        "--limit",
        metavar="NAME",
        help="a line's limit by its id, or a connection's as \"import_limit at BUS\"",
    )
    group.add_argument(
        "--from", dest="first", type=float, metavar="KW", help="by default, the case's own value"
    )
    group.add_argument(
        "--to", dest="last", type=float, metavar="KW", help="by default, twice the case's own value"
    )
