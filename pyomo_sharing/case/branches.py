"""A radial grid as a tree of branches. A branch is all the lines between a bus and its parent."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Complexes, Ints
from pyomo_sharing.case.topology import Topology, net_shift
from pyomo_sharing.errors import CaseError
from pyomo_sharing.text import listed

_LOOPS_SHOWN = 5
_CANCELLED = 1e-9  # of the admittances' sizes


@dataclass(frozen=True, eq=False)
class Branches:
    """A branch is known by the bus that it feeds."""

    order: Ints  # the fed buses, parents first
    parent: Ints  # by bus; -1 for a reference
    impedance: Complexes  # by bus, in ohms
    of_line: Ints
    direction: Ints  # by line: 1 if it starts at the parent, else -1
    share: Complexes  # by line: its part of the branch's complex power
    lead: Ints  # by line: the one in its branch with the largest share

    @classmethod
    def of(cls, topology: Topology, lines: pd.DataFrame, model: str) -> "Branches":
        """Refuses a grid that is not radial, in the name of the network model that needs it."""
        _require_radial(topology, lines, model)
        order, parent = np.array(list(topology.tree), int), np.full(len(topology.buses), -1)
        parent[order] = [above for above, _ in topology.tree.values()]
        is_forward = parent[topology.to_bus] == topology.from_bus
        of_line = np.where(is_forward, topology.to_bus, topology.from_bus)

        def by_branch(values: np.ndarray) -> np.ndarray:
            total = np.zeros(len(parent), values.dtype)
            np.add.at(total, of_line, values)
            return total

        ohms = lines["resistance"].to_numpy() + 1j * lines["reactance"].to_numpy()
        is_ideal = ohms == 0
        # Ideal lines carry all of their branch's power, in equal parts.
        admittance = np.where(by_branch(is_ideal)[of_line], is_ideal, 1 / np.where(is_ideal, 1, ohms))
        total = by_branch(admittance)[of_line]
        if (cancel := np.abs(total) < _CANCELLED * np.abs(admittance)).any():
            names = listed(lines["line"][cancel].tolist())
            raise CaseError(f"lines.csv: the impedances of the parallel lines {names} cancel each other.")
        share = np.conj(admittance / total)

        lead, impedance = np.zeros(len(parent), int), np.zeros(len(parent), complex)
        largest_last = np.argsort(np.abs(share), stable=True)
        lead[of_line[largest_last]] = largest_last
        impedance[order] = (ohms * np.conj(share))[lead[order]]
        return cls(order, parent, impedance, of_line, np.where(is_forward, 1, -1), share, lead[of_line])

    @property
    def followers(self) -> Ints:
        """The lines that run beside their branch's lead."""
        return np.flatnonzero(self.lead != np.arange(len(self.lead)))


def _require_radial(topology: Topology, lines: pd.DataFrame, model: str) -> None:
    names, shift = lines["line"].to_numpy(), lines["phase_shift"].to_numpy()
    problems = []
    for closing, loop in topology.loops.items():
        others = listed([names[line] for line, _ in loop[1:]], most=12)
        if len(loop) > 2:
            problems.append(
                f"{model} needs a radial grid, but this one is meshed: line {names[closing]} closes a loop "
                f"with {others}. Open the loop, or use the dc network."
            )
        elif net_shift(loop, shift):
            problems.append(
                f"lines.csv: the parallel lines {names[closing]} and {others} differ in phase_shift, so "
                f"power circles between them, which {model} does not model. Use the dc network."
            )
    if len(problems) > _LOOPS_SHOWN:
        problems[_LOOPS_SHOWN:] = [f"There are {len(problems):,} such loops in all."]
    if problems:
        raise CaseError(*problems)
