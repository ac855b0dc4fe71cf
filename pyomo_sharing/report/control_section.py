"""The report's section on the street without control, alone, and with sharing."""

from pyomo_sharing.errors import SharingError
from pyomo_sharing.report.cells import with_units
from pyomo_sharing.report.market_figures import control_figure
from pyomo_sharing.report.page import MOST_ROWS, Section, caption
from pyomo_sharing.results.control import compare_control
from pyomo_sharing.results.result import Result

_TITLE = "Without control, alone, and with sharing"
_TEXT = (
    "Uncontrolled devices follow their habits: cars charge on arrival, and heat pumps hold the middle of "
    "their range. Alone, each member plans against the tariff. Both ignore the network's limits. "
    "Own cost is disutility, wear, curtailment and the cost of energy that was not delivered."
)


def control_sections(result: Result) -> list[Section]:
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
    tables = {"The three modes": with_units(modes, ["mode"], units)}
    if len(overloads):
        longest = overloads.nlargest(MOST_ROWS, "hours").sort_index()
        tables[caption("Broken limits, in kW or p.u.", overloads, "that last longest")] = longest
    missed = modes.loc[~modes["keeps_device_limits"], "mode"]
    warnings = [f'In the mode "{mode}", a device misses its limits, such as comfort.' for mode in missed]
    figures = [control_figure(result, comparison)] if len(result.case.times) > 1 else []
    return [Section(_TITLE, [_TEXT, *warnings], figures, tables)]
