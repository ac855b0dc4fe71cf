"""From a command's flags to a case and its result."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import pyomo_sharing as ps
from pyomo_sharing.case import Case
from pyomo_sharing.cli.progress import progress
from pyomo_sharing.errors import NotAbsorbableError, UnfinishedError
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.studies.cluster import dask_executor


def market(args: Namespace) -> Callable[..., Any]:
    names = ("algorithm", "sensitivity", "tolerance", "max_rounds")
    return partial(ps.clear_market, **{name: getattr(args, name) for name in names})


def load(args: Namespace) -> Case:
    case = ps.load_case(args.case)
    if args.start or args.end:
        case = case.between(args.start, args.end)
    if args.renewable:
        case = case.with_renewable(dict(args.renewable))
    return case if args.horizon is None else case.replace(horizon=args.horizon)


def solve_series(
    args: Namespace,
    label: str,
    solve: Callable[..., Any],
    out: Path | None,
    check: Callable[[Case], None] = lambda case: None,
) -> tuple[Result, UnfinishedError | None]:
    """Whatever could be solved, and the failure of the rest. `check` may refuse the case beforehand."""
    with progress(label) as heard:
        case = load(args)
        check(case)
        uses_cluster = args.workers or args.scheduler
        with dask_executor(args.workers, args.scheduler) if uses_cluster else nullcontext() as executor:
            try:
                result = solve(
                    case,
                    network=args.network,
                    solver=args.solver,
                    executor=executor,
                    progress=heard,
                    ties=args.ties,
                )
            except UnfinishedError as error:
                if error.result is None:
                    _without_result(args, case, error, out)
                    raise
                return error.result, error
    return result, None


def _without_result(args: Namespace, case: Case, error: UnfinishedError, out: Path | None) -> None:
    file = out if args.command == "report" else getattr(args, "report", None)
    if file and isinstance(error, NotAbsorbableError):
        from pyomo_sharing.report.case_page import write_unabsorbable_report  # matplotlib is slow to load

        page = write_unabsorbable_report(case, args.network, str(error), file)
        warnings.warn(f"The report shows why the market cannot clear: {page}", stacklevel=1)
    if out and out.exists() and not (out is file and isinstance(error, NotAbsorbableError)):
        warnings.warn(f'Nothing was solved, so "{out}" is left as it was.', stacklevel=1)
