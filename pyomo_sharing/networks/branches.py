"""A radial grid as a tree of branches. A branch is a line, or all the lines that run in parallel.

Lines are parallel if they join the same two buses, or buses that couplers make one, as in a substation
with two busbars. A *coupler* is a line on a longer loop that has neither an impedance nor a limit.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Complexes, Floats, Ints, Mask
from pyomo_sharing.case.network import Network
from pyomo_sharing.case.topology import Topology, net_shift
from pyomo_sharing.errors import CaseError
from pyomo_sharing.text import listed

_LOOPS_SHOWN = 5
_CANCELLED = 1e-9  # of the admittances' sizes


@dataclass(frozen=True, eq=False)
class Branches:
    """A branch runs where its lead does, and is known by the bus that it feeds."""

    order: Ints  # the fed buses, parents first
    parent: Ints  # by bus; -1 for a reference
    impedance: Complexes  # by bus, in ohms
    of_line: Ints
    direction: Ints  # by line: 1 if it starts on the parent's side, else -1
    share: Complexes  # by line: its part of the branch's complex power
    lead: Ints  # by line: the one in its branch with the largest share

    @classmethod
    def of(cls, topology: Topology, lines: pd.DataFrame, model: str) -> "Branches":
        """Refuses a grid that is not radial, in the name of the network model that needs it."""
        ohms = lines["resistance"].to_numpy() + 1j * lines["reactance"].to_numpy()
        is_coupler = np.zeros(len(lines), bool)
        is_coupler[[line for loop in topology.loops.values() if len(loop) > 2 for line, _ in loop]] = True
        is_coupler &= (ohms == 0) & np.isinf(lines["limit"].to_numpy())
        node = topology.islands_without(~is_coupler)
        bundle = _bundles(node[topology.from_bus], node[topology.to_bus], is_coupler)
        share = _shares(ohms, bundle, lines["line"])

        leads = np.zeros(bundle.max(initial=-1) + 1, int)
        largest_last = np.argsort(np.abs(share), stable=True)
        leads[bundle[largest_last]] = largest_last
        lead, leads = leads[bundle], np.sort(leads)
        ends = {name: getattr(topology, name)[leads] for name in ("from_bus", "to_bus", "reactance")}
        skeleton = replace(topology, **ends)
        _require_radial(skeleton, lines["line"].iloc[leads].tolist(), model)
        _require_equal_shifts(topology, lines, model)

        order, parent = np.array(list(skeleton.tree), int), np.full(len(node), -1)
        parent[order] = [above for above, _ in skeleton.tree.values()]
        start, end = topology.from_bus[lead], topology.to_bus[lead]
        is_lead_forward = parent[end] == start
        of_line = np.where(is_lead_forward, end, start)
        is_forward = is_lead_forward == (node[topology.from_bus] == node[start])
        impedance = np.zeros(len(node), complex)
        impedance[of_line] = (ohms * np.conj(share))[lead]
        return cls(order, parent, impedance, of_line, np.where(is_forward, 1, -1), share, lead)

    @property
    def followers(self) -> Ints:
        """The lines that run beside their branch's lead."""
        return np.flatnonzero(self.lead != np.arange(len(self.lead)))

    def way_to(self, buses: Ints) -> Floats:
        """A row for each of these buses, with 1 for each branch between it and its reference."""
        way = np.zeros((len(buses), len(self.parent)))
        for row, bus in enumerate(buses.tolist()):
            while self.parent[bus] >= 0:
                way[row, bus], bus = 1, self.parent[bus]
        return way


_known: WeakKeyDictionary[Topology, Branches] = WeakKeyDictionary()


def branches_of(network: Network, model: str) -> Branches:
    """Found once for all parts of a case, since they share their topology and their lines."""
    if network.topology not in _known:
        _known[network.topology] = Branches.of(network.topology, network.lines, model)
    return _known[network.topology]


def _bundles(start: Ints, end: Ints, is_alone: Mask) -> Ints:
    """Numbers the lines, with one number for those between the same two nodes."""
    keys = np.column_stack([np.minimum(start, end), np.maximum(start, end), is_alone.cumsum() * is_alone])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _shares(ohms: Complexes, bundle: Ints, names: pd.Series) -> Complexes:
    """Ideal lines carry all of their bundle's power, in equal parts."""

    def with_the_others(values: np.ndarray) -> np.ndarray:
        total = np.zeros(len(bundle), values.dtype)
        np.add.at(total, bundle, values)
        return total[bundle]

    is_ideal = ohms == 0
    admittance = np.where(with_the_others(is_ideal), is_ideal, 1 / np.where(is_ideal, 1, ohms))
    total = with_the_others(admittance)
    if (cancel := np.abs(total) < _CANCELLED * np.abs(admittance)).any():
        lines = listed(names[cancel].tolist())
        raise CaseError(f"lines.csv: the impedances of the parallel lines {lines} cancel each other.")
    return np.conj(admittance / total)


def _require_radial(skeleton: Topology, names: list[str], model: str) -> None:
    problems = [
        f"{model} needs a radial grid, but this one is meshed: line {names[closing]} closes a loop with "
        f"{listed([names[line] for line, _ in loop[1:]], most=12)}. Open the loop, or use the dc network."
        for closing, loop in skeleton.loops.items()
    ]
    if len(problems) > _LOOPS_SHOWN:
        problems[_LOOPS_SHOWN:] = [f"There are {len(problems):,} such loops in all."]
    if problems:
        raise CaseError(*problems)


def _require_equal_shifts(topology: Topology, lines: pd.DataFrame, model: str) -> None:
    for loop in topology.loops.values():
        if net_shift(loop, lines["phase_shift"].to_numpy()):
            names = listed([lines["line"].iloc[line] for line, _ in loop])
            raise CaseError(
                f"lines.csv: the parallel lines {names} differ in phase_shift, so power circles between "
                f"them, which {model} does not model. Use the dc network."
            )
