"""The region that a report shows, and why a market that cleared can have its output outside it."""

from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from pyomo_sharing.case import Case
from pyomo_sharing.errors import SharingError
from pyomo_sharing.files.timeseries.timeline import time_labels
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.region import absorbable_region
from pyomo_sharing.region.diagnosis import left_out
from pyomo_sharing.report.region_figures import region_figure
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.text import amount, listed
from pyomo_sharing.tolerances import NOISE


class ShownRegion(NamedTuple):
    figure: Figure | None
    text: str


def shown_region(case: Case, model: NetworkModel, result: Result | None = None) -> ShownRegion:
    """The region of all prosumer buses if they are few, and else of the two with the most output."""
    peak = pd.Series(case.values("renewable").max(axis=0), case.table("users")["bus"].to_numpy()).dropna()
    by_bus, is_small = peak.groupby(level=0).sum(), len(case.topology.buses) <= 100
    if by_bus.empty:
        return ShownRegion(None, "The case has no renewable output, so it has no absorbable region.")
    buses = None if len(by_bus) <= 2 + is_small else by_bus.nlargest(2).index.tolist()
    try:
        region = absorbable_region(
            case, buses=buses, tolerance=None if is_small else 0.01, network=model.linear
        )
    except SharingError as error:
        return ShownRegion(None, f"The absorbable region is not shown: {error}")
    text = "The region holds the renewable outputs that the microgrid can absorb, by the market or centrally."
    if buses:
        text += f" Of {len(by_bus):,} prosumer buses it shows the largest two; the others keep their output."
    if unused := left_out(case):
        text += f" It does not count on {' or '.join(unused)}."
    if model.linear is not model:
        text += " It is linear, by LinDistFlow, so on the AC network an output inside it can still fail."
    if result is None or region.contains(region.output):
        return ShownRegion(region_figure(region), text)

    period = list(time_labels(case.times)).index(region.time) if len(case.times) > 1 else 0
    if result._outcome.failed()[period]:
        text += " The output shown lies outside it, in a period that failed."
        return ShownRegion(region_figure(region), text)
    means = _means_of_clearing(result, period)
    text += f" The output shown lies beyond it, and the market still clears: {listed([*means.values()])}."
    return ShownRegion(region_figure(region, cleared_with=listed([*means])), text)


def _means_of_clearing(result: Result, period: int) -> dict[str, str]:
    """What the market used and a region does not count on, each with its power in words."""
    accounts, means = result._accounts, {}
    if (curtailed := accounts.choices.curtailed[period].sum()) > NOISE:
        means["curtailment"] = f"{amount(curtailed, digits=3)} kW are curtailed"
    for fleet, _, net_demand in accounts.schedules():
        taken, given = net_demand[period].clip(min=0).sum(), -net_demand[period].clip(max=0).sum()
        powers = {"take": taken, "give": given}
        if does := [f"{verb} {amount(kw, digits=3)} kW" for verb, kw in powers.items() if kw > NOISE]:
            means[fleet.device.noun(2)] = f"{fleet.device.noun(2)} {listed(does)}"
    if "losses" in result._model.quantities and not means:
        means["losses"] = "losses take some of it, and hold the voltage down"
    if result._participants:
        means["participants' models"] = "participants answer by models of their own"
    return means or {"its tolerance": "the difference is within its tolerance"}
