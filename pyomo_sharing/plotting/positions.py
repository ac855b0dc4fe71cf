"""Where to draw each bus."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import distance

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.case.topology import Topology

_MOST_RELAXED = 1500  # buses; relaxing a mesh takes time with their square


def bus_positions(case: Case) -> Floats:
    """The case's coordinates if every bus has its own; else a tree from left to right, or a relaxed mesh."""
    given, topology = case.network.buses[["x", "y"]].to_numpy(float), case.topology
    if np.isfinite(given).all() and len(np.unique(given, axis=0)) == len(given):
        return given
    tree = _tree(topology)
    return tree if topology.is_radial or len(tree) > _MOST_RELAXED else _relaxed(topology)


def _tree(topology: Topology) -> Floats:
    """Each bus continues its parent's row along the longest branch, and other branches open new rows."""
    size = len(topology.buses)
    reach = np.zeros(size)
    children: list[list[int]] = [[] for _ in range(size)]
    for bus, (parent, _) in reversed(topology.tree.items()):
        reach[parent] = max(reach[parent], reach[bus] + 1)
        children[parent].append(bus)
    positions, outermost, turn = np.zeros((size, 2)), {1: 0, -1: 0}, 1
    # A bus, its depth, its side of the first row, and its row if it continues its parent's.
    stack: list[tuple[int, int, int, int | None]] = [
        (bus, 0, -1, None) for bus in topology.references[:0:-1].tolist()
    ]
    stack.append((int(topology.references[0]), 0, 0, 0))
    while stack:
        bus, depth, side, row = stack.pop()
        if row is None:
            if not side:  # branches of the first row take turns above and below it
                side = turn = -turn
            row = outermost[side] = outermost[side] + side
        positions[bus] = depth, row
        ranked = sorted(children[bus], key=reach.__getitem__)
        stack += [(child, depth + 1, side, row if child == ranked[-1] else None) for child in ranked]
    return positions


def _relaxed(topology: Topology) -> Floats:
    """Distances on the page that follow the number of lines between buses, by stress majorization."""
    size = len(topology.buses)
    graph = sparse.csr_matrix(
        (np.ones(len(topology.from_bus)), (topology.from_bus, topology.to_bus)), (size, size)
    )
    hops = csgraph.shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    squared = hops**2
    values, vectors = np.linalg.eigh(
        squared.mean(axis=0) + squared.mean(axis=1)[:, None] - squared - squared.mean()
    )
    positions = vectors[:, [-1, -2]] * np.sqrt(np.abs(values[[-1, -2]]) / 2)
    positions += np.random.default_rng(0).normal(0, 0.05, positions.shape)  # parts buses that coincide
    weight = np.divide(1, squared, out=np.zeros_like(hops), where=hops > 0)
    for _ in range(int(np.clip(3e7 / size**2, 20, 200))):
        pull = weight * hops / np.maximum(distance.cdist(positions, positions), 1e-9)
        moved = (weight - pull) @ positions + pull.sum(axis=1, keepdims=True) * positions
        positions = (positions + moved / weight.sum(axis=1, keepdims=True)) / 2
    return positions
