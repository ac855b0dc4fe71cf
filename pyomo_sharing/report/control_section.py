"""The report's section on the street without control, alone, and with sharing."""

import pandas as pd

from pyomo_sharing.analysis.control import ControlComparison, compare_control
from pyomo_sharing.errors import SharingError
from pyomo_sharing.report.cells import with_decimals, with_units
from pyomo_sharing.report.gains import under_first_rule
from pyomo_sharing.report.market_figures import control_figure
from pyomo_sharing.report.page import MOST_ROWS, Section, caption
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.settlement import Settlement

_TITLE = "Without control, alone, and with sharing"
_TEXT = (
    "Uncontrolled devices follow their habits: cars charge on arrival, and heat pumps hold the middle of "
    "their range. Alone, each member plans against the tariff. Both ignore the network's limits, "
    "so bills alone can be lower than those without sharing below, which keep them. "
    "Own cost is disutility, wear, curtailment and the cost of energy that was not delivered."
)


def control_sections(result: Result, settlement: Settlement | None) -> list[Section]:
    """None unless a device has a habit."""
    if all(fleet.device.uncontrolled(fleet.units) is None for fleet in result.case.fleets):
        return []
    try:
        comparison = compare_control(result)
    except SharingError as error:
        return [Section(_TITLE, [str(error)])]
    modes, overloads, money = comparison.modes, comparison.overloads, result.case.settings.currency
    units = {"peak_import": "kW", "peak_export": "kW", "overload_hours": "h"}
    units |= {"own_cost": money, "total_cost": money}
    totals = with_units(modes, ["mode"], units)
    tables = {"The three modes": with_decimals(totals, dict.fromkeys(totals.columns[-2:], 2))}
    if len(overloads):
        longest = overloads.nlargest(MOST_ROWS, "hours").sort_index()
        tables[caption("Broken limits, in kW or p.u.", overloads, "that last longest")] = longest
    bills = _bills(comparison, settlement)
    shown = bills.nlargest(MOST_ROWS, "uncontrolled").sort_index()
    tables[caption(f"Payments, in {money}", bills, "highest")] = with_decimals(shown, dict.fromkeys(bills, 2))
    missed = modes.loc[~modes["keeps_device_limits"], "mode"]
    warnings = [f'In the mode "{mode}", a device misses its limits, such as comfort.' for mode in missed]
    collapsed = overloads.loc[overloads["kind"] == "collapse", "mode"]
    warnings += [
        f'In the mode "{mode}", the voltage collapses, so it has no peak and no bills.' for mode in collapsed
    ]
    figures = [control_figure(result, comparison)] if len(result.case.times) > 1 else []
    return [Section(_TITLE, [_TEXT, *warnings], figures, tables)]


def _bills(comparison: ControlComparison, settlement: Settlement | None) -> pd.DataFrame:
    """Bus prices leave the rent with the operator, so sharing is shown by a settlement's first rule."""
    bills = comparison.bills
    by_mode = {
        str(mode): rows.set_index("user")["payment"] for mode, rows in bills.groupby("mode", sort=False)
    }
    name, payments = "at bus prices", by_mode.pop("sharing")
    if settlement is not None:
        name = settlement.rules[0]
        payments = under_first_rule(settlement.table).set_index("user")["payment"]
    return pd.DataFrame(by_mode | {f"sharing, {name}": payments}).reset_index()
