"""The AC power flow of a radial grid: the exact branch flow (DistFlow) equations, without relaxation.

A line's `flow` and `reactive_flow` enter at its start, and its end receives them less the losses.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.case.network import Network
from pyomo_sharing.components import Data, Relation, by_period
from pyomo_sharing.condition import Condition
from pyomo_sharing.errors import CaseError
from pyomo_sharing.networks import checks
from pyomo_sharing.networks.ac_flow import AcPowerFlow
from pyomo_sharing.networks.branches import branches_of
from pyomo_sharing.networks.checks import Claim
from pyomo_sharing.networks.lindistflow import LinDistFlow
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.networks.power_flow import Flows, NetworkState, PowerFlow
from pyomo_sharing.tariffs.terms import add_loss_fees
from pyomo_sharing.text import named

_COLLAPSED = 0.25  # of the reference voltage: well below the most that a grid can carry, and above 0


class Ac(LinDistFlow):
    name = "ac"
    quantities = ("voltage", "losses", "current")
    is_convex = False
    line_unit = "kVA"
    limit_remark = "Under ac a line's limit is on its current, which reactive power and losses add to"
    breakdown = "the collapse of the voltage"
    without_resistance = "nothing is lost"

    @property
    def linear(self) -> NetworkModel:
        return LinDistFlow()

    def require_fit(self, network: Network) -> None:
        super().require_fit(network)
        if closed := network.lines["line"][network.lines["limit"] == 0].tolist():
            raise CaseError(
                f"lines.csv: {named('line', closed)} may carry no current at all, which leaves the prices "
                "behind a line undefined under ac. Remove it, or give it a limit above 0."
            )

    def add_variables(self, m: pyo.Block) -> None:
        super().add_variables(m)
        add_losses(m)

    @staticmethod
    def line_limit(m: pyo.Block, line: str, t: int) -> Relation:
        """On the current. It is divided by twice the limit, so that its dual is a price per kVA."""
        return m.squared_current[line, t] / (2 * m.limit[line]) <= m.limit[line] / 2

    def data(self, network: Network) -> Data:
        lossy = network.lines["line"][is_lossy(network)].tolist()
        fees = by_period(lossy, self.series(network)["loss_fee"])
        return super().data(network) | {"lossy_lines": lossy, "loss_fee": fees}

    def series(self, network: Network) -> dict[str, Floats]:
        fee = network.tariff.fee_at(network.topology.from_bus[is_lossy(network)])
        return super().series(network) | {"loss_fee": fee}

    def flows(self, network: Network, value: Callable[[str], Floats]) -> Flows:
        flows, lossy = super().flows(network, value), is_lossy(network)
        resistance, reactance = network.lines[["resistance", "reactance"]].to_numpy()[lossy].T
        losses = np.zeros(flows.flow.shape)
        losses[:, lossy] = value("apparent_loss") * resistance / np.hypot(resistance, reactance)
        current = np.hypot(flows.flow, value("reactive_flow")) / flows.voltage[:, network.topology.from_bus]
        return replace(flows, losses=losses, current=current)

    def variables(self, network: Network, flows: Flows) -> dict[str, Floats]:
        assert network.base_kv is not None
        impedance = np.hypot(network.lines["resistance"], network.lines["reactance"]).to_numpy()
        lost = impedance * flows.current**2 / (1000 * network.base_kv**2)
        return super().variables(network, flows) | {"apparent_loss": lost[:, is_lossy(network)]}

    def power_flow(self, network: Network) -> PowerFlow:
        return AcPowerFlow(network, branches_of(network, self.name))

    def conditions(self, claim: Claim) -> Iterator[Condition]:
        yield from checks.losses_match(claim)
        yield checks.flows_match(claim)
        yield from checks.line_limits(claim, claim.flows, self.line_unit)
        yield from checks.voltages(claim)
        yield checks.prices_follow(claim, "limits and losses")

    def price_parts(self, network: Network, state: NetworkState) -> dict[str, Floats]:
        parts = super().price_parts(network, state)
        of_voltages = self._caused_by(network, replace(state, line_price=0 * state.line_price))
        return parts | {"voltage": of_voltages, "losses": parts["voltage"] - of_voltages}


def add_losses(m: pyo.Block) -> None:
    """Needs the voltage block's variables. Gives `m.loss`, `m.reactive_loss` and `m.loss_fees`."""
    m.lossy_lines = pyo.Set(within=m.lines)  # those with an impedance

    m.apparent_loss = pyo.Var(m.lossy_lines, m.periods)  # kVA
    m.squared_current = pyo.Expression(m.lines, m.periods, rule=squared_current)
    m.loss = pyo.Expression(m.lines, m.periods, rule=lambda m, *i: _part_of_loss(m, m.resistance, *i))
    m.reactive_loss = pyo.Expression(m.lines, m.periods, rule=lambda m, *i: _part_of_loss(m, m.reactance, *i))
    add_loss_fees(m)

    m.branch_flow = pyo.Constraint(m.lossy_lines, m.periods, rule=branch_flow)
    m.no_collapse = pyo.Constraint(m.fed_buses, m.periods, rule=no_collapse)
    m.nonlinear_laws = ("branch_flow", "line_limit")  # which every solver takes, by SQP if need be


def squared_current(m: pyo.Block, line: str, t: int) -> Any:
    """The current is in kVA at 1 p.u."""
    start, _ = m.ends[line]
    return (m.flow[line, t] ** 2 + m.reactive_flow[line, t] ** 2) / m.squared_voltage[start, t]


def branch_flow(m: pyo.Block, line: str, t: int) -> Relation:
    """A line loses its impedance times its squared current. It is an equation, and not the cone's bound."""
    return m.apparent_loss[line, t] - m.sag_unit / 2 * m.impedance[line] * m.squared_current[line, t] == 0


def no_collapse(m: pyo.Block, bus: str, t: int) -> Relation:
    """Keeps a solver away from dividing by 0. It binds in no answer."""
    return m.sag[bus, t] <= (1 - _COLLAPSED**2) * m.reference_voltage**2 / m.sag_unit


def _part_of_loss(m: pyo.Block, part: pyo.Param, line: str, t: int) -> Any:
    return part[line] / m.impedance[line] * m.apparent_loss[line, t] if line in m.lossy_lines else 0


def is_lossy(network: Network) -> Mask:
    return np.asarray(network.lines[["resistance", "reactance"]].to_numpy().any(axis=1))
