"""Which grid connection each bus belongs to."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_sharing.arrays import Ints
from pyomo_sharing.case.network import Network

_PER_LINE = 1e-9  # of the largest impedance, so that among ideal lines fewer are nearer


def nearest_connection(network: Network) -> Ints:
    """By bus, the connection with the least impedance on the way, or -1 in an island that has none.

    Of equally near ones it is the first by its bus's id, so that the order of the rows plays no part.
    """
    topology, grid_bus = network.topology, network.grid_bus
    of_island = np.full(len(topology.references), -1)
    of_island[topology.island[grid_bus]] = np.arange(len(grid_bus))
    nearest = of_island[topology.island]
    if np.count_nonzero(of_island >= 0) == len(grid_bus):
        return nearest

    impedance = np.hypot(network.lines["resistance"].to_numpy(), network.lines["reactance"].to_numpy())
    length = impedance / (impedance.max() or 1.0) + _PER_LINE
    ends, pair = np.unique(np.sort([topology.from_bus, topology.to_bus], axis=0), axis=1, return_inverse=True)
    in_parallel = 1 / np.bincount(pair.ravel(), 1 / length)
    graph = sparse.csr_matrix((in_parallel, tuple(ends)), (len(nearest),) * 2)
    by_id = np.argsort(network.grid["bus"].to_numpy())
    distance = dijkstra(graph, directed=False, indices=grid_bus[by_id])
    return np.where(nearest < 0, -1, by_id[distance.round(12).argmin(axis=0)])
