"""Block replication: a large program from many copies of small compiled models, by arrays alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.solvers.program import Program, Smooth


@dataclass(frozen=True, eq=False)
class Tile:
    """Copies of a model. Arrays are entries x copies, and `values` has the parameters."""

    model: CompiledModel
    copies: int
    values: Mapping[str, Floats]

    @cached_property
    def program(self) -> Program:
        return self.model.tiled(self.values, self.copies)

    def columns(self, name: str) -> Ints:
        return self._spread(self.model.columns(name))

    def rows(self, name: str) -> Ints:
        return self._spread(self.model.rows(name))

    def _spread(self, positions: Ints) -> Ints:
        return positions.T.reshape(-1, 1) * self.copies + np.arange(self.copies)


@dataclass(frozen=True, eq=False)
class Link:
    """These equations of a tile are added to those rows of the base."""

    tile: Tile
    rows: Ints
    onto: Ints


class TiledProgram:
    """A base program with tiles linked to it. The base keeps its rows and columns, and the tiles' follow."""

    def __init__(self, base: Program, links: Sequence[Link]) -> None:
        self._parts = [link.tile.program for link in links]
        self._new_rows = [np.arange(len(base.row_lower))]
        rows, starts = len(base.row_lower), [len(base.cost)]
        for link, part in zip(links, self._parts, strict=True):
            new_row = np.full(len(part.row_lower), -1)
            new_row[link.rows] = link.onto
            own = np.flatnonzero(new_row < 0)
            new_row[own] = rows + np.arange(len(own))
            rows += len(own)
            self._new_rows.append(new_row)
            starts.append(starts[-1] + len(part.cost))
        self._first_column = {link.tile: start for link, start in zip(links, starts, strict=False)}
        self._rows_of = {link.tile: new_row for link, new_row in zip(links, self._new_rows[1:], strict=True)}
        moved = [
            sparse.csc_matrix(
                (part.matrix.data, new_row[part.matrix.indices], part.matrix.indptr), (rows, len(part.cost))
            )
            for part, new_row in zip([base, *self._parts], self._new_rows, strict=True)
        ]
        self.matrix = sparse.hstack(moved, format="csc")
        self.matrix.sum_duplicates()
        self._base = base

    @cached_property
    def program(self) -> Program:
        return self.on(self._base)

    def on(self, base: Program) -> Program:
        """The program with other costs and bounds in the base. Back ends stay warm between such programs."""
        parts, new_rows = [base, *self._parts], np.concatenate(self._new_rows)

        def joined(name: str) -> Floats:
            return np.concatenate([getattr(part, name) for part in parts])

        def merged(name: str) -> Floats:
            return np.bincount(new_rows, joined(name), self.matrix.shape[0]).astype(float)

        spans = np.cumsum([0, *(len(part.cost) for part in parts)])
        smooth = [(slice(spans[k], spans[k + 1]), part.smooth) for k, part in enumerate(parts) if part.smooth]
        return Program(
            matrix=self.matrix,
            row_lower=merged("row_lower"),
            row_upper=merged("row_upper"),
            lower=joined("lower"),
            upper=joined("upper"),
            cost=joined("cost"),
            hessian=_side_by_side(parts),
            smooth=partial(_sum_of, smooth) if smooth else None,
            nonlinear=base.nonlinear,
        )

    def columns(self, tile: Tile, name: str) -> Ints:
        return self._first_column[tile] + tile.columns(name)

    def rows(self, tile: Tile, name: str) -> Ints:
        return self._rows_of[tile][tile.rows(name)]


def _side_by_side(parts: Sequence[Program]) -> sparse.csc_matrix | None:
    if all(part.hessian is None for part in parts):
        return None
    return sparse.block_diag([part.hessian_or_zeros() for part in parts], format="csc")


def _sum_of(parts: Sequence[tuple[slice, Smooth]], x: Floats) -> tuple[float, Floats, Floats]:
    level, slope, curvature = 0.0, np.zeros(len(x)), np.zeros(len(x))
    for span, smooth in parts:
        part, slope[span], curvature[span] = smooth(x[span])
        level += part
    return level, slope, curvature
