"""The flags of `import-meters`. Each is a keyword of `import_meters`."""

import argparse

_OPEN_QUESTIONS = {
    "--taken": ("COLUMN", "a column of what is taken from the grid; its file's other columns are left out"),
    "--fed-in": ("COLUMN", "a column of what is fed in, likewise; several add up"),
    "--unit": ("UNIT", "W, kW, Wh, kWh, register or Wh-register; for prices, such as EUR/MWh or ct/kWh"),
    "--stamps": ("start|end", "what a stamp marks of its period"),
    "--timezone": ("ZONE", "the community's, such as Europe/Berlin; or one file's, such as UTC or +01:00"),
    "--direction": ("taken|fed-in", "of a series that does not say; a lone one is otherwise taken"),
    "--price-column": ("NAME", "the column to take from a file with several prices"),
    "--date-order": ("ORDER", "day-first, month-first or year-first"),
    "--decimal": ("MARK", "the decimal mark, . or ,"),
    "--encoding": ("NAME", "the code page of files that are not Unicode, such as cp1250"),
    "--user": ("FILE=NAME", "the member whom a file, column or id belongs to"),
    "--ignore": ("NAME", "a file, sheet, column or id to leave out"),
}


def add_meter_flags(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("files", nargs="+", metavar="FILE", help="a CSV file, a workbook, or a folder of them")
    sub.add_argument("--out", dest="folder", metavar="FOLDER", required=True, help="where to write the case")
    sub.add_argument("--force", action="store_true", help="replace a case that is there already")

    tariff = sub.add_argument_group("the tariff", "Each price is a number per kWh, or a file of prices.")
    tariff.add_argument("--import-price", metavar="PRICE", help="what the wider grid asks (default 0.30)")
    tariff.add_argument("--export-price", metavar="PRICE", help="what the wider grid pays (default 0.08)")
    tariff.add_argument("--sharing-fee", metavar="PRICE", help="charges on energy bought from another member")
    tariff.add_argument("--currency", metavar="NAME", help="a label, such as EUR; nothing is converted")

    case = sub.add_argument_group("the case")
    case.add_argument(
        "--gaps",
        choices=["refuse", "zero", "estimate"],
        default="refuse",
        help="how to fill missing readings",
    )
    case.add_argument(
        "--flexible-share", type=float, metavar="X", help="how far demand may move, such as 0.2"
    )
    case.add_argument("--network", metavar="CASE", help="a case whose lines and buses the members are on")
    case.add_argument("--members", metavar="FILE", help="with --network: a table with columns user and bus")
    case.add_argument("--start", metavar="T", help="the first period, such as 2025-06-01")
    case.add_argument("--end", metavar="T", help="the period before which to stop")
    case.add_argument(
        "--step", type=float, metavar="MINUTES", help="the periods' length; else the finest read"
    )

    questions = sub.add_argument_group(
        "what files leave open",
        "Each is repeatable. NAME=VALUE applies to one file, column or id, and overrules what\n"
        "it says. NAME may hold * and ?.",
    )
    for flag, (metavar, text) in _OPEN_QUESTIONS.items():
        questions.add_argument(flag, action="append", metavar=metavar, help=text)
