"""Makes the case: the members on their buses, the connection to the wider grid, and any flexibility."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case, schema
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.csv_reader import CsvFile, read_table
from pyomo_sharing.files.folder import load_case
from pyomo_sharing.files.tables.cleaning import plain_name
from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.importers.grids.options import OPTIONS
from pyomo_sharing.importers.meters.sources import PathLike
from pyomo_sharing.text import did_you_mean, listed

ONE_BUS = "community"
DEFAULTS = {option.name: option.default or 0.0 for option in OPTIONS}

Prices = dict[str, float | Floats]  # by column of grid.csv, as far as they were given


@dataclass(frozen=True)
class Site:
    """The grid that the members are on."""

    network: Case
    buses: dict[str, str]  # by member
    file: str


def read_site(network: Case | PathLike | None, members: PathLike | pd.DataFrame | None) -> Site | None:
    if network is None and members is None:
        return None
    if network is None or members is None:
        raise CaseError(
            "--network and --members go together: a case with lines, and a file with user and bus."
        )
    case = network if isinstance(network, Case) else load_case(os.fspath(network))
    problems, file = Problems(), "members"
    if isinstance(members, str | os.PathLike):
        path = Path(members).expanduser()
        file, limit = path.name, f"{schema.MAX_USERS:,} users"
        members = read_table(CsvFile(path, file, schema.USERS, schema.MAX_USERS, limit), problems)
    frame = pd.DataFrame(members).rename(columns=plain_name)
    if [list(frame.columns).count(name) for name in ("user", "bus")] != [1, 1]:
        raise CaseError(f'{file}: it needs the columns "user" and "bus", once each.')
    users, buses = (frame[name].astype(str).to_numpy() for name in ("user", "bus"))
    known = case.topology.buses
    problems.add_rows(
        file, frame, pd.Index(users).duplicated(), lambda i: f'user "{users[i]}" is listed twice.'
    )
    problems.add_rows(
        file,
        frame,
        ~pd.Index(buses).isin(known),
        lambda i: f'bus "{buses[i]}" is not in the network.{did_you_mean(buses[i], known)}',
    )
    problems.raise_any()
    return Site(case, dict(zip(users, buses, strict=True)), file)


def build_case(
    taken: dict[str, Floats],
    fed: dict[str, Floats],
    times: pd.DatetimeIndex,
    prices: Prices,
    site: Site | None,
    flexible_share: float | None,
    notes: list[str],
    settings: dict[str, Any],
) -> Case:
    """Empties `taken` and `fed`, to free their memory."""
    names = list(taken)
    users = pd.DataFrame({"user": names, "bus": _buses(names, site, notes) if site else ONE_BUS}, names)
    profiles = {name: _frame(kw, times) for name, kw in (("fixed_demand", taken), ("renewable", fed)) if kw}
    tables = _network_tables(site.network, notes) if site else {}
    grid = _connections(site, prices, notes)
    for name, price in prices.items():
        grid[name] = float(np.mean(price))
        if np.ndim(price):
            profiles[name] = pd.DataFrame(dict.fromkeys(grid["bus"], price), times)
    if flexible_share:
        price = float(grid["import_price"].mean())
        profiles |= _flexibility(users, profiles["fixed_demand"], flexible_share, price, notes)
    else:
        notes.append("Demand does not respond to prices (--flexible-share).")
    if site:
        kept = ("base_kv", "reference_bus", "reference_voltage", "currency")
        settings = {name: getattr(site.network.settings, name) for name in kept} | settings
    return Case(users.reset_index(drop=True), grid=grid, profiles=profiles, notes=notes, **tables, **settings)


def _frame(columns: dict[str, Floats], times: pd.DatetimeIndex) -> pd.DataFrame:
    names, values = list(columns), np.empty((len(columns), len(times)))
    for position, name in enumerate(names):
        values[position] = columns.pop(name)
    return pd.DataFrame(values.T, times, pd.Index(names, dtype=object), copy=False)


def _buses(names: list[str], site: Site, notes: list[str]) -> list[str]:
    folded = {user.casefold(): user for user in site.buses}
    rows = [name if name in site.buses else folded.get(name.casefold()) for name in names]
    if lacking := [name for name, row in zip(names, rows, strict=True) if row is None]:
        raise CaseError(
            *(
                f'{site.file}: there is no row for "{n}".{did_you_mean(n, site.buses)} Add one.'
                for n in lacking[:8]
            )
        )
    if idle := sorted(set(site.buses) - set(rows)):
        notes.append(f"{site.file} also lists {listed(idle)}, without readings and so left out.")
    return [site.buses[row] for row in rows if row is not None]


def _network_tables(network: Case, notes: list[str]) -> dict[str, Any]:
    notes.append(
        "The network gives its lines, buses and connections. Its own users, their devices and reactive "
        "demand, and its profiles are left out."
    )
    buses = network.buses.assign(reactive_demand=0.0)
    if network.lines.empty:
        buses = buses.set_index("bus").reindex(network.topology.buses).reset_index()
    return {"lines": network.lines, "buses": buses}


def _connections(site: Site | None, prices: Prices, notes: list[str]) -> pd.DataFrame:
    open_prices = [name for name in ("import_price", "export_price") if name not in prices]
    flags = {name: "--" + name.replace("_", "-") for name in open_prices}
    if site and len(site.network.grid):
        notes += [f"The {name} is that in the network's grid.csv ({flag})." for name, flag in flags.items()]
        return site.network.grid
    bus = ONE_BUS
    if site:
        bus = site.network.topology.buses[site.network.topology.references[0]]
        notes.append(f"The network has no connection to a wider grid, so it gets one at bus {bus}.")
    notes += [
        f"The {name} is assumed to be {DEFAULTS[name]:g} per kWh ({flag})." for name, flag in flags.items()
    ]
    return pd.DataFrame({"bus": [bus], **{name: DEFAULTS[name] for name in ("import_price", "export_price")}})


def _flexibility(
    users: pd.DataFrame, demand: pd.DataFrame, share: float, price: float, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """The profiles of the elastic range. The disutility joins `users`."""
    if price <= 0:
        raise CaseError("--flexible-share values power at the mean import price, so that must be above 0.")
    response = DEFAULTS["price_response"]
    notes.append(
        f"Each demand may move by {100 * share:g}% up or down (--flexible-share). It is as metered at a "
        f"price of {price:.4g} per kWh, and rises by {response:g}% of its mean for each 1% that the price "
        "falls."
    )
    load = demand.loc[:, (demand > 0).any()]
    # The best response to a price, -(alpha2 + price) / (2 alpha1), is then as the note says.
    users["alpha1"] = price / (2 * response * load.mean())
    users["alpha2"] = pd.Series(-price, load.columns)
    return {"elastic_min": -share * load, "elastic_max": share * load} if load.shape[1] else {}
