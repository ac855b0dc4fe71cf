"""The branch flow equations of a tree, by Newton's method in backward and forward sweeps. Compiled.

A branch is known by the bus that it feeds. Impedances are in p.u. per kVA, and arrays are rows x buses.
"""

from typing import NamedTuple

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.jit import compiled

# The state at a bus. Its slopes are by `v`, with all that lies behind the bus following.
_FIELDS = np.dtype(
    [
        ("p", float),  # kW that arrive at the bus; at a reference, what its island needs
        ("q", float),
        ("l", float),  # the branch's squared current
        ("v", float),  # the squared voltage
        ("p_slope", float),
        ("q_slope", float),
        ("l_slope", float),
        ("stiffness", float),  # the parent's `v` by this one's, which falls to 0 at the voltage's collapse
    ]
)
POINT = np.dtype((np.record, _FIELDS))  # so that the fields are attributes without Numba too
_MOST_STEPS = 50  # Newton's method takes 4, and only halves its error at the very edge of collapse
_LAST_STEP = 1e-9  # which leaves an error of its square


class Tree(NamedTuple):
    order: Ints  # the fed buses, parents first
    parent: Ints
    r: Floats
    x: Floats


@compiled
def solve_points(tree: Tree, demand: Floats, reactive: Floats, source: Floats, points: np.ndarray) -> None:
    """Newton's method on the squared voltages. A row without a solution at high voltage gets NaN."""
    p_rest, q_rest, own_step = np.zeros((3, demand.shape[1]))
    for row in range(len(demand)):
        point, step, is_solved = points[row], np.inf, False
        for bus in range(len(point)):
            point[bus].v = source[bus]
        for _ in range(_MOST_STEPS):
            if not _gather(tree, demand[row], reactive[row], point, p_rest, q_rest, own_step):
                break
            if step <= _LAST_STEP:
                is_solved = True
                break
            step = 0.0
            for bus in tree.order:
                own_step[bus] += own_step[tree.parent[bus]] / point[bus].stiffness
                point[bus].v += own_step[bus]
                step = max(step, abs(own_step[bus]))
        if not is_solved:
            for bus in range(len(point)):
                point[bus].p = point[bus].q = point[bus].l = point[bus].v = np.nan


@compiled
def _gather(
    tree: Tree,
    demand: Floats,
    reactive: Floats,
    point: np.ndarray,
    p_rest: Floats,
    q_rest: Floats,
    own_step: Floats,
) -> bool:
    """The flows at these voltages, and each voltage's step if its parent's stays.

    The rests are the flows' changes if the bus's own voltage stays. Returns False beyond collapse.
    """
    for bus in range(len(point)):
        at = point[bus]
        at.p, at.q, at.l, at.p_slope, at.q_slope = demand[bus], reactive[bus], 0.0, 0.0, 0.0
        p_rest[bus] = q_rest[bus] = own_step[bus] = 0.0
    for bus in tree.order[::-1]:
        parent, r, x = tree.parent[bus], tree.r[bus], tree.x[bus]
        at, above, z2 = point[bus], point[parent], r * r + x * x
        at.l = (at.p * at.p + at.q * at.q) / at.v
        at.l_slope = (2 * (at.p * at.p_slope + at.q * at.q_slope) - at.l) / at.v
        at.stiffness = 1 + 2 * (r * at.p_slope + x * at.q_slope) + z2 * at.l_slope
        if not (at.v > 0 and at.stiffness > 0):
            return False
        l_rest = 2 * (at.p * p_rest[bus] + at.q * q_rest[bus]) / at.v
        drop = 2 * (r * (at.p + p_rest[bus]) + x * (at.q + q_rest[bus])) + z2 * (at.l + l_rest)
        own_step[bus] = (above.v - at.v - drop) / at.stiffness

        p_slope, q_slope = at.p_slope + r * at.l_slope, at.q_slope + x * at.l_slope
        above.p += at.p + r * at.l
        above.q += at.q + x * at.l
        above.p_slope += p_slope / at.stiffness
        above.q_slope += q_slope / at.stiffness
        p_rest[parent] += p_rest[bus] + r * l_rest + p_slope * own_step[bus]
        q_rest[parent] += q_rest[bus] + x * l_rest + q_slope * own_step[bus]
    return True


@compiled
def spread_costs(
    tree: Tree, points: np.ndarray, which: Ints, price: Floats, on_l: Floats, on_v: Floats
) -> None:
    """The adjoint equations: what a kW at each bus costs, if supply and each `l` and `v` have a cost.

    Row k belongs to `points[which[k]]`. `price` comes with the references' and leaves with all. `on_l` and
    `on_v` leave with the whole cost of each, including all that it changes.
    """
    reactive_price = np.zeros(price.shape[1])
    for row in range(len(which)):
        point, of_p, of_l, of_v = points[which[row]], price[row], on_l[row], on_v[row]
        for bus in tree.order[::-1]:
            of_v[bus] = (of_v[bus] + point[bus].l_slope * of_l[bus]) / point[bus].stiffness
            of_v[tree.parent[bus]] += of_v[bus]
        for bus in tree.order:
            at, parent, r, x = point[bus], tree.parent[bus], tree.r[bus], tree.x[bus]
            p_price, q_price = of_p[parent], reactive_price[parent]
            of_v[bus] += (
                (at.p_slope + r * at.l_slope) * p_price + (at.q_slope + x * at.l_slope) * q_price
            ) / at.stiffness
            of_l[bus] += r * p_price + x * q_price - (r * r + x * x) * of_v[bus]
            of_p[bus] = p_price + 2 * (of_l[bus] * at.p / at.v - r * of_v[bus])
            reactive_price[bus] = q_price + 2 * (of_l[bus] * at.q / at.v - x * of_v[bus])


@compiled
def price_rises(tree: Tree, curvature: Floats, slope: Floats, which: Ints, wanted: Floats) -> Floats:
    """The rises in price, if each branch adds `curvature` times its further flow, and each bus takes
    `wanted - slope * rise` more. Row k of `wanted` belongs to row `which[k]` of the others.
    """
    rise = np.zeros(wanted.shape)
    for row in range(len(which)):
        steepness, give, flow = curvature[which[row]], slope[which[row]].copy(), wanted[row].copy()
        for bus in tree.order[::-1]:
            kept = 1 / (1 + steepness[bus] * give[bus])
            flow[bus], give[bus] = kept * flow[bus], kept * give[bus]
            flow[tree.parent[bus]] += flow[bus]
            give[tree.parent[bus]] += give[bus]
        for bus in tree.order:
            above = rise[row, tree.parent[bus]]
            rise[row, bus] = above + steepness[bus] * (flow[bus] - give[bus] * above)
    return rise
