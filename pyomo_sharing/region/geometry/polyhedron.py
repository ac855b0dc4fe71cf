"""A polyhedron that is cut down one inequality at a time: the double description method.

Qhull starts afresh after each cut, cannot hold an unbounded set, and fails on nearly parallel cuts in
six dimensions. Here a corner keeps its identity between cuts, so a verified one is never solved again.

Coordinates are homogeneous. A corner is a vertex (y, 1) or a ray (y, 0), and a row r means r . corner <= 0.
Sets of corners are the bits of an int.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.errors import SolverError


class PrecisionError(SolverError):
    """Rounding has made the geometry inconsistent."""


def members(bits: int) -> Iterator[int]:
    while bits:
        highest = bits.bit_length() - 1
        yield highest
        bits ^= 1 << highest


class Polyhedron:
    """Starts from as many independent inequalities as it has dimensions.

    A corner within `precision` of a plane lies on it. Row 0 is the plane at infinity, which holds the rays.
    """

    def __init__(self, rows: Floats, precision: float) -> None:
        self.dimension, self.precision = len(rows), precision
        self.rows = [-np.eye(self.dimension + 1)[-1], *map(_unit, rows)]
        self.on_row = [0] * len(self.rows)  # the corners on each row's plane
        self.rows_at: dict[int, frozenset[int]] = {}  # and the reverse, for each corner
        self.corners = np.zeros((64, self.dimension + 1))  # unused slots are 0, so no cut removes them
        self._unused = list(range(len(self.corners)))[::-1]
        for opposite, corner in enumerate(-np.linalg.inv(self.rows).T):
            self._add(corner, frozenset(range(len(self.rows))) - {opposite})

    def excess(self, row: Floats, corners: Floats) -> Floats:
        """How far corners lie beyond a plane, in multiples of the precision."""
        return corners @ _unit(row) / (self.precision * np.maximum(np.abs(corners).max(axis=-1), 1))

    def cut(self, row: Floats) -> list[int] | None:
        """Add an inequality and return the new corners. One that removes nothing is left out: None."""
        excess = self.excess(row, self.corners)
        outside = np.flatnonzero(excess > 1).tolist()
        if not outside:
            return None
        inside = int.from_bytes(np.packbits(excess < -1, bitorder="little").tobytes(), "little")
        if not inside:
            raise PrecisionError("a cut left nothing of the region")
        row, number = _unit(row), len(self.rows)
        height = self.corners @ row
        crossings = [
            (height[lost] * self.corners[kept] - height[kept] * self.corners[lost], shared | {number})
            for lost in outside
            for kept, shared in self._neighbours(lost, inside)
        ]
        self.rows.append(row)
        self.on_row.append(0)
        for corner in np.flatnonzero((np.abs(excess) <= 1) & self.corners.any(axis=1)).tolist():
            self.rows_at[corner] |= {number}
            self.on_row[number] |= 1 << corner
        for corner in outside:
            self._remove(corner)
        return [self._add(*crossing) for crossing in crossings]

    def _neighbours(self, corner: int, among: int) -> Iterator[tuple[int, frozenset[int]]]:
        """Two corners share an edge if no third lies on all the planes that they share."""
        sharing = [among] + [0] * (self.dimension - 1)  # sharing[k]: those on at least k of its planes
        for row in self.rows_at[corner]:
            for k in range(self.dimension - 1, 0, -1):
                sharing[k] |= sharing[k - 1] & self.on_row[row]
        for other in members(sharing[-1]):
            shared, face = self.rows_at[corner] & self.rows_at[other], -1
            for row in shared:
                face &= self.on_row[row]
            if not shared or face.bit_count() == 2:
                yield other, shared

    def _add(self, corner: Floats, rows: frozenset[int]) -> int:
        if not self._unused:
            self._unused = list(range(len(self.corners), 2 * len(self.corners)))[::-1]
            self.corners = np.concatenate([self.corners, np.zeros_like(self.corners)])
        slot = self._unused.pop()
        self.corners[slot] = _unit(np.append(corner[:-1], 0)) if 0 in rows else corner / corner[-1]
        self.rows_at[slot] = rows
        for row in rows:
            self.on_row[row] |= 1 << slot
        return slot

    def _remove(self, corner: int) -> None:
        for row in self.rows_at.pop(corner):
            self.on_row[row] ^= 1 << corner
        self.corners[corner] = 0
        self._unused.append(corner)

    @property
    def slots(self) -> Ints:
        return np.array(list(self.rows_at))

    def facets(self) -> list[int]:
        """The irredundant rows: those whose corners are not all on another row too. 0 may be among them."""

        def is_facet(row: int, face: int) -> bool:
            others = ((other, self.on_row[other]) for other in self.rows_at[next(members(face))])
            return not any(face & wider == face and (wider != face or other < row) for other, wider in others)

        return [row for row, face in enumerate(self.on_row) if face and is_facet(row, face)]


def _unit(row: Floats) -> Floats:
    return row / np.sqrt(row[:-1] @ row[:-1])
