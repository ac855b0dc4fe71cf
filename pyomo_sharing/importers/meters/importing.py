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
from pyomo_sharing.importers.meters.ledger import ledger, write_account
from pyomo_sharing.importers.meters.meter_files import member_flows, read_meter_files
from pyomo_sharing.importers.meters.periods import GAPS, find_grid, member_profiles
from pyomo_sharing.importers.meters.plausibility import note_odd_profiles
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
    taken: Given = None,
    fed_in: Given = None,
    account: PathLike | None = None,
) -> Case:
    """Make a case from the members' meter exports and from price files.

    The keywords are the flags of ``pyomo-sharing import-meters``. Those of type "choice" settle what a file
    leaves open. A choice is a value for the files that do not say, ``"NAME=VALUE"`` to overrule one file, a
    list of those, or a mapping from names to values. A name may hold ``*`` and ``?``. For `unit`,
    `direction`, `user` and `ignore`, it may also be a column's header or an id.

    Parameters
    ----------
    files : str or os.PathLike, or an iterable of them
        CSV files, workbooks, Green Button XML, or folders, which are searched with their subfolders.
    import_price : float or str or os.PathLike or pandas.Series or pandas.DataFrame or list of dict, optional
        What the wider grid asks: a number in money per kWh, or prices over time in a file, folder or table.
        These state their unit or get it from `unit`. The default is the network's price, or else 0.30.
    export_price : same types as `import_price`, optional
        What the wider grid pays, in money per kWh. The default is the network's price, or else 0.08.
    sharing_fee : same types as `import_price`, optional
        The ``sharing_fee`` of the grid table, in money per kWh. The default is the network's, or else 0.
    currency : str, optional
        A label for money; nothing is converted. By default that of the price files, or else the network's.
    timezone : choice, optional
        The community's zone, such as ``"Europe/Berlin"``; for one file also ``"UTC"`` or ``"+01:00"``. By
        default it is the zone that the files name or show, if any.
    unit : choice, optional
        ``"W"``, ``"kW"`` or ``"MW"``; ``"Wh"``, ``"kWh"`` or ``"MWh"`` per period; ``"register"`` (of kWh) or
        ``"Wh-register"``; for prices such as ``"EUR/kWh"``, ``"EUR/MWh"`` or ``"ct/kWh"``.
        A unit is never guessed.
    stamps : choice, optional
        Whether a time stamp marks the ``"start"`` or the ``"end"`` of its period.
    gaps : {"refuse", "zero", "estimate"}, default "refuse"
        Whether missing readings are an error, count as 0, or are estimated from the same time on other days.
        A missing price is an error unless it is estimated.
    flexible_share : float, optional
        How far each demand may move up or down, as a share from 0 to 1. Demand is as metered at the mean
        import price, and rises by 0.3% of its mean for each 1% that the price falls. By default it is fixed.
    network : Case or str or os.PathLike, optional
        A case, its folder or a bundled case's name, whose lines, buses and grid connections are used. It
        needs `members`. By default all members are on one bus.
    members : str or os.PathLike or pandas.DataFrame, optional
        A CSV file or table with the columns ``user`` and ``bus``, which places the members on `network`.
    start : str or datetime-like, optional
        The time from which to take readings. Text is ISO 8601, and a time without an offset is in the
        community's zone. The default is the first reading of any member.
    end : str or datetime-like, optional
        The time before which to stop, written like `start`. The default is the end of the last reading.
    step : float, optional
        The length of a period, in whole minutes that divide a day. The default is the greatest step that
        divides all of the meters' steps, or 15 if that is under 5 or does not divide a day.
    direction : choice, optional
        The meaning of positive values: ``"taken"`` from the grid, or ``"fed-in"``.
    user : choice, optional
        The member that a file, sheet, column or id belongs to, as ``"NAME=MEMBER"`` or a mapping.
    ignore : str or iterable of str, optional
        The names of files, sheets, columns or ids to leave out.
    price_column : choice, optional
        A part of the header of the price to use. ``"import=TEXT"`` and ``"export=TEXT"`` choose for one
        price.
    date_order : choice, optional
        ``"day-first"``, ``"month-first"`` or ``"year-first"``.
    decimal : choice, optional
        The decimal mark, ``"."`` or ``","``.
    encoding : choice, optional
        The code page of files that are not Unicode, such as ``"cp1250"``.
    taken : str or iterable of str, optional
        The columns that hold what is taken from the grid, as ``"COLUMN"`` or ``"FILE=COLUMN"``. They add up.
        Of a file in which `taken` or `fed_in` names a column, all other columns are left out.
    fed_in : str or iterable of str, optional
        The columns that hold what is fed in, likewise.
    account : str or os.PathLike, optional
        A folder in which to write what was read of each member, as ``members.csv``.

    Returns
    -------
    Case
        Power taken from the grid is its ``fixed_demand``, and power fed in its ``renewable``, both in kW.
        Its ``settings.notes`` say what was understood of each file, and what was left out or assumed.

    Raises
    ------
    CaseError
        If a keyword is invalid or a name in a choice matches nothing, a file cannot be read or leaves open
        what no keyword settles, readings contradict each other or have refused gaps, or the prices do not
        cover the readings.

    Warns
    -----
    ImportCaution
        For each note that starts with "Caution".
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
        taken=taken,
        fed_in=fed_in,
    )
    site = read_site(network, members)
    given = {"import_price": import_price, "export_price": export_price, "sharing_fee": sharing_fee}
    besides = [*filter(None, map(price_path, given.values())), *_paths(members, network, account)]
    sources = find_sources([files] if isinstance(files, str | os.PathLike) else files, choices, besides)

    notes = Notes()
    errors = Problems()
    meters, left_out = read_meter_files(sources, choices, notes, errors)
    tariff: dict[str, float | PriceFiles] = {}
    for name, price in given.items():
        if price is not None:
            with errors.collecting():
                tariff[name] = read_price(name, price, choices, notes)
    if not meters and not errors.found:
        errors.found.append(
            "No meter file was found. Name CSV files or workbooks, or a folder that holds some."
        )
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
        demand, output = member_profiles(flows, grid, gaps, notes)
        table = ledger(flows, demand, output, left_out, grid) if account is not None else None
    flows.clear()
    prices: Prices = {}
    for name, read in tariff.items():
        with errors.collecting():
            prices[name] = (
                read if isinstance(read, float) else price_profile(read, grid, gaps, choices, notes)
            )
    _raise_any(errors.found)
    choices.refuse_unused()
    note_odd_profiles(demand, output, grid.clock, notes)

    settings: dict[str, Any] = {"source": "Meter files", "timezone": wording.zone}
    if money := _currency(currency, price_files):
        settings["currency"] = money
    _note_dear_prices(prices, money, notes)
    if len(grid.times) == 1:
        settings["period_hours"] = grid.step / HOUR
    case = build_case(demand, output, grid.times, prices, site, flexible_share, notes, settings)
    if account is not None and table is not None:
        write_account(table, Path(account).expanduser())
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
