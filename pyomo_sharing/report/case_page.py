"""The report on one result: the answer first, and then the figures behind it."""

from pathlib import Path

from matplotlib.figure import Figure

from pyomo_sharing.case import Case
from pyomo_sharing.errors import CaseError, SharingError
from pyomo_sharing.networks import network_model
from pyomo_sharing.report import market_figures
from pyomo_sharing.report.board_sections import board_sections
from pyomo_sharing.report.case_region import shown_region
from pyomo_sharing.report.cells import with_units
from pyomo_sharing.report.control_section import control_sections
from pyomo_sharing.report.files import checked_page, write_files
from pyomo_sharing.report.findings import case_size, congested_lines, findings
from pyomo_sharing.report.gains import has_tariff
from pyomo_sharing.report.page import MOST_ROWS, Section, caption, render, those
from pyomo_sharing.report.price_section import extreme_prices, what_prices_mean
from pyomo_sharing.report.settlement_figures import settlement_figures
from pyomo_sharing.schemes.result import MarketResult, Result
from pyomo_sharing.settlement import Settlement, settle
from pyomo_sharing.text import listed


def figures(result: Result | Settlement) -> dict[str, Figure]:
    """Draw the figures of the report.

    Parameters
    ----------
    result : Result or Settlement
        What `dispatch`, `clear_market` or `settle` gave. A result with a tariff is settled by all rules;
        to choose them, pass a settlement.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        `network`, `prices`, `convergence`, `region`, `bills`, one for each device, and with a settlement
        `rules`, `months` and `hours`. One that does not apply to the result is left out.

    Raises
    ------
    CaseError
        If `result` is neither a result nor a settlement.
    """
    result, settlement, _ = _with_settlement(result)
    return _figures(result, settlement, shown_region(result.case, result._model, result).figure)


def write_report(result: Result | Settlement, file: str | Path) -> Path:
    """Write the report on a result, as one HTML page that works offline.

    Parameters
    ----------
    result : Result or Settlement
        What `dispatch`, `clear_market` or `settle` gave. A result with a tariff is settled by all rules;
        to choose them, pass a settlement.
    file : str or pathlib.Path
        The page to write or replace. Its name ends in `.html` or `.htm`.

    Returns
    -------
    pathlib.Path
        The page.

    Raises
    ------
    CaseError
        If `result` is neither a result nor a settlement, or `file` is not the name of an HTML file or
        cannot be written.
    """
    file = checked_page(file)
    result, settlement, notes = _with_settlement(result)
    region = shown_region(result.case, result._model, result)
    drawn = _figures(result, settlement, region.figure)
    lines, causes = congested_lines(result), result.failures["cause"].unique()[:5].tolist()
    opening = Section(facts=findings(result, settlement), failed=bool(causes), paragraphs=[*notes, *causes])
    on_the_market = [
        Section(
            "Prices",
            [what_prices_mean(result), *extreme_prices(result)],
            those(drawn, *["network"] * (len(result.case.topology.buses) > 1), "prices"),
            {caption("Full lines", lines, "with the most rent"): lines.head(MOST_ROWS)},
        ),
        Section(
            "Convergence and flexibility" if "convergence" in drawn else "Flexibility",
            [region.text],
            those(drawn, "convergence", "region"),
        ),
        *_devices_and_bills(result, drawn, with_bills=settlement is None),
    ]
    on_bills = board_sections(settlement, drawn) if settlement else []
    sections = [*on_bills, *on_the_market] if has_tariff(result) else [*on_the_market, *on_bills]
    return _write(result.case, [opening, *control_sections(result, settlement), *sections], file)


def write_unabsorbable_report(case: Case, network: str, cause: str, file: str | Path) -> Path:
    """The page for a case without a result: why, and where its output lies beside the region."""
    region = shown_region(case, network_model(network))
    sections = [
        Section(facts={"Outcome": "The market cannot clear.", "Limits": cause}, failed=True),
        Section("Flexibility", [region.text], [] if region.figure is None else [region.figure]),
    ]
    return _write(case, sections, checked_page(file))


def _with_settlement(given: Result | Settlement) -> tuple[Result, Settlement | None, list[str]]:
    """And why there is none, if there should be one."""
    if isinstance(given, Settlement):
        return given.result, given, []
    if not isinstance(given, Result):
        raise CaseError(f"Expected a result of clear_market, dispatch or settle, not {type(given).__name__}.")
    try:
        return given, settle(given) if has_tariff(given) else None, []
    except SharingError as error:
        return given, None, [f"The sharing rules are not compared: {error}"]


def _devices_and_bills(result: Result, drawn: dict[str, Figure], with_bills: bool) -> list[Section]:
    fleets, money = result.case.fleets, result.case.settings.currency
    title = listed([*(fleet.device.noun(2) for fleet in fleets), *["bills"] * with_bills]).capitalize()
    of_devices = those(drawn, *(fleet.device.result_name for fleet in fleets))
    if not with_bills:
        return [Section(title, figures=of_devices)] if fleets else []
    text = "A negative payment is income. Total cost adds the user's disutility and the costs of its devices."
    sums = ["payment", "total_cost"]
    if not has_tariff(result):
        text += " Going alone means balancing alone, with the same devices."
        sums += ["cost_alone", "gain"]
    units = {"energy_bought": "kWh", "energy_sold": "kWh", **dict.fromkeys(sums, money)}
    bills = with_units(result.bills, ["user"], units).dropna(axis=1, how="all")
    largest = bills.loc[result.bills["payment"].abs().nlargest(MOST_ROWS).index.sort_values()]
    table = {caption("Bills", bills, "with the largest payments or incomes"): largest}
    return [Section(title, [text], [*of_devices, drawn["bills"]], table)]


def _write(case: Case, sections: list[Section], file: Path) -> Path:
    if about := [text for text in (case.settings.source, *case.settings.notes) if text]:
        sections = [*sections, Section("About the case", about)]
    page = render(case.settings.title or "Energy sharing", case_size(case), sections)
    return write_files({file.name: page}, file.parent)[0]


def _figures(result: Result, settlement: Settlement | None, region: Figure | None) -> dict[str, Figure]:
    drawn = {"network": market_figures.network_figure(result), "prices": market_figures.price_figure(result)}
    if isinstance(result, MarketResult):
        drawn["convergence"] = market_figures.convergence_figure(result)
    if region is not None:
        drawn["region"] = region
    for fleet in result.case.fleets:
        drawn[fleet.device.result_name] = market_figures.device_figure(result, fleet)
    if settlement is None:
        return drawn | {"bills": market_figures.bills_figure(result)}
    return drawn | settlement_figures(settlement)
