"""The DC power flow, which is the paper's network: lossless, with Kirchhoff's voltage law on each loop."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case.network import Network
from pyomo_sharing.case.topology import net_shift
from pyomo_sharing.components import Data, Relation
from pyomo_sharing.condition import Condition
from pyomo_sharing.networks import checks
from pyomo_sharing.networks.checks import Claim
from pyomo_sharing.networks.linear_flow import LinearPowerFlow
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.networks.power_flow import Flows, PowerFlow


class Dc(NetworkModel):
    name = "dc"

    def add_laws(self, m: pyo.Block) -> None:
        m.loops = pyo.Set(within=m.lines)  # each is named by the line that closes it
        m.loop_lines = pyo.Param(m.loops, within=pyo.Any)  # (line, its signed share of the largest reactance)
        m.loop_shift = pyo.Param(m.loops)
        m.loop_law = pyo.Constraint(m.loops, m.periods, rule=loop_law)

    def data(self, network: Network) -> Data:
        return super().data(network) | loop_data(network, network.lines["line"].tolist())

    def power_flow(self, network: Network) -> PowerFlow:
        return DcPowerFlow(network)

    def conditions(self, claim: Claim) -> Iterator[Condition]:
        yield checks.flows_match(claim)
        yield from checks.line_limits(claim, claim.flows)
        yield checks.prices_follow(claim, "limits")


def loop_law(m: pyo.Block, loop: str, t: int) -> Relation:
    """Kirchhoff's voltage law: the angle differences round a loop add up to nothing."""
    return sum(share * m.flow[line, t] for line, share in m.loop_lines[loop]) == -m.loop_shift[loop]


def loop_data(network: Network, lines: Sequence[Any]) -> Data:
    """Each loop's law, divided by its largest reactance so that it reads in kW. `lines` are their names."""
    shift = network.lines["phase_shift"].to_numpy()
    loops = {} if network.topology.is_radial else network.topology.loops
    loop_lines: dict[Any, Iterable[tuple[Any, float]]] = {}
    loop_shift = {}
    for closing, loop in loops.items():
        reactance = [float(network.topology.reactance[line]) for line, _ in loop]
        if not any(reactance):
            reactance = [1.0] * len(loop)  # ideal lines share a flow as equal ones would
        largest = max(map(abs, reactance))
        shares = ((lines[line], sign * x / largest) for (line, sign), x in zip(loop, reactance, strict=True))
        loop_lines[lines[closing]] = tuple((line, share) for line, share in shares if share)
        radians = math.radians(net_shift(loop, shift))
        loop_shift[lines[closing]] = radians * 1000 * (network.base_kv or 0) ** 2 / largest
    return {"loops": list(loop_lines), "loop_lines": loop_lines, "loop_shift": loop_shift}


class DcPowerFlow(LinearPowerFlow):
    def __init__(self, network: Network) -> None:
        laws = loop_data(network, range(len(network.lines)))
        cells = [(row, *entry) for row, loop in enumerate(laws["loop_lines"].values()) for entry in loop]
        rows, lines, shares = np.reshape(cells, (-1, 3)).T
        loops = sparse.csr_matrix(
            (shares, (rows.astype(int), lines.astype(int))), (len(laws["loops"]), len(network.lines))
        )
        self._shift = -np.array(list(laws["loop_shift"].values()))
        super().__init__(network, loops)

    def solve(self, withdrawal: Floats, periods: Ints) -> Flows:
        flow = self._flow(withdrawal, np.broadcast_to(self._shift, (len(withdrawal), len(self._shift))))
        return Flows(flow, flow[:, :0], flow[:, :0], flow[:, :0])

    def limited_at_rest(self) -> Floats:
        return self._flow(np.zeros((1, len(self.network.buses))), self._shift[None])[:, self.limited_lines]
