"""The graph of a network: buses by position, islands, a spanning tree and the loops that close it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_sharing.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Topology:
    """Buses and lines are known by position. A copper plate has ideal lines from its first bus."""

    buses: pd.Index
    from_bus: Ints
    to_bus: Ints
    reactance: Floats
    preferred_references: Ints  # an island takes the first of these that it holds

    def __post_init__(self) -> None:
        self.from_bus.flags.writeable = self.to_bus.flags.writeable = False

    @cached_property
    def island(self) -> Ints:
        """The island of each bus."""
        return self.islands_without(np.zeros(len(self.from_bus), bool))

    def islands_without(self, lines: Mask) -> Ints:
        return _components(len(self.buses), self.from_bus[~lines], self.to_bus[~lines])

    def sharing_loops_with(self, lines: Mask) -> Mask:
        """These lines, and all others that cannot carry a transfer without loading one of them."""
        pairs = [(closing, line) for closing, loop in self.loops.items() for line, _ in loop]
        mesh = _components(len(lines), *np.array(pairs, int).reshape(-1, 2).T)
        return np.isin(mesh, mesh[lines])

    @cached_property
    def references(self) -> Ints:
        """The reference bus of each island."""
        candidates = np.concatenate([self.preferred_references, np.arange(len(self.buses))])
        return candidates[np.unique(self.island[candidates], return_index=True)[1]]

    @property
    def is_radial(self) -> bool:
        return len(self.from_bus) == len(self.buses) - len(self.references)

    @cached_property
    def tree(self) -> dict[int, tuple[int, int]]:
        """Each bus but the references, parents first, with its parent and the line to it.

        The tree is shallow, for short loops. It takes lines without reactance first, so that a loop
        of such lines holds no other line.
        """
        adjacent: list[list[tuple[int, int]]] = [[] for _ in self.buses]
        for line, (start, end) in enumerate(zip(self.from_bus.tolist(), self.to_bus.tolist(), strict=True)):
            adjacent[start].append((end, line))
            adjacent[end].append((start, line))
        ideal = (self.reactance == 0).tolist()
        tree: dict[int, tuple[int, int]] = {}
        queue = [(bus, -1, -1) for bus in self.references.tolist()]
        seen: set[int] = set()
        for entry in queue:
            stack = [entry]
            while stack:
                bus, parent, line = stack.pop()
                if bus in seen:
                    continue
                seen.add(bus)
                if parent >= 0:
                    tree[bus] = (parent, line)
                for neighbour, onward in adjacent[bus]:
                    (stack if ideal[onward] else queue).append((neighbour, bus, onward))
        return tree

    @cached_property
    def loops(self) -> dict[int, list[tuple[int, int]]]:
        """For each line outside the tree, the loop that it closes: lines with their direction, +1 or -1."""
        depth = dict.fromkeys(self.references.tolist(), 0)
        for bus, (parent, _) in self.tree.items():
            depth[bus] = depth[parent] + 1
        loops = {}
        for closing in sorted(set(range(len(self.from_bus))) - {line for _, line in self.tree.values()}):
            loop, ends = [(closing, 1)], {1: int(self.to_bus[closing]), -1: int(self.from_bus[closing])}
            while ends[1] != ends[-1]:
                side = 1 if depth[ends[1]] >= depth[ends[-1]] else -1
                parent, line = self.tree[ends[side]]
                loop.append((line, side if self.from_bus[line] == ends[side] else -side))
                ends[side] = parent
            loops[closing] = loop
        return loops


def net_shift(loop: list[tuple[int, int]], shift: Floats) -> float:
    """The degrees by which a loop's transformers turn the phase, whole turns left out."""
    return round((sum(direction * shift[line] for line, direction in loop) + 180) % 360 - 180, 10)


def _components(size: int, start: Ints, end: Ints) -> Ints:
    graph = sparse.csr_matrix((np.ones(len(start)), (start, end)), shape=(size, size))
    return csgraph.connected_components(graph, directed=False)[1]
