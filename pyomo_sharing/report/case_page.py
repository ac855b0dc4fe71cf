"""The report on one result: the answer first, and then the figures behind it."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pyomo_sharing.case import Case
from pyomo_sharing.errors import CaseError, SharingError
from pyomo_sharing.region import Region, absorbable_region
from pyomo_sharing.region.diagnosis import left_out
from pyomo_sharing.report import market_figures
from pyomo_sharing.report.cells import with_units
from pyomo_sharing.report.files import checked_page, write_files
from pyomo_sharing.report.findings import case_size, congested_lines, findings
from pyomo_sharing.report.network_figure import network_figure
from pyomo_sharing.report.page import Section, render
from pyomo_sharing.report.region_figures import region_figure
from pyomo_sharing.results.result import MarketResult, Result
from pyomo_sharing.text import listed

_MOST_ROWS = 20


def figures(result: Result) -> dict[str, Figure]:
    """The report's figures: `network`, `prices`, `convergence`, `region`, `bills`, and one for each device.

    One that does not apply to the result is left out.
    """
    return _figures(result, _region_of(result)[0])


def write_report(result: Result, file: str | Path) -> Path:
    """Write one HTML page that works offline, and return its path."""
    file, (region, about_region), case = checked_page(file), _region_of(result), result.case
    drawn, money = _figures(result, region), case.settings.currency

    def those(*names: str) -> list[Figure]:
        return [drawn[name] for name in names if name in drawn]

    lines, causes = congested_lines(result), result.failures["cause"].unique()[:5].tolist()
    bills = with_units(
        result.bills,
        ["user"],
        {
            "energy_bought": "kWh",
            "energy_sold": "kWh",
            **dict.fromkeys(["payment", "total_cost", "cost_alone", "gain"], money),
        },
    ).dropna(axis=1, how="all")
    sections = [
        Section(facts=findings(result), failed=bool(causes), paragraphs=causes),
        Section(
            "Prices",
            [
                "A price is what one more kWh at a bus would add to the total cost. Its energy part is the "
                "price at the reference bus, and the rest is caused by the network's limits."
            ],
            those("network", "prices"),
            {_caption("Full lines", lines, "with the most rent"): lines.head(_MOST_ROWS)},
        ),
        Section(
            "Convergence and flexibility" if "convergence" in drawn else "Flexibility",
            [about_region],
            those("convergence", "region"),
        ),
        Section(
            listed([*(fleet.device.noun(2) for fleet in case.fleets), "bills"]).capitalize(),
            [
                "A negative payment is income. Total cost adds the user's disutility and the costs of its "
                "devices. Going alone means the same devices facing the grid's tariff, or balancing alone if "
                "there is no grid."
            ],
            those(*(fleet.device.result_name for fleet in case.fleets), "bills"),
            {
                _caption("Bills", bills, "with the largest payments or incomes"): _largest(
                    bills, result.bills["payment"]
                )
            },
        ),
    ]
    return _write(case, sections, file)


def write_unabsorbable_report(case: Case, network: str, cause: str, file: str | Path) -> Path:
    """The page for a case without a result: why, and where its output lies beside the region."""
    region, about_region = _region(case, network)
    sections = [
        Section(facts={"Outcome": "The market cannot clear.", "Limits": cause}, failed=True),
        Section("Flexibility", [about_region], [] if region is None else [region_figure(region)]),
    ]
    return _write(case, sections, checked_page(file))


def _write(case: Case, sections: list[Section], file: Path) -> Path:
    if about := [text for text in (case.settings.source, *case.settings.notes) if text]:
        sections = [*sections, Section("About the case", about)]
    page = render(case.settings.title or "Energy sharing", case_size(case), sections)
    return write_files({file.name: page}, file.parent)[0]


def _caption(what: str, rows: pd.DataFrame, which: str) -> str:
    return what if len(rows) <= _MOST_ROWS else f"{what}: the {_MOST_ROWS} of {len(rows):,} {which}"


def _largest(rows: pd.DataFrame, size: pd.Series) -> pd.DataFrame:
    return rows.loc[size.abs().nlargest(_MOST_ROWS).index.sort_values()]


def _figures(result: Result, region: Region | None) -> dict[str, Figure]:
    drawn = {"network": network_figure(result), "prices": market_figures.price_figure(result)}
    if isinstance(result, MarketResult):
        drawn["convergence"] = market_figures.convergence_figure(result)
    if region is not None:
        drawn["region"] = region_figure(region)
    for fleet in result.case.fleets:
        drawn[fleet.device.result_name] = market_figures.device_figure(result, fleet)
    return drawn | {"bills": market_figures.bills_figure(result)}


def _region_of(result: Result) -> tuple[Region | None, str]:
    if not isinstance(result, Result):
        raise CaseError(f"Expected a result of clear_market or dispatch, not {type(result).__name__}.")
    return _region(result.case, result.network)


def _region(case: Case, network: str) -> tuple[Region | None, str]:
    """The region of all prosumer buses if they are few, and else of the two with the most output."""
    peak = pd.Series(case.values("renewable").max(axis=0), case.table("users")["bus"].to_numpy()).dropna()
    by_bus, is_small = peak.groupby(level=0).sum(), len(case.topology.buses) <= 100
    if by_bus.empty:
        return None, "The case has no renewable output, so it has no absorbable region."
    buses = None if len(by_bus) <= 2 + is_small else by_bus.nlargest(2).index.tolist()
    try:
        region = absorbable_region(case, buses=buses, tolerance=None if is_small else 0.01, network=network)
    except SharingError as error:
        return None, f"The absorbable region is not shown: {error}"
    text = "The region holds the renewable outputs that the microgrid can absorb, by the market or centrally."
    if buses:
        text += f" Of {len(by_bus):,} prosumer buses it shows the largest two; the others keep their output."
    if unused := left_out(case):
        text += f" It does not count on {' or '.join(unused)}."
    return region, text
