"""One function per command. Each returns an exit code, or nothing for success."""

import os
import shutil
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyomo_sharing as ps
from pyomo_sharing.case import Case
from pyomo_sharing.cli.changes import quantity_of, span_of
from pyomo_sharing.cli.progress import progress
from pyomo_sharing.cli.series import load, market, solve_series
from pyomo_sharing.cli.terminal import describe, describe_case, describe_settlement, table
from pyomo_sharing.cli.terms import check_terms, settlement_to_report, terms_of
from pyomo_sharing.errors import CaseError, NotAbsorbableError, UnfinishedError
from pyomo_sharing.files.bundled import bundled_cases, copy_meter_files, starter_case
from pyomo_sharing.importers.cautions import ImportCaution
from pyomo_sharing.importers.grids import OPTIONS
from pyomo_sharing.importers.meters.ledger import save_account
from pyomo_sharing.report.files import (
    PAGES,
    as_json,
    checked_folder,
    checked_page,
    checked_settlement_folder,
    write_results,
)
from pyomo_sharing.report.gains import settled_if_cheap
from pyomo_sharing.solvers import available_solvers
from pyomo_sharing.text import listed, printable


def run_clear(args: Namespace) -> int:
    return _run_series(args, "Clearing", market(args))


def run_dispatch(args: Namespace) -> int:
    return _run_series(args, "Dispatching", ps.dispatch)


def run_settle(args: Namespace) -> int:
    out = checked_settlement_folder(args.out) if args.out else None
    page = checked_page(args.report) if args.report else None
    result, failure = solve_series(args, "Clearing", market(args), out, partial(check_terms, args))
    if failure and len(result.failures) == len(result.case.times):
        raise failure
    with progress("Settling") as heard:
        settlement = ps.settle(result, **terms_of(args), progress=heard)
        written = write_results(settlement, out) if out else []
        text = "" if args.json else describe_settlement(settlement)
    if out:
        files = listed([path.name for path in written if path.parent == out], most=12)
        text += f"\n\nWrote {files} to {out}, and a page for each member to {out / PAGES}."
    if page:
        with progress("Writing the report"):
            text += f"\nOpen the report: {ps.write_report(settlement, page)}"
    return _finish(args, settlement.summary, text, failure)


def run_report(args: Namespace) -> int:
    out = checked_page(args.out)
    result, failure = solve_series(args, "Clearing", market(args), out, partial(check_terms, args))
    with progress("Settling") as heard:
        settlement = settlement_to_report(args, result, heard)
    with progress("Writing the report"):
        page = ps.write_report(settlement or result, out)
        text = "" if args.json else describe(result, settlement, tables=False)
    return _finish(args, result.summary, f"{text}\nOpen the report: {page}", failure)


def run_explain(args: Namespace) -> int:
    from pyomo_sharing.explanation.explaining import bus_positions

    def check(case: Case) -> None:
        bus_positions(case, args.bus)
        case.period_at(case.times[0] if args.time is None else args.time)

    out = checked_folder(args.out) if args.out else None
    result, failure = solve_series(
        args, "Clearing", market(args) if args.scheme == "market" else ps.dispatch, out, check
    )
    if failure and len(result.failures) == len(result.case.times):
        raise failure
    with progress("Explaining"):
        explanation = ps.explain_prices(result, args.time, buses=args.bus)
        summary, written = explanation.summary, _write(explanation, out)
    return _finish(args, summary, f"{describe_case(result.case)}\n\n{explanation}{written}", failure)


def run_curve(args: Namespace) -> None:
    out = checked_folder(args.out) if args.out else None
    if args.solver != "auto":
        raise CaseError(
            "A curve is the same on every solver, and uses the built-in ones. Leave out --solver."
        )
    with progress("Following the prices"):
        case = load(args)
        case = case if args.time is None else case.at(args.time)
        if len(case.times) > 1:
            raise CaseError(
                f"A curve is for one period. Choose it, as in --time {case.times[0].isoformat()}."
            )
        quantity = quantity_of(case, args)
        span = span_of(quantity, args)
        curve = ps.price_curve(*map(quantity.case_at, span), network=args.network).along(quantity.name, span)
        written = _write(curve, out)
    _say(args, curve.summary, f"{describe_case(case)}\n{curve}{written}")


def run_region(args: Namespace) -> None:
    options = {name: getattr(args, name) for name in ("algorithm", "buses", "tolerance", "scheme")}
    _run_question(args, "Projecting", partial(ps.absorbable_region, **options))


def run_check(args: Namespace) -> int:
    answer = _run_question(args, "Checking", ps.check_output)
    return 0 if answer.absorbable else NotAbsorbableError.exit_code


def run_envelope(args: Namespace) -> None:
    # The envelope reports no progress.
    _run_question(
        args, "Searching", lambda case, progress, **rest: ps.envelope(case, buses=args.buses, **rest)
    )


def run_reproduce(args: Namespace) -> None:
    from pyomo_sharing.report import reproduce

    with progress("Reproducing") as heard:
        page = reproduce(args.out, solver=args.solver, progress=heard)
    _say(args, {"status": "done", "page": str(page)}, f"Computed the paper's experiments. Open {page}")


def run_import(args: Namespace) -> None:
    _refuse_full_folder(args)
    with progress("Importing"), warnings.catch_warnings():
        if not args.json:  # the cautions close the list of notes
            warnings.simplefilter("ignore", ImportCaution)
        case = ps.import_case(args.source, **{option.name: getattr(args, option.name) for option in OPTIONS})
    _save(args, case)


def run_import_meters(args: Namespace) -> None:
    from pyomo_sharing.plotting.mean_days import save_mean_days  # Matplotlib is slow to load

    _refuse_full_folder(args)
    own = ("command", "json", "verbose", "folder", "force")
    keywords = {name: value for name, value in vars(args).items() if name not in own}
    with TemporaryDirectory() as stage:  # so that a failure leaves the folder as it was
        with progress("Importing"), warnings.catch_warnings():
            warnings.simplefilter("ignore", ImportCaution)  # they stand among the notes
            case = ps.import_meters(**keywords, account=stage)
            save_mean_days(case, Path(stage))
        _save(args, case, Path(stage))


def run_new(args: Namespace) -> None:
    _refuse_full_folder(args)
    if args.meter_files:
        names = copy_meter_files(args.folder)
        text = f"Wrote synthetic meter files to {args.folder}: {listed(names, most=12)}."
        _say(args, {"status": "done", "folder": args.folder, "files": names}, text)
    else:
        _save(args, starter_case())


def run_cases(args: Namespace) -> None:
    cases = {name: ps.load_case(folder) for name, folder in bundled_cases().items()}
    rows = [{"case": name, **_sizes(case), "title": case.settings.title} for name, case in cases.items()]
    folder = bundled_cases()["two_groups"].parent
    _say(args, rows, f"{table(rows)}\n\nEach case.toml under {folder} says what is sourced and what is ours.")


def run_solvers(args: Namespace) -> None:
    solvers = available_solvers()
    shown = solvers.assign(install=solvers["install"].mask(solvers["usable"], ""))
    closing = "auto picks among the first three. Any other name goes to Pyomo's SolverFactory."
    _say(args, solvers.to_dict("records"), f"{table(shown)}\n\n{closing}")


def _run_series(args: Namespace, label: str, solve: Callable[..., Any]) -> int:
    out = checked_folder(args.out) if args.out else None
    result, failure = solve_series(args, label, solve, out)
    with progress("Working out the bills"):
        written, summary = _write(result, out), result.summary
        text = "" if args.json else describe(result, settled_if_cheap(result))
    return _finish(args, summary, text + written, failure)


def _finish(args: Namespace, summary: dict[str, Any], text: str, failure: UnfinishedError | None) -> int:
    """Whatever was solved has been written, and only now is a failure reported."""
    _say(args, summary | ({"error": str(failure)} if failure else {}), text)
    if failure:
        print(printable(str(failure)), file=sys.stderr)
    return failure.exit_code if failure else 0


def _run_question(args: Namespace, label: str, ask: Callable[..., Any]) -> Any:
    out = checked_folder(args.out) if args.out else None
    with progress(label) as heard:
        case = load(args)
        answer = ask(case, time=args.time, network=args.network, solver=args.solver, progress=heard)
        written = _write(answer, out)
    _say(args, answer.summary, f"{describe_case(case)}\n{answer}{written}")
    return answer


def _refuse_full_folder(args: Namespace) -> None:
    """Before any slow work; `save_case` checks again."""
    if not args.force and any(Path(args.folder).expanduser().glob("*")):
        raise CaseError(
            f'The folder "{args.folder}" is not empty. Name another, or add --force to replace its case.'
        )


def _save(args: Namespace, case: Case, account: Path | None = None) -> None:
    ps.save_case(case, args.folder, overwrite=args.force)
    notes, folder = case.settings.notes, Path(args.folder).expanduser() / "account"
    lines = [describe_case(case), *(f"- {note}" for note in notes)]
    if account:
        save_account(folder, partial(shutil.copytree, account, dirs_exist_ok=True))
        lines.append(f"Check {folder / 'members.csv'} and {folder / 'mean_days.png'} against the portal.")
    elif (folder / "mean_days.png").exists():  # the account of the case that was replaced
        save_account(folder, lambda _: None)
    lines.append(f"Next: pyomo-sharing {'settle' if account else 'clear'} {args.folder}")
    _say(args, {"status": "done", "folder": args.folder, **_sizes(case), "notes": notes}, "\n".join(lines))


def _sizes(case: Case) -> dict[str, int]:
    return {"users": len(case.user_bus), "buses": len(case.topology.buses), "periods": len(case.times)}


def _write(result: Any, out: Path | None) -> str:
    """Write the files of `--out`, if it is given. Returns the closing paragraph that names them."""
    if out is None:
        return ""
    return f"\n\nWrote {listed([path.name for path in write_results(result, out)], most=12)} to {out}."


def _say(args: Namespace, summary: Any, text: str) -> None:
    try:
        print(as_json(summary).rstrip() if args.json else printable(text), flush=True)
    except BrokenPipeError:  # as with `| head`; the exit code still counts
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
