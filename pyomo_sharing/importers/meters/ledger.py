"""The account of each member as a table, which a treasurer can hold against the portal."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.csv_writer import write_table
from pyomo_sharing.files.staging import replace_files
from pyomo_sharing.files.timeseries.series import Series
from pyomo_sharing.importers.meters.account import unit_in_words
from pyomo_sharing.importers.meters.flows import Flow
from pyomo_sharing.importers.meters.periods import Grid
from pyomo_sharing.importers.meters.stamps import HOUR

TABLE, PICTURES = "members.csv", "mean_days*.png"


def ledger(
    members: Mapping[str, list[Flow]],
    taken: Mapping[str, Floats],
    fed: Mapping[str, Floats],
    left_out: Mapping[str, list[str]],
    grid: Grid,
) -> pd.DataFrame:
    """`taken` and `fed` are the case's profiles, and `left_out` has the columns by file."""
    start, end, rows = int(grid.edges[0]), int(grid.edges[-1]), []

    def joined(texts: Iterable[str]) -> str:
        return "; ".join(dict.fromkeys(texts))

    for name, demand in taken.items():
        flows = [flow for flow in members[name] if flow.series.start < end and flow.series.end > start]
        series = [flow.series.within(start, end) for flow in flows]
        kwh = [float(np.sum(kw)) * grid.step / HOUR for kw in (demand, fed.get(name, 0.0))]
        measured = sum(abs(each.total(sign)) for each in series for sign in (1, -1))
        files = [file for flow in flows for file in flow.files]
        rows.append(
            {
                "member": name,
                "files": joined(files),
                "columns_taken": joined(label for f in flows if not f.is_outward for label in f.labels),
                "columns_fed_in": joined(label for f in flows if f.is_outward for label in f.labels),
                "unit": joined(unit_in_words(unit) for flow in flows for unit in flow.units),
                "from": grid.wording.moment(min(each.start for each in series)),
                "until": grid.wording.moment(max(each.end for each in series)),
                "taken_kwh": round(kwh[0], 3),
                "fed_in_kwh": round(kwh[1], 3),
                "gap_hours": round(_seconds_in_gaps(series) / HOUR, 3),
                "filled_kwh": round(sum(kwh) - measured, 3) + 0.0,
                "columns_left_out": joined(column for file in files for column in left_out.get(file, ())),
            }
        )
    return pd.DataFrame(rows)


def _seconds_in_gaps(series: list[Series]) -> float:
    """In either direction."""
    if not any(each.is_gap.any() for each in series):
        return 0.0
    gaps = np.concatenate([each.gaps() for each in series if each.is_gap.any()])
    starts, ends = gaps[np.argsort(gaps[:, 0])].T
    covered = np.maximum.accumulate(np.append(starts[0], ends[:-1]))
    return float(np.maximum(ends - np.maximum(starts, covered), 0).sum())


def write_account(table: pd.DataFrame, folder: Path) -> None:
    save_account(folder, lambda stage: write_table(table, stage / TABLE))


def save_account(folder: Path, write: Callable[[Path], Any]) -> None:
    """`write` makes the files in the folder that it is given. They replace an earlier account."""
    try:
        replace_files(folder, write, [*folder.glob(TABLE), *folder.glob(PICTURES)], marker=TABLE)
    except OSError as error:
        raise CaseError(
            f'The account could not be saved in "{folder}": {error.strerror or error}.'
        ) from error
