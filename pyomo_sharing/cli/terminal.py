"""How results read on a terminal."""

from typing import Any

import pandas as pd

from pyomo_sharing.case import Case
from pyomo_sharing.report import gains
from pyomo_sharing.report.cells import spelled, with_units
from pyomo_sharing.report.findings import case_size, congested_lines, findings
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.settlement import Settlement

_SMALL = 15  # rows


def describe_case(case: Case) -> str:
    title = case.settings.title.replace("\n", " ")
    return f"{title}: {case_size(case)}" if title else case_size(case)


def describe(result: Result, settlement: Settlement | None, tables: bool = True) -> str:
    """A summary with units, and the tables that are short enough to read."""
    case, money, found = result.case, result.case.settings.currency, findings(result, settlement)
    summary, price = "\n".join([describe_case(case), *found.values()]), f"{money}/kWh"
    if not tables or "Cost" not in found:
        return summary
    frames = [congested_lines(result).head(_SMALL)]
    if len(case.times) == 1 and len(case.topology.buses) <= _SMALL:
        frames.append(with_units(result.prices, ["bus"], dict.fromkeys(result.prices.columns[2:], price)))
    if len(case.times) == 1 and len(case.user_bus) <= _SMALL:
        units = {"elastic_demand": "kW", "net_demand": "kW", "bid": "kW", "payment": money}
        frames.append(with_units(result.allocations, ["user", "bus"], units))
    elif len(case.user_bus) <= _SMALL and settlement:
        frames.append(gains.members_table(settlement))
    elif len(case.user_bus) <= _SMALL:
        units = {"energy_bought": "kWh", "energy_sold": "kWh", "payment": money}
        frames.append(
            with_units(result.bills, ["user"], units | ({} if gains.has_tariff(result) else {"gain": money}))
        )
    return "\n\n".join([summary, *(table(frame) for frame in frames if len(frame))])


def describe_settlement(settlement: Settlement) -> str:
    """The bills first, with or without a tariff, and then the rules side by side."""
    result, case = settlement.result, settlement.result.case
    found = gains.board_findings(result, settlement)
    lines = [describe_case(case), *filter(None, found.values())]
    if not result.certificate.holds or result.summary["uneven_periods"] != 0:
        lines.append(findings(result, settlement)["Outcome"])
    lines += gains.remarks_on_the_rules(settlement)
    parts = ["\n".join(lines), table(gains.rules_table(settlement))]
    if len(case.user_bus) <= _SMALL and len(settlement.rules) == 1:
        parts.append(table(gains.members_table(settlement)))
    elif len(case.user_bus) <= _SMALL and found["Gains"]:
        parts.append(f"Gain by rule ({case.settings.currency}):\n{table(gains.gains_table(settlement))}")
    return "\n\n".join(parts)


def table(rows: Any) -> str:
    """Text to the left, and numbers to the right."""
    columns = []
    for header, cells, is_number in spelled(rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(rows)):
        width = max(map(len, [header, *cells]))
        columns.append([text.rjust(width) if is_number else text.ljust(width) for text in [header, *cells]])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
