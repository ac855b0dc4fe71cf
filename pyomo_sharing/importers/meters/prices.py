"""A price as a number, or from files of prices, as the mean over each period of the case."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.sheet import TableText
from pyomo_sharing.files.tables.units import PRICE, Unit, unit_named
from pyomo_sharing.files.workbook import as_csv
from pyomo_sharing.importers.meters import words
from pyomo_sharing.importers.meters.account import remarks
from pyomo_sharing.importers.meters.channels import Channel
from pyomo_sharing.importers.meters.choices import MeterChoices, matches
from pyomo_sharing.importers.meters.clocks import PlacedStamps, place
from pyomo_sharing.importers.meters.flows import joined
from pyomo_sharing.importers.meters.layouts import read_meter_table
from pyomo_sharing.importers.meters.measures import own_units, stated_unit
from pyomo_sharing.importers.meters.periods import Grid, estimated, is_whole
from pyomo_sharing.importers.meters.readings import flow_of
from pyomo_sharing.importers.meters.sources import PathLike, find_sources, read_source
from pyomo_sharing.importers.meters.stamps import END, START
from pyomo_sharing.importers.meters.tracks import MeterTable, Track
from pyomo_sharing.text import amount, listed

GivenPrice: TypeAlias = float | PathLike | pd.DataFrame | pd.Series | Sequence[dict[str, object]] | None


@dataclass(frozen=True)
class PriceFiles:
    flag: str
    tables: dict[MeterTable, Unit]  # each with its one track


def price_path(given: GivenPrice) -> Path | None:
    is_path = isinstance(given, Path) or (isinstance(given, str) and _number(given) is None)
    return Path(str(given)).expanduser() if is_path else None


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def read_price(name: str, given: GivenPrice, choices: MeterChoices, notes: list[str]) -> float | PriceFiles:
    flag = "--" + name.replace("_", "-")
    if path := price_path(given):
        if not path.exists():
            raise CaseError(f'{flag}: "{given}" is neither a number per kWh, such as 0.30, nor a file.')
        tables = [t for source in find_sources([path], choices) for t in read_source(source, choices, notes)]
    elif isinstance(given, pd.DataFrame | pd.Series | list):
        frame = pd.DataFrame(given)
        frame = frame.reset_index() if isinstance(frame.index, pd.DatetimeIndex) else frame
        rows = [[f"{name}" if name != 0 else "price" for name in frame.columns], *frame.to_numpy(object)]
        tables = [read_meter_table(TableText(name, as_csv(rows, name)), choices)]
    else:
        number = _number(given) if isinstance(given, str) else given
        if isinstance(number, bool) or not isinstance(number, Real | float) or not math.isfinite(number):
            raise CaseError(f"{flag} must be a finite number or a file of prices, not {given!r}.")
        return float(number)
    if not tables:
        raise CaseError(f'{flag}: "{given}" holds no file of prices.')
    chosen = [replace(table, tracks=[_price_track(table, name, choices)]) for table in tables]
    return PriceFiles(flag, {table: _unit(table, choices) for table in chosen})


def _price_track(table: MeterTable, name: str, choices: MeterChoices) -> Track:
    tracks = [t for t in table.tracks if not np.isnan(t.values).all() or t.fault]
    tracks = [track for track in tracks if not choices.ignore.named("", *track.names)]
    column = choices.price_column.named(table.file, name, name.removesuffix("_price"))
    if column := column or (choices.price_column.default if len(tracks) > 1 else None):
        exact = [t for t in tracks if any(words.plain(n) == words.plain(column) for n in t.names)]
        found = exact or [t for t in tracks if any(matches(n, f"*{column}*") for n in t.names)]
    else:
        sides = (words.FED, words.MADE) if name == "export_price" else (words.TAKEN, words.USED)
        found = [t for t in tracks if any(unit.kind == PRICE for unit in own_units(t, table))]
        found = found or [t for t in tracks if words.says(words.PRICE, t.label)] or tracks
        found = [t for t in found if name != "sharing_fee" and words.direction_in(t.label) in sides] or found
    if not tracks:
        raise CaseError(f"{table.file}: no prices were found.")
    if len(found) != 1:
        labels = listed([f'"{" ".join(track.names)}"' for track in found or tracks], most=20)
        raise CaseError(f"{table.file}: it holds {labels}. Name one of them with --price-column.")
    if found[0].fault:
        raise CaseError(found[0].fault)
    return found[0]


def _unit(table: MeterTable, choices: MeterChoices) -> Unit:
    track = table.tracks[0]
    named = unit_named(choices.unit.named(table.file, *track.names) or "")
    unit = named if named and named.kind == PRICE else None
    unit = unit or stated_unit(track, table, of_price=True) or choices.general_unit(of_price=True)
    if unit is None:
        raise CaseError(
            f'{table.file}: the file does not say in which unit the price "{track.label}" is. Give --unit '
            "EUR/MWh, --unit EUR/kWh or --unit ct/kWh; another currency will do as well."
        )
    return unit


def price_profile(
    files: PriceFiles, grid: Grid, gaps: str, choices: MeterChoices, notes: list[str]
) -> Floats:
    flows, wording = [], grid.wording
    for table, unit in files.tables.items():
        track, placed = table.tracks[0], place(table, wording.zone, choices, {})
        marks = _convention(table, placed, choices)
        channel = Channel(track, "the tariff", unit, direction="", part="")
        flow = flow_of(channel, placed.instants[track.stamps], marks, table)
        if flow is None:
            raise CaseError(f"{table.file}: no period has a price.")
        flows.append(flow)
        facts = wording.facts(
            flow.series, flow.units, flow.steps, f"stamps mark the {marks}, in {placed.clock}"
        )
        lowest, highest = (amount(float(f(flow.series.values))) for f in (np.nanmin, np.nanmax))
        notes.append(f'{table.file}: {files.flag} ("{track.label}"); {facts}; {lowest} to {highest} per kWh.')
        notes += remarks(table)

    flow, start, end = joined(flows, wording), int(grid.edges[0]), int(grid.edges[-1])
    series, place_name = flow.series, listed(flow.files)
    if series.start > start or series.end < end:
        raise CaseError(
            f"{place_name}: the prices run from {wording.span(series.start, series.end)}, but the meters "
            f"from {wording.span(start, end)}. Add the missing prices, or choose a part with --start and "
            "--end. If the two are just hours apart, check --timezone."
        )
    means, missing = series.means(grid.edges)
    if missing.any():
        lacking = f"{place_name}: the prices have {wording.gaps(series.within(start, end))}."
        is_known = is_whole(series, missing, grid)
        if gaps != "estimate" or not is_known.any():
            raise CaseError(
                f"{lacking} Add them, or give --gaps estimate; a missing price is never taken as 0."
            )
        means += missing * estimated(means, is_known, grid.step)
        notes.append(f"{lacking} They are estimated (--gaps estimate).")
    return means


def _convention(table: MeterTable, placed: PlacedStamps, choices: MeterChoices) -> str:
    """Markets name a period by its start, so a price does unless the file shows otherwise."""
    said = next(iter(placed.instants.values())).marks
    shows_ends = placed.shape == END and placed.is_whole_days and placed.clock != "UTC"
    return choices.stamps.named(table.file) or said or (END if shows_ends else START)
