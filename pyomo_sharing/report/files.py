"""Writes results to a folder. Each kind of result has its own files, which are replaced together."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pyomo_sharing.errors import CaseError
from pyomo_sharing.explanation import PriceCurve, PriceExplanation
from pyomo_sharing.files.csv_writer import write_table
from pyomo_sharing.files.layout import case_files
from pyomo_sharing.files.staging import replace_files
from pyomo_sharing.region import Envelope, OutputCheck, Region
from pyomo_sharing.report.page_names import page_names
from pyomo_sharing.schemes.result import MarketResult, Result
from pyomo_sharing.settlement import Settlement

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGES = "statements"  # the subfolder of the members' pages
# A file's text, table or figure. None removes a file that an earlier result left.
FileContents = Mapping[str, "str | pd.DataFrame | Figure | None"]


def write_results(
    result: Result | Settlement | Region | OutputCheck | Envelope | PriceExplanation | PriceCurve,
    folder: str | Path,
) -> list[Path]:
    """Write a result's files to a folder, as `--out` does.

    The files are replaced together, so a failure midway leaves earlier results whole. Files that an earlier
    result of the same kind left, and that this one does not have, are removed.

    Parameters
    ----------
    result : Result, Settlement, Region, OutputCheck, Envelope, PriceExplanation or PriceCurve
        What one of the package's functions gave.
    folder : str or pathlib.Path
        Where to write. It is created if it does not exist.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Raises
    ------
    CaseError
        If `result` is of another type, or `folder` is a file, holds a case's own files or cannot be written.
    """
    contents: FileContents
    if isinstance(result, Settlement):
        return _write_settlement(result, checked_settlement_folder(folder))
    if isinstance(result, Result):
        contents = _market_files(result)
    elif isinstance(result, Region):
        from pyomo_sharing.report.region_figures import region_figure  # matplotlib is slow to load

        contents = {"region.png": region_figure(result), "region.json": result.to_json()}
    elif isinstance(result, OutputCheck):
        contents = {
            "check.csv": result.periods,
            "room.csv": result.buses,
            "check.json": as_json(result.summary),
        }
    elif isinstance(result, PriceExplanation):
        tables = {f"{name}.csv": getattr(result, name) for name in ("parts", "setters", "ranges", "limits")}
        contents = {**tables, "explanation.json": as_json(result.summary)}
    elif isinstance(result, PriceCurve):
        contents = _curve_files(result)
    elif isinstance(result, Envelope):
        contents = {"envelope.csv": result.ranges}
    else:
        raise CaseError(f"There are no result files for a {type(result).__name__}.")
    return write_files(contents, checked_folder(folder))


def _market_files(result: Result) -> FileContents:
    def if_any(table: pd.DataFrame) -> pd.DataFrame | None:
        return table if len(table) else None

    return {
        "allocations.csv": result.allocations,
        "prices.csv": result.prices,
        "flows.csv": result.flows,
        "bills.csv": result.bills,
        "rounds.csv": result.history.mismatch.reset_index() if isinstance(result, MarketResult) else None,
        "grid_exchange.csv": if_any(result.grid),
        **{f"{name}.csv": if_any(table) for name, table in result.devices.items()},
        "voltages.csv": if_any(result.voltages),
        "duals.csv": if_any(result.duals),
        "added_variables.csv": if_any(result.added_variables),
        "failures.csv": if_any(result.failures),
        "summary.json": as_json(result.summary),
    }


def _curve_files(curve: PriceCurve) -> FileContents:
    from pyomo_sharing.plotting.style import new_plot  # matplotlib is slow to load

    figure, ax = new_plot(4.2)
    curve.plot(ax)
    tables = {
        "curve_prices.csv": curve.prices,
        "breakpoints.csv": curve.breakpoints,
        "curve_cost.csv": curve.cost,
    }
    return {**tables, "curve.png": figure, "curve.json": as_json(curve.summary)}


def _write_settlement(settlement: Settlement, folder: Path) -> list[Path]:
    from pyomo_sharing.report.statement_pages import is_statement, statement_pages  # only these need Jinja

    users = settlement.result.case.user_ids.tolist()
    names = [f"{PAGES}/{name}" for name in page_names(users)]
    contents = {
        "settlement.csv": settlement.table,
        "rules.csv": settlement.comparison,
        "statements.csv": settlement.statements,
        "pages.csv": pd.DataFrame({"user": users, "page": names}),
        **dict(zip(names, statement_pages(settlement), strict=True)),
        "settlement.json": as_json(settlement.summary),
    }
    return write_files(
        contents, folder, [page for page in (folder / PAGES).glob("*.html") if is_statement(page)]
    )


def as_json(summary: Any) -> str:
    return json.dumps(summary, indent=2, allow_nan=False, default=lambda number: number.item()) + "\n"


def checked_folder(folder: str | Path) -> Path:
    """The folder, unless it is a file or belongs to a case."""
    folder = Path(folder).expanduser()
    if blocked := next((p for p in (folder, *folder.parents) if p.exists() and not p.is_dir()), None):
        raise CaseError(f'"{blocked}" is a file. Name a folder for the results.')
    real = folder.resolve()
    home = real.parent if real.name.lower() == "profiles" else real
    if home.is_dir() and any(name == "users.csv" for name, _ in case_files(home)):
        raise CaseError(
            f'"{folder}" holds a case\'s own files. Name another folder, such as "{folder / "out"}".'
        )
    return folder


def checked_settlement_folder(folder: str | Path) -> Path:
    folder = checked_folder(folder)
    if (folder / PAGES).exists() and not (folder / PAGES).is_dir():
        raise CaseError(f'"{folder / PAGES}" is a file, where the members\' pages have to go. Move it away.')
    return folder


def checked_page(file: str | Path) -> Path:
    """The path of an HTML file. The suffix keeps a page from ever replacing a case's file."""
    file = Path(file).expanduser()
    if file.suffix.lower() not in (".html", ".htm") or file.is_dir():
        raise CaseError(f'"{file}" is not the name of an HTML file. Name one, such as report.html.')
    return file


def write_files(contents: FileContents, folder: Path, stale: Sequence[Path] = ()) -> list[Path]:
    """Write the files as one, and remove the `stale` ones. The last appears only once all are there."""

    def write(stage: Path) -> None:
        for name, content in contents.items():
            (stage / name).parent.mkdir(exist_ok=True)
            if isinstance(content, str):
                (stage / name).write_text(content, encoding="utf-8")
            elif isinstance(content, pd.DataFrame):
                write_table(content, stage / name)
            elif content is not None:
                content.savefig(stage / name)

    earlier = [folder / name for name in contents if (folder / name).exists()]
    # On a disk that ignores case, a stale file can be an earlier one under another name.
    leaving = {(path.name.casefold(), path.lstat().st_ino) for path in earlier}
    earlier += [path for path in stale if (path.name.casefold(), path.lstat().st_ino) not in leaving]
    try:
        replace_files(folder, write, earlier, marker=list(contents)[-1])
    except OSError as error:
        raise CaseError(f'Nothing was written to "{folder}": {error.strerror or error}.') from error
    return [folder / name for name, content in contents.items() if content is not None]
