"""Checks a result by pandapower's AC power flow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.case.topology import net_shift
from pyomo_sharing.errors import CaseError, NotConvergedError
from pyomo_sharing.files.timeseries.timeline import time_labels
from pyomo_sharing.importers.grids.extra import require
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.text import counted

_LEAST_REACTANCE = 1e-8  # p.u.; an ideal line needs some, if its flow is to be known
_TOLERANCE = 1e-7  # p.u.; rounding on such a line leaves a tenth of it
_SLACK = 1e-6  # of a limit, within which it counts as kept


@dataclass(frozen=True, eq=False, repr=False)
class AcCheck:
    """A result beside an AC power flow. Every error is the AC value less the result's.

    Attributes
    ----------
    voltages : pandas.DataFrame
        `time`, `bus`, and in p.u. `voltage`, `ac_voltage`, `error`, `v_min` and `v_max`. Under the dc
        network, `voltage` and `error` are NaN.
    flows : pandas.DataFrame
        `time` and `line`; `flow`, `ac_flow` and `error` in kW; `loading` and `ac_loading` as shares of the
        line's limit.
    losses : pandas.DataFrame
        `time`, and the `losses` of the AC power flow in kW.
    voltage_error, flow_error, loading_error : float or None
        The largest absolute error: in p.u., in kW, and as a share of a line's limit. None if there is
        nothing to compare.
    violations : pandas.DataFrame
        `time`, `limit`, `id`, `value` and `bound` of each limit that the AC power flow breaks.
    """

    voltages: pd.DataFrame
    flows: pd.DataFrame
    losses: pd.DataFrame

    @property
    def voltage_error(self) -> float | None:
        """The largest error in p.u., or None for the dc network."""
        return _largest(self.voltages["error"])

    @property
    def flow_error(self) -> float | None:
        """The largest error in kW."""
        return _largest(self.flows["error"])

    @property
    def loading_error(self) -> float | None:
        """The largest error as a share of a line's limit, or None if no line has one."""
        return _largest(self.flows["ac_loading"] - self.flows["loading"])

    @property
    def violations(self) -> pd.DataFrame:
        """The limits that the AC power flow breaks: time, limit, id, value, bound."""
        voltages, flows = self.voltages, self.flows.assign(loading_limit=1.0)
        parts = []
        for table, key, value, bound, sign in (
            (flows, "line", "ac_loading", "loading_limit", 1),
            (voltages, "bus", "ac_voltage", "v_max", 1),
            (voltages, "bus", "ac_voltage", "v_min", -1),
        ):
            broken = table.loc[sign * (table[value] - table[bound]) > _SLACK, ["time", key, value, bound]]
            broken.insert(1, "limit", bound.removesuffix("_limit"))
            parts.append(broken.set_axis(["time", "limit", "id", "value", "bound"], axis=1))
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def __repr__(self) -> str:
        errors = [
            ("voltage error {:.2g} p.u.", self.voltage_error),
            ("loading error {:.1%}", self.loading_error),
            ("flow error {:,.4g} kW", self.flow_error),
            ("losses {:,.4g} kW", self.losses["losses"].max()),
        ]
        largest = ", ".join(text.format(value) for text, value in errors if value is not None)
        periods, violations = counted(len(self.losses), "period"), counted(len(self.violations), "violation")
        return f"<AcCheck of {periods}: largest {largest}; {violations}>"


def _largest(errors: pd.Series) -> float | None:
    return float(errors.abs().max()) if errors.notna().any() else None


def check_ac(result: Result, *, time: object = None) -> AcCheck:
    """Run pandapower's AC power flow on the net demands of a result.

    Each island's reference bus supplies the losses and the reactive power. No other bus holds its voltage.

    Parameters
    ----------
    result : Result
        What `dispatch` or `clear_market` gave, for a case with lines and `base_kv`.
    time : str, datetime or list of them, optional
        The start of each period to check. By default up to five are taken: those with the highest loading,
        the highest and lowest net demand, and the highest and lowest voltage.

    Returns
    -------
    AcCheck
        The voltages, flows and losses beside the result's, and the limits that the AC power flow breaks.

    Raises
    ------
    CaseError
        If `result` is not a result, the case has no lines or no `base_kv`, `time` is empty or names a period
        without a result, or pandapower (the extra `grids`) is not installed.
    NotConvergedError
        If the AC power flow finds no solution.
    """
    if not isinstance(result, Result):
        raise CaseError(
            f"check_ac needs a result of dispatch or clear_market, not a {type(result).__name__}."
        )
    case = result.case
    if case.table("lines").empty:
        raise CaseError("The case has no lines, so there is no power flow to check. Add lines.csv.")
    if case.settings.base_kv is None:
        raise CaseError(
            "case.toml: an AC power flow needs base_kv, the voltage that the lines' ohms refer to."
        )
    periods = [_check_period(result, stamp) for stamp in _chosen_times(result, time)]
    return AcCheck(*(pd.concat(tables, ignore_index=True) for tables in zip(*periods, strict=True)))


def _chosen_times(result: Result, time: object) -> list[Any]:
    demand = result.allocations.groupby("time")["net_demand"].sum()
    if time is None:
        flows, voltages = result.flows, result.voltages
        times = [demand.idxmax(), demand.idxmin()]
        if np.isfinite(flows["limit"]).any():
            load = flows.get("current", flows["flow"].abs())
            times.append(flows["time"].iloc[(load / flows["limit"]).fillna(0).argmax()])
        if len(voltages):
            times += (
                voltages["time"].iloc[[voltages["voltage"].argmax(), voltages["voltage"].argmin()]].tolist()
            )
        return sorted(set(times))
    given: Any = time if pd.api.types.is_list_like(time) else [time]
    times = sorted({result.case.at(stamp).times[0] for stamp in given})
    if not times:
        raise CaseError("time is empty. Give a time stamp, or leave it out for the most stressed periods.")
    if unsolved := [stamp for stamp in times if stamp not in demand.index]:
        raise CaseError(
            f"The period {time_labels(pd.Index(unsolved))[0]} has no result to check. Choose another."
        )
    return times


def _check_period(result: Result, time: Any) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    case = result.case.at(time)
    network, buses = case.network, case.topology.buses

    def at_buses(table: pd.DataFrame, column: str) -> Floats:
        return table[table["time"] == time].groupby("bus")[column].sum().reindex(buses).to_numpy(float)

    demand, imported, exported = np.nan_to_num(
        [
            at_buses(result.allocations, "net_demand"),
            *(at_buses(result.grid, c) for c in ("imported", "exported")),
        ]
    )
    voltage, sent, received = _power_flow(
        case, demand - imported + exported + 1j * network.values("reactive_demand")[0]
    )

    voltages = pd.DataFrame({"time": time, "bus": buses, "voltage": at_buses(result.voltages, "voltage")})
    voltages = voltages.assign(ac_voltage=voltage, error=voltage - voltages["voltage"])
    voltages["v_min"] = np.where(network.is_fed, network.values("v_min")[0], 0.0)
    voltages["v_max"] = np.where(network.is_fed, network.values("v_max")[0], np.inf)

    flows = result.flows[result.flows["time"] == time]
    limit = flows["limit"].where(np.isfinite(flows["limit"]))
    # What heats a line is its current, here in kVA at a voltage of 1 p.u.
    current = np.abs(sent) / voltage[case.topology.from_bus]
    flows = flows[["time", "line", "flow"]].assign(
        ac_flow=sent.real,
        error=sent.real - flows["flow"],
        loading=flows.get("current", flows["flow"].abs()) / limit,
        ac_loading=current / limit,
    )
    return voltages, flows, pd.DataFrame({"time": [time], "losses": (sent - received).real.sum()})


def _power_flow(case: Case, demand: Any) -> tuple[Floats, Any, Any]:
    """For kVA taken at each bus: the voltages, and the kVA that enter and that leave each line."""
    pandapower = require("pandapower", "The AC check")
    topology, lines = case.topology, case.table("lines")
    # In per unit of the case's own size, one tolerance serves a street and a country.
    base_kva = float(np.abs(demand).sum()) or 1.0
    assert case.settings.base_kv is not None
    base_ohm = 1000 * case.settings.base_kv**2 / base_kva
    r, x = (lines[column].to_numpy() / base_ohm for column in ("resistance", "reactance"))
    x = np.where(np.abs(x) < _LEAST_REACTANCE, _LEAST_REACTANCE, x)
    # Only a loop's net shift moves power. Leaving out the rest lets the iteration start from flat angles.
    shift = np.zeros(len(lines))
    for closing, loop in topology.loops.items():
        shift[closing] = net_shift(loop, lines["phase_shift"].to_numpy())

    net = pandapower.create_empty_network(sn_mva=1.0, add_stdtypes=False)
    buses = pandapower.create_buses(net, len(demand), vn_kv=1.0)
    pandapower.create_loads(net, buses, demand.real / base_kva, demand.imag / base_kva)
    for reference in topology.references.tolist():
        pandapower.create_ext_grid(net, reference, vm_pu=case.network.source_voltage[reference])
    # A transformer of ratio 1 is the one element that has both an impedance and a phase shift.
    pandapower.create_transformers_from_parameters(
        net,
        topology.from_bus,
        topology.to_bus,
        sn_mva=1.0,
        vn_hv_kv=1.0,
        vn_lv_kv=1.0,
        vkr_percent=100 * r,
        vk_percent=100 * np.sign(x) * np.hypot(r, x),
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=shift,
    )
    try:
        start = "flat" if topology.is_radial else "dc"
        pandapower.runpp(net, init=start, tolerance_mva=_TOLERANCE, max_iteration=50, numba=False)
    except pandapower.LoadflowNotConverged:
        raise NotConvergedError(
            f"The AC power flow found no solution in period {time_labels(case.times)[0]}: with only the "
            "reference bus to hold the voltage, the grid may be unable to carry these flows. Check base_kv "
            "and the lines' ohms, or tighten the limits."
        ) from None
    ends = net.res_trafo * base_kva
    sent, returned = (
        (ends[f"p_{side}_mw"] + 1j * ends[f"q_{side}_mvar"]).to_numpy() for side in ("hv", "lv")
    )
    return net.res_bus["vm_pu"].to_numpy(), sent, -returned
