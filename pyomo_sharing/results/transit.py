"""Power that enters at one grid connection and leaves at another, without serving anyone."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from pyomo_sharing.arrays import Floats, Ints, summed_by
from pyomo_sharing.case.topology import Topology

_STEPS = 2**29  # SciPy's maximum flow takes 32-bit integers, and adds the two directions of an edge
_MOST_EDGES = 100_000  # in one graph, which bounds the memory of a long series


def exchange_without_transit(
    topology: Topology, grid_bus: Ints, imported: Floats, flow: Floats | None
) -> tuple[Floats, Floats]:
    """Imports and exports by period and island, less the most that the flows can carry between them.

    `flow` is None on a copper plate, where all buses are one.
    """
    island, islands = topology.island[grid_bus], len(topology.references)
    imports = summed_by(island, np.maximum(imported, 0), islands)
    exports = summed_by(island, np.maximum(-imported, 0), islands)
    at_most = np.minimum(imports, exports)
    if flow is None:
        return imports - at_most, exports - at_most
    transit = np.zeros_like(at_most)
    periods = np.flatnonzero(at_most.any(axis=1))
    at_once = max(_MOST_EDGES // (flow.shape[1] + len(grid_bus) + 1), 1)
    for start in range(0, len(periods), at_once):
        batch = periods[start : start + at_once]
        passing = _passing(topology, grid_bus, imported[batch], flow[batch], at_most[batch])
        transit[batch] = np.minimum(summed_by(island, passing, islands), at_most[batch])
    return imports - transit, exports - transit


def _passing(topology: Topology, grid_bus: Ints, imported: Floats, flow: Floats, at_most: Floats) -> Floats:
    """Each connection's part in a maximum flow from imports to exports. Each period has its own nodes."""
    buses = len(topology.buses)
    first_node = buses * np.arange(len(flow))[:, None]
    source, sink = buses * len(flow), buses * len(flow) + 1
    start, end, connection = (first_node + bus for bus in (topology.from_bus, topology.to_bus, grid_bus))
    tails = np.hstack([np.where(flow > 0, start, end), np.where(imported > 0, source, connection)])
    heads = np.hstack([np.where(flow > 0, end, start), np.where(imported > 0, connection, sink)])

    # No edge needs more than its island's whole transit, which is therefore the unit.
    unit = at_most[:, topology.island[np.concatenate([topology.from_bus, grid_bus])]]
    power = np.minimum(np.abs(np.hstack([flow, imported])), unit)
    used = power > 0
    graph = sparse.csr_array((power[used] / unit[used], (tails[used], heads[used])), shape=(sink + 1,) * 2)
    graph.data = np.rint(np.minimum(graph.data, 1) * _STEPS).astype(np.int32)  # parallel lines have added up

    from_source = maximum_flow(graph, source, sink).flow[[source]].toarray().ravel()
    sharing_the_bus = np.bincount(grid_bus)[grid_bus]
    return from_source[connection] / _STEPS * at_most[:, topology.island[grid_bus]] / sharing_the_bus
