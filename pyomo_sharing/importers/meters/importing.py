"""The steps from meter files to a case."""

import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.case import Case
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.files.tables.units import currency_code, is_too_dear
from pyomo_sharing.files.timeseries.stamps import pandas_times
from pyomo_sharing.files.timeseries.timeline import instant
from pyomo_sharing.importers.cautions import Notes, warn_of_cautions
from pyomo_sharing.importers.meters.account import SeriesWording
from pyomo_sharing.importers.meters.assembly import Prices, build_case, read_site
from pyomo_sharing.importers.meters.choices import Given, checked_choices
from pyomo_sharing.importers.meters.clocks import community_zone
from pyomo_sharing.importers.meters.meter_files import member_flows, read_meter_files
from pyomo_sharing.importers.meters.periods import GAPS, find_grid, member_profiles
from pyomo_sharing.importers.meters.prices import (
    GivenPrice,
    PriceFiles,
    price_path,
    price_profile,
    read_price,
)
from pyomo_sharing.importers.meters.sources import PathLike, find_sources
from pyomo_sharing.importers.meters.stamps import HOUR

_MINUTES_PER_DAY = 1440


def import_meters(
    files: PathLike | Iterable[PathLike],
    *,
    import_price: GivenPrice = None,
    export_price: GivenPrice = None,
    sharing_fee: GivenPrice = None,
    currency: str | None = None,
    timezone: Given = None,
    unit: Given = None,
    stamps: Given = None,
    gaps: str = "refuse",
    flexible_share: float | None = None,
    network: Case | PathLike | None = None,
    members: PathLike | pd.DataFrame | None = None,
    start: object = None,
    end: object = None,
    step: float | None = None,
    direction: Given = None,
    user: Given = None,
    ignore: Given = None,
    price_column: Given = None,
    date_order: Given = None,
    decimal: Given = None,
    encoding: Given = None,
) -> Case:
    """A case from meter exports: CSV or .xlsx files, or folders of them.

    The keywords are the flags of `import-meters`. One that settles what a file leaves open also takes a
    mapping from files or columns to values. `case.settings.notes` says what was understood of each file.
    """
    _check_numbers(gaps, flexible_share, step)
    choices = checked_choices(
        unit=unit,
        stamps=stamps,
        timezone=timezone,
        direction=direction,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        price_column=price_column,
        user=user,
        ignore=ignore,
    )
    site = read_site(network, members)
    given = {"import_price": import_price, "export_price": export_price, "sharing_fee": sharing_fee}
    besides = [*filter(None, map(price_path, given.values())), *_paths(members, network)]
    sources = find_sources([files] if isinstance(files, str | os.PathLike) else files, choices, besides)

    notes = Notes()
    errors = Problems()
    meters = read_meter_files(sources, choices, notes, errors)
    tariff: dict[str, float | PriceFiles] = {}
    for name, price in given.items():
        if price is not None:
            with errors.collecting():
                tariff[name] = read_price(name, price, choices, notes)
    if not meters and not errors.found:
        errors.found.append("No meter file was found. Name CSV or .xlsx files, or a folder that holds some.")
    price_files = [read for read in tariff.values() if isinstance(read, PriceFiles)]
    flows, wording = {}, SeriesWording(None)
    with errors.collecting():
        wording = SeriesWording(
            community_zone(list(meters), [t for f in price_files for t in f.tables], choices, notes)
        )
        flows = member_flows(meters, wording, choices, notes, errors)
    _raise_any(errors.found)

    grid = find_grid(flows, step, (_instant(start, wording), _instant(end, wording)), wording, notes)
    with errors.collecting():
        taken, fed = member_profiles(flows, grid, gaps, notes)
    flows.clear()
    prices: Prices = {}
    for name, read in tariff.items():
        with errors.collecting():
            prices[name] = (
                read if isinstance(read, float) else price_profile(read, grid, gaps, choices, notes)
            )
    _raise_any(errors.found)
    choices.refuse_unused()

    settings: dict[str, Any] = {"source": "Meter files", "timezone": wording.zone}
    if money := _currency(currency, price_files):
        settings["currency"] = money
    _note_dear_prices(prices, money, notes)
    if len(grid.times) == 1:
        settings["period_hours"] = grid.step / HOUR
    case = build_case(taken, fed, grid.times, prices, site, flexible_share, notes, settings)
    warn_of_cautions(notes)
    return case


def _note_dear_prices(prices: Prices, currency: str | None, notes: Notes) -> None:
    """Bills quote cents, so `--import-price 30` is a likely slip."""
    for name, price in prices.items():
        if is_too_dear(usual := float(np.median(price)), currency or "$"):
            notes.caution(
                f"The {name} is {usual:g} per kWh. If that is in cents or per MWh, convert it; if it is "
                "right, name its --currency."
            )


def _raise_any(errors: list[str]) -> None:
    if errors:
        raise CaseError(*dict.fromkeys(errors))


def _paths(*given: object) -> list[Path]:
    return [Path(each).expanduser() for each in given if isinstance(each, str | os.PathLike)]


def _check_numbers(gaps: str, share: object, step: object) -> None:
    faults = []
    if gaps not in GAPS:
        faults.append(f"--gaps must be one of {', '.join(GAPS)}, not {gaps!r}.")
    if share is not None and not (isinstance(share, Real) and 0 <= float(share) <= 1):
        faults.append(f"--flexible-share must lie between 0 and 1, not {share!r}. Write 20% as 0.2.")
    divisors = [minutes for minutes in range(1, _MINUTES_PER_DAY + 1) if _MINUTES_PER_DAY % minutes == 0]
    if step is not None and step not in divisors:
        faults.append(f"--step must be minutes that divide a day, such as 15 or 60, not {step!r}.")
    _raise_any(faults)


def _instant(when: object, wording: SeriesWording) -> int | None:
    if when is None:
        return None
    example = pandas_times(np.array([1_717_200_000]), wording.zone)  # June 2024, for the message
    return int(instant(when, example).timestamp())


def _currency(given: str | None, price_files: list[PriceFiles]) -> str | None:
    stated = {
        unit.currency: table.file for f in price_files for table, unit in f.tables.items() if unit.currency
    }
    is_dollar = given and "$" in stated  # many currencies have that sign
    if given and not is_dollar and currency_code(given).isalpha():
        stated.setdefault(currency_code(given), "--currency")
    if len(stated) > 1:
        (one, first), (other, second), *_ = stated.items()
        raise CaseError(
            f"{first} is in {one}, but {second} in {other}. Nothing is converted, so give one currency."
        )
    return given or next(iter(stated), None)
