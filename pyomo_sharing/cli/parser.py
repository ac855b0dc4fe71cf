"""The commands and their flags. Nothing heavy is imported here."""

import argparse
import csv
from typing import Any

from pyomo_sharing import __version__
from pyomo_sharing.cli.meter_flags import add_meter_flags
from pyomo_sharing.cli.price_flags import add_curve_flags, add_explain_flags
from pyomo_sharing.cli.settle_flags import add_settle_flags
from pyomo_sharing.importers.grids import OPTIONS

_EPILOG = """\
examples:
  pyomo-sharing clear bus69                  clear a bundled case's market
  pyomo-sharing new my_case                  start a case of your own
  pyomo-sharing settle my_case --out bills   a statement for each member
  pyomo-sharing report my_case --out r.html  one page with prices, limits and bills

exit codes: 0 done, 2 bad input, 3 not absorbable, 4 not converged or the solver failed"""


def build_parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = argparse.ArgumentParser(
        "pyomo-sharing",
        description="Energy sharing in microgrids: users bid, and an operator answers with prices.",
        epilog=_EPILOG,
        **layout,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, job: str, *examples: str) -> argparse.ArgumentParser:
        epilog = "examples:\n" + "\n".join(
            f"  pyomo-sharing {name} {example}".rstrip() for example in examples
        )
        sub = commands.add_parser(
            name, help=job, description=f"{job[0].upper()}{job[1:]}.", epilog=epilog, **layout
        )
        sub.add_argument("--json", action="store_true", help="print the summary as JSON, and nothing else")
        sub.add_argument("--verbose", action="store_true", help="say which fallbacks run, and why")
        return sub

    clear = command(
        "clear",
        "clear the sharing market",
        "two_groups --algorithm best-response",
        "bus69 --renewable wind1=400 --out results",
        "community --start 2016-07-26 --end 2016-07-28",
    )
    _add_case(clear)
    _add_market(clear)
    dispatch = command(
        "dispatch", "solve the case centrally", "five_bus --solver ipopt", "bus69 --network lindistflow"
    )
    _add_case(dispatch)
    settle = command(
        "settle",
        "clear the market, and bill each member by sharing rules",
        "community --out bills --report board.html",
        "my_case --rule static-key --keys keys.csv --internal-price 0.18 --out bills",
    )
    _add_case(settle)
    settle.add_argument("--report", metavar="FILE.html", help="also write the report, from the same clearing")
    add_settle_flags(settle)
    _add_market(settle)

    region = command(
        "region", "compute the absorbable region", "five_bus --out results", "bus69 --buses 27,35"
    )
    _add_case(region, at_a_time=True)
    region.add_argument(
        "--algorithm",
        choices=["auto", "cutting-plane", "ray"],
        default="auto",
        help="cutting-plane is the paper's Algorithm 2; auto is ray",
    )
    region.add_argument(
        "--tolerance",
        type=float,
        metavar="T",
        help="accept a region up to this share too small, such as 0.01",
    )
    region.add_argument(
        "--scheme",
        choices=["sharing", "self-sufficient"],
        default="sharing",
        help="self-sufficient: every user balances alone",
    )
    _add_case(
        command(
            "check",
            "validate a case, and say whether its output is absorbable",
            "bus69",
            "bus69 --renewable wind2=600",
        ),
        at_a_time=True,
    )
    envelope = command("envelope", "give each prosumer bus a range that is safe in any combination", "bus69")
    _add_case(envelope, at_a_time=True)
    for sub in (region, envelope):
        sub.add_argument(
            "--buses", type=_ids, metavar="B1,B2", help="only these buses; the others keep the case's output"
        )

    report = command("report", "write one HTML page on a case's market", "community --out community.html")
    _add_case(report, out={"metavar": "FILE.html", "required": True, "help": "the page to write"})
    add_settle_flags(report)
    _add_market(report)
    explain = command(
        "explain",
        "say why a price is what it is",
        "five_bus --bus 2",
        "community --time 2016-07-26T12:00 --out why",
    )
    add_explain_flags(explain)
    _add_case(explain)
    _add_market(explain)
    curve = command(
        "curve",
        "follow the prices exactly as an output, the demand or a limit changes",
        "five_bus --output wind1 --to 500 --out curve",
        "bus69 --limit 3-28 --from 280 --to 400",
    )
    add_curve_flags(curve)
    _add_case(curve, at_a_time=True)
    for sub in (clear, dispatch, settle, report, explain):
        sub.add_argument(
            "--ties",
            choices=["even", "any"],
            default="even",
            help="of equally cheap plans: the most even one, or any, which is faster",
        )
    reproduce = command("reproduce", "compute the paper's experiments", "--out paper")
    reproduce.add_argument(
        "--out", metavar="DIR", required=True, help="the folder for the page, figures and tables"
    )
    _add_solver(reproduce)

    importer = command(
        "import",
        "turn another tool's grid into a case",
        "case69.m my_case",
        "1-LV-rural1--2-sw village --end 2016-02-01",
    )
    importer.add_argument(
        "source", metavar="SOURCE", help="a MATPOWER .m file, a pandapower .json file or a SimBench code"
    )
    _add_new_folder(importer)
    for option in OPTIONS:
        default = "" if option.default is None else f" ({option.unit}; default {option.default:g})"
        kind: Any = str if option.unit == "time" else float
        flag, text = "--" + option.name.replace("_", "-"), (option.help + default).replace("%", "%%")
        importer.add_argument(flag, type=kind, metavar="TIME" if kind is str else "X", help=text)
    add_meter_flags(
        command(
            "import-meters",
            "turn meter exports and price files into a case",
            "downloads --out street --import-price 0.30 --export-price spot.csv",
            "anna.csv bert.xlsx --out street --unit anna.csv=W --timezone Europe/Paris --gaps estimate",
        )
    )
    new = command("new", "write a small case to edit", "my_case", "downloads --meter-files")
    _add_new_folder(new)
    new.add_argument(
        "--meter-files", action="store_true", help="write synthetic meter files to import instead"
    )
    command("cases", "list the bundled cases", "")
    command("solvers", "list the usable solvers, and how to install the rest", "")
    return parser


def _add_case(
    sub: argparse.ArgumentParser, at_a_time: bool = False, out: dict[str, Any] | None = None
) -> None:
    sub.add_argument("case", metavar="CASE", help="a case's folder, or a bundled case's name")
    sub.add_argument("--out", **out or {"metavar": "DIR", "help": "write the result files to this folder"})
    _add_solver(sub)
    sub.add_argument(
        "--network",
        choices=["dc", "lindistflow", "ac"],
        default="dc",
        help="on a radial grid, lindistflow adds voltage limits, and ac also losses and currents",
    )
    sub.add_argument(
        "--renewable",
        type=_output,
        action="append",
        default=[],
        metavar="USER=KW",
        help="set a user's output; repeatable",
    )
    series = sub.add_argument_group("cases with profiles")
    if at_a_time:
        series.add_argument("--time", metavar="T", help="the period to look at")
    series.add_argument(
        "--start", metavar="T", help="the first period, such as 2025-06-01 or 2025-06-01T12:00"
    )
    series.add_argument("--end", metavar="T", help="the period before which to stop")
    series.add_argument(
        "--horizon",
        type=_horizon,
        metavar="HOURS",
        help="after which batteries are back at their initial energy (default 24), or all",
    )
    cluster, unused = series.add_mutually_exclusive_group(), "; this command needs none" * at_a_time
    cluster.add_argument("--workers", type=_count, metavar="N", help=f"start a local Dask cluster{unused}")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help=f"use a running Dask cluster{unused}")


def _add_solver(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--solver", default="auto", metavar="NAME", help="auto, highs, piqp, ipopt, or any that Pyomo drives"
    )


def _add_market(sub: argparse.ArgumentParser) -> None:
    market = sub.add_argument_group("the market")
    market.add_argument(
        "--algorithm",
        choices=["auto", "best-response", "secant", "proximal"],
        default="auto",
        help="best-response is the paper's Algorithm 1",
    )
    market.add_argument(
        "--sensitivity", type=float, metavar="A", help="the paper's a, in kW per unit of price"
    )
    market.add_argument("--tolerance", type=float, metavar="T", help="the mismatch in kW at which to stop")
    market.add_argument("--max-rounds", type=_count, metavar="N", help="give up after so many rounds")


def _add_new_folder(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("folder", metavar="FOLDER", help="where to write the case")
    sub.add_argument("--force", action="store_true", help="replace a case that is there already")


def _output(text: str) -> tuple[str, float]:
    user, _, kw = text.rpartition("=")
    try:
        if user:
            return user, float(kw)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not of the form USER=KW, such as wind1=250")


def _horizon(text: str) -> float | str:
    try:
        return text if text == "all" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number of hours nor all") from None


def _ids(text: str) -> list[str]:
    """Split like a row of CSV, so that an id with a comma can be quoted."""
    return [name.strip() for name in next(csv.reader([text]), [])]


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)
