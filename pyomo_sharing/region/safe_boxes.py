"""LPs whose points are operating envelopes: boxes of output in which every combination is absorbable.

A box is proved safe by a dispatch for each corner, or by affine responses to each bus's output.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.region.programs import Oracle, relaxed
from pyomo_sharing.region.system import System
from pyomo_sharing.solvers.program import InfeasibleError, Program

_DUST = 1e-9  # kW per kW


def by_corners(system: System, corners: Floats) -> Program:
    """A dispatch for each of these corners, given as rows with 1 at the upper ends.

    The region is convex, so a box is safe if all its corners are. On a radial grid without voltage limits
    every facet bounds a plain sum of outputs, so the lowest and the highest corner decide.
    """
    one, count = system.program(), len(system.outputs)
    at_output = sparse.identity(len(one.row_lower), format="csc")[:, :count]
    ends = sparse.vstack([-sparse.hstack([at_output, at_output @ sparse.diags(up)]) for up in corners])
    copies = sparse.block_diag([one.matrix] * len(corners))
    row_lower, row_upper = (
        np.append(np.zeros(count), side[count:]) for side in (one.row_lower, one.row_upper)
    )
    free = np.full(copies.shape[1], np.inf)
    return Program(
        matrix=sparse.hstack([ends, copies], format="csc"),
        row_lower=np.tile(row_lower, len(corners)),
        row_upper=np.tile(row_upper, len(corners)),
        lower=np.append(np.zeros(2 * count), -free),
        # With finite lower ends, a width without bound means a range without an upper end.
        upper=np.concatenate([np.full(count, _beyond_all(system)), np.full(count, np.inf), free]),
        cost=np.zeros(2 * count + len(free)),
    )


def _beyond_all(system: System) -> float:
    return 1e3 * float(np.abs(system.bounds).sum() + np.abs(system.levels).sum() + system.size)


class Responses:
    """Ways for the users to take up one more kW at one bus, each known by how much of each limit it uses.

    A box is safe if the dispatch at its lowest corner leaves room for all buses' responses at once.
    """

    def __init__(self, system: System, solver: str) -> None:
        self._system, self._oracle = system, Oracle(system, solver)
        self._program = relaxed(system, 0, balances=False)
        self._known: dict[tuple[int, bytes], sparse.csc_matrix] = {}

    def add_cheapest(self, prices: Floats, axes: Ints) -> None:
        """The best response of each of these buses, at these prices of the limits."""
        system = self._system
        variables = system.limits.shape[1]
        program = replace(self._program, cost=np.append(np.zeros(variables), prices / prices.max()))
        for axis in axes.tolist():
            step = (np.arange(len(system.outputs)) == axis).astype(float)
            try:
                change = self._oracle.solve(program, step, step, 1.0).x[:variables]
            except InfeasibleError:  # nobody can respond, so this bus's range is a point
                continue
            used = system.limits @ change
            used = np.where(used > _DUST, used, 0)
            self._known[axis, used.round(9).tobytes()] = sparse.csc_matrix(used[:, None])

    def boxes(self) -> Program:
        """Its first rows are those of `System.program`."""
        system, count = self._system, len(self._system.outputs)
        program = by_corners(system, np.zeros((1, count)))
        widths = sparse.identity(len(program.cost), format="csr")[count : 2 * count]
        program = program.with_rows(widths, 0, 0)  # each is the sum of its bus's responses
        if not self._known:
            return program
        rows = sparse.identity(len(program.row_lower), format="csc")
        owners = rows[:, [rows.shape[0] - count + axis for axis, _ in self._known]]
        return program.with_columns(
            rows[:, system.limit_rows] @ sparse.hstack([*self._known.values()]) - owners
        )
