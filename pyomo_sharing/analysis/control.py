"""Peaks, overloads and bills without control, alone against the tariff, and with sharing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyomo_sharing.analysis.flows_alone import flows_alone
from pyomo_sharing.analysis.uncontrolled import plans_uncontrolled
from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import CaseError
from pyomo_sharing.networks.power_flow import Flows
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.tolerances import OVERLOAD

_OVERLOAD_COLUMNS = ["mode", "kind", "id", "limit", "worst", "excess", "hours"]


@dataclass(frozen=True, eq=False)
class ControlComparison:
    """The same members under three modes of control.

    - `uncontrolled`: cars charge on arrival, and heat pumps hold the middle of their range. Everything else
      answers the tariff. Cars whose session began before the series all start in its first period.
    - `alone`: each home plans all its devices against the tariff.
    - `sharing`: the result itself.

    The first two ignore the network's limits, and trade through each home's nearest connection.

    Attributes
    ----------
    modes : pandas.DataFrame
        By `mode`: `peak_import` and `peak_export` in kW, and `overload_hours`. In money, `payments`,
        `operator_balance`, `own_cost` and `total_cost`; compare the last, since a settlement hands the
        balance back. `keeps_device_limits` is false if, say, a thermostat lets a house get too cold. The
        devices' totals follow, as in a result's summary.
    overloads : pandas.DataFrame
        `mode, kind, id, limit, worst, excess, hours` for each broken limit, in the limit's unit. Under `ac`,
        the kind `collapse` has the hours without any power flow, and that mode's peaks and payments are NaN.
    bills : pandas.DataFrame
        `mode, user, payment, own_cost`, in money. The own cost is disutility, curtailment, wear, and the cost
        of energy that cars did not get.
    load : pandas.DataFrame
        The kW from the grid, as times x modes.
    """

    modes: pd.DataFrame
    overloads: pd.DataFrame
    bills: pd.DataFrame
    load: pd.DataFrame


def compare_control(result: Result) -> ControlComparison:
    """Set a result beside the same members without control, and each alone against the tariff.

    Parameters
    ----------
    result : Result
        Of `clear_market` or `dispatch`.

    Returns
    -------
    ControlComparison
        The peaks, overloads and bills of the three modes.

    Raises
    ------
    CaseError
        If a period failed, a user has no grid connection, or a participant stood in for one.
    SolverError
        If the members' own plans cannot be found.
    """
    if not isinstance(result, Result):
        raise CaseError(f"Expected a result of clear_market or dispatch, not {type(result).__name__}.")
    accounts, case = result._accounts, result.case
    if (case.user_connection < 0).any():
        raise CaseError("Comparing control needs a tariff for every user. Connect each island in grid.csv.")
    if result._participants:
        raise CaseError("Comparing control needs every user's data, and that of participants is private.")
    if not accounts.solved.all():
        raise CaseError("Comparing control needs every period solved. See the result's failures.")
    plans = {
        "uncontrolled": plans_uncontrolled(accounts, result._alone),
        "alone": result._alone.plans(),
        "sharing": accounts.choices,
    }
    modes, overloads, bills, load = [], [], [], {}
    for mode, choices in plans.items():
        is_shared = mode == "sharing"
        payment = accounts.payment if is_shared else accounts.payment_alone(choices.net_demand)
        own_cost = accounts.households.own_cost(choices)
        imported = accounts.state.imported
        flows: Flows = accounts.state
        if not is_shared:  # each member then uses its nearest connection
            imported, flows = flows_alone(case, accounts.model.power_flow(case.network), choices.net_demand)
            payment += accounts.cost_of_losses(flows.losses, accounts.without_noise(choices.net_demand))
        broken, hours = _overloads(accounts, imported, flows)
        load[mode] = choices.net_demand.sum(axis=1) + flows.losses.sum(axis=1)
        overloads += [(mode, *row) for row in broken]
        by_user = {"payment": payment.sum(axis=0), "own_cost": own_cost.sum(axis=0)}
        bills.append(pd.DataFrame({"mode": mode, "user": case.user_ids, **by_user}))
        modes.append(
            {
                "mode": mode,
                "peak_import": np.maximum(load[mode].max(), 0.0),
                "peak_export": np.maximum(-load[mode].min(), 0.0),
                "overload_hours": hours,
                "payments": payment.sum(),
                "operator_balance": accounts.totals()["operator_balance"] if is_shared else 0.0,
                "own_cost": own_cost.sum(),
                "total_cost": accounts.total_cost if is_shared else payment.sum() + own_cost.sum(),
                **_service(accounts, choices),
            }
        )
    return ControlComparison(
        pd.DataFrame(modes),
        pd.DataFrame(overloads, columns=_OVERLOAD_COLUMNS),
        pd.concat(bills, ignore_index=True),
        pd.DataFrame(load, case.times),
    )


def _service(accounts: Accounts, choices: Choices) -> dict[str, float]:
    """What the members get for their money. A habit can break its device's limits, such as comfort."""
    totals: dict[str, float] = {}
    is_kept = True
    for owned in accounts.households.equipment:
        schedule = choices.schedules[owned.name]
        totals |= owned.fleet.device.totals(owned.fleet.units, schedule, accounts.solved)
        is_kept &= not any((miss > OVERLOAD * (1 + size)).any() for miss, size in owned.misses(schedule))
    return {"keeps_device_limits": is_kept, **totals}


def _overloads(accounts: Accounts, imported: Floats, flows: Flows) -> tuple[list[tuple], float]:
    """A row for each broken limit, and the hours in which any is broken."""
    case, network = accounts.case, accounts.network
    load, voltage = flows.load, flows.voltage
    limits = [
        ("line", network.lines["line"], load, network.lines["limit"].to_numpy(), 1),
        ("import_limit", network.grid["bus"], imported, case.tariff.traded["import_limit"], 1),
        ("export_limit", network.grid["bus"], -imported, case.tariff.traded["export_limit"], 1),
    ]
    if voltage.size:
        fed = network.is_fed
        for name, sign in (("v_min", -1), ("v_max", 1)):
            limits.append(
                (name, network.buses["bus"][fed], voltage[:, fed], network.values(name)[:, fed], sign)
            )
    in_any = np.isnan(voltage).any(axis=1)
    rows = (
        [("collapse", "", np.nan, np.nan, np.nan, in_any.sum() * case.period_hours)] if in_any.any() else []
    )
    for kind, ids, value, given, sign in limits:
        limit = np.broadcast_to(given, value.shape)
        excess = sign * (value - limit)
        is_broken = excess > OVERLOAD * np.maximum(limit, 1)
        in_any |= is_broken.any(axis=1)
        for item in np.flatnonzero(is_broken.any(axis=0)):
            worst, hours = (np.nanargmax(excess[:, item]), item), is_broken[:, item].sum() * case.period_hours
            rows.append((kind, ids.iloc[item], limit[worst], value[worst], excess[worst], hours))
    return rows, float(in_any.sum() * case.period_hours)
